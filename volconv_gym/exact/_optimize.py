"""The optimal stationary policy, by policy iteration or modified policy iteration.

Both stop on the same guarantee. For any values v, let ``r = min over actions of (cost + Q v − α v)``.
The optimal average cost lies between min r and max r (Odoni, 1969); the optimal discounted cost from
state s lies between ``v[s] + min r / α`` and ``v[s] + max r / α``. So does the cost of the policy that
attains the minimum. Because the test is on these bounds, tied actions cannot cause a cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.exact._chain import Chain, Control
from volconv_gym.exact._linear import ConvergenceError, rounding_floor
from volconv_gym.exact._stencil import Stencil
from volconv_gym.scenario._derived import loads

RELATIVE_GAP = 1e-7
_MOST_POLICY_ITERATIONS = 200
_MPI_SWEEPS = 200
_MOST_MPI_ITERATIONS = 20_000


class Optimum(NamedTuple):
    """A policy with its matrix and cost rates, and the values and bounds that it came from."""

    control: Control
    matrix: Stencil
    cost_rate: Array
    values: Array
    lower: float
    upper: float


class Problem(NamedTuple):
    chain: Chain
    discount_rate: float
    optimize_allocation: bool

    def policy_iteration(self) -> Optimum:
        solver = self.chain.solver(self.discount_rate)
        current = self._first_guess()
        tolerance = math.inf
        for _ in range(_MOST_POLICY_ITERATIONS):
            # An early policy is about to be replaced, so rough values will do.
            goal = 0.2 * RELATIVE_GAP * current.lower
            tolerance = max(goal, min(0.1 * tolerance, 1e-3 * (current.upper - current.lower)))
            current = self._improve(
                solver.values(current.matrix, current.cost_rate, current.values, tolerance)
            )
            if self._is_tight(current):
                return current
        raise self._failure("policy iteration", current, "Lower the caps, or tune a rule by simulation.")

    def modified_policy_iteration(self) -> Optimum:
        """After each improvement, a fixed number of value sweeps on the uniformized chain."""
        current = self._first_guess()
        for _ in range(_MOST_MPI_ITERATIONS):
            values = current.values
            # Slightly above the fastest rate, so that the uniformized chain is never periodic.
            tick = 1 / (1.01 * current.matrix.diagonal.max())
            for _ in range(_MPI_SWEEPS):
                change = current.cost_rate - current.matrix.times(values)
                values = values + tick * (change - change[0])
            current = self._improve(values)
            if self._is_tight(current):
                return current
        raise self._failure("modified policy iteration", current, "Use the default method.")

    def _first_guess(self) -> Optimum:
        """Square-root staffing against the backlog, which is near enough to save a round or two."""
        load = sum(loads(self.chain.scenario))
        admit = self.chain.fits & (self.chain.volunteers <= load + np.sqrt(self.chain.queues.sum(axis=0)))
        control = Control(admit, self.chain.by_priority)
        matrix, cost = self._system(control)
        return Optimum(control, matrix, cost, np.zeros(self.chain.size), float(cost.min()), float(cost.max()))

    def _system(self, control: Control) -> tuple[Stencil, Array]:
        period = self.chain.periods[0]
        return self.chain.matrix(control, period, self.discount_rate), self.chain.cost_rate(control, period)

    def _improve(self, values: Array) -> Optimum:
        """The greedy policy, with bounds on the optimal cost per hour (α × the discounted cost)."""
        chain = self.chain
        working = chain.best_allocation(values) if self.optimize_allocation else chain.by_priority
        control = Control(chain.admission_gain(values) > 0, working)
        matrix, cost = self._system(control)
        rate = cost - matrix.times(values) + self.discount_rate * values[0]
        lower, upper = max(float(rate.min()), 0.0), max(float(rate.max()), 0.0)
        return Optimum(control, matrix, cost, values, lower, upper)

    def _is_tight(self, current: Optimum) -> bool:
        # Relative accuracy means nothing at a cost of 0, and cannot pass what doubles resolve.
        floor = 4 * rounding_floor(current.matrix, current.values)
        return current.upper - current.lower <= max(RELATIVE_GAP * current.lower, floor)

    def _failure(self, method: str, current: Optimum, advice: str) -> ConvergenceError:
        scale = self.discount_rate or 1.0
        return ConvergenceError(
            f"{method} did not converge: the optimal cost is only known to lie between "
            f"{current.lower / scale:.8g} and {current.upper / scale:.8g}. {advice}"
        )
