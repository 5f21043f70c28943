"""The optimum of a day, by backward integration with the classical Runge-Kutta method."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.jit import kernel
from volconv_gym._support.progress import Advance, stage, unwatched
from volconv_gym.exact._chain import Chain, Control
from volconv_gym.exact._memory import require_memory
from volconv_gym.exact._stencil import multiply_into
from volconv_gym.exact._values import Values
from volconv_gym.scenario import Period

# The optimal policy is stored on this many slices of the horizon, none of which crosses a change of rates.
SLICES = 720
RELATIVE_ERROR = 1e-6
_MOST_HALVINGS = 5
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

    The step is halved until two runs agree to ``RELATIVE_ERROR``; their difference is the stated error.
    """
    require_memory(chain.scenario, chain.size, 50 + SLICES * len(chain.batch_sizes) / 32)
    previous = _integrate_back(chain, 1, stage(advance, 0, 1 / 3)).cost
    for halvings in range(1, _MOST_HALVINGS + 1):
        optimum = _integrate_back(chain, 2**halvings, stage(advance, 1 / 3, 1))
        error = abs(optimum.cost - previous) + 1e-12 * optimum.cost
        if error <= RELATIVE_ERROR * optimum.cost:
            return optimum._replace(error=error)
        previous = optimum.cost
    raise ConvergenceError(f"backward integration did not settle: its last two runs differ by {error:.2g}")


def _integrate_back(chain: Chain, refinement: int, advance: Advance) -> DayOptimum:
    day = list(slices(chain))
    reject_all = Control(np.zeros_like(chain.fits), chain.working)
    sizes = np.array([size for _, size in chain.admissions()], np.int64)
    jumps, fees = sizes * chain.level_size, sizes * chain.scenario.volunteers.rejection_cost
    packed = np.empty((len(day), math.ceil(chain.fits.size / 8)), np.uint8)
    values, work, current = chain.closing_cost(), np.empty((3, chain.size)), None
    for index, (period, start, end) in reversed(list(enumerate(day))):
        if period != current:
            current, matrix = period, chain.matrix(reject_all, period)
            fastest, is_used = matrix.diagonal.max() + period.batch_rate, matrix.rates.any(axis=1)
            rejecting = (matrix.offsets[is_used], matrix.rates[is_used], matrix.diagonal)
            admitting = (jumps, fees, period.batch_rate * chain.batch_law[sizes - 1])
            step_back = partial(_step_back, *rejecting, chain.cost_rate(reject_all, period), *admitting)
        steps = refinement * max(math.ceil((end - start) * fastest / _LONGEST_STEP), 1)
        later, at_once = values.copy(), max(_STATE_STEPS_PER_CALL // chain.size, 1)
        for done in range(0, steps, at_once):
            step_back((end - start) / steps, min(at_once, steps - done), values, *work)
        packed[index] = np.packbits(chain.best_admission(Values.of((values + later) / 2)))
        advance(1 - index / len(day))
    return DayOptimum(float(values[0]), math.nan, np.array([start for _, start, _ in day]), packed)


@kernel
def _step_back(
    offsets: Array,
    rates: Array,
    diagonal: Array,
    cost: Array,
    jumps: Array,
    fees: Array,
    batch_rates: Array,
    step: float,
    steps: int,
    values: Array,
    start: Array,
    trial: Array,
    drain: Array,
) -> None:
    """The stencil and the cost are those of rejecting everyone. Each batch size then earns what it can save."""
    for _ in range(steps):
        for state in range(len(values)):
            start[state] = trial[state] = values[state]
        for weight, reach in _STAGES:
            multiply_into(offsets, rates, diagonal, trial, drain)
            for size in range(len(jumps)):
                if_admitted, fee, rate = trial[jumps[size] :], fees[size], batch_rates[size]
                for state in range(len(if_admitted)):
                    drain[state] += rate * max(trial[state] + fee - if_admitted[state], 0.0)
            for state in range(len(values)):
                change = step * (cost[state] - drain[state])
                values[state] += weight * change
                trial[state] = start[state] + reach * change
