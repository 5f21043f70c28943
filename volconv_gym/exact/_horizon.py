"""The optimum of a day, by backward integration with the classical Runge-Kutta method.

The slope of the values is that of the events, and for each batch size the cheaper of rejecting and admitting it. A day
that is exact has one crew, which is the chain's outermost axis. So a batch fits unless it jumps past the last state.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.jit import fusing_kernel, pasted, scratch
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym._support.threads import in_background, stop_if_abandoned
from volconv_gym.exact._memory import require_memory
from volconv_gym.exact._scenario_chain import ScenarioChain
from volconv_gym.scenario import Period

# The optimal policy is stored on this many slices of the horizon, none of which crosses a change of rates.
SLICES = 720
RELATIVE_ERROR = 1e-6
_ROUNDING = 1e-12
# How many times as many steps as stability needs, in the runs after the first. Where a decision changes, the error
# falls only with the step's square, so it takes √2 times the steps for two runs to differ by the finer one's error.
_REFINEMENTS = (math.sqrt(2), 3, 6, 12, 24, 48)
# Step × fastest rate. The generator's eigenvalues reach twice that rate, and the method is stable to 2.78.
_LONGEST_STEP = 1.3
# For each stage: its weight in the step, and how far along its slope the next stage starts.
_STAGES = ((1 / 6, 1 / 2), (1 / 3, 1 / 2), (1 / 3, 1.0), (1 / 6, 0.0))
# Two runs are held at a time, each with its chain and its stages, and with one bit for each stored decision.
_RUNS_HELD, _NUMBERS_PER_RUN, _BITS_PER_NUMBER = 2, 35, 64
# The value of the states past either end of the grid. No batch gains by going there.
_NO_ROOM = 1e200
# So many states fit in the first-level cache.
_TILE = 1024
_SIZES_PER_PASS = 3
_MOST_UNROLLED = 16
_STATE_STEPS_PER_CALL = 10_000_000


class DayOptimum(NamedTuple):
    """``packed_controls[k]`` holds the bits of the control for the slice from ``starts[k]``."""

    cost: float
    error: float
    starts: Array
    packed_controls: Array


class Events(NamedTuple):
    """The stencil and cost per hour of all that leaves no choice. numba unrolls the loop over a tuple of offsets."""

    offsets: tuple[int, ...] | Array
    rates: Array
    diagonal: Array
    cost: Array


class Batches(NamedTuple):
    """For each batch size: its jump in the state's number, the fee for rejecting it, and how often it comes."""

    jumps: Array
    fees: Array
    rates: Array


def slices(chain: ScenarioChain, count: int = SLICES) -> Iterator[tuple[Period, float, float]]:
    """About ``count`` equal parts of the day, each with its period, start and end."""
    for period in chain.periods:
        parts = math.ceil(count * (period.end - period.start) / chain.periods[-1].end - 1e-9)
        for start, end in pairwise(np.linspace(period.start, period.end, max(parts, 1) + 1).tolist()):
            yield period, start, end


def solve_day(chain: ScenarioChain, advance: Advance = unwatched) -> DayOptimum:
    """Integrate ``−dV/dt = min over actions of (cost + Q V)`` back from the closing costs.

    The step shrinks until two runs agree to ``RELATIVE_ERROR``; their difference is the stated error.
    """
    stored = SLICES * chain.fits.shape[1] / _BITS_PER_NUMBER
    require_memory(chain.scenario, chain.size, _RUNS_HELD * (_NUMBERS_PER_RUN + stored))
    # The first two runs are always needed, so they run side by side.
    with in_background(partial(_integrate_back, chain, 1, unwatched)) as rough:
        optimum, previous = _integrate_back(chain, _REFINEMENTS[0], advance), rough()
    for refinement in (*_REFINEMENTS[1:], None):
        error = abs(optimum.cost - previous.cost) + _ROUNDING * optimum.cost
        if error <= RELATIVE_ERROR * optimum.cost:
            return optimum._replace(error=error)
        if refinement:
            previous, optimum = optimum, _integrate_back(chain, refinement, advance)
    raise ConvergenceError(f"backward integration did not converge: its last two runs differ by {error:.2g}")


