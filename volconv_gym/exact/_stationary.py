"""Where one policy keeps the chain, and what that costs, with a guarantee.

A small residual proves nothing about time shares when two regimes seldom meet. So shares from an iterative
solve count only if they give a cost within the bounds that the policy's values prove, as in ``_optimize``.
Otherwise the states are eliminated one by one, which needs no such proof.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array, ConvergenceError
from volconv_gym.exact._banded import Elimination
from volconv_gym.exact._chain import Chain, Control
from volconv_gym.exact._stencil import Stencil
from volconv_gym.exact._values import Bounds, Values

_MOST_REFINEMENTS = 8


class Occupancy(NamedTuple):
    """The share of time in each state: in the long run or, with a discount rate, from the empty site.

    ``start_effect`` bounds how far starting empty moves the total cost; it is infinite where unknown.
    """

    shares: Array
    start_effect: float


def occupancy(chain: Chain, control: Control, discount_rate: float = 0.0) -> Occupancy:
    """Time shares whose cost is right to ``RELATIVE_GAP``. Raises ``ConvergenceError`` if there are none."""
    matrix = chain.matrix(control, chain.periods[0], discount_rate)
    solver = chain.solver(matrix, discount_rate)
    is_visited = matrix.reachable_from(solver.anchor)
    reason = "its linear systems are too ill-conditioned"
    if not solver.prefers_elimination:
        cost = chain.cost_rate(control, chain.periods[0])
        if not cost[
            is_visited
        ].any():  # any shares would give this cost, so prove the head count in its place
            cost = chain.queues.sum(axis=0) + 1.0 * chain.volunteers
        with suppress(ConvergenceError):
            closed = matrix.within(is_visited)
            values, bounds = _values(chain, closed, cost, is_visited, discount_rate)
            reason = f"its cost is only known to lie between {bounds.describe(discount_rate)}"
            for shares in solver.time_shares(closed, is_visited) if bounds.are_tight else ():
                if bounds.certify(float((shares * cost).sum())):
                    effect = abs((shares * values.above_first()).sum()) if is_visited[0] else math.inf
                    return Occupancy(shares, effect)
    if not solver.can_eliminate:
        raise ConvergenceError(
            f"this policy has no exact result here: {reason}. It may hold the site in one of two regimes for "
            "ages at a time. Lower the caps, or use simulate."
        )
    return Occupancy(Elimination(matrix, solver.band, discount_rate).time_shares(is_visited), math.inf)


def _values(
    chain: Chain, matrix: Stencil, cost: Array, is_visited: Array, discount_rate: float
) -> tuple[Values, Bounds]:
    """Refine the policy's values until their bounds on its cost are tight, or stop closing in."""
    solver, values = chain.solver(matrix, discount_rate), Values.of(np.zeros(chain.size))
    residual, highest = cost, float(cost.max())
    bounds = Bounds.of(cost[is_visited], highest)
    for _ in range(_MOST_REFINEMENTS):
        if bounds.gap <= bounds.enough / 2:
            break
        # Until there is a lower bound, the tolerance must guess the cost's size.
        tolerance = 0.1 * bounds.enough if bounds.lower else 1e-10 * bounds.gap
        target = np.where(is_visited, residual - (bounds.lower + bounds.upper) / 2 * bool(bounds.lower), 0.0)
        values = values.plus(solver.values(matrix, target, tolerance))
        residual = values.residual(matrix, cost, discount_rate)
        previous, bounds = bounds, Bounds.of(residual[is_visited], highest)
        if bounds.gap > previous.gap / 2:
            break
    return values, bounds
