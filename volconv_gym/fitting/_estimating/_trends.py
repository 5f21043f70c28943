"""Whether a stream of arrivals rises or falls from day to day, and what that means for the next day.

The logarithm of the rate is a straight line in the date. It is fitted by quasi-likelihood, in which a day with the
mean m has the variance d × m + v² × m². Here d is the stream's dispersion, and v is how much days vary around the line.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from volconv_gym._support import Array
from volconv_gym.fitting._estimating._days import Demand, daily_demand
from volconv_gym.fitting._estimating._stream import Stream
from volconv_gym.fitting._records import Records

# This rate of false alarms is shared among the tasks and the volunteers.
_FALSE_TREND_RATE = 0.04
# A trend matters if the last day and the first differ by this factor.
_LEAST_TREND = 1.15
# A few days can seldom pass so strict a test, and a disaster's demand may halve in them. So a steep trend needs less.
_LEAST_DAYS, _FEW_DAYS, _STEEP_TREND, _FALSE_EARLY_RATE = 5, 10, 1.5, 0.05
_ROUNDS = 30


class Trend(NamedTuple):
    """A clear trend.

    Attributes:
        levels: For each day of the stream, its rates ÷ those of the day after the records end.
        error: What the slope's standard error adds to that of the next day's rates, as a share.
        sentence: The trend in words.
    """

    levels: Array
    error: float
    sentence: str


def with_trend(what: str, stream: Stream, records: Records) -> tuple[Stream, Trend | None]:
    """The stream at the levels of its trend, if that is clear and matters. Among unlike days it would mean nothing."""
    demand = daily_demand([stream], records.hours)
    if np.count_nonzero(demand.counts) < _LEAST_DAYS or not records.has_same_hours:
        return stream, None
    slope, error, centre = _line(demand)
    days = len(demand.days)
    p_value, change = 2 * stats.t.sf(abs(slope) / error, days - 2), math.exp(abs(slope) * np.ptp(demand.days))
    tests = (records.sheet is not None) + (records.log is not None) * len(records.task_names)
    is_clear = p_value < _FALSE_TREND_RATE / tests and change >= _LEAST_TREND
    is_early_sign = days < _FEW_DAYS and p_value < _FALSE_EARLY_RATE and change >= _STEEP_TREND
    if not (is_clear or is_early_sign):
        return stream, None
    every_day = np.unique(np.concatenate(list(records.days.values())))
    next_day = every_day[-1] + np.median(np.diff(every_day))
    levels = np.exp(slope * (stream.days - next_day))
    sentence = (
        f"The arrivals of {what} {'fall' if slope < 0 else 'rise'} from day to day. On the day after the records "
        f"end, they are {1 / levels[0]:.0%} of the first day's."
    )
    trend = Trend(levels, error * (next_day - centre), sentence)
    return stream._replace(levels=levels), trend


def _line(demand: Demand) -> tuple[float, float, float]:
    """The slope, its standard error, and the date at which the line is best known, by Fisher scoring."""
    days, counts = demand.days, demand.counts
    expected, variation_squared = (counts + demand.usual) / 2, 0.0
    for _ in range(_ROUNDS):
        weights = expected / (demand.dispersion + variation_squared * expected)
        logarithms = np.log(expected / demand.usual) + counts / expected - 1
        centre = np.average(days, weights=weights)
        leverage = weights @ (days - centre) ** 2
        slope = (weights * (days - centre)) @ logarithms / leverage
        expected = demand.usual * np.exp(np.average(logarithms, weights=weights) + slope * (days - centre))
        scatter = np.sum((counts - expected) ** 2 / expected) * len(days) / (len(days) - 2)
        variation_squared = max(scatter - demand.dispersion * len(days), 0) / expected.sum()
    return float(slope), float(leverage**-0.5), float(centre)
