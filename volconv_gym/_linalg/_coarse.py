"""Corrections on coarser grids, which keep the iteration count low when axes are long.

One sweep of the incomplete factorization carries news only a few places along an axis. Merging
neighbouring states into one gives a small stencil of the same form that carries it far. Each further grid
adds iterations, so a coarse grid that is still long is solved exactly, if that is cheap.
"""

import math
from collections.abc import Callable

import numpy as np

from volconv_gym._linalg._banded import Band, Elimination
from volconv_gym._linalg._incomplete import FILL_COMPENSATION, factorize
from volconv_gym._linalg._krylov import Operator
from volconv_gym._linalg._stencil import Stencil, threads_for
from volconv_gym._linalg._sweeps import Span, Sweeps
from volconv_gym._linalg._tiles import Tiled
from volconv_gym._support import Array
from volconv_gym._support.jit import kernel
from volconv_gym._support.threads import run_split

_MERGED = 8
# A step function is a poor fit to smooth errors, and takes too short a step towards them.
_OVERCORRECTION = 2.0
# Shorter axes converge as fast without corrections.
SHORTEST_AXIS = 40
# A coarse grid is solved exactly if that takes at most so many products for each rate of the finer grid.
_CHEAP_ELIMINATION = 10
# It then takes the smooth errors well, and the sweep does better on the rough ones with less compensation.
_COMPENSATION_IF_EXACT = 0.5


def multilevel(matrix: Stencil, swept: Tiled, shape: tuple[int, ...], transposed: bool) -> Operator:
    """An approximate inverse of a regular ``matrix``, or of its transpose, from a sweep on every grid.

    ``swept`` has the rates of whichever is inverted. ``shape`` is the number of levels, and then a level's axes.
    """
    if max(shape[1:]) <= _MERGED:
        return Sweeps(swept, factorize(matrix, 0.0).inverse_pivots)
    # The levels stay apart, since the moves between them differ sharply from one to the next.
    grid = _Merging(shape)
    merged = grid.matrix(matrix)
    coarse = _exact_inverse(merged, grid.shape, transposed, _CHEAP_ELIMINATION * matrix.rates.size)
    factors = factorize(matrix, 0.0, FILL_COMPENSATION if coarse is None else _COMPENSATION_IF_EXACT)
    sweep = Sweeps(swept, factors.inverse_pivots)
    if coarse is None:
        tiled = Tiled(merged.transposed() if transposed else merged, shape[0])
        coarse = multilevel(merged, tiled, grid.shape, transposed)
    correction = np.zeros(math.prod(grid.shape))

    def steps(residual: Array) -> Array:
        return _OVERCORRECTION * coarse(grid.sums(residual), correction)

    def for_shares(residual: Array, out: Array) -> Array:
        return grid.add(steps(residual), None, sweep(residual, out), out)

    # If the factors' product is A + N, the values solve (A + N) v = residual + N v. Smooth values make N v about
    # excess × v, and the coarse grid guesses v. The sweep then rounds off the steps, whose edges fast moves magnify.
    def for_values(residual: Array, out: Array) -> Array:
        return sweep(grid.add(steps(residual), factors.excess, residual, out), out)

    return for_shares if transposed else for_values


def _exact_inverse(
    matrix: Stencil, shape: tuple[int, ...], transposed: bool, most_products: int
) -> Operator | None:
    """``None`` if the grid is too short to need it, or too wide to afford it."""
    if max(shape[1:]) < SHORTEST_AXIS:
        return None
    band = Band.of(matrix, shape)
    if band.products_per_state * len(matrix.diagonal) > most_products:
        return None
    factors = Elimination(matrix, band, leak=matrix.diagonal - matrix.rates.sum(axis=0))
    solve = factors.solve_transposed if transposed else factors.solve
    return lambda residual, _: solve(residual)


class _Merging:
    """Blocks of ``_MERGED`` neighbours along each axis, which are alike in every level."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = (shape[0], *(math.ceil(length / _MERGED) for length in shape[1:]))
        places = tuple(place // _MERGED for place in np.indices(shape[1:], sparse=True))
        self._block = np.ravel_multi_index(places, self.shape[1:]).ravel()
        self._row, self._threads = shape[-1], threads_for(math.prod(shape))
        # The last axis is merged apart from the others, which add whole rows in vector instructions.
        self._rows_to = self._block[:: self._row] // self.shape[-1]

    def sums(self, fine: Array) -> Array:
        coarse = np.empty(math.prod(self.shape))
        self._run(_sum_by_block, coarse, fine)
        return coarse

    def add(self, coarse: Array, weights: Array | None, fine: Array, out: Array) -> Array:
        """``fine + weights × coarse``, in ``out``. With no weights, ``out`` must be ``fine``."""
        self._run(_add_by_block, coarse, weights, fine, out)
        return out

    def _run(self, transfer: Callable[..., None], coarse: Array, *fine: Array | None) -> None:
        levels = self.shape[0]
        by_row = [None if vector is None else vector.reshape(levels, -1, self._row) for vector in fine]
        coarse = coarse.reshape(levels, -1, self.shape[-1])

        def work(first: int, end: int) -> None:
            transfer(self._rows_to, coarse, np.empty((coarse.shape[1], self._row)), *by_row, (first, end))

        run_split(work, levels, self._threads)

    def matrix(self, fine: Stencil) -> Stencil:
        moves: dict[int, Array] = {}
        level, leak = len(self._block), self.sums(fine.diagonal)
        for offset, rates in zip(fine.offsets.tolist(), fine.rates, strict=True):
            total = self.sums(rates)
            leak -= total
            if abs(offset) >= level:
                moves[offset // level * math.prod(self.shape[1:])] = total
                continue
            # A move along several axes leads to one of several blocks, or stays in its own.
            jumps, by_level = np.roll(self._block, -offset) - self._block, rates.reshape(-1, level)
            for jump in set(jumps[by_level.any(axis=0)].tolist()) - {0}:
                moves[jump] = moves.get(jump, 0.0) + self.sums((by_level * (jumps == jump)).ravel())
        offsets = sorted(moves)
        rates = np.array([moves[offset] for offset in offsets]).reshape(-1, len(leak))
        return Stencil(np.array(offsets, np.int64), rates, rates.sum(axis=0) + np.maximum(leak, 0.0))


@kernel
def _sum_by_block(rows_to: Array, coarse: Array, half: Array, fine: Array, levels: Span) -> None:
    for level in range(*levels):
        half[:] = 0.0
        coarse[level] = 0.0
        for row in range(len(rows_to)):
            source, target = fine[level, row], half[rows_to[row]]
            for index in range(len(source)):
                target[index] += source[index]
        for row in range(len(half)):
            for index in range(half.shape[1]):
                coarse[level, row, index // _MERGED] += half[row, index]


@kernel
def _add_by_block(
    rows_to: Array, coarse: Array, half: Array, weights: Array | None, fine: Array, out: Array, levels: Span
) -> None:
    for level in range(*levels):
        for row in range(len(half)):
            for index in range(half.shape[1]):
                half[row, index] = coarse[level, row, index // _MERGED]
        for row in range(len(rows_to)):
            target, given, source = out[level, row], fine[level, row], half[rows_to[row]]
            for index in range(len(source)):
                if weights is None:  # decided when compiling
                    target[index] += source[index]
                else:
                    target[index] = given[index] + weights[level, row, index] * source[index]
