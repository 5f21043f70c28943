"""The trade-off between the customers' cost and the volunteers', from the optima of their weighted sums.

The least customers' cost for each budget on the volunteers' cost is convex and piecewise linear. Each corner is the
optimum of customers' cost + price × volunteers' cost for some price. So take the price from the slope between two
known corners, and solve: either a new corner lies below their line, or the line is part of the frontier.
"""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg import Values
from volconv_gym._support import Array, InputError
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.exact._bounds import RELATIVE_GAP
from volconv_gym.exact._optimize import Problem
from volconv_gym.exact._scenario_chain import ScenarioChain
from volconv_gym.exact._scenario_totals import ScenarioProcess
from volconv_gym.exact._stationary import occupancy
from volconv_gym.exact._totals import cost_parts

# Differences below this share of a cost are the solver's rounding.
_ROUNDING = 1e-9


class Corner(NamedTuple):
    """The optimum at a price, with its two costs per hour; or α × the discounted ones.

    Attributes:
        lower: No policy's customers' cost + price × volunteers' cost is below this.
        shares: Its share of time in each state.
    """

    customer_cost: float
    volunteer_cost: float
    price: float
    lower: float
    control: Array
    shares: Array
    values: Values

    def at_price(self, price: float) -> float:
        return self.customer_cost + price * self.volunteer_cost


class Mixture(NamedTuple):
    """The best policy within a budget, the price of the budget, and a lower bound on the customers' cost."""

    control: Array
    price: float
    lower: float


class TradeOff:
    """Finds corners of one chain's frontier.

    Attributes:
        cheapest: A policy with the least volunteers' cost.
        best_service: A policy with the least customers' cost.
    """

    def __init__(self, chain: ScenarioChain, discount_rate: float = 0.0) -> None:
        self._chain, self._discount_rate = chain, discount_rate
        self.best_service, self.cheapest = self._optimum(0.0), self._optimum(math.inf)
        self._cost_rounding = _ROUNDING * max(self.best_service.volunteer_cost, self.cheapest.volunteer_cost)

    def within(self, budget: float, advance: Advance = unwatched) -> Mixture:
        """``budget`` must be at least the cheapest policy's cost."""
        allowed, frugal, generous = budget + self._cost_rounding, self.cheapest, self.best_service
        best_service = (1 + _ROUNDING) * generous.customer_cost
        if frugal.customer_cost <= best_service:
            return Mixture(frugal.control, 0.0, self.best_service.lower)
        span = generous.volunteer_cost - frugal.volunteer_cost
        # At the price 0 the optimum may waste volunteers, so even a budget that it meets needs the search.
        while generous.volunteer_cost - frugal.volunteer_cost > self._cost_rounding:
            advance(1 - (generous.volunteer_cost - frugal.volunteer_cost) / span)
            found = self._optimum(_slope(frugal, generous), start=generous.values)
            if _depth(found, frugal) <= _ROUNDING * frugal.at_price(found.price):
                break
            if found.volunteer_cost <= allowed and found.customer_cost > best_service:
                frugal = found
            else:
                generous = found
        if generous.volunteer_cost <= allowed:
            return Mixture(generous.control, 0.0, self.best_service.lower)
        lower = max(found.lower - found.price * budget, 0.0)
        return Mixture(_mixed(frugal, generous, budget), found.price, lower)

    def frontier(
        self, tolerance: float, advance: Advance = unwatched, unpaid: float = 0.0
    ) -> list[tuple[float, float]]:
        """Corners as (volunteers' cost, customers' cost), by rising budget.

        The line through them is above the true frontier by at most ``tolerance`` times the customers' cost, not
        counting the part ``unpaid`` that every policy has.
        """
        # Only costs are kept of the finished corners, since each holds several numbers for every state.
        points, frugal, ahead = [], self.cheapest, [self.best_service]
        while ahead:
            found = self._corner_between(frugal, ahead[-1], tolerance * (ahead[-1].customer_cost - unpaid))
            if found is None:
                points.append((frugal.volunteer_cost, frugal.customer_cost))
                frugal = ahead.pop()
                advance(frugal.volunteer_cost / (self.best_service.volunteer_cost or 1.0))
            else:
                ahead.append(found)
        return self._undominated([*points, (frugal.volunteer_cost, frugal.customer_cost)])

    def _corner_between(self, frugal: Corner, generous: Corner, least_depth: float) -> Corner | None:
        if generous.volunteer_cost - frugal.volunteer_cost <= self._cost_rounding:
            return None
        found = self._optimum(_slope(frugal, generous), start=generous.values)
        enough = max(least_depth, RELATIVE_GAP * frugal.at_price(found.price))
        return found if _depth(found, frugal) > enough else None

    def _undominated(self, points: list[tuple[float, float]]) -> list[tuple[float, float]]:
        """At either end one cost counts for nothing, so the optimum found there may waste it."""
        kept = points[:1]
        for point in points[1:]:
            if point[0] - kept[-1][0] <= self._cost_rounding:
                kept[-1] = min(kept[-1], point, key=lambda one: one[1])
            elif point[1] < (1 - _ROUNDING) * kept[-1][1]:
                kept.append(point)
        return kept

    def _optimum(self, price: float, start: Values | None = None) -> Corner:
        # The weights add up to 1, so that the values of one price are a good start for another.
        customer_weight = 1 / (1 + price)
        weighted = self._chain.with_cost_weights(
            customer_weight, 1.0 if math.isinf(price) else price * customer_weight
        )
        best = Problem(weighted, self._discount_rate).policy_iteration(start)
        process = ScenarioProcess(self._chain, best.control)
        shares = occupancy(process, self._discount_rate).shares
        customer_cost, volunteer_cost = map(float, cost_parts(self._chain.scenario, process.totals(shares)))
        lower = best.bounds.lower / customer_weight if customer_weight else 0.0
        return Corner(customer_cost, volunteer_cost, price, lower, best.control, shares, best.values)


def checked_tolerance(tolerance: float) -> float:
    """That of a frontier as a float, or an ``InputError``."""
    if not (isinstance(tolerance, Real) and 0 <= tolerance < 1):
        raise InputError(f"tolerance is a share of the customers' cost, such as 0.001; got {tolerance!r}")
    return float(tolerance)


def _slope(frugal: Corner, generous: Corner) -> float:
    saved = frugal.customer_cost - generous.customer_cost
    return max(saved / (generous.volunteer_cost - frugal.volunteer_cost), 0.0)


def _depth(found: Corner, frugal: Corner) -> float:
    """How far, in customers' cost, a corner lies below the line whose slope was its price."""
    return frugal.at_price(found.price) - found.at_price(found.price)


def _mixed(frugal: Corner, generous: Corner, budget: float) -> Array:
    """The policy whose time in each state and action is a weighted mean of the two's, and which spends the budget."""
    weight = max(budget - frugal.volunteer_cost, 0.0) / (generous.volunteer_cost - frugal.volunteer_cost)
    generous_time = weight * generous.shares
    all_time = generous_time + (1 - weight) * frugal.shares
    chance = np.divide(generous_time, all_time, out=np.full(len(all_time), weight), where=all_time > 0)
    control = frugal.control.astype(np.float64)
    return np.asarray(control + chance * (generous.control - control))
