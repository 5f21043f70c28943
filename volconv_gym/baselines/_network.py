"""Trained agents as small weight files that NumPy alone can run.

A file is an ``.npz`` archive with no pickle: ``header`` is JSON, and ``weight_k`` and ``bias_k`` are layer k.
"""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from volconv_gym._support import Array, InputError, PathLike, check_choice
from volconv_gym._support.files import refuse_overwrite, write_atomically
from volconv_gym.engine import ObservationLayout
from volconv_gym.evaluation import Policy

FORMAT, FORMAT_VERSION = "volconv-agent", 1
_SHIPPED = Path(__file__).with_name("weights")
_LARGEST_FILE_BYTES = 500_000_000


@dataclass(eq=False)
class Network(Policy):
    """A multilayer perceptron from a raw observation to a score for each action.

    ``metadata`` has the ``algorithm``, the ``activation``, the number of ``tasks``, the ``scenario`` that
    it was trained on and the ``command`` that made it.
    """

    layers: list[tuple[Array, Array]] = field(repr=False)
    metadata: dict[str, Any]

    def __post_init__(self) -> None:
        check_choice("activation", self.metadata["activation"], ("tanh", "relu"))
        self._is_greedy = self.metadata["algorithm"] == "dqn"
        width = self.layers[0][0].shape[-1]
        plain = ObservationLayout(int(self.metadata["tasks"]))
        layouts = {
            layout.width: layout
            for layout in (plain, plain._replace(hour=True), plain._replace(outlook=True))
        }
        if width not in layouts:
            raise InputError(f"a network with {width} inputs does not fit a scenario of {plain.tasks} tasks")
        self._columns = layouts[width]
        for weight, bias in self.layers:
            if weight.shape != (len(bias), width) or not (
                np.isfinite(weight).all() and np.isfinite(bias).all()
            ):
                raise InputError("the network's layers must be finite, and each must fit the one before")
            width = len(bias)
        if width != 2:
            raise InputError(f"the network must score 2 actions, reject and admit; it scores {width}")
        self._coin = np.random.default_rng()

    @property
    def _layout(self) -> ObservationLayout:
        return self._columns

    def __repr__(self) -> str:
        return f"Network({self.metadata['algorithm']}, {self._layout.tasks} tasks)"

    def _advantage(self, rows: Array) -> Array:
        """The score of admitting minus that of rejecting."""
        signal = rows[:, : self.layers[0][0].shape[1]].astype(np.float32)
        for weight, bias in self.layers[:-1]:
            signal = signal @ weight.T
            signal += bias
            if self.metadata["activation"] == "tanh":
                np.tanh(signal, out=signal)
            else:
                np.maximum(signal, 0, out=signal)
        weight, bias = self.layers[-1]
        return np.asarray(signal @ (weight[1] - weight[0]) + (bias[1] - bias[0]))

    def _probabilities(self, rows: Array) -> Array:
        advantage = self._advantage(rows)
        admit = advantage > 0 if self._is_greedy else expit(advantage)
        return np.column_stack([1.0 - admit, admit])

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        if deterministic:
            return self._advantage(rows) > 0
        return self._coin.random(len(rows)) < self._probabilities(rows)[:, 1]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        refuse_overwrite(Path(path), overwrite)
        header = json.dumps({"format": FORMAT, "version": FORMAT_VERSION, **self.metadata})
        arrays: dict[str, Any] = {"header": np.frombuffer(header.encode(), np.uint8)}
        for number, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{number}": weight, f"bias_{number}": bias}
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        write_atomically(Path(path), buffer.getvalue())


def load_agent(path: PathLike) -> Network:
    """Load a weight file that ``training.export`` wrote. It needs no torch and runs no code from the file."""
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > _LARGEST_FILE_BYTES:
                raise InputError(f"it unpacks to more than {_LARGEST_FILE_BYTES:,} bytes")
            metadata = json.loads(archive["header"].tobytes())
            if metadata.pop("format") != FORMAT:
                raise KeyError("format")
            if (version := metadata.pop("version")) != FORMAT_VERSION:
                raise InputError(
                    f"it has version {version!r}, and this release reads {FORMAT_VERSION}; upgrade volconv-gym"
                )
            count = sum(name.startswith("weight_") for name in archive.files)
            layers = [(archive[f"weight_{number}"], archive[f"bias_{number}"]) for number in range(count)]
            return Network(layers, metadata)
    except InputError as failure:
        raise InputError(f"{path}: {failure}") from None
    except (AttributeError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or is not a weight file from training.export") from None


def shipped_path(algorithm: str, preset: str) -> Path:
    return _SHIPPED / f"{algorithm}-{preset}.npz"


def shipped_agents() -> list[tuple[str, str]]:
    """The (algorithm, preset) pairs that ``pretrained`` knows, PPO first."""
    names = [path.stem.partition("-") for path in sorted(_SHIPPED.glob("*.npz"), reverse=True)]
    return [(algorithm, preset) for algorithm, _, preset in names]


def pretrained(algorithm: str, scenario: str = "study1") -> Network:
    """A shipped agent: ``"ppo"`` or ``"dqn"`` for ``"study1"`` and ``"study2"``, or ``"ppo"`` for ``"surge"``.

    It runs without torch. ``.metadata["command"]`` says how it was made.
    """
    key = (str(algorithm).lower(), str(getattr(scenario, "name", scenario)).lower())
    check_choice("(algorithm, scenario)", key, shipped_agents())
    return load_agent(shipped_path(*key))
