"""A vector that is carried to twice double precision."""

from functools import partial
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg._stencil import ROUNDING, Stencil, blocks, threads_for
from volconv_gym._support import Array
from volconv_gym._support.jit import kernel
from volconv_gym._support.threads import run_split

_BLOCK = 1024
# Some of the states, as a mask; or all of them, as a slice, which copies nothing.
States = Array | slice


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

    def cheapest(self, states: States = slice(None)) -> int:
        """The one of these states whose value is least."""
        if isinstance(states, slice):
            return int(self.high.argmin())
        return int(np.where(states, self.high, np.inf).argmin())

    def corrected(self, change: Array, states: States = slice(None)) -> "Values":
        """With ``change`` added by Knuth's two-sum, which keeps what the addition rounds away.

        The least value of ``states`` is moved to 0, so that no huge constant takes the digits of the small ones.
        """
        least, total = (self.high + change)[states].min(), Values(*np.empty((2, len(change))))
        for block in blocks(0, len(change)):
            high, added = self.high[block], change[block] - least + self.low[block]
            total.high[block] = high + added
            absorbed = total.high[block] - high
            total.low[block] = (high - (total.high[block] - absorbed)) + (added - absorbed)
        return total

    def above(self, origin: int, states: int | slice = slice(None)) -> Array:
        """The value of each of ``states``, less that of ``origin``."""
        return np.asarray((self.high[states] - self.high[origin]) + (self.low[states] - self.low[origin]))

    def residual(self, matrix: Stencil, target: Array, leak: float, origin: int) -> tuple[Array, Array]:
        """``target − matrix @ v``, with v shifted to 0 at ``origin``; and the most that rounding adds to each entry.

        It takes differences, which lose no digits.
        """
        residual, rounding = target.copy(), ROUNDING * np.abs(target)
        if leak:
            leaked = leak * self.above(origin)
            residual -= leaked
            rounding += ROUNDING * np.abs(leaked)
        subtract = partial(_subtract_drops, matrix, self, residual, rounding)
        run_split(subtract, len(target), threads_for(len(target)))
        return residual, rounding


@kernel
def _subtract_drops(
    matrix: Stencil, values: Values, out: Array, rounding: Array, begin: int, end: int
) -> None:
    offsets, rates, (high, low) = matrix.offsets, matrix.rates, values
    for start in range(begin, end, _BLOCK):
        for k in range(len(offsets)):
            first, last = max(start, -offsets[k]), min(start + _BLOCK, end, len(out) - offsets[k])
            target, rate, there = out[first:], rates[k, first:], first + offsets[k]
            high_here, high_there, low_here, low_there = high[first:], high[there:], low[first:], low[there:]
            error = rounding[first:]
            for at in range(last - first):
                term = rate[at] * ((high_here[at] - high_there[at]) + (low_here[at] - low_there[at]))
                target[at] -= term
                error[at] += ROUNDING * abs(term)
