"""Which days a table covers."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from volconv_gym._support import Array
from volconv_gym.fitting._clock import has_shorter_hours, share_of_day_covered
from volconv_gym.fitting._notes import MAJOR, Notes, counted
from volconv_gym.fitting._records import Rows, Sheet, Visits

AnyVisits = TypeVar("AnyVisits", bound=Visits)
_FEW_DAYS, _FEW_A_DAY = 10, 5
# A day counts as only begun if a usual day would bring this many arrivals outside its few hours. The chance of none
# is then below one in a thousand.
_SURELY_MISSING = 7
_FAR_APART_DAYS = 60


def without_stray_days(visits: AnyVisits, real_days: ArrayLike, notes: Notes) -> AnyVisits:
    """Leave out a day that has only a few rows, if they cover little of its hours or its date is far from all
    others.

    The ``real_days`` are those that the other table covers, and they always stay.
    """
    days, day, counts = np.unique(visits.day, return_inverse=True, return_counts=True)
    usual, covered = np.median(counts), share_of_day_covered(visits.time, day)
    is_sliver = (covered < 0.25) & (usual * (1 - covered) > _SURELY_MISSING)
    gaps = np.diff(days, prepend=-np.inf, append=np.inf)
    is_remote = np.minimum(gaps[:-1], gaps[1:]) > max(
        _FAR_APART_DAYS, 10 * np.quantile(gaps, 0.25, method="lower")
    )
    has_few_rows = counts <= max(3, 0.05 * usual)
    is_stray = has_few_rows & (is_sliver | is_remote) & ~np.isin(days, real_days)
    return notes.leave_out(
        visits,
        is_stray[day],
        "the row is almost alone on its day, which seems misdated or only begun, so it was left out",
        severity=4,
    )


def days_cut_short(visits: Visits) -> Array:
    """The first and the last day, if the records begin or end in the middle of it while all other days are complete."""
    days, day = np.unique(visits.day, return_inverse=True)
    is_short = has_shorter_hours(visits.time, day)
    return np.asarray(days[is_short] if len(days) > 2 and not is_short[1:-1].any() else days[:0])


def open_days_of_zeros(tallies: Rows, day: Array, arrivals: Visits, notes: Notes) -> Array:
    """The days on which every tally is 0, unless so many usually come that the centre must have been closed.

    ``day`` has the day of each row of the ``tallies``.
    """
    is_empty = ~np.isin(day, day[np.isin(tallies.number, arrivals.number)])
    if len(arrivals) / len(np.unique(day)) > _SURELY_MISSING:
        what = "nobody came all day, so the centre was taken as closed, and the rates are those of the other days"
        notes.about(tallies, is_empty, what)
        return day[:0]
    what = "nobody came all day, and the day counts as open. If the centre was closed, delete its rows"
    notes.about(tallies, is_empty, what)
    return np.unique(day[is_empty])


def days_of(visits: Visits, tables: Sequence[Visits], empty_days: Array | None, notes: Notes) -> Array:
    """The days that a table covers. Only tallies tell the ``empty_days``, on which the centre was open and none came.

    In any other table such a day has no row. So if few come, the other table's days count too.
    """
    days = np.unique(visits.day)
    arrivals = len(np.unique(visits.batch)) if isinstance(visits, Sheet) else len(visits)
    if empty_days is not None:
        days = np.union1d(days, empty_days)
    elif arrivals / len(days) < _FEW_A_DAY:
        every = np.unique(np.concatenate([table.day for table in tables]))
        days = every[(every >= days[0]) & (every <= days[-1])]
        notes.add(
            f"{visits.kind}: few come each day. If there were open days with no row in either table, the "
            "rates are too high.",
            np.exp(-arrivals / len(days)),
        )
    if len(days) < _FEW_DAYS:
        notes.add(
            f"Thin data: the records cover only {counted(len(days), 'day')}, too few to show how days differ. "
            "The errors may be too small.",
            0.9 * MAJOR,  # a plan's sheet says so in its own words
        )
    return np.asarray(days)
