"""Where one policy keeps the chain, and what that costs, with a guarantee.

A small residual proves nothing about time shares when two regimes seldom meet. So shares from an iterative
solve count only if they give a cost within the bounds that the policy's values prove, as in ``_optimize``.
Otherwise the states are eliminated one by one, which needs no such proof.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg import Elimination, LinearSolver, Stencil, Values
from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.exact._bounds import Bounds
from volconv_gym.exact._chain import Chain, Control
from volconv_gym.exact._totals import Totals, totals

_MOST_REFINEMENTS = 10
# As shares of a cost to beat. Most policies are shown to miss it by rough values.
_ROUGH_TOLERANCES = (2e-3, 1e-4)


class Occupancy(NamedTuple):
    """The share of time in each state: in the long run or, with a discount rate, from the empty site.

    ``start_effect`` bounds how far starting empty moves the total cost; it is infinite where unknown.
    """

    shares: Array
    start_effect: float


class Process:
    """A chain without a horizon, under one policy.

    Attributes:
        cost, volunteers, queues: The cost per hour and the head counts in each state.
    """

    def __init__(self, chain: Chain, control: Control) -> None:
        self._control = control
        self.chain, self.admit = chain, control.admit
        self.cost = chain.cost_rate(control, chain.periods[0])
        self.volunteers, self.queues = chain.volunteers, chain.queues

    def system(self, discount_rate: float) -> tuple[Stencil, LinearSolver]:
        """αI − Q, and a solver for it."""
        matrix = self.chain.matrix(self._control, self.chain.periods[0], discount_rate)
        return matrix, self.chain.solver(matrix, discount_rate)

    def totals(self, shares: Array) -> Totals:
        """The totals of one hour that is spread over the states by ``shares``."""
        return totals(self.chain, self._control, self.chain.periods[0], shares)


def occupancy(process: Process, discount_rate: float = 0.0, advance: Advance = unwatched) -> Occupancy:
    """Time shares whose cost is right to ``RELATIVE_GAP``. Raises ``ConvergenceError`` if there are none."""
    matrix, solver = process.system(discount_rate)
    is_visited = matrix.reachable_from(solver.anchor)
    reason = "its linear systems are too ill-conditioned"
    if not solver.prefers_elimination:
        cost = process.cost
        if not cost[is_visited].any():  # any shares would give this cost, so prove the head count instead
            cost = process.queues.sum(axis=0) + 1.0 * process.volunteers
        with suppress(ConvergenceError):
            closed = matrix.within(is_visited)
            values, bounds = _values(solver, closed, cost, is_visited, discount_rate)
            advance(1 / 2)
            reason = f"its cost is only known to lie between {bounds.describe(discount_rate)}"
            for shares in solver.time_shares(closed, is_visited) if bounds.are_tight else ():
                if bounds.certify(float((shares * cost).sum())):
                    effect = abs((shares * values.above_first()).sum()) if is_visited[0] else math.inf
                    return Occupancy(shares, effect)
    if not solver.can_eliminate:
        raise ConvergenceError(
            f"this policy has no exact result here: {reason}. It may keep the site in one of two regimes "
            "for a very long time. Lower the caps, or use simulate."
        )
    try:
        return Occupancy(Elimination(matrix, solver.band, discount_rate).time_shares(is_visited), math.inf)
    except ConvergenceError as failure:
        raise ConvergenceError(f"under this policy {failure}. Lower the caps, or use simulate.") from None


def cost_unless_above(process: Process, start: Values | None, bar: float) -> tuple[float, Values | None]:
    """The long-run cost, or a lower bound on it that is above ``bar``; and values to ``start`` a like policy."""
    matrix, solver = process.system(0.0)
    if not solver.prefers_elimination:
        is_visited = matrix.reachable_from(solver.anchor)
        with suppress(ConvergenceError):
            closed = matrix.within(is_visited)
            values, bounds = _values(solver, closed, process.cost, is_visited, 0.0, start, bar)
            if bounds.lower > bar:
                return bounds.lower, None
            if bounds.are_tight:
                return (bounds.lower + bounds.upper) / 2, values
    return float((occupancy(process).shares * process.cost).sum()), None


def discounted_values(process: Process, discount_rate: float) -> Array:
    """The discounted cost from every state, right to ``RELATIVE_GAP`` of that from the empty site."""
    matrix, solver = process.system(discount_rate)
    values, bounds = _values(solver, matrix, process.cost, np.ones(len(process.cost), bool), discount_rate)
    if not bounds.are_tight:
        raise ConvergenceError(
            f"this policy's discounted cost is only known to lie between {bounds.describe(discount_rate)}. "
            "Lower the caps, or discount more."
        )
    return np.asarray(values.above_first() + (bounds.lower + bounds.upper) / 2 / discount_rate)


def _values(
    solver: LinearSolver,
    matrix: Stencil,
    cost: Array,
    is_visited: Array,
    discount_rate: float,
    start: Values | None = None,
    bar: float = math.inf,
) -> tuple[Values, Bounds]:
    """Refine a policy's values until their bounds on its cost are tight, lie above ``bar``, or stop closing in."""
    values, previous_gap = start or Values.of(np.zeros(len(cost))), math.inf
    for refinement in range(_MOST_REFINEMENTS):
        residual = values.residual(matrix, cost, discount_rate)
        bounds = Bounds.of(residual[is_visited], float(cost.max()))
        if bounds.gap <= bounds.enough / 2 or bounds.lower > bar or bounds.gap > previous_gap / 2:
            break
        # Until there is a lower bound, the tolerance must guess the cost's size.
        tolerance = 0.1 * bounds.enough if bounds.lower else 1e-10 * bounds.gap
        if bar < math.inf and refinement < len(_ROUGH_TOLERANCES):
            tolerance = max(tolerance, min(_ROUGH_TOLERANCES[refinement] * bar, 0.05 * bounds.gap))
        target = np.where(is_visited, residual - np.median(residual[is_visited]), 0.0)
        values, previous_gap = values.plus(solver.values(matrix, target, tolerance)), bounds.gap
    return values, bounds
