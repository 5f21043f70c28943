"""One rule for slips of the pen and forgotten sign-outs: a length that lies far from all the others."""

import numpy as np
from scipy.special import ndtri

from volconv_gym._support import Array
from volconv_gym.fitting._records import MINUTE

_FEWEST_LENGTHS, _LARGEST_SHARE = 10, 0.15
# A wrong hour, pm or date adds an hour or more.
_LEAST_EXCESS = 45 * MINUTE
_FALSE_ALARM_RATE = 0.01


def is_far_too_long(lengths: Array) -> Array:
    """Which lengths are outliers: at least twice as long as all the rest, and beyond the reach of a lognormal tail.

    The lognormal is the one through the median and the upper quartile. Its tail is the heaviest of the
    distributions that are fitted, so a true draw from any of them is very seldom this long.
    """
    known = np.sort(np.maximum(lengths[lengths >= 0], MINUTE))
    if len(known) < _FEWEST_LENGTHS:
        return np.zeros(len(lengths), bool)
    median, upper_quartile = np.quantile(known, [0.5, 0.75])
    steps_to_largest = ndtri(1 - _FALSE_ALARM_RATE / len(known)) / ndtri(0.75)
    fence = max(median * (upper_quartile / median) ** steps_to_largest, median + _LEAST_EXCESS)
    longest = known[int((1 - _LARGEST_SHARE) * len(known)) - 1 :]
    past_a_gap = longest[1:][(longest[1:] >= 2 * longest[:-1]) & (longest[1:] > fence)]
    return np.asarray(lengths >= past_a_gap.min(initial=np.inf))
