"""Sparse matrices on the grid of states, stored by diagonal, with their compiled loops."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from volconv_gym._support import Array
from volconv_gym._support.jit import compiled, kernel

# States handled at a time, so that a block of the result stays in the first-level cache.
_BLOCK = 1024


class Stencil(NamedTuple):
    """The matrix A with ``(A v)[s] = diagonal[s] v[s] − Σ_k rates[k, s] v[s + offsets[k]]``.

    Offsets ascend and are never 0. A rate that would lead off the grid is 0.
    """

    offsets: Array
    rates: Array
    diagonal: Array

    def times(self, vector: Array) -> Array:
        product = np.empty_like(vector)
        _multiply(self.offsets, self.rates, self.diagonal, vector, product)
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


@kernel
def _multiply(offsets: Array, rates: Array, diagonal: Array, vector: Array, out: Array) -> None:
    multiply_into(offsets, rates, diagonal, vector, out)


@compiled
def multiply_into(offsets: Array, rates: Array, diagonal: Array, vector: Array, out: Array) -> None:
    size = len(vector)
    for start in range(0, size, _BLOCK):
        stop = min(start + _BLOCK, size)
        for state in range(np.uint64(start), np.uint64(stop)):
            out[state] = diagonal[state] * vector[state]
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
