"""When the centre is open, and which rows and times belong to its days."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._clock import is_spike
from volconv_gym.fitting._notes import Notes, option
from volconv_gym.fitting._reading._slips import is_far_too_long
from volconv_gym.fitting._reading._table import Table
from volconv_gym.fitting._reading._times import Entries
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, OpeningHours, Visits

_QUARTER = 15 * MINUTE
# An hour is quiet if it has less than this share of a usual hour's comings and goings.
_QUIET = 0.03
# How long before opening anyone may come. The second is for customers with no later time, who may have queued for
# the opening.
_EARLY, _EARLY_IN_LINE = 30 * MINUTE, 2 * HOUR
_NO_END = (
    "the time out or end time is blank, so the row counts as an arrival of unknown length. If a blank "
    f"means still there at closing, use {option('blank_ends', 'closing')}"
)


def find_hours(tables: Sequence[Entries], opens: float | None, length: float | None) -> OpeningHours:
    """The opening hours: the whole day minus its longest quiet stretch, to the quarter of an hour.

    If ``opens`` or ``length`` is given, it is used as it is.
    """
    arrivals = np.concatenate([entries.came for entries in tables])
    started = np.concatenate([entries.started for entries in tables])
    left = np.concatenate([entries.left for entries in tables])
    is_outlier = np.concatenate([_has_outlier(entries) for entries in tables])
    ends = left[~np.isnan(left) & (~is_outlier | is_spike(left))]
    # Many ends in the same minute are closing time or a program's default, so they do not show when people are about.
    moments = np.concatenate([arrivals, ends[~is_spike(ends)]]) % DAY
    counts = np.bincount((moments // HOUR).astype(int), minlength=24)
    most_in_quiet_hour = _QUIET * np.average(counts, weights=counts)
    if len(moments) > 100:  # in a large table, one stray row does not make an hour busy
        most_in_quiet_hour += 1
    busy = np.flatnonzero(counts > most_in_quiet_hour)
    gaps = np.diff(busy, append=busy[0] + 24)
    if gaps.max() == 1:
        return OpeningHours(opens or 0.0, length or DAY)
    first, span = busy[(gaps.argmax() + 1) % len(busy)] * HOUR, (25 - gaps.max()) * HOUR
    came, went = (arrivals - first) % DAY, (ends - first) % DAY
    if opens is None:
        opens = (first + _opening(tables, first, came, started) // _QUARTER * _QUARTER) % DAY
    # The last spike of ends is closing time. One around midnight, such as a default of 23:59, counts only if it is
    # close to the busy hours.
    is_around_midnight = (ends + MINUTE) % DAY <= MINUTE
    is_near_busy_hours = went <= span + np.where(is_around_midnight, HOUR, 6 * HOUR)
    is_after_most_arrivals = went >= np.quantile(came, 0.95)
    closing = went[is_spike(ends) & is_after_most_arrivals & is_near_busy_hours]
    # A service may run on after closing, so a customer counts only until it begins.
    seen = (np.fmin(started, left)[~is_outlier] - first) % DAY
    latest = max(came[came < span].max(initial=0) + 1, seen[seen <= span].max(initial=0))
    last = math.ceil(latest / _QUARTER) * _QUARTER
    if len(closing) and closing.max() > latest - HOUR:
        last = round(closing.max() / MINUTE) * MINUTE
    return OpeningHours(opens, length or (first + last - opens) % DAY or DAY)


def _opening(tables: Sequence[Entries], first: float, came: Array, started: Array) -> float:
    """The opening, in seconds from ``first``: the first arrival or, if people queue until a usual start, that start."""
    day, time = np.divmod(started[~np.isnan(started)] - first, DAY)
    if not len(day):
        return float(came.min())
    first_starts = pd.Series(time).groupby(day).min().to_numpy()
    begins = first_starts.min()
    is_usual = (first_starts <= begins + 5 * MINUTE).mean() >= 1 / 3
    queued = sum(
        ((rows.came - first) % DAY < begins - 5 * MINUTE).sum() for rows in tables if rows.kind == "customers"
    )
    return float(begins if is_usual and queued >= max(len(first_starts), 5) else came.min())


def _has_outlier(entries: Entries) -> Array:
    """Whether a row's stay, wait or work lies far beyond all others."""
    until_served_or_gone = np.fmin(entries.started, entries.left) - entries.came
    return np.asarray(is_far_too_long(until_served_or_gone) | is_far_too_long(entries.left - entries.started))


