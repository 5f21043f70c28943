"""Sparse matrices on the grid of states, stored by diagonal, with their compiled loops."""

from bisect import bisect
from typing import NamedTuple

import numpy as np
from scipy import sparse

from volconv_gym._support import Array
from volconv_gym._support.jit import compiled, kernel

# States handled at a time, so that a block of the result stays in the first-level cache.
_BLOCK = 1024
# The share of the dropped fill that the incomplete factorization adds to the diagonal.
_FILL_COMPENSATION = 0.8
_MOST_UNROLLED = 12
Offsets = tuple[int, ...] | Array


class Stencil(NamedTuple):
    """The matrix A with ``(A v)[s] = diagonal[s] v[s] − Σ_k rates[k, s] v[s + offsets[k]]``.

    Offsets ascend and are never 0. A rate that would lead off the grid is 0.
    """

    offsets: Array
    rates: Array
    diagonal: Array

    def times(self, vector: Array, add: float = 0.0) -> Array:
        product = np.empty_like(vector)
        _multiply(self.offsets, self.rates, self.diagonal, vector, add, product)
        return product

    def transposed(self) -> "Stencil":
        rates = np.empty_like(self.rates)
        for row, offset, source in zip(rates[::-1], self.offsets, self.rates, strict=True):
            row[offset:], row[:offset] = source[:-offset], source[-offset:]
        return Stencil(-self.offsets[::-1], rates, self.diagonal)

    def reachable_from(self, state: int) -> Array:
        """Which states the chain can ever visit from ``state``."""
        is_reached = np.zeros(len(self.diagonal), bool)
        _search(self.offsets, self.rates, state, is_reached, np.empty(len(is_reached), np.int64))
        return is_reached

    def within(self, is_kept: Array) -> "Stencil":
        """With the moves of all other states cut, so that those states cannot slow a solve."""
        if is_kept.all():
            return self
        return Stencil(
            self.offsets, self.rates * is_kept, np.where(is_kept, self.diagonal, self.diagonal.max())
        )

    def to_sparse(self) -> sparse.csr_array:
        size = len(self.diagonal)
        columns = self.transposed()
        bands: Array = np.vstack([self.diagonal, -columns.rates])
        return sparse.dia_array((bands, np.append(0, -columns.offsets)), shape=(size, size)).tocsr()

    def inverse_pivots(self, shift: float) -> Array:
        """1/D for the incomplete factorization A + shift·I ≈ (D − L) D⁻¹ (D − U)."""
        position = {offset: k for k, offset in enumerate(self.offsets)}
        opposite = np.array([position.get(-offset, -1) for offset in self.offsets if offset < 0], np.int64)
        pivots = self.diagonal + shift
        _factorize(
            self.offsets,
            self.rates,
            opposite,
            self.rates[len(opposite) :].sum(axis=0, dtype=np.float64),
            pivots,
        )
        return np.asarray(pivots, np.float32)  # precise enough for an approximation, and faster to read

    def sweep(self, inverse_pivots: Array, vector: Array) -> Array:
        """Solve with the incomplete factorization."""
        offsets = self.offsets.tolist()
        result = np.zeros(len(vector) + max(offsets[-1], 0))
        below = bisect(offsets, 0)
        if below:
            _sweep_forward(_unrolled(offsets[:below]), self.rates[:below], inverse_pivots, vector, result)
        else:
            result[: len(vector)] = vector * inverse_pivots
        if below < len(offsets):
            _sweep_back(_unrolled(offsets[below:]), self.rates[below:], inverse_pivots, result)
        return result[: len(vector)]


def _unrolled(offsets: list[int]) -> Offsets:
    """numba compiles a loop for each length of tuple, and unrolls it."""
    return tuple(offsets) if len(offsets) <= _MOST_UNROLLED else np.array(offsets)


@kernel
def _multiply(offsets: Array, rates: Array, diagonal: Array, vector: Array, add: float, out: Array) -> None:
    multiply_into(offsets, rates, diagonal, vector, add, out)


@compiled
def multiply_into(
    offsets: Array, rates: Array, diagonal: Array, vector: Array, add: float, out: Array
) -> None:
    size = len(vector)
    for start in range(0, size, _BLOCK):
        stop = min(start + _BLOCK, size)
        for state in range(np.uint64(start), np.uint64(stop)):
            out[state] = diagonal[state] * vector[state] + add
        for k in range(len(offsets)):
            first, last = max(start, -offsets[k]), min(stop, size - offsets[k])
            target, rate, source = out[first:], rates[k, first:], vector[first + offsets[k] :]
            for index in range(last - first):
                target[index] -= rate[index] * source[index]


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


@kernel
def _factorize(offsets: Array, rates: Array, opposite: Array, upward: Array, pivots: Array) -> None:
    for state in range(len(pivots)):
        pivot = pivots[state]
        for k in range(len(opposite)):
            if rates[k, state] > 0.0:
                earlier = state + offsets[k]
                back = rates[opposite[k], earlier] if opposite[k] >= 0 else 0.0
                pivot -= (
                    rates[k, state] * pivots[earlier] * (back + _FILL_COMPENSATION * (upward[earlier] - back))
                )
        pivots[state] = 1.0 / pivot


@kernel
def _sweep_forward(offsets: Offsets, rates: Array, inverse_pivots: Array, vector: Array, out: Array) -> None:
    # Each state must wait for the one just before it, so that one's result stays in a register.
    nearest, latest = len(offsets) - 1, 0.0
    for state in range(len(vector)):
        total = vector[state]
        for k in range(nearest):
            total += rates[k, state] * out[np.uint64(max(state + offsets[k], 0))]
        if offsets[nearest] != -1:
            latest = out[np.uint64(max(state + offsets[nearest], 0))]
        latest = total * inverse_pivots[state] + rates[nearest, state] * inverse_pivots[state] * latest
        out[state] = latest


@kernel
def _sweep_back(offsets: Offsets, rates: Array, inverse_pivots: Array, out: Array) -> None:
    """``out`` is padded with zeros, as far as the largest offset reaches."""
    latest = 0.0
    for step in range(len(inverse_pivots)):
        state, total = np.uint64(len(inverse_pivots) - 1 - step), 0.0
        for k in range(1, len(offsets)):
            total += rates[k, state] * out[state + np.uint64(offsets[k])]
        if offsets[0] != 1:
            latest = out[state + np.uint64(offsets[0])]
        latest = out[state] + total * inverse_pivots[state] + rates[0, state] * inverse_pivots[state] * latest
        out[state] = latest
