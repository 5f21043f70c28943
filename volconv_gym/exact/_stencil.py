"""Sparse matrices on the grid of states, stored by diagonal."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from volconv_gym._support import Array
from volconv_gym._support.jit import kernel


class Stencil(NamedTuple):
    """The matrix A with ``(A v)[s] = diagonal[s] v[s] − Σ_k rates[k, s] v[s + offsets[k]]``.

    Offsets ascend and are never 0. A rate that would lead off the grid is 0.
    """

    offsets: Array
    rates: Array
    diagonal: Array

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
def _search(offsets: Array, rates: Array, start: int, is_reached: Array, pending: Array) -> None:
    is_reached[start], pending[0], count = True, start, 1
    while count:
        count -= 1
        state = pending[count]
        for k in range(len(offsets)):
            if rates[k, state] > 0.0 and not is_reached[state + offsets[k]]:
                is_reached[state + offsets[k]], pending[count] = True, state + offsets[k]
                count += 1
