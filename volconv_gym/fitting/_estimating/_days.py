"""How the recorded days differ. A scenario can hold chance variation, but neither different hours nor a trend."""

import datetime

import numpy as np
import pandas as pd
from scipy import stats

from volconv_gym._support import Array
from volconv_gym.fitting._clock import TRIMMED_SHARE, has_shorter_hours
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
# With fewer arrivals a day than this, all days of one weekday are pooled to find their hours.
_ENOUGH_TO_TELL_HOURS = 30


def daily_counts(arrivals: Visits, days: Array) -> Array:
    return np.bincount(np.searchsorted(days, arrivals.day), minlength=len(days))


def day_variation(arrivals: Visits, days: Array) -> Measured | None:
    """The sd of a day's factor, by the method of moments; ``None`` unless daily counts vary more than Poisson
    counts.
    """
    counts, freedom = daily_counts(arrivals, days), len(days) - 1
    if freedom < 2:
        return None
    mean, variance = counts.mean(), counts.var(ddof=1)
    if stats.chi2.sf(freedom * variance / mean, freedom) > _FALSE_VARIATION_RATE:
        return None
    square = (variance - mean) / mean**2
    # This is the error of a squared coefficient of variation, for gamma factors, by the delta method. Dividing by
    # two fewer degrees of freedom allows for the error being estimated too, as in Student's t.
    error_of_square = variance / mean**2 * np.sqrt(2 * (1 + square) / max(freedom - 2, 1))
    value = float(np.sqrt(square))
    return Measured(min(value, MAX_VARIATION), float(error_of_square / (2 * value)), len(arrivals))


def are_days_alike(visits: Visits, days: Array, hours: OpeningHours, notes: Notes) -> bool:
    """Whether the days have the same hours and no trend. If they do not, a note that ranks first says how."""
    fault = _kinds_of_day(visits, hours, notes)
    if not fault and visits.kind == "customers":
        fault = _trend(visits, days)
        _warn_of_busy_weekdays(visits, days, notes)
    if fault:
        notes.add(fault, DAYS_DIFFER)
    return not fault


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
            "day, which lowers the rates"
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
        f"rates, and a plan will not hold. {advice}."
    )


def _warn_of_busy_weekdays(visits: Visits, days: Array, notes: Notes) -> None:
    """A scenario takes such weekdays for chance variation, so a plan holds only on average over the week."""
    counts, weekday = daily_counts(visits, days), weekday_of(days)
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


def _trend(visits: Visits, days: Array) -> str:
    """A sentence on the trend in daily demand, or an empty string if there is none."""
    counts = daily_counts(visits, days)
    if len(days) < 5 or not counts.std():
        return ""
    line = stats.linregress(days, np.log(counts + 0.5))
    first, last = np.exp(line.intercept + line.slope * days[[0, -1]])
    if line.pvalue > _FALSE_TREND_RATE or max(first / last, last / first) < _LEAST_TREND:
        return ""
    latest = datetime.date(1970, 1, 1) + datetime.timedelta(int(days[-max(len(days) // 3, 2)]))
    return (
        f"Demand has a trend: it {'falls' if last < first else 'rises'} from about {first:,.0f} customers a "
        f"day at the start of the records to about {last:,.0f} at their end. The scenario has the average "
        f"demand, which fits neither the start nor the end. To fit the latest days, use --since {latest}."
    )
