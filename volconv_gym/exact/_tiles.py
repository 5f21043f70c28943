"""Products and sweeps of a stencil, tile by tile, on one or more threads.

A tile is a run of states within one level that fits in the first-level cache. Large solves wait on memory, and
most rates are the same all over a tile, often 0, or else the same in every level: those are read once. Each
state gets the same arithmetic on any number of threads.
"""

import math
from bisect import bisect
from collections.abc import Callable
from functools import partial

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import fusing_kernel, inlined, kernel, scratch
from volconv_gym._support.threads import run_pipeline, run_split, spare_threads
from volconv_gym.exact._stencil import Stencil

TILE = 1024
# What stands for a move's rates in a tile, in place of the one rate that they all have.
_VARIES, _AS_IN_FIRST_LEVEL = -1.0, -2.0
# Waking a thread costs about as much as this many states.
_STATES_PER_THREAD = 50_000
_PIPELINE_STEPS = 16
_STATES_PER_BLOCK = 32_768
# So many tiles of a few levels fit in the second-level cache.
_TILES_IN_CACHE = 12
_MOST_UNROLLED = 8
Offsets = tuple[int, ...] | Array


def threads_for(states: int) -> int:
    return 1 if states < 2 * _STATES_PER_THREAD else min(spare_threads(), states // _STATES_PER_THREAD)


def in_blocks(work: Callable[[slice], object], states: int) -> None:
    """For NumPy code over all states: its temporaries stay in the cache, and threads share the blocks."""

    def run(first: int, end: int) -> None:
        for start in range(first, end, _STATES_PER_BLOCK):
            work(slice(start, min(start + _STATES_PER_BLOCK, end)))

    run_split(run, states, threads_for(states))


class Tiled:
    """A stencil on ``levels`` levels. On a lattice, a move between levels keeps its place within the level."""

    def __init__(self, matrix: Stencil, levels: int, is_lattice: bool = True) -> None:
        self.matrix, size = matrix, len(matrix.diagonal)
        self._levels = levels if is_lattice else 1
        self._level_size = size // self._levels
        self._edges = np.linspace(0, self._level_size, math.ceil(self._level_size / TILE) + 1).astype(
            np.int64
        )
        self.threads = threads_for(size)
        self._uniform = np.empty((self._levels, len(self._edges) - 1, len(matrix.offsets)))
        run_split(partial(_summarize, matrix.rates, self._edges, self._uniform), self._levels, self.threads)
        offsets = matrix.offsets.tolist()
        # The moves down between levels, down within one, up within one, and up between levels.
        self._kinds = [
            0,
            bisect(offsets, -self._level_size),
            bisect(offsets, 0),
            bisect(offsets, self._level_size - 1),
        ]

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array, Array]:
        """The leading arguments of ``multiply_tile``."""
        return (*self.matrix, self._edges, self._uniform)

    def times(self, vector: Array, add: float, out: Array) -> Array:
        """``matrix @ vector + add``, in ``out``."""
        work = partial(_multiply, *self.arrays, vector, add, out)
        run_split(work, self._levels, self.threads)
        return out

    def sweep(self, inverse_pivots: Array, vector: Array, out: Array) -> Array:
        """Solve with the incomplete factorization, in ``out``, which must hold finite numbers and may be ``vector``."""
        _, near, up, far = self._kinds
        offsets, rates, tiles = self.matrix.offsets, self.matrix.rates, len(self._edges) - 1
        shared = (offsets, rates, self._edges, self._uniform, inverse_pivots, out)
        forward = partial(_sweep_forward, *shared, vector, near, _unrolled(offsets[near:up]))
        back = partial(_sweep_back, *shared, up, far, _unrolled(offsets[up:far]))
        if self.threads == 1:
            forward(0, self._levels, 0, tiles)
            back(0, self._levels, 0, tiles)
            return out
        # A part needs only the parts with earlier levels or earlier tiles. Threads divide one of those
        # axes, and follow one another along the other.
        by_level = tiles > 2 * _TILES_IN_CACHE
        sizes = (self._levels, tiles) if by_level else (tiles, self._levels)
        parts, steps = min(self.threads, sizes[0]), min(_PIPELINE_STEPS, sizes[1])

        def span(part: int, step: int) -> list[int]:
            own = [sizes[0] * part // parts, sizes[0] * (part + 1) // parts]
            now = [sizes[1] * step // steps, sizes[1] * (step + 1) // steps]
            return own + now if by_level else now + own

        run_pipeline(lambda part, step: forward(*span(part, step)), parts, steps)
        run_pipeline(lambda part, step: back(*span(parts - 1 - part, steps - 1 - step)), parts, steps)
        return out


def _unrolled(offsets: Array) -> Offsets:
    """numba compiles a loop for each length of tuple, and unrolls it."""
    return tuple(offsets.tolist()) if 0 < len(offsets) <= _MOST_UNROLLED else offsets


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
def _gather(
    offsets: Array,
    rates: Array,
    edges: Array,
    uniform: Array,
    level: int,
    tile: int,
    first: int,
    end: int,
    vector: Array,
    totals: Array,
) -> None:
    """Add to ``totals`` what the moves from ``first`` to ``end`` bring to a tile."""
    start, count = level * edges[-1] + edges[tile], edges[tile + 1] - edges[tile]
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
def multiply_tile(
    offsets: Array,
    rates: Array,
    diagonal: Array,
    edges: Array,
    uniform: Array,
    level: int,
    tile: int,
    vector: Array,
    out: Array,
) -> tuple[int, int]:
    """Put a tile's part of ``−matrix @ vector`` at the front of ``out``. Returns the tile's start and length."""
    start, count = level * edges[-1] + edges[tile], edges[tile + 1] - edges[tile]
    own, values = diagonal[start:], vector[start:]
    for index in range(count):
        out[index] = -own[index] * values[index]
    _gather(offsets, rates, edges, uniform, level, tile, 0, len(offsets), vector, out)
    return start, count


@fusing_kernel
def _multiply(
    offsets: Array,
    rates: Array,
    diagonal: Array,
    edges: Array,
    uniform: Array,
    vector: Array,
    add: float,
    out: Array,
    first_level: int,
    end_level: int,
) -> None:
    totals = scratch(TILE, np.float64)
    for group in range(0, len(edges) - 1, _TILES_IN_CACHE):
        for level in range(first_level, end_level):
            for tile in range(group, min(group + _TILES_IN_CACHE, len(edges) - 1)):
                start, count = multiply_tile(
                    offsets, rates, diagonal, edges, uniform, level, tile, vector, totals
                )
                result = out[start:]
                for index in range(count):
                    result[index] = add - totals[index]


@fusing_kernel
def _sweep_forward(
    offsets: Array,
    rates: Array,
    edges: Array,
    uniform: Array,
    pivots: Array,
    out: Array,
    vector: Array,
    first_near: int,
    near: Offsets,
    first_level: int,
    end_level: int,
    first_tile: int,
    end_tile: int,
) -> None:
    totals = scratch(TILE, np.float64)
    # Each state must wait for the one just before it, so that one's result stays in a register.
    has_neighbour = len(near) > 0 and near[len(near) - 1] == -1
    neighbour = max(first_near + len(near) - 1, 0)
    for level in range(first_level, end_level):
        for tile in range(first_tile, end_tile):
            start, count = level * edges[-1] + edges[tile], edges[tile + 1] - edges[tile]
            given = vector[start:]
            for index in range(count):
                totals[index] = given[index]
            _gather(offsets, rates, edges, uniform, level, tile, 0, first_near, out, totals)
            latest = out[max(start - 1, 0)]
            for index in range(count):
                state, total = np.uint64(start + index), totals[index]
                for k in range(len(near)):
                    if k < len(near) - 1 or not has_neighbour:
                        total += (
                            rates[np.uint64(first_near + k), state]
                            * out[np.uint64(max(start + index + near[k], 0))]
                        )
                pull = (
                    rates[np.uint64(neighbour), state] * pivots[state] if has_neighbour else np.float32(0.0)
                )
                latest = total * pivots[state] + pull * latest
                out[state] = latest


@fusing_kernel
def _sweep_back(
    offsets: Array,
    rates: Array,
    edges: Array,
    uniform: Array,
    pivots: Array,
    out: Array,
    first_near: int,
    first_far: int,
    near: Offsets,
    first_level: int,
    end_level: int,
    first_tile: int,
    end_tile: int,
) -> None:
    totals, last = scratch(TILE, np.float64), len(out) - 1
    has_neighbour = len(near) > 0 and near[0] == 1
    for level in range(end_level - 1, first_level - 1, -1):
        for tile in range(end_tile - 1, first_tile - 1, -1):
            start, count = level * edges[-1] + edges[tile], edges[tile + 1] - edges[tile]
            for index in range(count):
                totals[index] = 0.0
            _gather(offsets, rates, edges, uniform, level, tile, first_far, len(offsets), out, totals)
            latest = out[min(start + count, last)]
            for index in range(count - 1, -1, -1):
                state, total = np.uint64(start + index), totals[index]
                for k in range(len(near)):
                    if k > 0 or not has_neighbour:
                        total += (
                            rates[np.uint64(first_near + k), state]
                            * out[np.uint64(min(start + index + near[k], last))]
                        )
                pull = (
                    rates[np.uint64(first_near), state] * pivots[state] if has_neighbour else np.float32(0.0)
                )
                latest = (out[state] + total * pivots[state]) + pull * latest
                out[state] = latest
