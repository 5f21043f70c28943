"""Simulate a step down and a step up in every limit, and predict what any set of those steps would do."""

from itertools import pairwise

import numpy as np

from volconv_gym._support import Array
from volconv_gym.planning._search._limits import LimitSpace
from volconv_gym.planning._search._simulator import Simulator

# Penalties, in units of the largest step's volunteer-hours: for each unit by which a share on time misses the
# target, and for a higher limit, which only breaks ties.
_SHORTFALL_PRICE, _TIE_PRICE = 1e4, 1e-3
# A limit that differs by one from the next hour's must save this share of the volunteer-hours.
PRICE_OF_A_CHANGE = 0.002
# The limits whose steps are optimized together, and the passes over all such blocks.
_BLOCK, _SWEEPS = 8, 3


class Neighbourhood:
    """What a step in each limit does to the volunteer-hours, and to each task's margin.

    The effects of the steps are assumed to add up.

    Attributes:
        centre: The limits that the steps start from.
        margins: The margins at the centre. A caller who knows them better may replace them.
    """

    def __init__(
        self, simulator: Simulator, space: LimitSpace, centre: Array, steps: Array, seeds: Array
    ) -> None:
        self.centre = centre
        # The options have a row for each limit, and a column for each choice: stay, step down, step up.
        self._options = space.clipped(centre[:, None] + np.outer(steps, [0, -1, 1]))
        rules = [
            space.rule(np.where(np.arange(len(centre)) == at, option, centre))
            for (at, _), option in np.ndenumerate(self._options)
        ]
        distinct = list(dict.fromkeys(rules))
        scores = dict(zip(distinct, map(simulator.score, simulator.run(distinct, seeds)), strict=True))
        self.margins = scores[rules[0]].margins
        # The last axis of the effects has the change in hours, and then the change in each task's margin.
        effects = np.array([[scores[rule].hours, *scores[rule].margins] for rule in rules])
        self._effects = (effects - effects[0]).reshape(len(centre), 3, -1)
        hours = self._effects[..., 0]
        direction = np.sign(self._options - centre[:, None])
        largest_step = abs(hours).max() or 1.0
        self._effects[..., 0] = hours / largest_step + _TIE_PRICE * direction
        self._change_price = space.is_by_hour * PRICE_OF_A_CHANGE * scores[rules[0]].hours / largest_step

    def best(self, clearance: Array | float = 0.0) -> Array:
        """The limits with the fewest hours that clear the target by this much, or else come nearest.

        It tries every combination of steps within one block of limits at a time. SciPy's ``milp`` could solve this
        too, but it may print on stdout.
        """
        count, needed = len(self.centre), clearance - self.margins
        every, choices = np.arange(count), np.zeros(count, int)
        block_starts = [*range(0, count, _BLOCK // 2)] * _SWEEPS if count > _BLOCK else [0]
        for first in block_starts:
            block = np.roll(every, -first)[:_BLOCK]
            choices[block] = 0
            sums = self._effects[every, choices].sum(axis=0)
            limits = list(self._options[every, choices])
            for at, options in zip(block, np.ix_(*self._options[block]), strict=True):
                sums, limits[at] = sums[..., None, :] + self._effects[at], options
            changes = sum(abs(later - earlier) for earlier, later in pairwise(limits))
            shortfall = (needed - sums[..., 1:]).clip(0).sum(axis=-1)
            prices = sums[..., 0] + _SHORTFALL_PRICE * shortfall + self._change_price * changes
            choices[block] = np.unravel_index(prices.argmin(), prices.shape)
        return np.asarray(self._options[every, choices])
