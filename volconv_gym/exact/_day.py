"""One policy's day, by uniformization (Jensen, 1953).

While rates and decisions stay the same, the chain takes a Poisson number of discrete ticks. Every term of
that series is positive, and the chance of the ticks that are left out bounds the error.
"""

import math
from collections.abc import Iterable
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from volconv_gym._support import Array
from volconv_gym._support.jit import fusing_kernel, scratch
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym._support.threads import stop_if_abandoned
from volconv_gym.exact._chain import Chain, Control
from volconv_gym.exact._stencil import Stencil
from volconv_gym.exact._tiles import TILE, multiply_tile
from volconv_gym.exact._totals import Totals, add_totals, totals
from volconv_gym.scenario import Period

_CHANCE_LEFT_OUT = 1e-12
# A kernel returns to Python about this often, so that Ctrl-C is heard.
_PRODUCTS_PER_CALL = 500_000_000


class Stretch(NamedTuple):
    """A part of the day with constant rates and decisions. ``admit`` is as in ``Control``."""

    period: Period
    start: float
    end: float
    admit: Array


class Day(NamedTuple):
    """A policy's expected totals, and the expected ``[y, x_1, …, x_n]`` at each of the hours asked for."""

    totals: Totals
    means: Array


class Flow:
    """Carries a vector through time under ``matrix``: values under −Q, or a distribution under its transpose."""

    def __init__(self, chain: Chain, matrix: Stencil) -> None:
        self._rate = float(matrix.diagonal.max()) or 1.0
        self._tiled = chain.tiled(matrix)

    def carry(self, vector: Array, hours: float) -> tuple[Array, Array]:
        """The vector after ``hours``, and its integral over them."""
        pieces = math.ceil(hours * self._rate * self._tiled.matrix.rates.size / _PRODUCTS_PER_CALL) or 1
        mean = hours * self._rate / pieces
        beyond = pdtrc(np.arange(math.ceil(mean + 9 * math.sqrt(mean) + 20)), mean)
        beyond = np.append(beyond[beyond > _CHANCE_LEFT_OUT], 0.0)
        chances, integral = -np.diff(beyond, prepend=1.0), np.zeros_like(vector)
        for _ in range(pieces):
            stop_if_abandoned()
            start, vector = vector.copy(), np.zeros_like(vector)
            _take_ticks(
                *self._tiled.arrays,
                1 / self._rate,
                chances,
                beyond / self._rate,
                start,
                np.empty_like(start),
                vector,
                integral,
            )
        return vector, integral


def run_day(chain: Chain, stretches: Iterable[Stretch], hours: Array, advance: Advance = unwatched) -> Day:
    """Carry the distribution of the state forward from an empty site. ``hours`` ascend, and are above 0."""
    probability = np.zeros(chain.size)
    probability[0] = 1.0
    means, parts = [], []
    for period, within in groupby(stretches, key=lambda stretch: stretch.period):
        spent, spent_admitting = np.zeros(chain.size), np.zeros(chain.fits.shape)
        for _, start, end, admit in within:
            flow = Flow(chain, chain.matrix(Control(admit, chain.working), period).transposed())
            for begin, stop in pairwise([start, *hours[(start < hours) & (hours < end)], end]):
                probability, in_state = flow.carry(probability, stop - begin)
                spent += in_state
                spent_admitting += admit * in_state
                if stop in hours:
                    means.append(
                        [(counts * probability).sum() for counts in (chain.volunteers, *chain.queues)]
                    )
                advance(stop / chain.periods[-1].end)
        # Every total is linear in the decisions, so their mean over the period stands for them all.
        mean_control = Control(spent_admitting / np.maximum(spent, 1e-300), chain.working)
        parts.append(totals(chain, mean_control, period, spent))
    whole = add_totals(parts)
    cost = whole.cost + (chain.closing_cost() * probability).sum()
    left = (chain.queues * probability).sum(axis=-1)
    return Day(whole._replace(cost=cost, left_at_close=left), np.array(means))


@fusing_kernel
def _take_ticks(
    offsets: Array,
    rates: Array,
    diagonal: Array,
    edges: Array,
    uniform: Array,
    tick_hours: float,
    chances: Array,
    hours: Array,
    current: Array,
    following: Array,
    final: Array,
    integral: Array,
) -> None:
    """``chances[k]`` is that of exactly k ticks, and ``hours[k]`` the expected time between tick k and the next."""
    slope = scratch(TILE, np.float64)
    for tick in range(len(chances)):
        chance, stay = chances[tick], hours[tick]
        for level in range(len(uniform)):
            for tile in range(len(edges) - 1):
                start, count = multiply_tile(
                    offsets, rates, diagonal, edges, uniform, level, tile, current, slope
                )
                now, then, ends, sums = current[start:], following[start:], final[start:], integral[start:]
                for index in range(count):
                    then[index] = now[index] + tick_hours * slope[index]
                for index in range(count):
                    sums[index] += stay * now[index]
                if chance > 0.0:
                    for index in range(count):
                        ends[index] += chance * now[index]
        current, following = following, current
