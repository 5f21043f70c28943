"""Sparse matrices on a grid, stored by diagonal."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from volconv_gym._support import Array
from volconv_gym._support.jit import kernel
from volconv_gym._support.threads import run_split, spare_threads

# The most by which rounding moves a row's sum, as a share of the sum of its terms' sizes.
ROUNDING = 16 * float(np.finfo(float).eps)
# Waking a thread costs about as much as this many states.
_STATES_PER_THREAD = 100_000
_STATES_PER_BLOCK = 32_768


def strides_of(shape: Sequence[int]) -> Array:
    """How many places apart two neighbours along each axis are, in C order."""
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], np.int64)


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

    def fill(self, terms: Sequence[Sequence[tuple[Array, float]]], leak: float) -> "Stencil":
        """Give each offset the sum of its terms, ``amounts × factor``, as its rates. With no term, it keeps its rates.

        Each row of the matrix then sums to ``leak``.
        """

        def work(first: int, end: int) -> None:
            for states in blocks(first, end):
                for rates, own_terms in zip(self.rates, terms, strict=True):
                    for amounts, factor in own_terms[:1]:
                        np.multiply(amounts[states], factor, out=rates[states])
                    for amounts, factor in own_terms[1:]:
                        rates[states] += amounts[states] * factor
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
        self._mark_from([state], is_reached)
        return is_reached

    def closed_classes(self, is_among: Array) -> Iterator[int]:
        """One state of each class that no move leaves, among some states that no move leaves either."""
        backward, leads_to_one = self.transposed(), ~is_among
        while not leads_to_one.all():
            # The last state to start a search leads to no earlier start, so all that it leads to leads back to it.
            recurring = backward._mark_from(np.flatnonzero(~leads_to_one), leads_to_one.copy())
            yield recurring
            backward._mark_from([recurring], leads_to_one)

    def _mark_from(self, starts: Array | list[int], is_marked: Array) -> int:
        """Mark all that each start leads to, in turn. Returns the last start that was not marked yet."""
        pending = np.empty(len(is_marked), np.int64)
        return int(_search(self.offsets, self.rates, np.asarray(starts, np.int64), is_marked, pending))

    def imbalance(self, shares: Array, source: Array) -> float:
        """How far ``shares @ A`` is from ``source``, as a share of all the flow."""
        outflow, inflow = shares * self.diagonal, source.copy()
        for offset, rates in zip(self.offsets, self.rates, strict=True):
            inflow += np.roll(shares * rates, offset)
        return float(np.abs(outflow - inflow).sum() / (outflow.sum() or 1.0))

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
def _search(offsets: Array, rates: Array, starts: Array, is_marked: Array, pending: Array) -> int:
    last = -1
    for start in starts:
        if is_marked[start]:
            continue
        is_marked[start], pending[0], count, last = True, start, 1, start
        while count:
            count -= 1
            state = pending[count]
            for k in range(len(offsets)):
                if rates[k, state] > 0.0 and not is_marked[state + offsets[k]]:
                    is_marked[state + offsets[k]], pending[count] = True, state + offsets[k]
                    count += 1
    return last
