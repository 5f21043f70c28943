"""How the days differ: by chance, which the scenario can hold, or in their hours or along a trend, which it cannot."""

import datetime

import numpy as np
import pandas as pd
from scipy import stats

from volconv_gym._support import Array
from volconv_gym.fitting._clock import TRIMMED, has_shorter_hours
from volconv_gym.fitting._notes import FIRST, Notes, counted
from volconv_gym.fitting._numbers import Measured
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
# With fewer arrivals a day, the days of a weekday are pooled to tell their hours.
_ENOUGH_TO_TELL_HOURS = 30


def daily_counts(arrivals: Visits, days: Array) -> Array:
    return np.bincount(np.searchsorted(days, arrivals.day), minlength=len(days))


def day_variation(arrivals: Visits, days: Array) -> Measured | None:
    """By the method of moments, if the daily counts vary more than Poisson counts would."""
    counts, freedom = daily_counts(arrivals, days), len(days) - 1
    if freedom < 2:
        return None
    mean, variance = counts.mean(), counts.var(ddof=1)
    if stats.chi2.sf(freedom * variance / mean, freedom) > _FALSE_VARIATION_RATE:
        return None
    square = (variance - mean) / mean**2
    # The error of a squared coefficient of variation, for gamma factors, by the delta method.
    # Two degrees of freedom fewer allow for its being estimated too, as in Student's t.
    error_of_square = variance / mean**2 * np.sqrt(2 * (1 + square) / max(freedom - 2, 1))
    value = float(np.sqrt(square))
    return Measured(min(value, MAX_VARIATION), float(error_of_square / (2 * value)), len(arrivals))


def are_days_alike(visits: Visits, days: Array, hours: OpeningHours, notes: Notes) -> bool:
    """If they are not, the first note says how."""
    fault = _kinds_of_day(visits, hours, notes)
    if not fault and visits.kind == "customers":
        fault = _trend(visits, days)
        _warn_of_busy_weekdays(visits, days, notes)
    if fault:
        notes.add(fault, FIRST)
    return not fault


def _kinds_of_day(visits: Visits, hours: OpeningHours, notes: Notes) -> str:
    """Also notes the odd day that was cut short, which is no kind of its own."""
    days, day, counts = np.unique(visits.day, return_inverse=True, return_counts=True)
    by_weekday = np.median(counts) < _ENOUGH_TO_TELL_HOURS and has_calendar(days)
    unit = np.unique(weekday_of(visits.day), return_inverse=True)[1] if by_weekday else day
    is_short = np.bincount(day, has_shorter_hours(visits.time, unit)[unit]) > 0
    is_common = is_short.sum() >= max(2, 0.1 * len(days))
    if not is_common:
        what = "on days that seem cut short, or misdated. Those count as whole days and lower the rates"
        notes.about(visits, is_short[day], what, severity=3)
        return ""
    spans = (
        pd.Series(visits.time)
        .groupby(unit)
        .quantile(np.array([TRIMMED, 1 - TRIMMED]))
        .to_numpy()
        .reshape(-1, 2)
    )
    kind = _clusters(spans, max(HOUR, 0.15 * hours.length))[unit]
    return _describe([visits.where(kind == each) for each in range(kind.max() + 1)], hours)


def _clusters(spans: Array, tolerance: float) -> Array:
    """Number the spans, so that those that start and end alike share a number."""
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
        quarters = np.quantile(kind.time, [TRIMMED, 1 - TRIMMED]) / (15 * MINUTE)
        start, end = (
            hours.label(np.floor(quarters[0]) * 15 * MINUTE),
            hours.label(np.ceil(quarters[1]) * 15 * MINUTE),
        )
        which = f"{counted(len(np.unique(kind.day)), 'day')}, the first in row {kind.number.min()}"
        parts.append(f"{', '.join(names) if goes_by_weekday else which}, with arrivals from {start} to {end}")
    advice = "Select one kind with --since or --only"
    if goes_by_weekday:
        advice = f"Fit each kind apart, as with --weekdays {','.join(weekdays[0])} (weekdays={weekdays[0]} in Python)"
    return (
        f"The records hold kinds of day with different hours: {'; '.join(parts)}. Fitted as one day, they lower the "
        f"rates, and a plan will not hold. {advice}."
    )


def _warn_of_busy_weekdays(visits: Visits, days: Array, notes: Notes) -> None:
    """The scenario holds these as days that vary, so a plan keeps its promise only on average over the week."""
    counts, weekday = daily_counts(visits, days), weekday_of(days)
    groups = {WEEKDAYS[at]: counts[weekday == at] for at in np.unique(weekday)}
    if not has_calendar(days) or not 1 < len(groups) < len(days) - 2 or not any(map(np.ptp, groups.values())):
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
    counts = daily_counts(visits, days)
    if len(days) < 5 or not counts.std():
        return ""
    line = stats.linregress(days, np.log(counts + 0.5))
    first, last = np.exp(line.intercept + line.slope * days[[0, -1]])
    if line.pvalue > _FALSE_TREND_RATE or max(first / last, last / first) < _LEAST_TREND:
        return ""
    latest = datetime.date(1970, 1, 1) + datetime.timedelta(int(days[-max(len(days) // 3, 2)]))
    return (
        f"Demand has a trend: it {'falls' if last < first else 'rises'} from about {first:,.0f} customers a day at the "
        f"start of the records to about {last:,.0f} at their end. The scenario is their average, and fits neither. "
        f"For the latest days, use --since {latest}."
    )
