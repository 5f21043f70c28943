"""Policies given by a decision for every state. A state past a table's caps is treated as one at the caps."""

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import TABLE, CompiledPolicy, ObservationLayout
from volconv_gym.envs import layout_of
from volconv_gym.evaluation import Policy
from volconv_gym.exact import Chain, Control, DayOptimum


class _ChainPolicy(Policy):
    def __init__(self, chain: Chain) -> None:
        self._columns = layout_of(chain.scenario)
        self._admit_shape = chain.fits.shape
        # The axes B − 1, crews and queues. One more size stands for the batches that can never fit.
        self._shape = (min(len(chain.batch_law), len(chain.batch_sizes) + 1), *chain.shape)

    @property
    def _layout(self) -> ObservationLayout:
        return self._columns

    def _cells(self, rows: Array) -> Array:
        layout = self._layout
        counts = rows[:, : layout.counts].astype(np.int64).T
        crews = counts[layout.crew_columns] if layout.crews else [counts[layout.volunteers]]
        cell = (counts[layout.batch] - 1, *crews, *counts[: layout.tasks])
        return np.asarray(np.ravel_multi_index(cell, self._shape, mode="clip"))

    def _is_for(self, chain: Chain) -> bool:
        return (chain.shape, chain.fits.shape) == (self._shape[1:], self._admit_shape)


class TablePolicy(_ChainPolicy):
    """A stationary policy. With assigned volunteers, y stands for the axes y_1, …, y_n.

    Attributes:
        action: ``action[x_1, …, x_n, y, B − 1]``.
        admit: Where that action is not 0.
        allocation: ``allocation[x_1, …, x_n, y]`` is the number of servers, staff included, on each task.
    """

    def __init__(self, chain: Chain, control: Control, has_own_allocation: bool) -> None:
        super().__init__(chain)
        self._choices = np.zeros((self._shape[0], chain.size), np.uint8)
        for action, admit in enumerate(control.admit, start=1):
            self._choices[: len(admit)][admit] = action
        self._choices.flags.writeable = False
        self._has_own_allocation = has_own_allocation
        self.action = chain.by_state(self._choices)
        self.admit = self.action > 0
        self.allocation = chain.by_state(control.working.copy())
        self.admit.flags.writeable = self.allocation.flags.writeable = False

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        return np.asarray(self._choices.ravel()[self._cells(rows)])

    def _compiled(self) -> CompiledPolicy:
        return CompiledPolicy(TABLE, table=self._choices.flatten(), shape=np.array(self._shape, np.int64))

    def _table(self, chain: Chain, hour: float) -> Array | None:
        if not self._is_for(chain):
            return None
        actions = np.arange(1, len(chain.crews) + 1)[:, None, None]
        return np.asarray(chain.fits & (self._choices[: len(chain.batch_sizes)] == actions))


class RandomizedTable(_ChainPolicy):
    """A stationary policy that draws its actions.

    Attributes:
        probabilities: ``probabilities[x_1, …, x_n, y, B − 1, action]``. With assigned volunteers, y stands for the
            axes y_1, …, y_n.
    """

    _draws = _always_draws = True

    def __init__(self, chain: Chain, admit: Array) -> None:
        super().__init__(chain)
        self._admit = admit.astype(np.float64)
        chances = np.zeros((self._shape[0], 1 + len(admit), chain.size))
        chances[: admit.shape[1], 1:] = np.swapaxes(admit, 0, 1)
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

    def _table(self, chain: Chain, hour: float) -> Array | None:
        return np.asarray(chain.fits * self._admit) if self._is_for(chain) else None


class DayPolicy(_ChainPolicy):
    """A table for each slice of the horizon, at one bit per decision."""

    def __init__(self, chain: Chain, optimum: DayOptimum, has_own_allocation: bool) -> None:
        super().__init__(chain)
        self._starts, self._bits, self._stored_cells = optimum.starts, optimum.packed_admit, chain.fits.size
        self.allocation = chain.by_state(chain.working) if has_own_allocation else None

    def _slice_at(self, hours: Array | float) -> Array:
        return np.asarray(np.maximum(np.searchsorted(self._starts, hours, side="right") - 1, 0))

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        cells = self._cells(rows)
        byte = self._bits[self._slice_at(rows[:, -1]), np.minimum(cells, self._stored_cells - 1) >> 3]
        return np.asarray((cells < self._stored_cells) & (byte >> (7 - (cells & 7))) & 1)

    def _change_hours(self) -> list[float]:
        return list(self._starts[1:][(self._bits[1:] != self._bits[:-1]).any(axis=1)])

    def _table(self, chain: Chain, hour: float) -> Array | None:
        if not self._is_for(chain):
            return None
        return np.unpackbits(self._bits[self._slice_at(hour)], count=self._stored_cells).reshape(
            self._admit_shape
        )
