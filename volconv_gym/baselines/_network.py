"""Trained agents as small networks that run without torch, and their weight files.

A file is an ``.npz`` archive with no pickle: ``header`` is JSON, and ``weight_k`` and ``bias_k`` are layer k.
"""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from volconv_gym._support import Array, InputError, PathLike, check_choice, user_path
from volconv_gym._support.files import refuse_overwrite, write_atomically
from volconv_gym.baselines._estimates import FEATURES, NEW_SITE_LAYOUT, site_features
from volconv_gym.engine import NETWORK, WIDEST_LAYER, CompiledPolicy, ObservationLayout
from volconv_gym.evaluation import Policy
from volconv_gym.models import ModelColumns
from volconv_gym.scenario import NEW_SITES

# Each version only added keys to the header, so one reader serves all.
FORMAT, FORMAT_VERSION = "volconv-agent", 5
_LARGEST_FILE_BYTES = 500_000_000
# Products this small stay on one thread, where BLAS's own threads would stall whenever a core is busy; and so
# many of them that a layer's output stays in the cache.
_ROWS_PER_PRODUCT, _PRODUCTS_AT_ONCE = 32, 32


@dataclass(eq=False)
class Network(Policy):
    """A multilayer perceptron from a raw observation to a score for each action.

    If its first layer has a leading axis of tasks, it scores each task from that task's own columns, and
    rejecting scores 0. One for new sites reads the observation's ``site_features``.

    Attributes:
        layers: Each layer's weight, as outputs × inputs, and bias.
        metadata: The ``algorithm``, the ``activation``, the number of ``tasks``, whether volunteers are
            ``assigned``, whether it reads the ``briefing`` and the ``stock``, the ``scenario`` that it was trained on,
            and the ``command`` that made it. One for a model has that ``model``'s counts, decisions and
            options in place of the tasks and the scenario.
    """

    layers: list[tuple[Array, Array]] = field(repr=False)
    metadata: dict[str, Any]
    _draws = True

    def __post_init__(self) -> None:
        check_choice("activation", self.metadata["activation"], ("tanh", "relu"))
        self._is_greedy = self.metadata["algorithm"] == "dqn"
        self._by_task = self.layers[0][0].ndim == 3
        width = self.layers[0][0].shape[-1]
        if model := self.metadata.get("model"):
            self._model_columns = ModelColumns(
                tuple(model["counts"]), tuple(model["decisions"]), tuple(map(tuple, model["options"]))
            )
            if width != self._model_columns.width or self._by_task:
                raise InputError(
                    f"a network with {width} inputs does not fit a model that shows {self._model_columns}"
                )
        else:
            self._columns = self._scenario_columns(width)
        for number, (weight, bias) in enumerate(self.layers):
            tasks = (self._layout.tasks,) if self._by_task and not number else ()
            fits = weight.shape == (*bias.shape, width) and bias.shape[:-1] == tasks
            if not (fits and np.isfinite(weight).all() and np.isfinite(bias).all()):
                raise InputError("the network's layers must be finite, and each must fit the one before")
            width = bias.shape[-1]
        if width != (scores := 1 if self._by_task else self._action_count):
            raise InputError(f"the network's last layer must give {scores} scores; it gives {width}")
        self._rng = np.random.default_rng()

    def _scenario_columns(self, inputs: int) -> ObservationLayout:
        assigned, briefing, stock = (
            bool(self.metadata.get(key)) for key in ("assigned", "briefing", "stock")
        )
        plain = ObservationLayout(int(self.metadata["tasks"]), assigned, briefing=briefing, stock=stock)
        layouts = (plain, plain._replace(hour=True), plain._replace(outlook=not plain.crews))
        by_width = {
            len(layout.task_columns[0]) if self._by_task else layout.width: layout for layout in layouts
        }
        if self.metadata.get("scenario") == NEW_SITES:
            by_width = {FEATURES: NEW_SITE_LAYOUT}
        if inputs not in by_width or self._by_task > plain.crews:
            raise InputError(f"a network with {inputs} inputs does not fit a scenario of {plain.tasks} tasks")
        return by_width[inputs]

    @property
    def _layout(self) -> ObservationLayout:
        return super()._layout if self._model_columns else self._columns

    @property
    def _action_count(self) -> int:
        return (self._model_columns or self._columns).actions

    def __repr__(self) -> str:
        reads = self._model_columns or f"{self._layout.tasks} tasks"
        return f"Network({self.metadata['algorithm']}, {reads})"

    def _scores(self, rows: Array) -> Array:
        """A row of scores, one for each action, for each observation."""
        actions, groups = self._action_count, math.ceil(len(rows) / _ROWS_PER_PRODUCT)
        group_size = min(len(rows), _ROWS_PER_PRODUCT)
        rows = (
            site_features(rows)
            if self.metadata.get("scenario") == NEW_SITES
            else self._read(rows, np.float32)
        )
        inputs = np.zeros((groups, group_size, rows.shape[1]), np.float32)
        inputs.reshape(-1, rows.shape[1])[: len(rows)] = rows
        scores = np.zeros((groups, group_size, actions), np.float32)
        layers = [
            (
                np.swapaxes(weight, -1, -2).astype(np.float32, order="C"),
                bias[..., None, :].repeat(group_size, axis=-2),
            )
            for weight, bias in self.layers
        ]

        for start in range(0, groups, _PRODUCTS_AT_ONCE):
            part = slice(start, start + _PRODUCTS_AT_ONCE)
            signal = (
                np.swapaxes(inputs[part][..., self._layout.task_columns], 1, 2)
                if self._by_task
                else inputs[part]
            )
            for number, (weight, bias) in enumerate(layers):
                if number and self.metadata["activation"] == "tanh":
                    np.tanh(signal, out=signal)
                elif number:
                    np.maximum(
                        signal, np.zeros(signal.shape[-2:], np.float32), out=signal
                    )  # quicker than a scalar
                signal = signal @ weight
                signal += bias
            scores[part, :, self._by_task :] = np.swapaxes(signal[..., 0], 1, 2) if self._by_task else signal
        return scores.reshape(-1, actions)[: len(rows)]

    def _probabilities(self, rows: Array) -> Array:
        scores = self._scores(rows).astype(np.float64)
        return np.asarray(
            np.eye(scores.shape[1])[scores.argmax(axis=1)] if self._is_greedy else softmax(scores, axis=1)
        )

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        scores = self._scores(rows)
        if not (deterministic or self._is_greedy):
            scores = scores + self._rng.gumbel(size=scores.shape)
        return np.asarray(scores[:, 1] > scores[:, 0] if scores.shape[1] == 2 else scores.argmax(axis=1))

    def _compiled(self) -> CompiledPolicy | None:
        widths = [self.layers[0][0].shape[-1], *(bias.shape[-1] for _, bias in self.layers)]
        if max(widths) > WIDEST_LAYER:
            return None
        parts = [
            np.concatenate([np.swapaxes(weight, -1, -2), bias[..., None, :]], -2).ravel()
            for weight, bias in self.layers
        ]
        shape = np.array([self.metadata["activation"] == "tanh", self._by_task, *widths], np.int64)
        return CompiledPolicy(NETWORK, shape=shape, weights=np.concatenate(parts).astype(np.float32))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a weight file for ``load_agent``."""
        refuse_overwrite(user_path(path), overwrite)
        header = json.dumps({"format": FORMAT, "version": FORMAT_VERSION, **self.metadata})
        arrays: dict[str, Any] = {"header": np.frombuffer(header.encode(), np.uint8)}
        for number, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{number}": weight, f"bias_{number}": bias}
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        write_atomically(user_path(path), buffer.getvalue())


def site_network(
    layers: Sequence[tuple[ArrayLike, ArrayLike]], activation: str, algorithm: str, **metadata: Any
) -> Network:
    """A policy for new sites that runs without torch, and can be saved as a weight file with ``.save(path)``.

    Args:
        layers: Each layer's weight, as outputs × inputs, and bias: from ``site_features`` to a score for rejecting
            and one for admitting.
        activation: ``"tanh"`` or ``"relu"``, between the layers.
        algorithm: A label. Scores are logits, unless it is ``"dqn"``.
        metadata: Anything else to keep, as JSON.
    """
    arrays = [(np.array(weight, np.float32), np.array(bias, np.float32)) for weight, bias in layers]
    if not arrays or arrays[0][0].shape[1:] != (FEATURES,):
        raise InputError(
            f"the first layer's weight must be outputs × {FEATURES}, the number of site_features"
        )
    known = {
        "algorithm": algorithm,
        "activation": activation,
        "tasks": NEW_SITE_LAYOUT.tasks,
        "scenario": NEW_SITES,
    }
    return Network(arrays, metadata | known)


def load_agent(path: PathLike) -> Network:
    """Load a weight file that ``training.export`` wrote. It needs no torch and runs no code from the file."""
    try:
        with user_path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > _LARGEST_FILE_BYTES:
                raise InputError(f"it unpacks to more than {_LARGEST_FILE_BYTES:,} bytes")
            metadata = json.loads(archive["header"].tobytes())
            if metadata.pop("format") != FORMAT:
                raise KeyError("format")
            if (version := metadata.pop("version")) not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"it has version {version!r}, and this release reads up to {FORMAT_VERSION}; upgrade volconv-gym"
                )
            count = sum(name.startswith("weight_") for name in archive.files)
            layers = [(archive[f"weight_{number}"], archive[f"bias_{number}"]) for number in range(count)]
            return Network(layers, metadata)
    except InputError as failure:
        raise InputError(f"{path}: {failure}") from None
    except (AttributeError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or is not a weight file from training.export") from None
