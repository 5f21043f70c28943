"""When the centre is open, and which rows and times belong to its days."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.fitting._table import DAY, HOUR, MINUTE, Table, option

_QUARTER = 15 * MINUTE
# An hour is quiet if it has less than this share of a usual hour's comings and goings.
_QUIET = 0.03
_EARLY = 30 * MINUTE
_NO_END = f"the end is blank. If that means still there at closing, use {option('blank_ends', 'closing')}"


class Hours(NamedTuple):
    """In seconds: from midnight to opening, and from then to closing."""

    opens: float
    length: float

    @property
    def closes(self) -> bool:
        return self.length < DAY

    @property
    def edges(self) -> Array:
        """Of the periods that have a rate each: whole hours from opening. Under half an hour joins the last."""
        return np.append(np.arange(max(round(self.length / HOUR + 1e-9), 1)) * HOUR, self.length)

    def label(self, seconds: float) -> str:
        hours, minutes = divmod(round((self.opens + seconds) / MINUTE), 60)
        return f"{hours % 24:02}:{minutes:02}"


def is_pile(moments: Array) -> Array:
    """Which moments are at a minute of the day that has far more of them than any in the hour around it."""
    known = ~np.isnan(moments)
    minutes = (np.where(known, moments, 0) % DAY // MINUTE).astype(int)
    counts = np.bincount(minutes[known], minlength=1440)
    around = np.max([np.roll(counts, shift) for shift in range(-30, 31) if shift], axis=0)
    return np.asarray(known & (counts > 3 * np.maximum(around, 1))[minutes])


def find_hours(arrivals: Array, ends: Array, opens: float | None, length: float | None) -> Hours:
    """The day is what the longest quiet stretch leaves, to the quarter of an hour. What is given stands."""
    # Piles of ends are closing time or a program's default, and say nothing of when people are about.
    ends = ends[~np.isnan(ends)]
    moments = np.concatenate([arrivals, ends[~is_pile(ends)]]) % DAY
    counts = np.bincount((moments // HOUR).astype(int), minlength=24)
    busy = np.flatnonzero(counts > _QUIET * np.average(counts, weights=counts) + (len(moments) > 100))
    gaps = np.diff(busy, append=busy[0] + 24)
    if gaps.max() == 1:
        return Hours(opens or 0.0, length or DAY)
    first, span = busy[(gaps.argmax() + 1) % len(busy)] * HOUR, (25 - gaps.max()) * HOUR
    came, went = (arrivals - first) % DAY, (ends - first) % DAY
    if opens is None:
        opens = (first + came.min() // _QUARTER * _QUARTER) % DAY
    # The last pile of ends is closing, unless it stands alone in the night, as a default of 23:59 does.
    reach = np.where((ends + MINUTE) % DAY <= MINUTE, HOUR, 6 * HOUR)
    closing = went[is_pile(ends) & (went >= np.quantile(came, 0.95)) & (went <= span + reach)]
    latest = max(came[came < span].max(initial=0) + 1, went[went <= span].max(initial=0))
    last = math.ceil(latest / _QUARTER) * _QUARTER
    if len(closing) and closing.max() > latest - HOUR:
        last = round(closing.max() / MINUTE) * MINUTE
    return Hours(opens, length or (first + last - opens) % DAY or DAY)


def place(table: Table, names: Sequence[str], hours: Hours, blank_ends: str) -> None:
    """Give each row its ``day``, its ``time`` since opening and its ``closing``; empty the ends that cannot be true."""
    early = min(_EARLY, DAY - hours.length)
    day, time = np.divmod(table.rows[names[0]] - hours.opens + early, DAY)
    table.rows = table.rows.assign(day=day, time=time - early)
    span = f"{hours.label(0)} to {hours.label(hours.length)}"
    why = f"arrived outside the opening hours, {span}. To change those, set opens and horizon in the base"
    table.leave_out(table.rows["time"] >= hours.length, why)
    rows = table.rows
    table.tell(rows["time"] < 0, "arrived shortly before opening, and counted in the first hour")
    rows["time"] = rows["time"].clip(lower=0)
    # Round the clock, only the end of the records cuts anything short.
    rows["closing"] = (
        rows["day"] * DAY + hours.opens + hours.length if hours.closes else rows[names].max().max()
    )
    if len(names) == 1:
        return
    end = rows[names[-1]].to_numpy()
    is_late = end > (rows["closing"] + HOUR if hours.closes else rows[names[0]] + 20 * HOUR)
    is_blank = np.isnan(end)
    doubts = {
        "a later time cannot be read": rows["unreadable"],
        "the times run backwards": rows["backwards"] | (is_late & rows["overnight"] & ~is_pile(end)),
        "the end is long after closing and the same in many rows, like a default": is_late & is_pile(end),
    }
    if blank_ends == "unknown":
        doubts[_NO_END] = is_blank
    else:
        rows[names[-1]] = rows[names[-1]].fillna(rows["closing"])
    rows["known"] = True
    for why, which in doubts.items():
        table.tell(which & rows["known"], f"counted as arrivals only: {why}")
        rows["known"] &= ~which
