"""Scenarios with a horizon: the optimum by backward integration, and a policy's day by forward integration.

Both use the classical Runge-Kutta method, with steps that never cross a change of rates.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.jit import kernel
from volconv_gym.exact._chain import Chain, Control, require_memory
from volconv_gym.exact._stencil import Stencil
from volconv_gym.exact._totals import Totals, totals
from volconv_gym.exact._values import Values
from volconv_gym.scenario import Period

# The optimal policy is stored, and any policy is read, on this many slices of the horizon.
SLICES = 720
RELATIVE_ERROR = 1e-6
_MOST_HALVINGS = 5
# Step × fastest rate. The generator's eigenvalues reach twice that rate, and the method is stable to 2.78.
_LONGEST_STEP = 1.3


class Slice(NamedTuple):
    period: Period
    start: float
    end: float


class DayOptimum(NamedTuple):
    """``packed_admit[k]`` holds the bits of ``Control.admit`` for the slice from ``starts[k]``."""

    cost: float
    error: float
    starts: Array
    packed_admit: Array


class Day(NamedTuple):
    """A policy's expected totals, and the expected ``[y, x_1, …, x_n]`` at each of ``hours``."""

    totals: Totals
    hours: Array
    means: Array


def slices(chain: Chain) -> Iterator[Slice]:
    for period in chain.periods:
        count = math.ceil(SLICES * (period.end - period.start) / chain.periods[-1].end - 1e-9)
        for start, end in pairwise(np.linspace(period.start, period.end, max(count, 1) + 1).tolist()):
            yield Slice(period, start, end)


def solve_day(chain: Chain) -> DayOptimum:
    """Integrate ``−dV/dt = min over actions of (cost + Q V)`` back from the closing costs.

    The step is halved until two runs agree to ``RELATIVE_ERROR``; their difference is the stated error.
    """
    require_memory(chain.scenario, chain.size, 50 + SLICES * len(chain.batch_sizes) / 32)
    previous = _integrate_back(chain, 1).cost
    for halvings in range(1, _MOST_HALVINGS + 1):
        optimum = _integrate_back(chain, 2**halvings)
        error = abs(optimum.cost - previous) + 1e-12 * optimum.cost
        if error <= RELATIVE_ERROR * optimum.cost:
            return optimum._replace(error=error)
        previous = optimum.cost
    raise ConvergenceError(f"backward integration did not settle: its last two runs differ by {error:.2g}")


def _integrate_back(chain: Chain, refinement: int) -> DayOptimum:
    day = list(slices(chain))
    reject_all = Control(np.zeros_like(chain.fits), chain.by_priority)
    packed = np.empty((len(day), math.ceil(chain.fits.size / 8)), np.uint8)
    values = chain.closing_cost()
    period = None
    for index, piece in reversed(list(enumerate(day))):
        if piece.period != period:
            period = piece.period
            matrix = chain.matrix(reject_all, period)
            slope = partial(_bellman_slope, chain, period, matrix, chain.cost_rate(reject_all, period))
            fastest = matrix.diagonal.max() + period.batch_rate
        later = values
        values, _ = _integrate(slope, values, piece, refinement * _steps(piece, fastest))
        packed[index] = np.packbits(chain.admission_gain(Values.of((values + later) / 2)) > 0)
    return DayOptimum(float(values[0]), math.nan, np.array([piece.start for piece in day]), packed)


def _bellman_slope(chain: Chain, period: Period, matrix: Stencil, cost: Array, values: Array) -> Array:
    slope = cost - matrix.times(values)
    for size in chain.batch_sizes:
        jump, rate = size * chain.level_size, period.batch_rate * chain.batch_law[size - 1]
        _subtract_gains(slope, values, values[jump:], chain.scenario.volunteers.rejection_cost * size, rate)
    return slope


def run_day(chain: Chain, admit_during: Callable[[Slice], Array]) -> Day:
    """Carry the distribution of the state forward from an empty site."""
    probability = np.zeros(chain.size)
    probability[0] = 1.0
    counts = np.vstack([chain.volunteers, chain.queues])
    hours, means, parts = [0.0], [np.zeros(len(counts))], []
    # Neighbouring slices often have the same policy and rates, and then share one matrix.
    stretches: list[tuple[Control, Period, Array]] = []
    for piece in slices(chain):
        admit = admit_during(piece)
        if (
            not stretches
            or piece.period != stretches[0][1]
            or not np.array_equal(admit, stretches[0][0].admit)
        ):
            parts += [totals(chain, *stretch) for stretch in stretches]
            control, hours_in_state = Control(admit, chain.by_priority), np.zeros(chain.size)
            stretches = [(control, piece.period, hours_in_state)]
            outflow = chain.matrix(control, piece.period).transposed()
            inflow = Stencil(outflow.offsets, -outflow.rates, -outflow.diagonal)
        probability, spent = _integrate(
            inflow.times, probability, piece, _steps(piece, outflow.diagonal.max())
        )
        hours_in_state += spent
        hours.append(piece.end)
        means.append((counts * probability).sum(axis=1))
    parts += [totals(chain, *stretch) for stretch in stretches]
    whole = Totals(*(np.sum(column, axis=0) for column in zip(*parts, strict=True)))
    whole = whole._replace(cost=whole.cost + (chain.closing_cost() * probability).sum())
    return Day(whole, np.array(hours), np.array(means))


def _steps(piece: Slice, fastest_rate: float) -> int:
    return max(math.ceil((piece.end - piece.start) * fastest_rate / _LONGEST_STEP), 1)


def _integrate(
    slope: Callable[[Array], Array], state: Array, piece: Slice, steps: int
) -> tuple[Array, Array]:
    """The state after one slice, and its integral over that slice."""
    step = (piece.end - piece.start) / steps
    state, stage, integral = state.copy(), np.empty_like(state), np.zeros_like(state)
    for _ in range(steps):
        start = state.copy()
        stage[:] = state
        for weight, reach in ((1 / 6, 1 / 2), (1 / 3, 1 / 2), (1 / 3, 1.0), (1 / 6, 0.0)):
            _take_stage(start, slope(stage), weight * step, reach * step, stage, state, integral)
    return state, integral


@kernel
def _take_stage(
    start: Array, slope: Array, weight: float, reach: float, stage: Array, state: Array, integral: Array
) -> None:
    for index in range(len(start)):
        integral[index] += weight * stage[index]
        state[index] += weight * slope[index]
        stage[index] = start[index] + reach * slope[index]


@kernel
def _subtract_gains(
    slope: Array, values: Array, if_admitted: Array, rejection_cost: float, rate: float
) -> None:
    for state in range(len(if_admitted)):
        slope[state] -= rate * max(values[state] + rejection_cost - if_admitted[state], 0.0)
