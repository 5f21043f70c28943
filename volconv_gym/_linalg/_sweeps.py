"""Solve with the incomplete factorization (D − L) D⁻¹ (D − U), in two sweeps over a stencil's tiles.

The forward sweep takes the states in order, and uses L, the moves to earlier states:

    y = D⁻¹ (vector + L y)

The backward sweep takes them in reverse, and uses U, the moves to later states:

    x = y + D⁻¹ U x

A far move leads to another level, which the sweep has finished, so a whole tile takes it at once. A near move stays
in its level, and may need a result from its own tile, so the states take it one by one.
"""

from collections.abc import Callable
from functools import partial
from threading import Semaphore
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg._tiles import TILE, TILES_IN_CACHE, Tiled, Tiles, add_moves, extent
from volconv_gym._support import Array
from volconv_gym._support.jit import fusing_kernel, scratch
from volconv_gym._support.threads import run_split

_FORWARD, _BACKWARD = 1, -1
_NO_MOVE = -1
_PIPELINE_STAGES = 16
_MOST_UNROLLED = 8
# The first and the end of some levels, or of some tiles.
Span = tuple[int, int]


class _Moves(NamedTuple):
    """The moves that one sweep uses. The stencil numbers its moves by ascending offset, so each kind is one run.

    Attributes:
        near_offsets: Those of the near moves from ``first_near`` on, without the move ``to_previous``.
        to_previous: The move to the state that the sweep has just left.
    """

    direction: int
    first_far: int
    end_far: int
    first_near: int
    near_offsets: tuple[int, ...] | Array
    to_previous: int


class Sweeps:
    """An approximate inverse of a tiled stencil, from the ``inverse_pivots`` of its factorization."""

    def __init__(self, tiled: Tiled, inverse_pivots: Array) -> None:
        self._tiled, self._inverse_pivots = tiled, inverse_pivots
        self._both_ways = [_moves_for(tiled, direction) for direction in (_FORWARD, _BACKWARD)]

    def __call__(self, vector: Array, out: Array) -> Array:
        """The solution, in ``out``, which must hold finite numbers and may be ``vector``."""
        tiled = self._tiled
        for moves in self._both_ways:
            sweep = partial(_sweep, tiled.tiles, moves, self._inverse_pivots, vector, out)
            if tiled.threads == 1:
                sweep((0, tiled.levels), (0, tiled.tiles_per_level))
            else:
                _run_as_pipeline(sweep, tiled, moves.direction)
        return out


def _moves_for(tiled: Tiled, direction: int) -> _Moves:
    offsets = tiled.matrix.offsets
    states_back = -direction * offsets
    is_far = states_back >= tiled.level_size
    far = np.flatnonzero(is_far).tolist()
    near = np.flatnonzero(~is_far & (states_back > 1)).tolist()
    to_previous = np.flatnonzero(~is_far & (states_back == 1)).tolist()
    return _Moves(
        direction,
        first_far=min(far, default=0),
        end_far=max(far, default=-1) + 1,
        first_near=min(near, default=0),
        # numba compiles a sweep for each length of tuple, and unrolls the loop over it, which halves the time.
        near_offsets=tuple(offsets[near].tolist()) if 0 < len(near) <= _MOST_UNROLLED else offsets[near],
        to_previous=min(to_previous, default=_NO_MOVE),
    )


def _run_as_pipeline(sweep: Callable[[Span, Span], None], tiled: Tiled, direction: int) -> None:
    """Share a sweep among threads, though each tile needs the earlier tiles and the earlier levels.

    Each thread owns a part of one axis, and goes along the other axis in stages. It starts a stage when the thread
    before it has finished that stage.
    """
    owns_levels = tiled.tiles_per_level > 2 * TILES_IN_CACHE
    owned, staged = tiled.tiles_per_level, tiled.levels
    if owns_levels:
        owned, staged = staged, owned
    parts = _cut(owned, tiled.threads)[::direction]
    stages = _cut(staged, _PIPELINE_STAGES)[::direction]
    # The stages that each thread may start. The first thread waits for nobody.
    permits = [Semaphore(len(stages)), *(Semaphore(0) for _ in parts)]

    def follow(thread: int, _: int) -> None:
        try:
            for stage in stages:
                permits[thread].acquire()
                levels, tiles = (parts[thread], stage) if owns_levels else (stage, parts[thread])
                sweep(levels, tiles)
                permits[thread + 1].release()
        finally:
            permits[thread + 1].release(len(stages))  # or after Ctrl-C the next thread would wait for ever

    run_split(follow, len(parts), len(parts))


def _cut(size: int, most_parts: int) -> list[Span]:
    count = min(size, most_parts)
    return [(size * part // count, size * (part + 1) // count) for part in range(count)]


@fusing_kernel
def _sweep(
    tiles: Tiles, moves: _Moves, inverse_pivots: Array, vector: Array, out: Array, levels: Span, span: Span
) -> None:
    """Sweep a ``span`` of tiles in some ``levels``. Going backward, ``out`` holds y and ``vector`` is unused."""
    direction, first_far, end_far, first_near, near_offsets, to_previous = moves
    is_forward, last_state = direction == _FORWARD, np.uint64(len(out) - 1)
    totals, rates = scratch(TILE, np.float64), tiles.rates
    for level_turn in range(levels[1] - levels[0]):
        level = levels[0] + level_turn if is_forward else levels[1] - 1 - level_turn
        for tile_turn in range(span[1] - span[0]):
            tile = span[0] + tile_turn if is_forward else span[1] - 1 - tile_turn
            start, count = extent(tiles.edges, level, tile)
            given = vector[start:]
            for index in range(count):
                totals[index] = given[index] if is_forward else 0.0
            add_moves(tiles, level, tile, first_far, end_far, out, totals)

            # States are unsigned, which spares numba its test for a negative index. A step off either end of the
            # grid therefore lands beyond the last state. Its rate is 0, so the last state's value can stand in.
            tile_start = np.uint64(start)
            state = tile_start if is_forward else np.uint64(start + count - 1)
            previous = out[min(state - np.uint64(direction), last_state)]
            # A `for` loop here would make the sweep a fifth slower.
            while state - tile_start < np.uint64(count):
                total = totals[state - tile_start]
                for near in range(len(near_offsets)):
                    reached = min(state + np.uint64(near_offsets[near]), last_state)
                    total += rates[np.uint64(first_near + near), state] * out[reached]
                total *= inverse_pivots[state]
                if not is_forward:
                    total += out[state]
                # Each state must wait for the previous one, so that result stays in a register and is used last.
                if to_previous != _NO_MOVE:
                    total += rates[np.uint64(to_previous), state] * inverse_pivots[state] * previous
                out[state] = previous = total
                state += np.uint64(direction)
