"""A vector that is carried to twice double precision."""

from functools import partial
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg._stencil import Stencil, threads_for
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
            _difference(self.high[here], self.high[there], self.low[here], self.low[there], out)
        return drop

    def plus(self, change: Array) -> "Values":
        """Knuth's two-sum, which keeps what the addition rounds away."""
        total = Values(*np.empty((2, len(change))))
        run_split(partial(_two_sum, self, change, total), len(change), threads_for(len(change)))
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
def _difference(high: Array, other_high: Array, low: Array, other_low: Array, out: Array) -> None:
    for at in range(len(out)):
        out[at] = (high[at] - other_high[at]) + (low[at] - other_low[at])


@kernel
def _two_sum(values: Values, change: Array, total: Values, first: int, end: int) -> None:
    (high, low), (new_high, new_low) = values, total
    for at in range(np.uint64(first), np.uint64(end)):
        added = change[at] + low[at]
        new_high[at] = high[at] + added
        absorbed = new_high[at] - high[at]
        new_low[at] = (high[at] - (new_high[at] - absorbed)) + (added - absorbed)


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
