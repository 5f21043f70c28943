"""Products and sweeps of a stencil, tile by tile, on one or more threads.

A tile is a run of states within one level that fits in the first-level cache. Large solves wait on memory, and
most rates are the same all over a tile, often 0, or else the same in every level: those are read once. Each
state gets the same arithmetic on any number of threads.
"""

import math
from bisect import bisect
from collections.abc import Callable
from functools import partial
from threading import Semaphore
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg._stencil import Stencil, threads_for
from volconv_gym._support import Array
from volconv_gym._support.jit import fusing_kernel, inlined, kernel, scratch
from volconv_gym._support.threads import run_split

TILE = 1024
# What stands for a move's rates in a tile, in place of the one rate that they all have.
_VARIES, _AS_IN_FIRST_LEVEL = -1.0, -2.0
_PIPELINE_STEPS = 16
# So many tiles of a few levels fit in the second-level cache.
_TILES_IN_CACHE = 12
_MOST_UNROLLED = 8
Offsets = tuple[int, ...] | Array
# The first and the end of some levels and, for a sweep, of some tiles.
Span = tuple[int, ...]


class Tiles(NamedTuple):
    """For kernels: a stencil, its tiles' edges within a level, and each move's rate in each level and tile."""

    offsets: Array
    rates: Array
    diagonal: Array
    edges: Array
    uniform: Array


class Tiled:
    """A stencil on ``levels`` levels. A move between levels must keep its place within the level."""

    def __init__(self, matrix: Stencil, levels: int) -> None:
        self.matrix, self._levels, self._threads = matrix, levels, threads_for(len(matrix.diagonal))
        level_size, offsets = len(matrix.diagonal) // levels, matrix.offsets.tolist()
        edges = np.linspace(0, level_size, math.ceil(level_size / TILE) + 1).astype(np.int64)
        uniform = np.empty((levels, len(edges) - 1, len(offsets)))
        run_split(partial(_summarize, matrix.rates, edges, uniform), levels, self._threads)
        self.tiles = Tiles(*matrix, edges, uniform)
        # The moves within a level, down and up: where they start among the offsets, and their own offsets.
        down, up, far = (bisect(offsets, offset) for offset in (-level_size, 0, level_size - 1))
        self._down, self._up = (down, _unrolled(offsets[down:up])), (up, _unrolled(offsets[up:far]))

    def times(self, vector: Array, add: float, out: Array) -> Array:
        """``matrix @ vector + add``, in ``out``."""
        run_split(partial(_multiply, self.tiles, vector, add, out), self._levels, self._threads)
        return out

    def sweep(self, inverse_pivots: Array, vector: Array, out: Array) -> Array:
        """Solve with the incomplete factorization, in ``out``, which must hold finite numbers and may be ``vector``."""
        self._in_order(partial(_sweep_forward, self.tiles, inverse_pivots, out, vector, *self._down), 1)
        self._in_order(partial(_sweep_back, self.tiles, inverse_pivots, out, *self._up), -1)
        return out

    def _in_order(self, work: Callable[[Span], None], direction: int) -> None:
        """A span needs those with earlier levels or tiles. Threads divide one axis, and trail along the other."""
        levels, tiles = self._levels, len(self.tiles.edges) - 1
        if self._threads == 1:
            return work((0, levels, 0, tiles))
        by_level = tiles > 2 * _TILES_IN_CACHE
        parts = _cut(levels if by_level else tiles, self._threads)[::direction]
        steps = _cut(tiles if by_level else levels, _PIPELINE_STEPS)[::direction]
        allowed = [Semaphore(len(steps)), *(Semaphore(0) for _ in parts)]

        def trail(part: int, _: int) -> None:
            try:
                for step in steps:
                    allowed[part].acquire()
                    work(parts[part] + step if by_level else step + parts[part])
                    allowed[part + 1].release()
            finally:
                allowed[part + 1].release(len(steps))  # or after Ctrl-C the next part would wait for ever

        run_split(trail, len(parts), len(parts))


