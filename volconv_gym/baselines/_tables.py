"""Policies given by a decision for every state. A state past a table's caps is treated as one at the caps."""

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import TABLE, CompiledPolicy, ObservationLayout
from volconv_gym.envs import layout_of
from volconv_gym.evaluation import Policy, PolicyError
from volconv_gym.exact import Chain, DayOptimum, ScenarioChain
from volconv_gym.models import columns_of


def _actions_of(control: Array) -> Array:
    """A control that draws nothing, as a read-only action for each decision and state."""
    actions = np.zeros(control.shape[1:], np.min_scalar_type(len(control)))
    for action, is_taken in enumerate(control, start=1):
        actions[is_taken > 0] = action
    actions.flags.writeable = False
    return actions


class ModelPolicy(Policy):
    """A stationary policy for a model.

    Attributes:
        action: ``action[counts…, decision − 1]`` is the number of the option.
    """

    def __init__(self, chain: Chain, control: Array) -> None:
        self._model_columns = columns_of(chain.table)
        decisions = np.arange(len(chain.decision_rates)).clip(max=control.shape[1] - 1)
        self.action = chain.by_state(_actions_of(control)[decisions])
        self.action.flags.writeable = False

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        cells = rows.astype(np.int64)
        cells[:, -1] -= 1
        is_wrong = (cells < 0).any(axis=1) | (cells[:, -1] >= self.action.shape[-1])
        if is_wrong.any():
            raise PolicyError(
                f"an observation is {self._model_columns}, with the decision from 1 to {self.action.shape[-1]} and no "
                f"count below 0; got {rows[is_wrong][0].tolist()}"
            )
        return np.asarray(self.action[tuple(np.minimum(cells, np.subtract(self.action.shape, 1)).T)])


class _ChainPolicy(Policy):
    def __init__(self, chain: ScenarioChain) -> None:
        self._columns = layout_of(chain.scenario)
        # The axes are B − 1, the crews, the queues and any stock.
        self._crews, self._shape = len(chain.fits), (chain.fits.shape[1], *chain.shape)

    @property
    def _layout(self) -> ObservationLayout:
        return self._columns

    def _cells(self, rows: Array) -> Array:
        layout = self._layout
        counts = rows[:, : layout.counts].astype(np.int64).T
        crews = counts[layout.crew_columns] if layout.crews else [counts[layout.volunteers]]
        stock = [rows[:, layout.width - 1].astype(np.int64)] if layout.stock else []
        cell = (counts[layout.batch] - 1, *crews, *counts[: layout.tasks], *stock)
        return np.asarray(np.ravel_multi_index(cell, self._shape, mode="clip"))

    def _is_for(self, chain: ScenarioChain) -> bool:
        return (*chain.fits.shape[:2], *chain.shape) == (self._crews, *self._shape)


class TablePolicy(_ChainPolicy):
    """A stationary policy. With assigned volunteers, y stands for the axes y_1, …, y_n.

    With stock, an axis for the items follows y.

    Attributes:
        action: ``action[x_1, …, x_n, y, B − 1]``.
        admit: Where that action is not 0.
        allocation: ``allocation[x_1, …, x_n, y]`` is the number of servers, staff included, on each task.
    """

    def __init__(self, chain: ScenarioChain, control: Array, has_own_allocation: bool) -> None:
        super().__init__(chain)
        self._choices = _actions_of(control)
        self._has_own_allocation = has_own_allocation
        self.action = chain.by_state(self._choices)
        self.admit = self.action > 0
        self.allocation = chain.by_state(chain.working)
        self.admit.flags.writeable = self.allocation.flags.writeable = False

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        return np.asarray(self._choices.ravel()[self._cells(rows)])

    def _compiled(self) -> CompiledPolicy:
        return CompiledPolicy(TABLE, table=self._choices.flatten(), shape=np.array(self._shape, np.int64))

    def _table(self, chain: ScenarioChain, hour: float) -> Array | None:
        if not self._is_for(chain):
            return None
        actions = np.arange(1, self._crews + 1)[:, None, None]
        return np.asarray(chain.fits & (self._choices == actions))


class RandomizedTable(_ChainPolicy):
    """A stationary policy that draws its actions.

    Attributes:
        probabilities: ``probabilities[x_1, …, x_n, y, B − 1, action]``. With assigned volunteers, y stands for the
            axes y_1, …, y_n.
    """

    _draws = _always_draws = True

    def __init__(self, chain: ScenarioChain, admit: Array) -> None:
        super().__init__(chain)
        self._admit = admit.astype(np.float64)
        chances = np.zeros((self._shape[0], 1 + len(admit), chain.size))
        chances[:, 1:] = np.swapaxes(admit, 0, 1)
        chances[:, 0] = np.maximum(1 - chances.sum(axis=1), 0.0)
        chances.flags.writeable = False
        self.probabilities = chain.by_state(chances)
        self._by_cell = np.swapaxes(chances, 1, 2).reshape(-1, 1 + len(admit))
        self._rng = np.random.default_rng()

    def _probabilities(self, rows: Array) -> Array:
        return np.asarray(self._by_cell[self._cells(rows)])

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        below = self._probabilities(rows)[:, :-1].cumsum(axis=1)
        return np.asarray((self._rng.random(len(rows))[:, None] >= below).sum(axis=1))

    def _table(self, chain: ScenarioChain, hour: float) -> Array | None:
        return np.asarray(chain.fits * self._admit) if self._is_for(chain) else None


class DayPolicy(_ChainPolicy):
    """A table for each slice of the horizon, at one bit per decision."""

    def __init__(self, chain: ScenarioChain, optimum: DayOptimum, has_own_allocation: bool) -> None:
        super().__init__(chain)
        self._starts, self._bits = optimum.starts, optimum.packed_controls
        self.allocation = chain.by_state(chain.working) if has_own_allocation else None

    def _slice_at(self, hours: Array | float) -> Array:
        return np.asarray(np.maximum(np.searchsorted(self._starts, hours, side="right") - 1, 0))

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        cells = self._cells(rows)
        byte = self._bits[self._slice_at(rows[:, self._layout.counts]), cells >> 3]
        return np.asarray((byte >> (7 - (cells & 7))) & 1)

    def _change_hours(self) -> list[float]:
        return list(self._starts[1:][(self._bits[1:] != self._bits[:-1]).any(axis=1)])

    def _table(self, chain: ScenarioChain, hour: float) -> Array | None:
        if not self._is_for(chain):
            return None
        return np.unpackbits(self._bits[self._slice_at(hour)], count=chain.fits.size).reshape(
            chain.fits.shape
        )
