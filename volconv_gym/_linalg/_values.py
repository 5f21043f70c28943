"""A vector that is carried to twice double precision."""

from functools import partial
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg._stencil import Stencil, blocks, threads_for
from volconv_gym._support import Array
from volconv_gym._support.jit import kernel
from volconv_gym._support.threads import run_split

_BLOCK = 1024


class Values(NamedTuple):
    """The sum ``high + low``.

    Slow moves make values huge, and fast ones multiply their rounding errors. With rates 10⁷ apart, one double
    per state would leave too large a residual to prove anything.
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
            np.subtract(self.high[here], self.high[there], out=out)
            out += self.low[here] - self.low[there]
        return drop

    def plus(self, change: Array) -> "Values":
        """Knuth's two-sum, which keeps what the addition rounds away."""
        total = Values(*np.empty((2, len(change))))
        for states in blocks(0, len(change)):
            high, added = self.high[states], change[states] + self.low[states]
            total.high[states] = high + added
            absorbed = total.high[states] - high
            total.low[states] = (high - (total.high[states] - absorbed)) + (added - absorbed)
        return total

    def above(self, state: int) -> Array:
        """Each value, less that of ``state``."""
        return np.asarray((self.high - self.high[state]) + (self.low - self.low[state]))

    def residual(self, matrix: Stencil, target: Array, leak: float, start: int) -> Array:
        """``target − matrix @ v``, with v shifted to 0 at ``start``. It takes differences, which lose no digits."""
        residual = target - leak * self.above(start) if leak else target.copy()
        run_split(partial(_subtract_drops, matrix, self, residual), len(target), threads_for(len(target)))
        return residual


@kernel
def _subtract_drops(matrix: Stencil, values: Values, out: Array, begin: int, end: int) -> None:
    offsets, rates, (high, low) = matrix.offsets, matrix.rates, values
    for start in range(begin, end, _BLOCK):
        for k in range(len(offsets)):
            first, last = max(start, -offsets[k]), min(start + _BLOCK, end, len(out) - offsets[k])
            target, rate, there = out[first:], rates[k, first:], first + offsets[k]
            high_here, high_there, low_here, low_there = high[first:], high[there:], low[first:], low[there:]
            for at in range(last - first):
                target[at] -= rate[at] * ((high_here[at] - high_there[at]) + (low_here[at] - low_there[at]))
