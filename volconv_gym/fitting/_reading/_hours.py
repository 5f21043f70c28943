"""When the centre is open, and which rows and times belong to its days."""

import math
from collections.abc import Sequence

import numpy as np

from volconv_gym.fitting._clock import is_spike
from volconv_gym.fitting._notes import Notes, option
from volconv_gym.fitting._reading._table import Table
from volconv_gym.fitting._reading._times import Entries
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, OpeningHours, Visits

_QUARTER = 15 * MINUTE
# An hour is quiet if it has less than this share of a usual hour's comings and goings.
_QUIET = 0.03
_EARLY = 30 * MINUTE
_NO_END = f"the end is blank. If that means still there at closing, use {option('blank_ends', 'closing')}"


def find_hours(tables: Sequence[Entries], opens: float | None, length: float | None) -> OpeningHours:
    """The day is what the longest quiet stretch leaves, to the quarter of an hour. What is given stands."""
    arrivals = np.concatenate([entries.came for entries in tables])
    ends = np.concatenate([entries.left[~np.isnan(entries.left)] for entries in tables])
    # Spikes of ends are closing time or a program's default, and say nothing of when people are about.
    moments = np.concatenate([arrivals, ends[~is_spike(ends)]]) % DAY
    counts = np.bincount((moments // HOUR).astype(int), minlength=24)
    busy = np.flatnonzero(counts > _QUIET * np.average(counts, weights=counts) + (len(moments) > 100))
    gaps = np.diff(busy, append=busy[0] + 24)
    if gaps.max() == 1:
        return OpeningHours(opens or 0.0, length or DAY)
    first, span = busy[(gaps.argmax() + 1) % len(busy)] * HOUR, (25 - gaps.max()) * HOUR
    came, went = (arrivals - first) % DAY, (ends - first) % DAY
    if opens is None:
        opens = (first + came.min() // _QUARTER * _QUARTER) % DAY
    # The last spike of ends is closing, unless it stands alone in the night, as a default of 23:59 does.
    reach = np.where((ends + MINUTE) % DAY <= MINUTE, HOUR, 6 * HOUR)
    closing = went[is_spike(ends) & (went >= np.quantile(came, 0.95)) & (went <= span + reach)]
    latest = max(came[came < span].max(initial=0) + 1, went[went <= span].max(initial=0))
    last = math.ceil(latest / _QUARTER) * _QUARTER
    if len(closing) and closing.max() > latest - HOUR:
        last = round(closing.max() / MINUTE) * MINUTE
    return OpeningHours(opens, length or (first + last - opens) % DAY or DAY)


def place(table: Table, entries: Entries, hours: OpeningHours, blank_ends: str, notes: Notes) -> Visits:
    """Give each row its day, and blank the times that cannot be true."""
    early = min(_EARLY, DAY - hours.length)
    span = f"{hours.label(0)} to {hours.label(hours.length)}"
    why = f"arrived outside the opening hours, {span}. To change those, set opens and horizon in the base"
    entries = notes.leave_out(
        entries, (entries.came - hours.opens + early) % DAY - early >= hours.length, why
    )
    day = (entries.came - hours.opens + early) // DAY
    opening = day * DAY + hours.opens
    notes.about(
        entries, entries.came < opening, "arrived shortly before opening, and counted in the first hour"
    )
    closing = opening + hours.length
    if not hours.closes:  # only the end of the records cuts anything short
        closing[:] = np.nanmax([entries.came, entries.started, entries.left])
    started, left = entries.started, entries.left
    if "out" in table or "ended" in table:
        is_late = left > (closing + HOUR if hours.closes else entries.came + 20 * HOUR)
        is_default = is_late & is_spike(left)
        is_backwards = entries.is_backwards | (is_late & entries.is_overnight & ~is_default)
        doubts = {
            "a later time cannot be read": entries.is_unreadable,
            "the times run backwards": is_backwards,
            "the end is long after closing and the same in many rows, like a default": is_default,
            _NO_END: np.isnan(left) & (blank_ends == "unknown"),
        }
        is_doubted = np.zeros(len(entries), bool)
        for why, which in doubts.items():
            notes.about(entries, which & ~is_doubted, f"counted as arrivals only: {why}")
            is_doubted |= which
        # A start tells the wait, even if the end is blank.
        started = np.where((is_doubted & ~np.isnan(left)) | is_backwards, np.nan, started)
        left = np.where(is_doubted, np.nan, np.where(np.isnan(left), closing, left))
    time = np.maximum(entries.came - opening, 0)
    return Visits(entries.kind, entries.number, day, time, closing, entries.came, started, left)
