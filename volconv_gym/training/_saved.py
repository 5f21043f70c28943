"""Save and load SB3 models."""

import importlib
import io
import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

import gymnasium as gym
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from volconv_gym._support import InputError, MissingExtraError
from volconv_gym._support.files import write_atomically
from volconv_gym.evaluation import is_raw, require_scaled_once

# A zip does not name its algorithm. The first of these whose mark is in its policy's module or among its keys is it.
_ALGORITHMS = {
    "sb3_contrib.qrdqn": "sb3_contrib.QRDQN",
    "sb3_contrib.common.recurrent": "sb3_contrib.RecurrentPPO",
    "sb3_contrib.common.maskable": "sb3_contrib.MaskablePPO",
    "n_quantiles": "sb3_contrib.QRDQN",
    "_last_lstm_states": "sb3_contrib.RecurrentPPO",
    "cg_max_steps": "sb3_contrib.TRPO",
    "n_delta": "sb3_contrib.ARS",
    "exploration_rate": "stable_baselines3.DQN",
    "clip_range": "stable_baselines3.PPO",
    "n_steps": "stable_baselines3.A2C",
}


def save_model(model: BaseAlgorithm, path: Path) -> None:
    """Write an SB3 zip atomically."""
    buffer = io.BytesIO()
    model.save(buffer)
    write_atomically(path, buffer.getvalue())


def _require_ending(path: Path, ending: str, content: str) -> None:
    """Users trust other kinds of file to hold no code, so a pickle must not pass as one of them."""
    if path.suffix.lower() != ending:
        raise InputError(
            f"{path} is not loaded, since loading {content} runs its code and this name does not end in {ending}. "
            "If it is such a file and you trust it, rename it"
        )


def load_model(path: Path, statistics: Path | None = None) -> BaseAlgorithm:
    """Load a model of whichever algorithm saved it, attached to a saved ``VecNormalize`` if one is given.

    This unpickles both files, and so runs their code.
    """
    _require_ending(path, ".zip", "an SB3 model")
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        marks = [*saved, saved["policy_class"].get("__module__", "")]
        found = next(name for mark, name in _ALGORITHMS.items() if any(key.startswith(mark) for key in marks))
        package, _, name = found.partition(".")
        algorithm = getattr(importlib.import_module(package), name)
        model: BaseAlgorithm = algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1})
    except ModuleNotFoundError as absent:
        advice = "pip install sb3-contrib" if absent.name == "sb3_contrib" else "install it"
        raise MissingExtraError(f"{path} needs the module {absent.name}; {advice}") from None
    except Exception as failure:
        raise InputError(
            f"{path} does not load as a model of Stable-Baselines3 or sb3-contrib ({failure!r}). "
            "Load it in a Python file of your own, and give that as file.py:name."
        ) from None
    if statistics is not None:
        _attach(model, statistics)
    return model


def _attach(model: BaseAlgorithm, statistics: Path) -> None:
    _require_ending(statistics, ".pkl", "a saved VecNormalize")
    try:
        scaler = pickle.loads(statistics.read_bytes())
    except OSError:
        raise
    except Exception:
        scaler = None
    if not isinstance(scaler, VecNormalize):
        raise InputError(f"{statistics} is damaged, or was not written by VecNormalize.save")
    if scaler.norm_obs:
        require_scaled_once(model)
    if scaler.observation_space != model.observation_space or (scaler.norm_obs and is_raw(model._last_obs)):
        raise InputError(
            f"{statistics} holds the statistics of another model; give those saved with this one"
        )
    stand_ins: list[Any] = [gym.Env() for _ in range(model.n_envs)]
    for env in stand_ins:
        env.observation_space, env.action_space = model.observation_space, model.action_space
    scaler.set_venv(DummyVecEnv([stand_ins.pop] * model.n_envs))
    model.set_env(scaler, force_reset=False)
