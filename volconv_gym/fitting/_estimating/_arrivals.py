"""Rates of arrival and the line at opening, with errors that take each day as one observation."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats

from volconv_gym._support import Array
from volconv_gym.fitting._clock import clock_tick
from volconv_gym.fitting._numbers import Curve, Findings, Measured, Remarked
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, Log, Records, Visits

_SHORTEST_PERIOD = 15 * MINUTE
# A period is halved if its halves differ by so many standard errors. Every hour is tried, so the bar is high.
_CLEARLY_DIFFERENT = 3.5
_FALSE_LINE_RATE = 1e-3


def ratio(counts: Array, exposures: Array, least_variance: float) -> tuple[float, float]:
    """The ratio of two totals over days. Its error is from the days' scatter, but never below the model's own."""
    days, value = len(counts), counts.sum() / exposures.sum()
    scatter = np.sum((counts - value * exposures) ** 2) * days / max(days - 1, 1)
    return float(value), float(np.sqrt(max(scatter, least_variance)) / exposures.sum())


def counts_by_day(arrivals: Visits, days: Array, edges: Array) -> Array:
    """A row for each day, and a column for each period between two ``edges``."""
    periods, period = len(edges) - 1, np.searchsorted(edges[1:-1], arrivals.time, "right")
    cell = np.searchsorted(days, arrivals.day) * periods + period
    return np.bincount(cell, minlength=len(days) * periods).reshape(len(days), periods)


def line_at_opening(log: Log, records: Records) -> tuple[Measured | None, Array, float]:
    """The mean number who wait at opening, if the clock's first tick has more arrivals than the rate explains.

    Also returns which rows are in that tick, and its length. Neither may then count towards the rate.
    """
    days, tick = records.days[log.kind], max(clock_tick(log.came), MINUTE)
    was_served_early = log.started < log.day * DAY + records.hours.opens
    is_first, window = (
        (log.time < tick) & ~was_served_early,
        min(4 * tick + 10 * MINUTE, records.hours.length),
    )
    is_next = (log.time >= tick) & (log.time < window)
    if tick > _SHORTEST_PERIOD or window <= tick or not records.hours.closes:
        return None, np.zeros(len(log), bool), 0.0
    if stats.binom.sf(is_first.sum() - 1, is_first.sum() + is_next.sum(), tick / window) > _FALSE_LINE_RATE:
        return None, np.zeros(len(log), bool), 0.0
    first, following = (
        np.bincount(np.searchsorted(days, log.day), each, len(days)) for each in (is_first, is_next)
    )
    excess = first - following * tick / (window - tick)
    return Measured(*ratio(excess, np.ones(len(days)), first.sum()), int(first.sum())), is_first, tick


def arrival_rate(
    what: str, arrivals: Visits, rows_each: Array, records: Records, found: Findings, unwatched: float = 0.0
) -> Any:
    """By period or steady. Each arrival stands for ``rows_each`` rows. The first ``unwatched`` seconds do not count."""
    days = records.days[arrivals.kind]
    edges = records.hours.edges if found.steady else _edges(arrivals, days, records.hours.edges, unwatched)
    counts, widths = counts_by_day(arrivals, days, edges), np.diff(np.maximum(edges, unwatched)) / HOUR
    rows = np.bincount(np.searchsorted(edges[1:-1], arrivals.time, "right"), rows_each, len(widths))

    def rate(by_day: Array, width: float, rows: float, label: str = "") -> Measured:
        return Measured(*ratio(by_day, np.full(len(days), width), max(by_day.sum(), 1)), int(rows), label)

    starts = [records.hours.label(edge) for edge in edges[:-1]]
    by_period = [rate(*each) for each in zip(counts.T, widths, rows, starts, strict=True)]
    steady = rate(counts.sum(axis=1), widths.sum(), rows.sum())
    shown = [steady] * len(by_period) if found.steady else by_period
    recorded = np.array([each.value for each in by_period])
    fitted, errors = np.array([(each.value, each.stderr) for each in shown]).T
    found.curves.append(Curve(f"Arrivals: {what}", "per hour", edges / HOUR, recorded, fitted, errors))
    _warn_of_bursts(what, counts, found)
    if found.steady:
        found.notes.warn_if_thin(f"the rate of {what}", len(arrivals), "arrivals")
        return steady
    found.notes.warn_if_thin(f"a usual hour's rate of {what}", int(np.median(counts.sum(axis=0))), "arrivals")
    return {"from_hour": Remarked(starts, "each rate holds until the next"), "rate": by_period}


def _edges(arrivals: Visits, days: Array, hours: Array, unwatched: float) -> Array:
    """Whole hours, with the half and quarter hours at which the rate clearly changes."""
    # Times that were rounded to the quarter hour would heap in a pattern of their own.
    if clock_tick(arrivals.came) > 5 * MINUTE:
        return hours
    quarters = np.append(np.arange(0, hours[-1] - _SHORTEST_PERIOD / 2, _SHORTEST_PERIOD), hours[-1])
    counts, widths = counts_by_day(arrivals, days, quarters), np.diff(np.maximum(quarters, unwatched))

    def inner_edges(first: int, end: int) -> list[int]:
        """Among the quarters from ``first`` to ``end``."""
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
    both = earlier + later
    if not both.any():
        return False
    share, error = ratio(earlier, both, both.sum() * even_share * (1 - even_share))
    return abs(share - even_share) > _CLEARLY_DIFFERENT * error


def _warn_of_bursts(what: str, counts: Array, found: Findings) -> None:
    """Pearson's test of whether each day spreads its own total over the periods alike."""
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    if freedom < 1:
        return
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    excess = np.sum((counts - expected) ** 2 / expected) / freedom
    if excess > 1.2 and stats.chi2.sf(excess * freedom, freedom) < 0.001:
        found.notes.add(
            f"Within a day, the arrivals of {what} come in bursts: a period's count has {excess:.1f} times the "
            "variance of Poisson arrivals. The errors allow for that, but the scenario does not.",
            0.05 * (excess - 1),
        )
