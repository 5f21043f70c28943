"""Save and load SB3 models."""

import io
import json
import zipfile
from pathlib import Path

from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm

from volconv_gym._support import InputError, write_atomically


def save_model(model: BaseAlgorithm, path: Path) -> None:
    buffer = io.BytesIO()
    model.save(buffer)
    write_atomically(path, buffer.getvalue())


def load_model(path: Path) -> BaseAlgorithm:
    """Load a model of whichever algorithm saved it. This unpickles, and so runs the file's code."""
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        if "exploration_rate" in saved:
            return DQN.load(path, device="cpu", custom_objects={"buffer_size": 1})
        return (PPO if "clip_range" in saved else A2C).load(path, device="cpu")
    except Exception as failure:
        raise InputError(f"{path} does not load as a saved PPO, A2C or DQN model: {failure}") from None