def _cut(size: int, most: int) -> list[tuple[int, int]]:
    count = min(size, most)
    return [(size * part // count, size * (part + 1) // count) for part in range(count)]


def _unrolled(offsets: list[int]) -> Offsets:
    """numba compiles a loop for each length of tuple, and unrolls it."""
    return tuple(offsets) if 0 < len(offsets) <= _MOST_UNROLLED else np.array(offsets, np.int64)


@kernel
def _summarize(rates: Array, edges: Array, uniform: Array, first_level: int, end_level: int) -> None:
    for level in range(first_level, end_level):
        for tile in range(len(edges) - 1):
            for k in range(len(rates)):
                part, first_part = rates[k, level * edges[-1] + edges[tile] :], rates[k, edges[tile] :]
                differences = departures = 0
                for index in range(edges[tile + 1] - edges[tile]):
                    differences += part[index] != part[0]
                    departures += part[index] != first_part[index]
                uniform[level, tile, k] = (
                    part[0] if not differences else _VARIES if departures else _AS_IN_FIRST_LEVEL
                )


@inlined
def _extent(tiles: Tiles, level: int, tile: int) -> tuple[int, int]:
    return level * tiles.edges[-1] + tiles.edges[tile], tiles.edges[tile + 1] - tiles.edges[tile]


@inlined
def _gather(tiles: Tiles, level: int, tile: int, first: int, end: int, vector: Array, totals: Array) -> None:
    """Add to ``totals`` what the moves from ``first`` to ``end`` bring to a tile."""
    offsets, rates, _, edges, uniform = tiles
    start, count = _extent(tiles, level, tile)
    held = -1
    for k in range(first, end):
        # Moves off either end of the grid have the rate 0.
        skipped = max(-offsets[k] - start, 0)
        length, rate = min(count, len(vector) - offsets[k] - start) - skipped, uniform[level, tile, k]
        if rate == 0.0 or length <= 0:
            continue
        source = vector[start + skipped + offsets[k] :]
        if rate < 0.0:
            varying = rates[k, (start if rate == _VARIES else edges[tile]) + skipped :]
            for index in range(length):
                totals[skipped + index] += varying[index] * source[index]
        elif held < 0:
            held = k
        else:  # two moves in one pass
            other, other_rate, held = vector[start + offsets[held] :], uniform[level, tile, held], -1
            for index in range(count):
                totals[index] += rate * source[index] + other_rate * other[index]
    if held >= 0:
        source, rate = vector[start + offsets[held] :], uniform[level, tile, held]
        for index in range(count):
            totals[index] += rate * source[index]


@inlined
def multiply_tile(tiles: Tiles, level: int, tile: int, vector: Array, out: Array) -> tuple[int, int]:
    """Put a tile's part of ``−matrix @ vector`` at the front of ``out``. Returns the tile's start and length."""
    start, count = _extent(tiles, level, tile)
    own, values = tiles.diagonal[start:], vector[start:]
    for index in range(count):
        out[index] = -own[index] * values[index]
    _gather(tiles, level, tile, 0, len(tiles.offsets), vector, out)
    return start, count


@fusing_kernel
def _multiply(tiles: Tiles, vector: Array, add: float, out: Array, first_level: int, end_level: int) -> None:
    totals, per_level = scratch(TILE, np.float64), len(tiles.edges) - 1
    for group in range(0, per_level, _TILES_IN_CACHE):
        for level in range(first_level, end_level):
            for tile in range(group, min(group + _TILES_IN_CACHE, per_level)):
                start, count = multiply_tile(tiles, level, tile, vector, totals)
                result = out[start:]
                for index in range(count):
                    result[index] = add - totals[index]


@fusing_kernel
def _sweep_forward(
    tiles: Tiles, pivots: Array, out: Array, vector: Array, first_near: int, near: Offsets, span: Span
) -> None:
    first_level, end_level, first_tile, end_tile = span
    totals, rates = scratch(TILE, np.float64), tiles.rates
    # Each state must wait for the one just before it, so that one's result stays in a register.
    has_neighbour = len(near) > 0 and near[len(near) - 1] == -1
    neighbour = np.uint64(max(first_near + len(near) - 1, 0))
    for level in range(first_level, end_level):
        for tile in range(first_tile, end_tile):
            start, count = _extent(tiles, level, tile)
            given = vector[start:]
            for index in range(count):
                totals[index] = given[index]
            _gather(tiles, level, tile, 0, first_near, out, totals)
            latest = out[max(start - 1, 0)]
            for index in range(count):
                state, total = np.uint64(start + index), totals[index]
                for k in range(len(near)):
                    if k < len(near) - 1 or not has_neighbour:
                        other = np.uint64(max(start + index + near[k], 0))
                        total += rates[np.uint64(first_near + k), state] * out[other]
                pull = rates[neighbour, state] * pivots[state] if has_neighbour else np.float32(0.0)
                latest = total * pivots[state] + pull * latest
                out[state] = latest


@fusing_kernel
def _sweep_back(tiles: Tiles, pivots: Array, out: Array, first_near: int, near: Offsets, span: Span) -> None:
    first_level, end_level, first_tile, end_tile = span
    totals, rates, last = scratch(TILE, np.float64), tiles.rates, len(out) - 1
    has_neighbour, neighbour = len(near) > 0 and near[0] == 1, np.uint64(first_near)
    for level in range(end_level - 1, first_level - 1, -1):
        for tile in range(end_tile - 1, first_tile - 1, -1):
            start, count = _extent(tiles, level, tile)
            for index in range(count):
                totals[index] = 0.0
            _gather(tiles, level, tile, first_near + len(near), len(rates), out, totals)
            latest = out[min(start + count, last)]
            for index in range(count - 1, -1, -1):
                state, total = np.uint64(start + index), totals[index]
                for k in range(len(near)):
                    if k > 0 or not has_neighbour:
                        other = np.uint64(min(start + index + near[k], last))
                        total += rates[np.uint64(first_near + k), state] * out[other]
                pull = rates[neighbour, state] * pivots[state] if has_neighbour else np.float32(0.0)
                latest = (out[state] + total * pivots[state]) + pull * latest
                out[state] = latest
