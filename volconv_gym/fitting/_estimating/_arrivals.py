"""Rates of arrival and the line at opening, with errors that take each day as one observation."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special, stats

from volconv_gym._support import Array
from volconv_gym.fitting._clock import clock_tick, has_shorter_hours
from volconv_gym.fitting._estimating._stream import Stream, ratio_over_days
from volconv_gym.fitting._measured import Curve, Diagnostics, Measured, WithRemark
from volconv_gym.fitting._notes import MAJOR
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, OpeningHours, Records, Visits

_SHORTEST_PERIOD = 15 * MINUTE
# A period is halved if its halves differ by this many standard errors. The number is high because every hour of the
# day is tested.
_CLEARLY_DIFFERENT = 3.5
_FALSE_LINE_RATE = 1e-3
# A period has its own rate if, over all days together, it was watched for this share of its length.
_LEAST_WATCHED = 0.25


def line_at_opening(stream: Stream, records: Records) -> tuple[Measured | None, Stream]:
    """The mean number who wait at opening; ``None`` unless the clock's first tick has too many arrivals for the
    rate.

    Also returns the arrivals that the rate rests on. With a line, they leave out that tick.
    """
    log, dispersion = stream.arrivals, stream.dispersion
    tick = max(clock_tick(log.came), MINUTE)
    # The first tick is compared with the rest of this window.
    window = min(4 * tick + 10 * MINUTE, records.hours.length)
    if tick > _SHORTEST_PERIOD or window <= tick or not records.hours.closes or records.is_partial:
        return None, stream
    was_served_early = log.started < log.day * DAY + records.hours.opens
    is_first = (log.time < tick) & ~was_served_early
    is_next = (log.time >= tick) & (log.time < window)
    # This is the tail of a binomial distribution, in which a bunch is only one piece of evidence.
    p_value = special.betainc(is_first.sum() / dispersion, is_next.sum() / dispersion + 1, tick / window)
    if not is_first.any() or p_value > _FALSE_LINE_RATE:
        return None, stream
    first, following, _ = stream.counts(np.array([0, tick, window, np.inf])).T
    excess = first - following * tick / (window - tick)
    line = Measured(*ratio_over_days(excess, stream.levels, first.sum()), int(first.sum()))
    return line, stream._replace(watched=np.maximum(stream.watched, tick))


def arrival_rate(
    what: str,
    stream: Stream,
    records: Records,
    steady: bool,
    diagnostics: Diagnostics,
    rows_each: Array | None = None,
) -> Any:
    """The value of an ``arrival_rate`` key: a rate for each period or, if ``steady``, one rate.

    Arrival k stands for ``rows_each[k]`` rows of the table, and by default for one.
    """
    notes, edges = diagnostics.notes, records.hours.edges if steady else period_edges(stream, records.hours)
    counts, watched, rows = (
        stream.counts(edges),
        stream.hours(edges),
        stream.counts(edges, rows_each).sum(axis=0),
    )

    def rate(by_day: Array, hours: Array, rows: float, label: str = "") -> Measured:
        least_variance = stream.dispersion * max(by_day.sum(), 1)
        value, error = ratio_over_days(by_day, hours, least_variance)
        return Measured(value, math.hypot(error, value * stream.trend_error), int(rows), label)

    least_hours = _LEAST_WATCHED * np.diff(edges) / HOUR
    # A door that was shut all the time says little of that period's rate, but is no fault of the records.
    is_unwatched = Stream.of(stream.arrivals, records).hours(edges).sum(axis=0) < least_hours
    starts = [records.hours.label(edge) for edge in edges[:-1]]
    all_day = rate(counts.sum(axis=1), watched.sum(axis=1), rows.sum())
    by_period = []
    for period, start in enumerate(starts):
        if watched[:, period].sum() >= least_hours[period]:
            by_period.append(rate(counts[:, period], watched[:, period], rows[period], start))
        else:
            by_period.append(replace(all_day, label=start))
            if is_unwatched[period] and not steady:
                notes.add(
                    f"The period from {start} was hardly watched, so it gets the mean rate of the day.", MAJOR
                )
    shown = [all_day] * len(by_period) if steady else by_period
    recorded = np.array([each.value for each in by_period])
    fitted, errors = np.array([(each.value, each.stderr) for each in shown]).T
    diagnostics.curves.append(Curve(f"Arrivals: {what}", "per hour", edges / HOUR, recorded, fitted, errors))
    if not records.is_partial and _days_have_equal_hours(stream.arrivals):
        _warn_of_bursts(what, counts / stream.dispersion, diagnostics)
    if steady:
        notes.warn_if_thin(f"the rate of {what}", int(counts.sum()), "arrival")
        return all_day
    notes.warn_if_thin(f"a typical hour's rate of {what}", int(np.median(counts.sum(axis=0))), "arrival")
    return {"from_hour": WithRemark(starts, "each rate holds until the next"), "rate": by_period}


def period_edges(stream: Stream, hours: OpeningHours) -> Array:
    """Whole hours, with the half and quarter hours at which the rate clearly changes."""
    # Times that were rounded coarsely would gather in some quarters, which would look like changes of the rate.
    if clock_tick(stream.arrivals.came) > 5 * MINUTE:
        return hours.edges
    quarters = np.append(np.arange(0, hours.length - _SHORTEST_PERIOD / 2, _SHORTEST_PERIOD), hours.length)
    counts, watched = stream.counts(quarters), stream.hours(quarters)

    def is_uneven(first: int, middle: int, end: int) -> bool:
        """Whether the earlier half clearly has another share of the arrivals than of the time watched."""
        earlier, both = counts[:, first:middle].sum(axis=1), counts[:, first:end].sum(axis=1)
        if not both.any():
            return False
        time = watched[:, first:end].sum(axis=1)
        even_share = watched[:, first:middle].sum(axis=1) / np.where(time > 0, time, 1)
        least_variance = stream.dispersion * np.sum(both * even_share * (1 - even_share))
        excess, error = ratio_over_days(earlier - both * even_share, both, least_variance)
        return abs(excess) > _CLEARLY_DIFFERENT * error

    def inner_edges(first: int, end: int) -> list[int]:
        """The quarters between ``first`` and ``end`` at which the rate changes, found by halving."""
        if end - first < 2:
            return []
        middle = (first + end) // 2
        finer = [*inner_edges(first, middle), *inner_edges(middle, end)]
        return [middle, *finer] if finer or is_uneven(first, middle, end) else []

    places = np.searchsorted(quarters, hours.edges).tolist()
    inner = [at for first, end in pairwise(places) for at in inner_edges(first, end)]
    return np.asarray(quarters[sorted([*places, *inner])])


def _days_have_equal_hours(arrivals: Visits) -> bool:
    return not has_shorter_hours(arrivals.time, np.unique(arrivals.day, return_inverse=True)[1]).any()


def _warn_of_bursts(what: str, counts: Array, diagnostics: Diagnostics) -> None:
    """Pearson's chi-squared test of whether all days spread their arrivals over the periods in the same way.

    The ``counts`` are divided by their dispersion, so that bunches do not count as bursts.
    """
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    if freedom < 1:
        return
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    excess = np.sum((counts - expected) ** 2 / expected) / freedom
    if excess > 1.2 and stats.chi2.sf(excess * freedom, freedom) < 0.001:
        diagnostics.notes.add(
            f"Within a day, the arrivals of {what} come in bursts: a period's count has {excess:.1f} times "
            "the variance that the scenario gives it. The standard errors allow for that, but the scenario has "
            "no such long bursts.",
            0.05 * (excess - 1),
        )
