"""How the recorded days differ: by chance, which a scenario can hold, or by their weekday, which it cannot."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from volconv_gym._support import Array
from volconv_gym.fitting._estimating._stream import Stream
from volconv_gym.fitting._measured import Measured
from volconv_gym.fitting._notes import Notes
from volconv_gym.fitting._records import WEEKDAYS, OpeningHours, Visits, has_calendar, weekday_of
from volconv_gym.scenario import MAX_VARIATION

_FALSE_VARIATION_RATE, _FALSE_PATTERN_RATE = 0.01, 0.005
# A pattern over the week matters if days differ by this factor.
_LEAST_PATTERN = 1.25


class Demand(NamedTuple):
    """How many came on each day that was watched at all, beside how many were to be expected.

    Attributes:
        usual: What the rates, with any trend, give for the hours in which the day was watched.
        dispersion: The variance ÷ the mean of a day's count, if days do not vary.
    """

    days: Array
    counts: Array
    usual: Array
    dispersion: float
    has_trend: bool


def daily_counts(arrivals: Visits, days: Array) -> Array:
    return np.bincount(np.searchsorted(days, arrivals.day), minlength=len(days))


def daily_demand(streams: list[Stream], hours: OpeningHours) -> Demand:
    """The demand of these streams together. They must be of one table."""
    totals, usual = np.zeros((2, len(streams[0].days)))
    for stream in streams:
        counts, watched = stream.counts(hours.edges), stream.hours(hours.edges)
        time = watched.sum(axis=0)
        usual += watched @ (counts.sum(axis=0) / np.where(time > 0, time, 1))
        totals += counts.sum(axis=1)
    dispersion = np.average(
        [each.dispersion for each in streams], weights=[len(each.arrivals) for each in streams]
    )
    is_seen, has_trend = usual > 0, any(stream.trend_error for stream in streams)
    return Demand(streams[0].days[is_seen], totals[is_seen], usual[is_seen], float(dispersion), has_trend)


def day_variation(demand: Demand) -> Measured | None:
    """The sd of a day's factor around any trend, by the method of moments; ``None`` unless daily counts vary more
    than the arrivals' own chance explains.
    """
    days, expected = len(demand.days), demand.usual
    freedom = days - 1 - demand.has_trend
    if freedom < 2:
        return None
    squares = (demand.counts - expected) ** 2
    if stats.chi2.sf(np.sum(squares / expected) / demand.dispersion, freedom) > _FALSE_VARIATION_RATE:
        return None
    total = squares.sum() * days / freedom / np.sum(expected**2)
    square = total - demand.dispersion * expected.sum() / np.sum(expected**2)
    if square <= 0:
        return None
    # This is the error of a squared coefficient of variation, for gamma factors, by the delta method. Dividing by
    # two fewer degrees of freedom allows for the error being estimated too, as in Student's t.
    error_of_square = total * np.sqrt(2 * (1 + square) / max(freedom - 2, 1))
    value = float(np.sqrt(square))
    return Measured(min(value, MAX_VARIATION), float(error_of_square / (2 * value)), int(demand.counts.sum()))


def warn_of_busy_weekdays(demand: Demand, notes: Notes) -> None:
    """A scenario takes such weekdays for chance variation, so a plan holds only on average over the week."""
    days, weekday = demand.days, weekday_of(demand.days)
    counts = demand.counts * demand.usual.mean() / demand.usual
    groups = {WEEKDAYS[at]: counts[weekday == at] for at in np.unique(weekday)}
    has_enough_days = 1 < len(groups) < len(days) - 2
    varies_within_weekday = any(map(np.ptp, groups.values()))
    if not (has_calendar(days) and has_enough_days and varies_within_weekday):
        return
    means = {name: group.mean() for name, group in groups.items()}
    busiest, quietest = max(means, key=means.__getitem__), min(means, key=means.__getitem__)
    is_clear = stats.f_oneway(*map(np.sqrt, groups.values())).pvalue < _FALSE_PATTERN_RATE
    if is_clear and means[busiest] > _LEAST_PATTERN * means[quietest]:
        notes.add(
            f"Weekdays differ: {busiest} has about {means[busiest]:,.0f} customers, and {quietest} about "
            f"{means[quietest]:,.0f}. A plan's promise holds only on average over the week. To plan for one day, "
            f"use --weekdays {busiest}.",
            1 - means[quietest] / means[busiest],
        )
