"""How the recorded days differ: by chance, which a scenario can hold, or by a trend or their hours, which it cannot."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from volconv_gym._support import Array
from volconv_gym.fitting._clock import TRIMMED_SHARE, has_shorter_hours
from volconv_gym.fitting._estimating._stream import Stream
from volconv_gym.fitting._measured import Measured
from volconv_gym.fitting._notes import DAYS_DIFFER, Notes, counted
from volconv_gym.fitting._records import (
    HOUR,
    MINUTE,
    WEEKDAYS,
    OpeningHours,
    Visits,
    has_calendar,
    weekday_of,
)
from volconv_gym.scenario import MAX_VARIATION

_FALSE_VARIATION_RATE, _FALSE_TREND_RATE = 0.01, 0.005
# A trend, or a pattern over the week, matters if days differ by this factor.
_LEAST_TREND = 1.25
# A few days can never pass so strict a test, and a disaster's demand may halve in them. So a steep trend needs less.
_LEAST_DAYS_OF_TREND, _FEW_DAYS, _STEEP_TREND, _FALSE_EARLY_RATE = 5, 10, 1.5, 0.05
# With fewer arrivals a day than this, all days of one weekday are pooled to find their hours.
_ENOUGH_TO_TELL_HOURS = 30


class Demand(NamedTuple):
    """How many came on each day, beside how many were to be expected.

    Attributes:
        usual: What the mean rates give for the hours in which the day was watched.
        trend: The factor that a trend puts on those rates on each day; all 1 if there is none.
        next_demand: That factor on the day after the last; ``None`` if there is no trend.
        dispersion: The variance ÷ the mean of a day's count, if days do not vary.
    """

    days: Array
    counts: Array
    usual: Array
    trend: Array
    next_demand: float | None
    dispersion: float


def daily_counts(arrivals: Visits, days: Array) -> Array:
    return np.bincount(np.searchsorted(days, arrivals.day), minlength=len(days))


def daily_demand(stream: Stream, hours: OpeningHours) -> Demand:
    """The demand on the days that were watched at all, with no trend."""
    counts, watched = stream.counts(hours.edges), stream.hours(hours.edges)
    time = watched.sum(axis=0)
    usual = watched @ (counts.sum(axis=0) / np.where(time > 0, time, 1))
    is_seen = usual > 0
    days, totals = stream.days[is_seen], counts.sum(axis=1)[is_seen]
    return Demand(days, totals, usual[is_seen], np.ones(len(days)), None, stream.dispersion)


def with_trend(demand: Demand) -> Demand:
    """Fit a straight line to the logarithm of each day's demand, and keep it if its slope is clear and matters."""
    days, logarithms = demand.days, np.log((demand.counts + 0.5) / demand.usual)
    if len(days) < _LEAST_DAYS_OF_TREND or not np.ptp(logarithms):
        return demand
    line = stats.linregress(days, logarithms)
    change = np.exp(abs(line.slope) * (days[-1] - days[0]))
    is_clear = line.pvalue < _FALSE_TREND_RATE and change >= _LEAST_TREND
    is_early_sign = len(days) < _FEW_DAYS and line.pvalue < _FALSE_EARLY_RATE and change >= _STEEP_TREND
    if not (is_clear or is_early_sign):
        return demand
    next_day = days[-1] + np.median(np.diff(days))
    factors = np.exp(line.slope * (np.append(days, next_day) - days.mean()))
    factors *= demand.counts.sum() / (demand.usual @ factors[:-1])
    return demand._replace(trend=factors[:-1], next_demand=max(round(float(factors[-1]), 2), 0.01))


def day_variation(demand: Demand) -> Measured | None:
    """The sd of a day's factor around any trend, by the method of moments; ``None`` unless daily counts vary more
    than the arrivals' own chance explains.
    """
    days, expected = len(demand.days), demand.usual * demand.trend
    freedom = days - (1 if demand.next_demand is None else 2)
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


def have_same_hours(visits: Visits, hours: OpeningHours, notes: Notes) -> bool:
    """Whether there is only one kind of day. If not, a note that ranks first describes the kinds."""
    if kinds := _kinds_of_day(visits, hours, notes):
        notes.add(kinds, DAYS_DIFFER)
    return not kinds


