"""Whether a stream of arrivals rises or falls from day to day, and what that means for the next day.

The logarithm of the rate is a straight line in the date. It is fitted by quasi-likelihood, in which a day with the
mean m has the variance d × m + v² × m². Here d is the stream's dispersion, and v is how much days vary around the line.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from volconv_gym.fitting._estimating._days import Demand, daily_demand
from volconv_gym.fitting._estimating._stream import Stream
from volconv_gym.fitting._records import Records

# This rate of false alarms is shared among the tasks and the volunteers.
_FALSE_TREND_RATE = 0.04
# Once one stream clearly changes, the others are no longer presumed steady. A slope then needs only these errors.
_LIKELY_TREND = 1.0
# A trend matters if the last day and the first differ by this factor.
_LEAST_TREND = 1.1
# A few days can seldom pass so strict a test, and a disaster's demand may halve in them. So a steep trend needs less.
_LEAST_DAYS, _FEW_DAYS, _STEEP_TREND, _FALSE_EARLY_RATE = 5, 10, 1.5, 0.05
_ROUNDS = 30


class _Line(NamedTuple):
    """``centre`` is the date at which the line is best known, and ``change`` its factor over all ``days``."""

    slope: float
    error: float
    centre: float
    days: int
    change: float

    def is_clear(self, tests: int) -> bool:
        p_value = 2 * stats.t.sf(abs(self.slope) / self.error, self.days - 2)
        is_early_sign = self.days < _FEW_DAYS and self.change >= _STEEP_TREND
        return self.change >= _LEAST_TREND and bool(
            p_value < (_FALSE_EARLY_RATE if is_early_sign else _FALSE_TREND_RATE / tests)
        )


def with_trends(streams: list[Stream], records: Records) -> list[Stream]:
    """The streams at the levels of their trends, if any is clear. Among unlike days a trend would mean nothing."""
    demands = [daily_demand([stream], records.hours) for stream in streams]
    lines = {
        at: _line(each) for at, each in enumerate(demands) if np.count_nonzero(each.counts) >= _LEAST_DAYS
    }
    if not (records.has_same_hours and any(line.is_clear(len(streams)) for line in lines.values())):
        return streams
    every_day = np.unique(np.concatenate(list(records.days.values())))
    next_day, streams = every_day[-1] + np.median(np.diff(every_day)), list(streams)
    for at, line in lines.items():
        is_likely = abs(line.slope) > _LIKELY_TREND * line.error and line.change >= _LEAST_TREND
        levels = np.exp(is_likely * line.slope * (streams[at].days - next_day))
        streams[at] = streams[at]._replace(levels=levels, trend_error=line.error * (next_day - line.centre))
    return streams


def describe_trend(what: str, stream: Stream) -> str:
    """For a stream that has a trend."""
    return (
        f"Arrivals {what} {'fall' if stream.levels[0] > 1 else 'rise'} from day to day, to "
        f"{1 / stream.levels[0]:.0%} of the first day's on the day after the records end."
    )


def _line(demand: Demand) -> _Line:
    """By Fisher scoring."""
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
    return _Line(slope, leverage**-0.5, float(centre), len(days), math.exp(abs(slope) * np.ptp(days)))
