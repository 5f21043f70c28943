"""The states' values, carried to twice double precision."""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array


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

    def drop(self, offset: int) -> Array:
        """``v[s] − v[s + offset]``, and 0 where that is off either end."""
        drop = np.zeros_like(self.high)
        here, there = slice(None, -abs(offset)), slice(abs(offset), None)
        if offset < 0:
            here, there = there, here
        np.subtract(self.high[here], self.high[there], out=drop[here])
        drop[here] += self.low[here] - self.low[there]
        return drop

    def plus(self, change: Array) -> "Values":
        """Knuth's two-sum, which keeps what the addition rounds away."""
        change = change + self.low
        high = self.high + change
        absorbed = high - self.high
        return Values(high, (self.high - (high - absorbed)) + (change - absorbed))

    def above_first(self) -> Array:
        return np.asarray((self.high - self.high[0]) + (self.low - self.low[0]))