def _kinds_of_day(visits: Visits, hours: OpeningHours, notes: Notes) -> str:
    """A sentence on the kinds of day with different hours, or an empty string if there is only one kind.

    A rare day with short hours is not a kind of its own, and only gets a note.
    """
    days, day, counts = np.unique(visits.day, return_inverse=True, return_counts=True)
    by_weekday = np.median(counts) < _ENOUGH_TO_TELL_HOURS and has_calendar(days)
    unit = np.unique(weekday_of(visits.day), return_inverse=True)[1] if by_weekday else day
    is_short = np.bincount(day, has_shorter_hours(visits.time, unit)[unit]) > 0
    is_common = is_short.sum() >= max(2, 0.1 * len(days))
    if not is_common:
        what = (
            "the day seems to have shorter hours than the others, or to be misdated. It counts as a full "
            "day, which lowers the rates. If it was watched only in part, use --partial-days"
        )
        notes.about(visits, is_short[day], what, severity=3)
        return ""
    spans = (
        pd.Series(visits.time)
        .groupby(unit)
        .quantile(np.array([TRIMMED_SHARE, 1 - TRIMMED_SHARE]))
        .to_numpy()
        .reshape(-1, 2)
    )
    kind = _clusters(spans, max(HOUR, 0.15 * hours.length))[unit]
    return _describe([visits.where(kind == each) for each in range(kind.max() + 1)], hours)


def _clusters(spans: Array, tolerance: float) -> Array:
    """A number for each span, which is the same for spans that start and end at about the same times."""
    firsts: list[Array] = []
    numbers = []
    for span in spans:
        near = [at for at, first in enumerate(firsts) if np.abs(span - first).max() <= tolerance]
        if not near:
            firsts.append(span)
        numbers.append(near[0] if near else len(firsts) - 1)
    return np.array(numbers)


def _describe(kinds: list[Visits], hours: OpeningHours) -> str:
    kinds = sorted(kinds, key=len, reverse=True)[:4]
    weekdays = [[WEEKDAYS[at] for at in np.unique(weekday_of(kind.day))] for kind in kinds]
    named = [name for names in weekdays for name in names]
    goes_by_weekday = has_calendar(kinds[0].day) and len(set(named)) == len(named)
    parts = []
    for kind, names in zip(kinds, weekdays, strict=True):
        quarters = np.quantile(kind.time, [TRIMMED_SHARE, 1 - TRIMMED_SHARE]) / (15 * MINUTE)
        start, end = (
            hours.label(np.floor(quarters[0]) * 15 * MINUTE),
            hours.label(np.ceil(quarters[1]) * 15 * MINUTE),
        )
        which = f"{counted(len(np.unique(kind.day)), 'day')}, the first in row {kind.number.min()}"
        parts.append(f"{', '.join(names) if goes_by_weekday else which}, with arrivals from {start} to {end}")
    advice = "Select one kind with --since or --only"
    if goes_by_weekday:
        advice = (
            f"Fit each kind separately, as with --weekdays {','.join(weekdays[0])} (weekdays={weekdays[0]} "
            "in Python)"
        )
    return (
        f"The records hold kinds of day with different hours: {'; '.join(parts)}. Fitted as one day, they lower the "
        f"rates, and a plan will not hold. {advice}. If only a part of each day was watched, use "
        "--partial-days (partial_days=True in Python)."
    )


def warn_of_busy_weekdays(demand: Demand, notes: Notes) -> None:
    """A scenario takes such weekdays for chance variation, so a plan holds only on average over the week."""
    days, weekday = demand.days, weekday_of(demand.days)
    counts = demand.counts * demand.usual.mean() / (demand.usual * demand.trend)
    groups = {WEEKDAYS[at]: counts[weekday == at] for at in np.unique(weekday)}
    has_enough_days = 1 < len(groups) < len(days) - 2
    varies_within_weekday = any(map(np.ptp, groups.values()))
    if not (has_calendar(days) and has_enough_days and varies_within_weekday):
        return
    means = {name: group.mean() for name, group in groups.items()}
    busiest, quietest = max(means, key=means.__getitem__), min(means, key=means.__getitem__)
    is_clear = stats.f_oneway(*map(np.sqrt, groups.values())).pvalue < _FALSE_TREND_RATE
    if is_clear and means[busiest] > _LEAST_TREND * means[quietest]:
        notes.add(
            f"Weekdays differ: {busiest} has about {means[busiest]:,.0f} customers, and {quietest} about "
            f"{means[quietest]:,.0f}. A plan's promise holds only on average over the week. To plan for one day, "
            f"use --weekdays {busiest}.",
            1 - means[quietest] / means[busiest],
        )


def warn_of_trend(demand: Demand, notes: Notes) -> None:
    if demand.next_demand is None:
        return
    first, last, coming = demand.usual.mean() * np.append(demand.trend[[0, -1]], demand.next_demand)
    notes.add(
        f"Demand has a trend: it {'falls' if last < first else 'rises'} from about {first:,.0f} customers a "
        f"day at the start of the records to about {last:,.0f} at their end. The scenario has the average "
        f"demand. The trend points to about {coming:,.0f} on the next day, so plan that day with "
        f"--demand {demand.next_demand:.0%} (demand={demand.next_demand:g} in Python).",
        DAYS_DIFFER,
    )
