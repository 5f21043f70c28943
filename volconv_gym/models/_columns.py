"""What a model shows a policy."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from volconv_gym._support import Array
from volconv_gym.engine import ObservationLayout
from volconv_gym.exact import Chain, EventTable, batch_name


class ModelColumns(NamedTuple):
    """An observation is the ``counts``, and then the number of one of the ``decisions``, from 1.

    An action is a place in that decision's ``options``.
    """

    counts: tuple[str, ...]
    decisions: tuple[str, ...]
    options: tuple[tuple[str, ...], ...]

    @property
    def actions(self) -> int:
        return max(map(len, self.options), default=1)

    @property
    def width(self) -> int:
        return len(self.counts) + 1

    @property
    def scenario_layout(self) -> ObservationLayout | None:
        """The columns of a scenario's env, if these are the same: queues, the volunteers, and a batch's size."""
        asks_about_batches = all(
            name == batch_name(size) for size, name in enumerate(self.decisions, start=1)
        )
        if (
            self.counts[-1] == "volunteers"
            and asks_about_batches
            and set(self.options) == {("reject", "admit")}
        ):
            return ObservationLayout(len(self.counts) - 1)
        return None

    def __str__(self) -> str:
        return f"[{', '.join(self.counts)}, decision]"


def columns_of(model: EventTable) -> ModelColumns:
    """All that a policy for this model depends on, but its caps."""
    options = tuple(tuple(option.name for option in row.options) for row in model._decisions.values())
    return ModelColumns(tuple(model.counts), tuple(model._decisions), options)


def model_space(model: EventTable) -> Box:
    """Each column runs from 0 to its cap."""
    high = np.array([*model.counts.values(), len(model._decisions)], np.float32)
    return Box(np.zeros_like(high), high, dtype=np.float32)


def allowed_options(chain: Chain, observations: Array) -> Array:
    """For each of a model's observations, a row that says which options are allowed."""
    rows = observations.astype(np.int64)
    return chain.allowed(rows[:, :-1] @ chain.strides, rows[:, -1] - 1)