def day_of(moments: Array, hours: OpeningHours) -> Array:
    """The day that a moment belongs to. A day begins halfway through the closed hours before it."""
    closed = DAY - hours.length
    return np.asarray((moments - hours.opens + max(closed / 2, min(closed, _EARLY))) // DAY)


def visits_from(
    table: Table, entries: Entries, hours: OpeningHours, blank_ends: str, notes: Notes
) -> tuple[Visits, Array]:
    """Give each row its day, and blank the times that cannot be true.

    Also returns which rows have no time at all after the arrival.
    """
    entries = _in_hours(table, entries, hours, notes)
    day = day_of(entries.came, hours)
    opening = day * DAY + hours.opens
    closing = opening + hours.length
    if not hours.closes:  # then only the end of the records censors a length
        closing[:] = np.nanmax([entries.came, entries.started, entries.left])
    started, left, came = entries.started, entries.left, entries.came
    is_doubted = np.zeros(len(entries), bool)
    for sentence, which in _reasons_to_doubt(entries, opening, closing, hours).items():
        notes.about(entries, which & ~is_doubted, sentence, severity=0.5)
        is_doubted |= which
    # If only the end is unreadable, the start is kept, since it tells the wait.
    has_unreadable_end = entries.is_unreadable & np.isnan(left)
    started = np.where(is_doubted & ~has_unreadable_end, np.nan, started)
    left = np.where(is_doubted, np.nan, left)
    is_blank = np.isnan(left) & ~is_doubted
    if table.has_ends and blank_ends == "closing":
        left = np.where(is_blank, closing, left)
    elif table.has_ends:
        is_unexplained = is_blank & ~(np.isnan(started) & table.has_waits)
        notes.about(entries, is_unexplained, _NO_END, severity=0.5)
    if table.kind == "customers":  # the wait of those in the line runs from opening
        came = np.where(started < opening, came, np.maximum(came, opening))
    visits = Visits(
        entries.kind, entries.number, day, np.maximum(came - opening, 0), closing, came, started, left
    )
    return visits, is_blank & np.isnan(started) & np.isnan(left)


def _in_hours(table: Table, entries: Entries, hours: OpeningHours, notes: Notes) -> Entries:
    """Leave out the rows that arrived outside the opening hours."""
    opening = day_of(entries.came, hours) * DAY + hours.opens
    early_by, wait_ends = opening - entries.came, np.fmin(entries.started, entries.left)
    is_in_line = (wait_ends >= opening) | (np.isnan(wait_ends) & (early_by <= _EARLY_IN_LINE))
    is_in_line &= (early_by > 0) & (table.kind == "customers")
    left_before_opening = np.isnan(entries.started) & (entries.left < opening) & (table.kind == "customers")
    is_after_closing = early_by <= -hours.length
    is_too_early = (early_by > _EARLY) & ~is_in_line
    is_outside = is_after_closing | is_too_early | left_before_opening
    notes.about(
        entries,
        (early_by > 0) & ~is_in_line & ~is_outside,
        "the arrival was shortly before opening, so it counts in the first hour",
        severity=0.1,
    )
    span = f"{hours.label(0)} to {hours.label(hours.length)}"
    why = (
        f"the arrival was outside the opening hours, {span}, so the row was left out. To change those "
        "hours, set opens and horizon in the base"
    )
    return notes.leave_out(entries, is_outside, why)


def _reasons_to_doubt(
    entries: Entries, opening: Array, closing: Array, hours: OpeningHours
) -> dict[str, Array]:
    """The reasons not to believe a row's later times, each as the sentence of a note and with its rows."""
    left, is_outlier = entries.left, _has_outlier(entries)
    is_late = left > (closing + HOUR if hours.closes else entries.came + 20 * HOUR)
    is_default = is_late & is_spike(left)
    if hours.closes:
        # If many long lengths end within the day, they are not slips but a different kind of visit.
        is_within_day = is_outlier & (left <= closing + HOUR)
        if is_within_day.sum() > max(2, 0.01 * len(entries)):
            is_outlier &= ~is_within_day
        is_outlier |= left >= opening + DAY
    return {
        "a time after the arrival cannot be read, so the row counts only as an arrival": entries.is_unreadable,
        "the times run backwards, so the row counts only as an arrival": entries.is_backwards
        | (is_late & entries.is_overnight & ~is_default),
        "the end is long after closing and the same in many rows, like a default, so the row counts only "
        "as an arrival": is_default,
        "a time lies far from all others, like a slip of the pen or a forgotten sign-out, so the row "
        "counts only as an arrival": is_outlier,
    }
