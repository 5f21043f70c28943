"""A stencil times a vector, tile by tile, on one or more threads.

A tile is a run of states within one level that fits in the first-level cache. Large solves wait on memory, so they
gain by reading fewer rates. Most moves have one rate all over a tile, which is often 0, or else the same rates in
every level. Each state gets the same arithmetic on any number of threads.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg._stencil import Stencil, threads_for
from volconv_gym._support import Array
from volconv_gym._support.jit import fusing_kernel, inlined, kernel, pasted, scratch
from volconv_gym._support.threads import run_split

# The most states in a tile.
TILE = 1024
# So many tiles of a few levels fit in the second-level cache.
TILES_IN_CACHE = 12
# The patterns that one move's rates can have in one tile.
_ALL_ZERO, _CONSTANT, _AS_IN_FIRST_LEVEL, _IRREGULAR = range(4)


class Tiles(NamedTuple):
    """A stencil's arrays, and what kernels need to know of its tiles.

    Attributes:
        edges: Where each tile starts within a level, and then the size of a level.
        patterns: The pattern of the rates, by level, tile and move.
        first_rates: Likewise the rate of the tile's first state, which is quicker to fetch from here.
    """

    offsets: Array
    rates: Array
    diagonal: Array
    edges: Array
    patterns: Array
    first_rates: Array


class Tiled:
    """A stencil on ``levels`` levels. A move between levels must keep its place within the level."""

    def __init__(self, matrix: Stencil, levels: int) -> None:
        self.matrix, self.levels = matrix, levels
        self.threads = threads_for(len(matrix.diagonal))
        self.level_size = len(matrix.diagonal) // levels
        self.tiles_per_level = math.ceil(self.level_size / TILE)
        edges = np.linspace(0, self.level_size, self.tiles_per_level + 1).astype(np.int64)
        shape = (levels, self.tiles_per_level, len(matrix.offsets))
        self.tiles = Tiles(*matrix, edges, patterns=np.empty(shape, np.int8), first_rates=np.empty(shape))
        run_split(partial(_find_patterns, self.tiles), levels, self.threads)

    def times(self, vector: Array, add: float, out: Array) -> Array:
        """``matrix @ vector + add``, in ``out``."""
        run_split(partial(_multiply, self.tiles, vector, add, out), self.levels, self.threads)
        return out


@inlined
def extent(edges: Array, level: int, tile: int) -> tuple[int, int]:
    """A tile's first state, and its number of states."""
    return level * edges[-1] + edges[tile], edges[tile + 1] - edges[tile]


@kernel
def _find_patterns(tiles: Tiles, first_level: int, end_level: int) -> None:
    rates, edges, patterns = tiles.rates, tiles.edges, tiles.patterns
    for level in range(first_level, end_level):
        for tile in range(len(edges) - 1):
            start, count = extent(edges, level, tile)
            for move in range(len(rates)):
                own, in_first_level = rates[move, start:], rates[move, edges[tile] :]
                unlike_first_state = unlike_first_level = 0
                for index in range(count):
                    unlike_first_state += own[index] != own[0]
                    unlike_first_level += own[index] != in_first_level[index]
                tiles.first_rates[level, tile, move] = own[0]
                if unlike_first_state == 0:
                    patterns[level, tile, move] = _ALL_ZERO if own[0] == 0.0 else _CONSTANT
                else:
                    patterns[level, tile, move] = _IRREGULAR if unlike_first_level else _AS_IN_FIRST_LEVEL


@inlined
def add_moves(
    tiles: Tiles, level: int, tile: int, first: int | np.int64, end: int, vector: Array, totals: Array
) -> None:
    """For each state of a tile, add ``rate × vector[state + offset]`` of the moves ``first`` to ``end``."""
    start, count = extent(tiles.edges, level, tile)
    for move in range(first, end):
        pattern, offset = tiles.patterns[level, tile, move], tiles.offsets[move]
        if pattern == _CONSTANT:
            rate, reached = tiles.first_rates[level, tile, move], vector[start + offset :]
            for index in range(count):
                totals[index] += rate * reached[index]
        elif pattern != _ALL_ZERO:
            # Some states' moves may lead off the grid. They have the rate 0, and are left out.
            skipped = max(-offset - start, 0)
            on_grid = min(count, len(vector) - offset - start) - skipped
            stored_at = tiles.edges[tile] if pattern == _AS_IN_FIRST_LEVEL else start
            rates, reached = tiles.rates[move, stored_at + skipped :], vector[start + offset + skipped :]
            for index in range(on_grid):
                totals[skipped + index] += rates[index] * reached[index]


@pasted
def multiply_tile(tiles: Tiles, level: int, tile: int, vector: Array, out: Array) -> tuple[int, int]:
    """Put a tile's part of ``−matrix @ vector`` at the front of ``out``. Returns the tile's extent."""
    start, count = extent(tiles.edges, level, tile)
    diagonal, values = tiles.diagonal[start:], vector[start:]
    for index in range(count):
        out[index] = -diagonal[index] * values[index]
    # numba would compile `add_moves` once more for a plain 0.
    add_moves(tiles, level, tile, np.int64(0), len(tiles.offsets), vector, out)
    return start, count


@fusing_kernel
def _multiply(tiles: Tiles, vector: Array, add: float, out: Array, first_level: int, end_level: int) -> None:
    totals, tiles_per_level = scratch(TILE, np.float64), len(tiles.edges) - 1
    # A few tiles go through all the levels together, so that a move between levels finds its values in the cache.
    for first_tile in range(0, tiles_per_level, TILES_IN_CACHE):
        for level in range(first_level, end_level):
            for tile in range(first_tile, min(first_tile + TILES_IN_CACHE, tiles_per_level)):
                start, count = multiply_tile(tiles, level, tile, vector, totals)
                result = out[start:]
                for index in range(count):
                    result[index] = add - totals[index]
