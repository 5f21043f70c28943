"""Direct solves by state elimination (Grassmann, Taksar and Heyman, 1985), on a band of the matrix.

The elimination only adds, multiplies and divides positive numbers. So every time share comes out with a
small relative error, however seldom two parts of the grid meet (O'Cinneide, 1993). With the longest axis
outermost the band is narrow, and the work grows only linearly with that axis.
"""

import math
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg._stencil import Stencil, strides_of
from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.jit import kernel, reordering_kernel
from volconv_gym._support.threads import stop_if_abandoned

# A kernel returns to Python about this often, so that Ctrl-C is heard.
_PRODUCTS_PER_CALL = 500_000_000
_SMALLEST_PIVOT = 1e-280
# Time shares may span thousands of decades, so they carry an exponent that moves in steps of this many bits.
_RESCALE_BITS = 200


class Band(NamedTuple):
    """An order of a grid's axes, and how many places a move reaches below and above a state in that order."""

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    below: int
    above: int

    @classmethod
    def narrowest(cls, shape: tuple[int, ...], changes: Array) -> "Band":
        """``changes`` has a row for each move, with its change along each axis."""
        bands = []
        for first in range(len(shape)):
            axes = [first, *(axis for axis in range(len(shape)) if axis != first)]
            offsets = changes[:, axes] @ strides_of([shape[axis] for axis in axes])
            bands.append(cls(shape, tuple(axes), int(-offsets.min(initial=-1)), int(offsets.max(initial=1))))
        return min(bands, key=lambda band: band.products_per_state)

    @classmethod
    def of(cls, matrix: Stencil, shape: tuple[int, ...]) -> "Band":
        """The narrowest for the moves that a small matrix has."""
        moves, states = matrix.rates.nonzero()
        places = np.indices(shape).reshape(len(shape), -1).T
        return cls.narrowest(shape, places[states + matrix.offsets[moves]] - places[states])

    @property
    def products_per_state(self) -> int:
        return self.below * self.above

    @property
    def bytes_needed(self) -> int:
        return 8 * math.prod(self.shape) * (self.below + self.above + 4)

    def reordered(self, vector: Array) -> Array:
        return vector.reshape(self.shape).transpose(self.axes).flatten()

    def restored(self, vector: Array) -> Array:
        shape = [self.shape[axis] for axis in self.axes]
        return vector.reshape(shape).transpose(np.argsort(self.axes)).flatten()


class Elimination:
    """The factors of ``leak·I − Q``, where Q has the rates of ``matrix``. Each state may have its own leak."""

    def __init__(self, matrix: Stencil, band: Band, leak: float | Array) -> None:
        size = len(matrix.diagonal)
        self._band = band
        self._factors = np.zeros((size, band.below + band.above + 1))
        _spread(matrix, band.restored(np.arange(size)), band.below, self._factors)
        leaks = band.reordered(np.full(size, leak, np.float64))
        step = max(_PRODUCTS_PER_CALL // band.products_per_state, 1)
        for stop in range(size, 0, -step):
            stop_if_abandoned()
            self._root = _eliminate(self._factors, leaks, band.below, max(stop - step, 0), stop)
            if self._root >= 0:
                break

    def solve(self, target: Array) -> Array:
        """The solution for ``target``. Every leak must be above 0."""
        vector = self._band.reordered(target)
        _substitute(self._factors, self._band.below, vector)
        return self._band.restored(vector)

    def solve_transposed(self, target: Array) -> Array:
        """The same for the transposed matrix."""
        vector = self._band.reordered(target)
        _substitute_transposed(self._factors, self._band.below, vector)
        return self._band.restored(vector)

    def stationary_law(self, is_visited: Array) -> Array:
        """That of the closed class ``is_visited``. Its states must have no leak, and all others must have one."""
        if self._root != np.argmax(self._band.reordered(is_visited)):
            raise ConvergenceError(
                "the chance of leaving some states is too small for floating-point numbers"
            )
        shares, exponents = np.zeros(len(is_visited)), np.zeros(len(is_visited), np.int32)
        _unwind(self._factors, self._band.below, self._root, shares, exponents)
        shares = np.ldexp(shares, exponents - exponents[shares > 0].max())
        return self._band.restored(shares / shares.sum())


@kernel
def _spread(matrix: Stencil, place: Array, below: int, factors: Array) -> None:
    """Put each rate in the band. One offset may stand for several moves, which the band's order sets apart."""
    for k, offset in enumerate(matrix.offsets):
        for state, rate in enumerate(matrix.rates[k]):
            if rate > 0.0:
                factors[place[state], below + place[state + offset] - place[state]] = rate


@kernel
def _eliminate(factors: Array, leaks: Array, below: int, start: int, stop: int) -> int:
    """Fold the states from ``stop − 1`` down to ``start`` into those before them.

    Returns the first state from which no earlier one can be reached, or −1.
    """
    above = factors.shape[1] - below - 1
    for state in range(stop - 1, start - 1, -1):
        exits, pivot = factors[state, :below], leaks[state]
        for index in range(below):
            pivot += exits[index]
        if pivot < _SMALLEST_PIVOT and leaks[state] == 0.0:
            return state
        factors[state, below] = pivot
        for distance in range(1, min(above, state) + 1):
            row = factors[state - distance]
            share = row[below + distance] / pivot
            row[below + distance] = share
            if share > 0.0:
                leaks[state - distance] += share * leaks[state]
                onward = row[distance : distance + below]
                for index in range(below):
                    onward[index] += share * exits[index]
    return -1


@kernel
def _substitute(factors: Array, below: int, vector: Array) -> None:
    for state in range(len(vector) - 2, -1, -1):
        vector[state] += _dot(factors[state, below + 1 :], vector[state + 1 :])
    for state in range(len(vector)):
        reach = min(below, state)
        vector[state] += _dot(factors[state, below - reach : below], vector[state - reach :])
        vector[state] /= factors[state, below]


@reordering_kernel
def _dot(first: Array, second: Array) -> float:
    """Over the length of the shorter."""
    total = 0.0
    for index in range(min(len(first), len(second))):
        total += first[index] * second[index]
    return total


@kernel
def _substitute_transposed(factors: Array, below: int, vector: Array) -> None:
    above = factors.shape[1] - below - 1
    for state in range(len(vector) - 1, -1, -1):
        vector[state] /= factors[state, below]
        for distance in range(1, min(below, state) + 1):
            vector[state - distance] += vector[state] * factors[state, below - distance]
    for state in range(len(vector)):
        for distance in range(1, min(above, len(vector) - 1 - state) + 1):
            vector[state + distance] += vector[state] * factors[state, below + distance]


@kernel
def _unwind(factors: Array, below: int, root: int, shares: Array, exponents: Array) -> None:
    above, exponent, ceiling = factors.shape[1] - below - 1, 0, 2.0**_RESCALE_BITS
    shares[root] = 1.0
    for state in range(root + 1, len(shares)):
        reach, total, largest = min(above, state - root), 0.0, 0.0
        for distance in range(1, reach + 1):
            total += shares[state - distance] * factors[state - distance, below + distance]
            largest = max(largest, shares[state - distance])
        shares[state], exponents[state] = total, exponent
        if total > ceiling or 0.0 < max(largest, total) < 1.0 / ceiling:
            bits = _RESCALE_BITS if total > ceiling else -_RESCALE_BITS
            exponent += bits
            for recent in range(state - reach, state + 1):
                shares[recent] *= 2.0**-bits
                exponents[recent] = exponent
