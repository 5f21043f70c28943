"""Sparse matrices on a grid, stored by diagonal."""

import math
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
        _search(self.offsets, self.rates, state, is_reached, np.empty(len(is_reached), np.int64))
        return is_reached

    def closed_classes(self, start: int) -> Array:
        """One state of each class that a run from ``start`` can enter and never leave."""
        from scipy.sparse.csgraph import connected_components  # most scenarios know their one class

        moves = self.to_sparse()
        moves.eliminate_zeros()
        count, labels = connected_components(moves, connection="strong")
        can_be_left = np.zeros(count, bool)
        for offset, rates in zip(self.offsets, self.rates, strict=True):
            can_be_left[labels[(rates > 0) & (labels != np.roll(labels, -offset))]] = True
        ends = np.flatnonzero(self.reachable_from(start) & ~can_be_left[labels])
        return np.asarray(ends[np.unique(labels[ends], return_index=True)[1]])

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
def _search(offsets: Array, rates: Array, start: int, is_reached: Array, pending: Array) -> None:
    is_reached[start], pending[0], count = True, start, 1
    while count:
        count -= 1
        state = pending[count]
        for k in range(len(offsets)):
            if rates[k, state] > 0.0 and not is_reached[state + offsets[k]]:
                is_reached[state + offsets[k]], pending[count] = True, state + offsets[k]
                count += 1
