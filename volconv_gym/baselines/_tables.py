"""Policies given by a decision for every state. States past a table's caps take the nearest entry."""

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import CompiledPolicy, ObservationLayout
from volconv_gym.evaluation import Policy
from volconv_gym.exact import Chain, Control, DayOptimum


class _Table(Policy):
    def __init__(self, chain: Chain) -> None:
        self._layout = ObservationLayout(len(chain.queues), hour=chain.scenario.horizon is not None)
        # The axes B − 1, y, x_1, …, x_n. One more size stands for the batches that can never fit.
        self._shape = (min(len(chain.batch_law), len(chain.batch_sizes) + 1), *chain.shape)

    def _cells(self, rows: Array) -> Array:
        *queues, volunteers, size = rows[:, : self._layout.counts].astype(np.int64).T
        return np.asarray(np.ravel_multi_index((size - 1, volunteers, *queues), self._shape, mode="clip"))


class TablePolicy(_Table):
    """A stationary policy.

    Attributes:
        admit: ``admit[x_1, …, x_n, y, B − 1]``.
        allocation: ``allocation[x_1, …, x_n, y]`` is the number of volunteers on each task.
    """

    def __init__(self, chain: Chain, control: Control, has_own_allocation: bool) -> None:
        super().__init__(chain)
        self._table = np.zeros(self._shape, bool)
        self._table[: len(control.admit)] = control.admit.reshape(-1, *chain.shape)
        self._working = control.working.reshape(-1, *chain.shape).copy()
        self._table.flags.writeable = self._working.flags.writeable = False
        self._has_own_allocation = has_own_allocation

    @property
    def admit(self) -> Array:
        return np.moveaxis(self._table, (0, 1), (-1, -2))

    @property
    def allocation(self) -> Array:
        return np.moveaxis(self._working, (0, 1), (-1, -2))

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        return np.asarray(self._table.ravel()[self._cells(rows)])

    def _compiled(self) -> CompiledPolicy:
        return CompiledPolicy(table=self._table.flatten(), shape=np.array(self._shape, np.int64))

    def _own_allocation(self) -> Array | None:
        return self._working if self._has_own_allocation else None


class DayPolicy(_Table):
    """A table for each slice of the horizon, at one bit per decision."""

    def __init__(self, chain: Chain, optimum: DayOptimum) -> None:
        super().__init__(chain)
        self._starts, self._bits, self._stored_cells = optimum.starts, optimum.packed_admit, chain.fits.size

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        piece = np.maximum(np.searchsorted(self._starts, rows[:, -1], side="right") - 1, 0)
        cells = self._cells(rows)
        byte = self._bits[piece, np.minimum(cells, self._stored_cells - 1) >> 3]
        return np.asarray((cells < self._stored_cells) & (byte >> (7 - (cells & 7))) & 1)
