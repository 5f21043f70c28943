"""The bounds that any values of the states put on a cost."""

from typing import NamedTuple

from volconv_gym._support import Array

RELATIVE_GAP = 1e-7
# A relative gap means nothing at a cost of 0. This one is a share of the highest cost rate.
_GAP_NEAR_ZERO = 1e-12


class Bounds(NamedTuple):
    """On a cost per hour, or on α × a discounted cost. A gap of ``enough`` settles it."""

    lower: float
    upper: float
    enough: float

    @classmethod
    def of(cls, residual: Array, highest_cost_rate: float) -> "Bounds":
        """The cost is a mean of the residual of any values, so it lies between that residual's extremes."""
        lower, upper = max(float(residual.min()), 0.0), max(float(residual.max()), 0.0)
        return cls(lower, upper, max(RELATIVE_GAP * lower, _GAP_NEAR_ZERO * highest_cost_rate))

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    @property
    def are_tight(self) -> bool:
        return self.gap <= self.enough

    def certify(self, cost: float) -> bool:
        """Whether ``cost`` is near enough to every value between the bounds."""
        return max(self.upper - cost, cost - self.lower) <= self.enough

    def describe(self, discount_rate: float) -> str:
        return " and ".join(f"{bound / (discount_rate or 1.0):.8g}" for bound in (self.lower, self.upper))