def _integrate_back(chain: ScenarioChain, refinement: float, advance: Advance) -> DayOptimum:
    day = list(slices(chain))
    packed = np.empty((len(day), math.ceil(chain.fits.size / 8)), np.uint8)
    # Each stage's values have a margin on both sides that is as wide as any move, so that no read needs a check.
    margin = max(chain.level_size, int(chain.jumps.max()))
    stages = np.full((2, margin + chain.size + margin), _NO_ROOM)
    values, at_step_start, current = chain.closing_cost(), np.empty(chain.size), None
    steps_per_call = max(_STATE_STEPS_PER_CALL // chain.size, 1)
    for index, (period, start, end) in reversed(list(enumerate(day))):
        if period != current:
            current, (events, batches) = period, _slopes(chain.in_period(period))
            fastest = events.diagonal.max() + period.batch_rate
        stable_steps = max(math.ceil((end - start) * fastest / _LONGEST_STEP), 1)
        steps, later = math.ceil(refinement * stable_steps), values.copy()
        for done in range(0, steps, steps_per_call):
            stop_if_abandoned()
            steps_now = min(steps_per_call, steps - done)
            _step_back(events, batches, (end - start) / steps, steps_now, values, at_step_start, stages)
        if refinement > 1:  # the roughest run only serves to estimate the error
            packed[index] = np.packbits(_best_control(chain, (values + later) / 2))
        advance(1 - index / len(day))
    return DayOptimum(float(values[chain.start]), math.nan, np.array([start for _, start, _ in day]), packed)


def _slopes(chain: ScenarioChain) -> tuple[Events, Batches]:
    offsets, rates, diagonal = chain.matrix_of_events()
    unrolled = tuple(offsets.tolist()) if 0 < len(offsets) <= _MOST_UNROLLED else offsets
    sizes = [decision for _, decision in chain.choices]
    never_fit = np.delete(chain.decision_rates * chain.fees[0, :, 0], sizes)
    by_size = chain.jumps[1, sizes], chain.fees[0, sizes, 0], chain.decision_rates[sizes]
    # The kernel's last pass is filled up with sizes that never come.
    padded = (np.pad(part, (0, -len(sizes) % _SIZES_PER_PASS)) for part in by_size)
    return Events(unrolled, rates, diagonal, chain.running_cost + never_fit.sum()), Batches(*padded)


def _best_control(chain: ScenarioChain, values: Array) -> Array:
    """As ``Chain.best_control``, for plain values and one crew, and several times as fast."""
    admits = np.zeros(chain.fits.shape[1:], bool)
    for row, jump, fee in zip(admits, chain.jumps[1], chain.fees[0, :, 0], strict=False):
        if jump:
            row[:-jump] = values[:-jump] - values[jump:] > -fee
    return admits


@fusing_kernel
def _step_back(
    events: Events,
    batches: Batches,
    step: float,
    steps: int,
    values: Array,
    start: Array,
    stages: Array,
) -> None:
    """Take so many steps of ``values``. ``start`` and ``stages`` are room to work in."""
    stage, following = stages[0], stages[1]
    slope, margin = scratch(_TILE, np.float64), (len(stage) - len(values)) // 2
    for _ in range(steps):
        inside = stage[margin:]
        for at in range(len(values)):
            start[at] = inside[at] = values[at]
        for weight, reach in _STAGES:
            for first in range(0, len(values), _TILE):
                count = min(_TILE, len(values) - first)
                _slope_of_events(events, stage, margin, first, count, slope)
                _add_batches(batches, stage[margin + first :], count, slope)
                totals, origin, next_stage = values[first:], start[first:], following[margin + first :]
                for at in range(count):
                    totals[at] += weight * step * slope[at]
                    next_stage[at] = origin[at] + reach * step * slope[at]
            stage, following = following, stage


@pasted
def _slope_of_events(events: Events, stage: Array, margin: int, first: int, count: int, slope: Array) -> None:
    offsets, rates, diagonal, cost = events
    here = stage[margin + first :]
    for at in range(count):
        state = np.uint64(first + at)
        total = cost[state] - diagonal[state] * here[at]
        for k in range(len(offsets)):
            total += rates[k, state] * stage[state + np.uint64(margin + offsets[k])]
        slope[at] = total


@pasted
def _add_batches(batches: Batches, here: Array, count: int, slope: Array) -> None:
    jumps, fees, rates = batches
    for size in range(0, len(jumps), _SIZES_PER_PASS):
        first, second, third = here[jumps[size] :], here[jumps[size + 1] :], here[jumps[size + 2] :]
        for at in range(count):
            paid = rates[size] * min(fees[size], first[at] - here[at])
            paid += rates[size + 1] * min(fees[size + 1], second[at] - here[at])
            paid += rates[size + 2] * min(fees[size + 2], third[at] - here[at])
            slope[at] += paid
