"""Rates of arrival and the line at opening, with errors that take each day as one observation."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats

from volconv_gym._support import Array
from volconv_gym.fitting._clock import clock_tick
from volconv_gym.fitting._measured import Curve, Diagnostics, Measured, WithRemark
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, Log, Records, Visits

_SHORTEST_PERIOD = 15 * MINUTE
# A period is halved if its halves differ by this many standard errors. The number is high because every hour of the
# day is tested.
_CLEARLY_DIFFERENT = 3.5
_FALSE_LINE_RATE = 1e-3


def ratio_over_days(counts: Array, exposures: Array, least_variance: float) -> tuple[float, float]:
    """The ratio of two totals over days, and its standard error.

    The error treats each day as one observation. Its variance is never taken below ``least_variance``, which is
    what the model itself implies for the total of ``counts``.
    """
    days, value = len(counts), counts.sum() / exposures.sum()
    scatter = np.sum((counts - value * exposures) ** 2) * days / max(days - 1, 1)
    return float(value), float(np.sqrt(max(scatter, least_variance)) / exposures.sum())


def counts_by_day(arrivals: Visits, days: Array, edges: Array) -> Array:
    """A row for each day, and a column for each period between two ``edges``."""
    periods, period = len(edges) - 1, np.searchsorted(edges[1:-1], arrivals.time, "right")
    cell = np.searchsorted(days, arrivals.day) * periods + period
    return np.bincount(cell, minlength=len(days) * periods).reshape(len(days), periods)


def line_at_opening(log: Log, records: Records) -> tuple[Measured | None, Array, float]:
    """The mean number who wait at opening; ``None`` unless the clock's first tick has too many arrivals for the
    rate.

    Also returns which rows are in that tick, and its length in seconds. The arrival rate must leave out both.
    """
    days, tick = records.days[log.kind], max(clock_tick(log.came), MINUTE)
    # The first tick is compared with the rest of this window.
    window = min(4 * tick + 10 * MINUTE, records.hours.length)
    no_line = None, np.zeros(len(log), bool), 0.0
    if tick > _SHORTEST_PERIOD or window <= tick or not records.hours.closes:
        return no_line
    was_served_early = log.started < log.day * DAY + records.hours.opens
    is_first = (log.time < tick) & ~was_served_early
    is_next = (log.time >= tick) & (log.time < window)
    p_value = stats.binom.sf(is_first.sum() - 1, is_first.sum() + is_next.sum(), tick / window)
    if p_value > _FALSE_LINE_RATE:
        return no_line
    first, following = (
        np.bincount(np.searchsorted(days, log.day), each, len(days)) for each in (is_first, is_next)
    )
    excess = first - following * tick / (window - tick)
    return (
        Measured(*ratio_over_days(excess, np.ones(len(days)), first.sum()), int(first.sum())),
        is_first,
        tick,
    )


def arrival_rate(
    what: str,
    arrivals: Visits,
    rows_each: Array,
    records: Records,
    steady: bool,
    diagnostics: Diagnostics,
    excluded_seconds: float = 0.0,
) -> Any:
    """The value of an ``arrival_rate`` key: a rate for each period or, if ``steady``, one rate.

    Arrival k stands for ``rows_each[k]`` rows of the table. The first ``excluded_seconds`` of each day do not
    count.
    """
    days = records.days[arrivals.kind]
    edges = records.hours.edges if steady else _edges(arrivals, days, records.hours.edges, excluded_seconds)
    counts, widths = counts_by_day(arrivals, days, edges), np.diff(np.maximum(edges, excluded_seconds)) / HOUR
    rows = np.bincount(np.searchsorted(edges[1:-1], arrivals.time, "right"), rows_each, len(widths))

    def rate(by_day: Array, width: float, rows: float, label: str = "") -> Measured:
        return Measured(
            *ratio_over_days(by_day, np.full(len(days), width), max(by_day.sum(), 1)), int(rows), label
        )

    starts = [records.hours.label(edge) for edge in edges[:-1]]
    by_period = [rate(*each) for each in zip(counts.T, widths, rows, starts, strict=True)]
    all_day = rate(counts.sum(axis=1), widths.sum(), rows.sum())
    shown = [all_day] * len(by_period) if steady else by_period
    recorded = np.array([each.value for each in by_period])
    fitted, errors = np.array([(each.value, each.stderr) for each in shown]).T
    diagnostics.curves.append(Curve(f"Arrivals: {what}", "per hour", edges / HOUR, recorded, fitted, errors))
    _warn_of_bursts(what, counts, diagnostics)
    if steady:
        diagnostics.notes.warn_if_thin(f"the rate of {what}", len(arrivals), "arrival")
        return all_day
    diagnostics.notes.warn_if_thin(
        f"one hour's rate of {what}", int(np.median(counts.sum(axis=0))), "arrival"
    )
    return {"from_hour": WithRemark(starts, "each rate holds until the next"), "rate": by_period}


def _edges(arrivals: Visits, days: Array, hours: Array, excluded_seconds: float) -> Array:
    """Whole hours, with the half and quarter hours at which the rate clearly changes."""
    # Times that were rounded coarsely would gather in some quarters, which would look like changes of the rate.
    if clock_tick(arrivals.came) > 5 * MINUTE:
        return hours
    quarters = np.append(np.arange(0, hours[-1] - _SHORTEST_PERIOD / 2, _SHORTEST_PERIOD), hours[-1])
    counts, widths = counts_by_day(arrivals, days, quarters), np.diff(np.maximum(quarters, excluded_seconds))

    def inner_edges(first: int, end: int) -> list[int]:
        """The quarters between ``first`` and ``end`` at which the rate changes, found by halving."""
        if end - first < 2:
            return []
        middle = (first + end) // 2
        earlier, later = counts[:, first:middle].sum(axis=1), counts[:, middle:end].sum(axis=1)
        finer = [*inner_edges(first, middle), *inner_edges(middle, end)]
        share = widths[first:middle].sum() / widths[first:end].sum()
        return [middle, *finer] if finer or _is_uneven(earlier, later, share) else []

    places = np.searchsorted(quarters, hours).tolist()
    inner = [at for first, end in pairwise(places) for at in inner_edges(first, end)]
    return np.asarray(quarters[sorted([*places, *inner])])


def _is_uneven(earlier: Array, later: Array, even_share: float) -> bool:
    """Whether the earlier half of a period clearly gets another share of the arrivals than ``even_share``."""
    both = earlier + later
    if not both.any():
        return False
    share, error = ratio_over_days(earlier, both, both.sum() * even_share * (1 - even_share))
    return abs(share - even_share) > _CLEARLY_DIFFERENT * error


def _warn_of_bursts(what: str, counts: Array, diagnostics: Diagnostics) -> None:
    """Pearson's chi-squared test of whether all days spread their arrivals over the periods in the same way."""
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    if freedom < 1:
        return
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    excess = np.sum((counts - expected) ** 2 / expected) / freedom
    if excess > 1.2 and stats.chi2.sf(excess * freedom, freedom) < 0.001:
        diagnostics.notes.add(
            f"Within a day, the arrivals of {what} come in bursts: a period's count has {excess:.1f} times "
            "the variance of Poisson arrivals. The standard errors allow for that, but the scenario has no "
            "bursts.",
            0.05 * (excess - 1),
        )
