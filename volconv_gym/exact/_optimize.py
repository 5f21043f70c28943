"""The optimal stationary policy, by policy iteration or modified policy iteration.

Both stop on the same guarantee. For any values v, let ``r = min over actions of (cost + Q v − α v)``.
The optimal average cost lies between min r and max r (Odoni, 1969); the optimal discounted cost from
state s lies between ``v[s] + min r / α`` and ``v[s] + max r / α``. So does the cost of the policy that
attains the minimum. Because the test is on these bounds, tied actions cannot cause a cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg import Stencil, Values
from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.exact._bounds import RELATIVE_GAP, Bounds
from volconv_gym.exact._chain import Chain, Control, most_wanted
from volconv_gym.scenario import service_order, unstaffed_loads

_MOST_POLICY_ITERATIONS = 200
# As shares of the slowest and of the fastest rate.
_DAMPING, _LEAST_DAMPING = 1e-5, 1e-14
_MEDIAN_SAMPLE = 100_000
_MPI_SWEEPS = 200
_MOST_MPI_ITERATIONS = 20_000
_AFTER_A_STALL = "The queues may be too long, or the rates too far apart: lower the caps, or use simulate."


class Iterate(NamedTuple):
    """A policy, and the bounds on the cost per hour (α × the discounted cost) that some values give."""

    control: Control
    matrix: Stencil
    cost: Array
    values: Values
    # r minus its median: what the values must still explain.
    residual: Array
    bounds: Bounds


def _staffing(chain: Chain) -> Array:
    """A guess at the best number on site, for each state of the queues.

    Above the load comes the backlog's square root, or more for a long one. If n volunteers clear it as a fluid, its
    waiting costs ``delay / n`` and their stays cost ``n × stay``, which is least at ``n² = delay / stay``.
    """
    scenario, queues = chain.scenario, chain.queues[:, : chain.level_size]
    delay = work_ahead = np.zeros(chain.level_size)
    for index in service_order(scenario):
        task = scenario.tasks[index]
        work = queues[index] / chain.service_rates[index]
        delay = delay + (task.holding_cost + task.waiting_cost) * queues[index] * (work_ahead + work / 2)
        work_ahead = work_ahead + work
    stay, load = scenario.volunteers.holding_cost / chain.leaving_rates[0], unstaffed_loads(scenario)[0]
    return np.asarray(load + np.sqrt(queues.sum(axis=0) + (delay / stay if stay else 0.0)))


class Problem(NamedTuple):
    """What to optimize. ``advance`` hears how far the bounds have closed in."""

    chain: Chain
    discount_rate: float
    optimize_allocation: bool = False
    advance: Advance = unwatched

    def policy_iteration(self, start: Values | None = None) -> Iterate:
        """From the policy that is best for the values ``start``, if they are given."""
        current, tolerance = self._first_guess() if start is None else self._improve(start), math.inf
        solver = self.chain.solver(current.matrix, self.discount_rate)
        # A policy can trap the chain for ages away from where it ends up, which makes its values
        # astronomical. A faint damping of the change bounds it, and moves no solution.
        damping = _DAMPING * self.chain.slowest_rate
        least_damping = min(damping, _LEAST_DAMPING * current.matrix.diagonal.max())
        # Large solves wait on memory, so they use single-precision rates for as long as the bounds close
        # in. Each round's residual is exact, and corrects what the last one missed.
        precision: type = np.float64 if solver.prefers_elimination else np.float32
        damped = Stencil.blank(current.matrix.offsets, self.chain.size, precision)
        for _ in range(_MOST_POLICY_ITERATIONS):
            # An early policy is about to be replaced, so rough values will do.
            tolerance = min(0.1 * tolerance, 1e-2 * current.bounds.gap)
            if tolerance < 100 * current.bounds.enough:
                tolerance = 0.3 * current.bounds.enough
            if damped.rates.dtype != precision:
                damped = Stencil.blank(current.matrix.offsets, self.chain.size, precision)
            leak = self.discount_rate + damping
            damped.fill([(rates, 1.0) for rates in current.matrix.rates], leak)
            try:
                change = solver.values(damped, current.residual, tolerance, leak)
            except ConvergenceError as stall:
                raise ConvergenceError(f"{stall} {_AFTER_A_STALL}") from None
            previous, current = current.bounds, self._improve(current.values.plus(change), current)
            if current.bounds.are_tight:
                return current
            if current.bounds.gap >= previous.gap:
                precision = np.float64
            # What the damping held back is left in the residual, and long queues can make it the whole gap.
            if damping * np.ptp(change) > max(0.1 * previous.gap, 0.5 * current.bounds.gap):
                damping = max(damping / 10, least_damping)
        raise self._failure("policy iteration", current, "Lower the caps, or tune a rule by simulation.")

    def modified_policy_iteration(self) -> Iterate:
        """After each improvement, a fixed number of value sweeps on the uniformized chain."""
        current = self._first_guess()
        for _ in range(_MOST_MPI_ITERATIONS):
            # Slightly above the fastest rate, so that the uniformized chain is never periodic.
            tick = 1 / (1.01 * current.matrix.diagonal.max())
            tiled, (change, image) = self.chain.tiled(current.matrix), np.zeros((2, self.chain.size))
            for _ in range(_MPI_SWEEPS):
                change += tick * (current.residual - tiled.times(change, 0.0, image))
            current = self._improve(current.values.plus(change), current)
            if current.bounds.are_tight:
                return current
        raise self._failure("modified policy iteration", current, "Use the default method.")

    def _first_guess(self) -> Iterate:
        """Staffing for the load and the backlog, which is near enough to save a round or two."""
        chain = self.chain
        if chain.scenario.assigned:
            wanted = np.array(unstaffed_loads(chain.scenario))[:, None] + np.sqrt(chain.queues) - chain.crews
            admit = most_wanted((wanted[:, None] + 1e-9) * chain.fits)
        else:
            admit = chain.fits & (np.arange(chain.shape[0])[:, None] <= _staffing(chain)).ravel()
        return self._iterate(Control(admit, chain.working), Values.of(np.zeros(chain.size)))

    def _improve(self, values: Values, spent: Iterate | None = None) -> Iterate:
        working = self.chain.best_allocation(values) if self.optimize_allocation else self.chain.working
        return self._iterate(Control(self.chain.best_admission(values), working), values, spent)

    def _iterate(self, control: Control, values: Values, spent: Iterate | None = None) -> Iterate:
        """Allocating memory is slow in a large solve, so this reuses what it can of the ``spent`` iterate."""
        chain, period = self.chain, self.chain.periods[0]
        matrix = chain.matrix(control, period, self.discount_rate, spent and spent.matrix)
        has_fees = chain.scenario.volunteers.rejection_cost or chain.prices.any()
        cost_varies = has_fees or self.optimize_allocation
        cost = chain.cost_rate(control, period) if spent is None or cost_varies else spent.cost
        r = values.residual(matrix, cost, self.discount_rate)
        bounds = Bounds.of(r, float(cost.max()))
        r -= np.median(r[:: 1 + len(r) // _MEDIAN_SAMPLE])
        if 0 < bounds.gap < bounds.upper:
            self.advance(math.log(bounds.gap / bounds.upper) / math.log(RELATIVE_GAP))
        return Iterate(control, matrix, cost, values, r, bounds)

    def _failure(self, method: str, current: Iterate, advice: str) -> ConvergenceError:
        return ConvergenceError(
            f"{method} did not converge: the optimal cost is only known to lie between "
            f"{current.bounds.describe(self.discount_rate)}. {advice}"
        )
