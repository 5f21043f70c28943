"""The bounds that any values of the states put on a cost."""

from typing import NamedTuple

from volconv_gym._support import Array

RELATIVE_GAP = 1e-7
# A relative gap means nothing at a cost of 0. This one is a share of the largest cost rate.
_GAP_NEAR_ZERO = 1e-12


class Bounds(NamedTuple):
    """On a cost per hour, or on α × a discounted cost. A gap of ``enough`` settles it."""

    lower: float
    upper: float
    smallest_gap: float

    @classmethod
    def of(cls, residual: Array, cost_rates: Array, least_cost: float) -> "Bounds":
        """The cost is a mean of the residual of any values, so it lies between that residual's extremes."""
        largest = float(max(cost_rates.max(), -cost_rates.min()) if least_cost else cost_rates.max())
        lower, upper = max(float(residual.min()), least_cost), max(float(residual.max()), least_cost)
        return cls(lower, upper, _GAP_NEAR_ZERO * largest)

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    @property
    def size(self) -> float:
        """How far from 0 the cost is known to be."""
        return max(self.lower, -self.upper, 0.0)

    @property
    def middle(self) -> float:
        """The cost, which is taken as 0 if it may be."""
        return (self.lower + self.upper) / 2 if self.size else 0.0

    @property
    def enough(self) -> float:
        return max(RELATIVE_GAP * self.size, self.smallest_gap)

    @property
    def are_tight(self) -> bool:
        return self.gap <= self.enough

    def certify(self, cost: float) -> bool:
        """Whether ``cost`` is near enough to every value between the bounds."""
        return max(self.upper - cost, cost - self.lower) <= self.enough

    def describe(self, discount_rate: float) -> str:
        return " and ".join(f"{bound / (discount_rate or 1.0):.8g}" for bound in (self.lower, self.upper))
