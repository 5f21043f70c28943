"""Sparse matrices on a grid, stored by diagonal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from volconv_gym._support import Array
from volconv_gym._support.jit import kernel
from volconv_gym._support.threads import run_split, spare_threads

# Waking a thread costs about as much as this many states.
_STATES_PER_THREAD = 50_000
_STATES_PER_BLOCK = 32_768


def threads_for(states: int) -> int:
    """How many threads are worth waking for one pass over so many states."""
    return 1 if states < 2 * _STATES_PER_THREAD else min(spare_threads(), states // _STATES_PER_THREAD)


def blocks(first: int, end: int) -> list[slice]:
    """Runs of states that are short enough for NumPy's temporaries to stay in the cache."""
    return [slice(at, min(at + _STATES_PER_BLOCK, end)) for at in range(first, end, _STATES_PER_BLOCK)]


class Stencil(NamedTuple):
    """The matrix A with ``(A v)[s] = diagonal[s] v[s] − Σ_k rates[k, s] v[s + offsets[k]]``.

    Offsets ascend and are never 0. A rate that would lead off the grid is 0.
    """

    offsets: Array
    rates: Array
    diagonal: Array

    @classmethod
    def blank(cls, offsets: Array, size: int, precision: type = np.float64) -> "Stencil":
        """Room to ``fill``, with rates of the given precision."""
        return cls(offsets, np.empty((len(offsets), size), precision), np.empty(size))

    def fill(self, moves: Sequence[tuple[Array, float]], leak: float) -> "Stencil":
        """Give each offset the rates ``amounts × factor`` of its move. Each row then sums to ``leak``."""

        def work(first: int, end: int) -> None:
            for states in blocks(first, end):
                for row, (amounts, factor) in zip(self.rates, moves, strict=True):
                    np.multiply(amounts[states], factor, out=row[states])
                np.add(self.rates[:, states].sum(axis=0, dtype=np.float64), leak, out=self.diagonal[states])

        run_split(work, len(self.diagonal), threads_for(len(self.diagonal)))
        return self

    def transposed(self) -> "Stencil":
        rates = np.empty_like(self.rates)
        for row, offset, source in zip(rates[::-1], self.offsets, self.rates, strict=True):
            row[offset:], row[:offset] = source[:-offset], source[-offset:]
        return Stencil(-self.offsets[::-1], rates, self.diagonal)

    def reachable_from(self, state: int) -> Array:
        """Which states a run of moves can reach from ``state``."""
        is_reached = np.zeros(len(self.diagonal), bool)
        _search(self.offsets, self.rates, state, is_reached, np.empty(len(is_reached), np.int64))
        return is_reached

    def within(self, is_kept: Array) -> "Stencil":
        """With the moves of all other states cut, so that those states cannot slow a solve."""
        if is_kept.all():
            return self
        diagonal = np.where(is_kept, self.diagonal, self.diagonal.max())
        return Stencil(self.offsets, self.rates * is_kept, diagonal)

    def to_sparse(self) -> sparse.csr_array:
        size = len(self.diagonal)
        columns = self.transposed()
        bands: Array = np.vstack([self.diagonal, -columns.rates])
        return sparse.dia_array((bands, np.append(0, -columns.offsets)), shape=(size, size)).tocsr()


@kernel
def _search(offsets: Array, rates: Array, start: int, is_reached: Array, pending: Array) -> None:
    is_reached[start], pending[0], count = True, start, 1
    while count:
        count -= 1
        state = pending[count]
        for k in range(len(offsets)):
            if rates[k, state] > 0.0 and not is_reached[state + offsets[k]]:
                is_reached[state + offsets[k]], pending[count] = True, state + offsets[k]
                count += 1
