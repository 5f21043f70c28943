"""The optimum of a day, by backward integration with the classical Runge-Kutta method."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.jit import fusing_kernel, scratch
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym._support.threads import in_background, stop_if_abandoned
from volconv_gym.exact._chain import Chain
from volconv_gym.exact._memory import require_memory
from volconv_gym.scenario import Period

# The optimal policy is stored on this many slices of the horizon, none of which crosses a change of rates.
SLICES = 720
RELATIVE_ERROR = 1e-6
# How many times as many steps as stability needs, in the runs after the first. Where a decision changes, the error
# falls only with the step's square, so it takes √2 times the steps for two runs to differ by the finer one's error.
_REFINEMENTS = (math.sqrt(2), 3, 6, 12, 24, 48)
# Step × fastest rate. The generator's eigenvalues reach twice that rate, and the method is stable to 2.78.
_LONGEST_STEP = 1.3
# For each stage: its weight in the step, and how far along its slope the next stage starts.
_STAGES = ((1 / 6, 1 / 2), (1 / 3, 1 / 2), (1 / 3, 1.0), (1 / 6, 0.0))
_NO_ROOM = 1e200
# So many states fit in the first-level cache.
_TILE = 1024
_STATE_STEPS_PER_CALL = 10_000_000


class DayOptimum(NamedTuple):
    """``packed_admit[k]`` holds the bits of ``Control.admit`` for the slice from ``starts[k]``."""

    cost: float
    error: float
    starts: Array
    packed_admit: Array


def slices(chain: Chain, count: int = SLICES) -> Iterator[tuple[Period, float, float]]:
    """About ``count`` equal parts of the day, each with its period, start and end."""
    for period in chain.periods:
        parts = math.ceil(count * (period.end - period.start) / chain.periods[-1].end - 1e-9)
        for start, end in pairwise(np.linspace(period.start, period.end, max(parts, 1) + 1).tolist()):
            yield period, start, end


def solve_day(chain: Chain, advance: Advance = unwatched) -> DayOptimum:
    """Integrate ``−dV/dt = min over actions of (cost + Q V)`` back from the closing costs.

    The step shrinks until two runs agree to ``RELATIVE_ERROR``; their difference is the stated error.
    """
    require_memory(chain.scenario, chain.size, 70 + SLICES * len(chain.batch_sizes) / 32)
    # The first two runs are always needed, so they run side by side.
    with in_background(partial(_integrate_back, chain, 1, unwatched)) as rough:
        optimum, previous = _integrate_back(chain, _REFINEMENTS[0], advance), rough()
    for refinement in (*_REFINEMENTS[1:], None):
        error = abs(optimum.cost - previous.cost) + 1e-12 * optimum.cost
        if error <= RELATIVE_ERROR * optimum.cost:
            return optimum._replace(error=error)
        if refinement:
            previous, optimum = optimum, _integrate_back(chain, refinement, advance)
    raise ConvergenceError(f"backward integration did not converge: its last two runs differ by {error:.2g}")


def _integrate_back(chain: Chain, refinement: float, advance: Advance) -> DayOptimum:
    day = list(slices(chain))
    # The kernel takes batch sizes three at a time, so they are padded with sizes that never come.
    sizes = np.array([size for _, size in chain.admissions()], np.int64)
    shares, sizes = (np.pad(part, (0, -len(sizes) % 3)) for part in (chain.batch_law[sizes - 1], sizes))
    jumps, fees = sizes * chain.level_size, sizes * chain.scenario.volunteers.rejection_cost
    packed = np.empty((len(day), math.ceil(chain.fits.size / 8)), np.uint8)
    # The Runge–Kutta stages' values have margins, so that no read needs a check. No batch gains by going there.
    stages = np.full((2, chain.size + (2 + sizes.max(initial=0)) * chain.level_size), _NO_ROOM)
    values, at_step_start, current = chain.closing_cost(), np.empty(chain.size), None
    for index, (period, start, end) in reversed(list(enumerate(day))):
        if period != current:
            reject_all = chain.by_priority(np.zeros_like(chain.fits), period)
            current, matrix = period, chain.matrix(reject_all, period)
            fastest = matrix.diagonal.max() + period.batch_rate
            moves = len(matrix.offsets) - len(chain.admissions())
            rejecting = tuple(matrix.offsets[:moves].tolist()), matrix.rates[:moves], matrix.diagonal
            admitting = jumps, fees, period.batch_rate * shares
            step_back = partial(_step_back, rejecting, chain.cost_rate(reject_all, period), admitting)
        steps = math.ceil(refinement * max(math.ceil((end - start) * fastest / _LONGEST_STEP), 1))
        later, at_once = values.copy(), max(_STATE_STEPS_PER_CALL // chain.size, 1)
        for done in range(0, steps, at_once):
            stop_if_abandoned()
            step_back((end - start) / steps, min(at_once, steps - done), values, at_step_start, stages)
        if refinement > 1:  # the roughest run only serves to estimate the error
            packed[index] = np.packbits(_best_admission(chain, (values + later) / 2))
        advance(1 - index / len(day))
    return DayOptimum(float(values[0]), math.nan, np.array([start for _, start, _ in day]), packed)


def _best_admission(chain: Chain, values: Array) -> Array:
    """As ``Chain.best_admission``, for plain values and one crew, and several times as fast."""
    admit = np.zeros(chain.fits.shape[1:], bool)
    for row, size in zip(admit, chain.batch_sizes, strict=True):
        jump = size * chain.level_size
        row[:-jump] = values[:-jump] - values[jump:] > -size * chain.scenario.volunteers.rejection_cost
    return admit


@fusing_kernel
def _step_back(
    rejecting: tuple[tuple[int, ...], Array, Array],
    cost: Array,
    admitting: tuple[Array, Array, Array],
    step: float,
    steps: int,
    values: Array,
    start: Array,
    stages: Array,
) -> None:
    """The stencil and the cost are those of rejecting everyone. Each batch size then earns what it can save."""
    (offsets, rates, diagonal), (jumps, fees, batch_rates) = rejecting, admitting
    stage, following = stages[0], stages[1]
    slope, margin = scratch(_TILE, np.float64), -offsets[0]
    for _ in range(steps):
        inside = stage[margin:]
        for at in range(len(values)):
            start[at] = inside[at] = values[at]
        for weight, reach in _STAGES:
            for first in range(0, len(values), _TILE):
                count, here = min(_TILE, len(values) - first), stage[margin + first :]
                for at in range(count):
                    state = np.uint64(first + at)
                    total = cost[state] - diagonal[state] * here[at]
                    for k in range(len(offsets)):
                        total += rates[k, state] * stage[state + np.uint64(margin + offsets[k])]
                    slope[at] = total
                for size in range(0, len(jumps), 3):
                    a, b, c = here[jumps[size] :], here[jumps[size + 1] :], here[jumps[size + 2] :]
                    for at in range(count):
                        saved = batch_rates[size] * max(here[at] + fees[size] - a[at], 0.0)
                        saved += batch_rates[size + 1] * max(here[at] + fees[size + 1] - b[at], 0.0)
                        saved += batch_rates[size + 2] * max(here[at] + fees[size + 2] - c[at], 0.0)
                        slope[at] -= saved
                totals, origin, next_stage = values[first:], start[first:], following[margin + first :]
                for at in range(count):
                    totals[at] += weight * step * slope[at]
                    next_stage[at] = origin[at] + reach * step * slope[at]
            stage, following = following, stage
