"""The states' values, carried to twice double precision, and the bounds that they put on a cost."""

from functools import partial
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import kernel
from volconv_gym._support.threads import run_split
from volconv_gym.exact._stencil import Stencil
from volconv_gym.exact._tiles import in_blocks, threads_for

RELATIVE_GAP = 1e-7
# A relative gap means nothing at a cost of 0. This one is a share of the highest cost rate.
_GAP_NEAR_ZERO = 1e-12
_BLOCK = 1024


class Values(NamedTuple):
    """The sum ``high + low``.

    Slow queues make values huge, and fast events multiply their rounding errors. With rates 10⁷ apart,
    one double per state could not prove a policy optimal.
    """

    high: Array
    low: Array

    @classmethod
    def of(cls, values: Array) -> "Values":
        return cls(values, np.zeros_like(values))

    def drop(self, offset: int, states: slice = slice(None)) -> Array:
        """``v[s] − v[s + offset]`` for a run of states, and 0 where that is off either end."""
        start, stop, _ = states.indices(len(self.high))
        drop, first, end = np.zeros(stop - start), max(start, -offset), min(stop, len(self.high) - offset)
        if first < end:
            here, there = slice(first, end), slice(first + offset, end + offset)
            out = drop[first - start : end - start]
            _difference(self.high[here], self.high[there], self.low[here], self.low[there], out)
        return drop

    def plus(self, change: Array) -> "Values":
        """Knuth's two-sum, which keeps what the addition rounds away."""
        high, low = np.empty((2, len(change)))
        in_blocks(
            lambda at: _two_sum(self.high[at], self.low[at], change[at], high[at], low[at]), len(change)
        )
        return Values(high, low)

    def above_first(self) -> Array:
        return np.asarray((self.high - self.high[0]) + (self.low - self.low[0]))

    def residual(self, matrix: Stencil, cost: Array, discount_rate: float) -> Array:
        """``cost + Q v − α v``, from differences of values, which lose no digits."""
        residual = cost - discount_rate * self.above_first() if discount_rate else cost.copy()
        work = partial(_subtract_drops, matrix.offsets, matrix.rates, self.high, self.low, residual)
        run_split(work, len(cost), threads_for(len(cost)))
        return residual


@kernel
def _difference(high: Array, other_high: Array, low: Array, other_low: Array, out: Array) -> None:
    for at in range(len(out)):
        out[at] = (high[at] - other_high[at]) + (low[at] - other_low[at])


@kernel
def _two_sum(high: Array, low: Array, change: Array, new_high: Array, new_low: Array) -> None:
    for at in range(len(high)):
        added = change[at] + low[at]
        new_high[at] = high[at] + added
        absorbed = new_high[at] - high[at]
        new_low[at] = (high[at] - (new_high[at] - absorbed)) + (added - absorbed)


@kernel
def _subtract_drops(
    offsets: Array, rates: Array, high: Array, low: Array, out: Array, begin: int, end: int
) -> None:
    for start in range(begin, end, _BLOCK):
        for k in range(len(offsets)):
            first, last = max(start, -offsets[k]), min(start + _BLOCK, end, len(out) - offsets[k])
            target, rate, there = out[first:], rates[k, first:], first + offsets[k]
            high_here, high_there, low_here, low_there = high[first:], high[there:], low[first:], low[there:]
            for at in range(last - first):
                target[at] -= rate[at] * ((high_here[at] - high_there[at]) + (low_here[at] - low_there[at]))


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
