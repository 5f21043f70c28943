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
from volconv_gym.exact._chain import Chain, Control
from volconv_gym.exact._memory import require_memory
from volconv_gym.exact._tiles import TILE, multiply_tile
from volconv_gym.scenario import Period

# The optimal policy is stored on this many slices of the horizon, none of which crosses a change of rates.
SLICES = 720
RELATIVE_ERROR = 1e-6
# How many times as many steps as stability needs, in the runs after the first.
_REFINEMENTS = (1.5, 3, 6, 12, 24, 48)
# Step × fastest rate. The generator's eigenvalues reach twice that rate, and the method is stable to 2.78.
_LONGEST_STEP = 1.3
# For each stage: its weight in the step, and how far along its slope the next stage starts.
_STAGES = ((1 / 6, 1 / 2), (1 / 3, 1 / 2), (1 / 3, 1.0), (1 / 6, 0.0))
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
    raise ConvergenceError(f"backward integration did not settle: its last two runs differ by {error:.2g}")


def _integrate_back(chain: Chain, refinement: float, advance: Advance) -> DayOptimum:
    day = list(slices(chain))
    reject_all = Control(np.zeros_like(chain.fits), chain.working)
    sizes = np.array([size for _, size in chain.admissions()], np.int64)
    jumps, fees = sizes * chain.level_size, sizes * chain.scenario.volunteers.rejection_cost
    packed = np.empty((len(day), math.ceil(chain.fits.size / 8)), np.uint8)
    values, work, current = chain.closing_cost(), np.empty((3, chain.size)), None
    for index, (period, start, end) in reversed(list(enumerate(day))):
        if period != current:
            current, matrix = period, chain.matrix(reject_all, period)
            fastest, rejecting = matrix.diagonal.max() + period.batch_rate, chain.tiled(matrix).arrays
            admitting = (jumps, fees, period.batch_rate * chain.batch_law[sizes - 1])
            step_back = partial(_step_back, *rejecting, chain.cost_rate(reject_all, period), *admitting)
        steps = math.ceil(refinement * max(math.ceil((end - start) * fastest / _LONGEST_STEP), 1))
        later, at_once = values.copy(), max(_STATE_STEPS_PER_CALL // chain.size, 1)
        for done in range(0, steps, at_once):
            stop_if_abandoned()
            step_back((end - start) / steps, min(at_once, steps - done), values, *work)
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
    offsets: Array,
    rates: Array,
    diagonal: Array,
    edges: Array,
    uniform: Array,
    cost: Array,
    jumps: Array,
    fees: Array,
    batch_rates: Array,
    step: float,
    steps: int,
    values: Array,
    start: Array,
    trial: Array,
    following: Array,
) -> None:
    """The stencil and the cost are those of rejecting everyone. Each batch size then earns what it can save."""
    slope = scratch(TILE, np.float64)
    for _ in range(steps):
        for state in range(len(values)):
            start[state] = trial[state] = values[state]
        for weight, reach in _STAGES:
            for level in range(len(uniform)):
                for tile in range(len(edges) - 1):
                    first, count = multiply_tile(
                        offsets, rates, diagonal, edges, uniform, level, tile, trial, slope
                    )
                    here, own_cost = trial[first:], cost[first:]
                    for size in range(len(jumps)):
                        if_admitted, fee, rate = trial[first + jumps[size] :], fees[size], batch_rates[size]
                        for at in range(min(count, len(if_admitted))):
                            slope[at] -= rate * max(here[at] + fee - if_admitted[at], 0.0)
                    total, origin, next_trial = values[first:], start[first:], following[first:]
                    for at in range(count):
                        change = step * (slope[at] + own_cost[at])
                        total[at] += weight * change
                        next_trial[at] = origin[at] + reach * change
            trial, following = following, trial
