"""The bounds that any values of the states put on a cost.

For any values v, let r = cost + Q v − α v be their residual, with v shifted to 0 in the cheapest state. The cost per
hour, or α × that state's discounted cost, is a mean of r. So it lies between the extremes of r (Odoni, 1969).

Where a state costs 10¹⁵, its residual is a difference of huge terms, and is mostly rounding error. A state therefore
counts as explained once its residual is within the rounding of its own terms. The bounds then hold exactly for rates
and costs that differ from the given ones in their last digits. Such a change moves every time share by a tiny part of
its own size (O'Cinneide, 1993), and so it does the cost, unless costs and gains cancel.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg import ROUNDING, States, Stencil, Values
from volconv_gym._support import Array, ConvergenceError

RELATIVE_GAP = 1e-7
# A relative gap means nothing at a cost of 0. This one is a share of 1, or of any smaller cost rate that is not 0.
_GAP_AT_ZERO = 1e-12
# Floating-point numbers cannot tell a smaller cost from 0.
_UNDERFLOW = 1e-280
_MEDIAN_SAMPLE = 100_000


class Bounds(NamedTuple):
    """On a cost per hour, or on α × the discounted cost from the start.

    Attributes:
        least, most: The extremes of the residual.
        enough: The gap that settles the cost.
        ahead: α × what the start costs more than the cheapest state.
    """

    least: float
    most: float
    enough: float
    ahead: float = 0.0

    @property
    def lower(self) -> float:
        return self.least + self.ahead

    @property
    def upper(self) -> float:
        return self.most + self.ahead

    @property
    def gap(self) -> float:
        return self.most - self.least

    @property
    def middle(self) -> float:
        """The cost, once the bounds are tight."""
        middle = (self.lower + self.upper) / 2
        return middle if abs(middle) > self.enough else 0.0

    @property
    def are_tight(self) -> bool:
        return self.gap <= self.enough

    def certify(self, cost: float) -> bool:
        """Whether ``cost`` is near enough to every value between the bounds."""
        return max(self.upper - cost, cost - self.lower) <= max(self.enough, RELATIVE_GAP * abs(self.middle))

    def discounted_costs(self, values: Values, discount_rate: float) -> Array:
        """From each state. Counted up from the cheapest, they keep their digits however dear the start is."""
        return values.above(values.cheapest()) + self._replace(ahead=0.0).middle / discount_rate

    def describe(self, discount_rate: float) -> str:
        return " and ".join(f"{bound / (discount_rate or 1.0):.8g}" for bound in (self.lower, self.upper))


def residual_and_bounds(
    values: Values, matrix: Stencil, cost: Array, discount_rate: float, start: int, states: States
) -> tuple[Array, Bounds]:
    """The residual less its median, which is what the values must still explain; and the bounds.

    ``matrix`` is αI − Q, and never leads out of ``states``. Only those count for the bounds.
    """
    cheapest = values.cheapest(states)
    residual, rounding = values.residual(matrix, cost, discount_rate, cheapest)
    surest = residual[states][rounding[states].argmin()]
    np.copyto(residual, surest, where=np.abs(residual - surest) <= rounding)
    least, most = float(residual[states].min()), float(residual[states].max())
    residual -= np.median(residual[states][:: 1 + len(residual) // _MEDIAN_SAMPLE])

    def enough_for(state: int, ahead: float) -> float:
        return gap_that_settles(
            least + ahead, most + ahead, cost[states], lambda: not cost[matrix.reachable_from(state)].any()
        )

    if not discount_rate:
        return residual, Bounds(least, most, enough_for(cheapest, 0.0))
    ahead = discount_rate * float(values.above(cheapest, start))
    return residual, Bounds(least, most, min(enough_for(cheapest, 0.0), enough_for(start, ahead)), ahead)


def gap_that_settles(lower: float, upper: float, cost_rates: Array, is_free: Callable[[], bool]) -> float:
    """How close two bounds on a mean of ``cost_rates`` must come. Raises if rounding alone could be more than that.

    A cost counts as 0 only if costs and gains may cancel, or if no state that is visited costs anything, which
    ``is_free`` tells. Any other cost is wanted to ``RELATIVE_GAP``, however small it is.
    """
    cancelling = max(min(float(cost_rates.max()), -float(cost_rates.min())), 0.0)
    rounding = ROUNDING * cancelling
    enough = RELATIVE_GAP * (max(lower, -upper) - rounding)
    if enough <= 0:
        enough = _GAP_AT_ZERO * float(np.abs(cost_rates[cost_rates != 0]).min(initial=1.0))
        if upper - lower > enough or not (cancelling or is_free()):
            enough = 0.0
    if upper - lower <= rounding and rounding > max(enough, _UNDERFLOW):
        raise ConvergenceError(
            f"costs and gains of {cancelling:.3g} per hour cancel to about {(lower + upper) / 2:.3g}, and rounding "
            "hides the digits of that. Make them smaller, or add a constant cost."
        )
    return max(enough, _UNDERFLOW)
