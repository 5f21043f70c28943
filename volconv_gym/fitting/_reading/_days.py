"""Which days a table covers."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._clock import TRIMMED_SHARE, has_shorter_hours, share_of_day_covered
from volconv_gym.fitting._notes import DAYS_DIFFER, MAJOR, Notes, counted, option
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._records import (
    WEEKDAYS,
    Log,
    OpeningHours,
    Rows,
    Sheet,
    Visits,
    has_calendar,
    weekday_of,
)

AnyVisits = TypeVar("AnyVisits", bound=Visits)
_FEW_DAYS, _FEW_A_DAY = 10, 5
# A day counts as only begun if a usual day would bring this many arrivals outside its few hours. The chance of none
# is then below one in a thousand.
_SURELY_MISSING = 7
_FAR_APART_DAYS = 60
# With fewer arrivals a day than this, all days of one weekday are also pooled to find their hours.
_ENOUGH_TO_TELL_HOURS = 30
_LEAST_SHARE_OF_DAY = 0.6
_IF_PARTIAL = "Was only a part of each day watched? If so, use --partial-days (partial_days=True in Python)."
_WHOLE_DAYS = "--whole-days (whole_days=True in Python)"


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


def short_days(visits: Visits, hours: OpeningHours, options: Options, notes: Notes) -> tuple[Array, bool]:
    """The days to leave out because they were cut short, and whether the others have the same hours.

    If more than a few days are short, only the user can tell whether the centre was closed, or nobody watched.
    """
    days, day, counts = np.unique(visits.day, return_inverse=True, return_counts=True)
    if options.partial_days:
        return days[:0], True
    is_short = has_shorter_hours(visits.time, day)
    if np.median(counts) < _ENOUGH_TO_TELL_HOURS and has_calendar(days):
        weekday = np.unique(weekday_of(days), return_inverse=True)[1]
        is_short |= has_shorter_hours(visits.time, weekday[day])[weekday]
    are_at_the_ends = len(days) > 2 and not is_short[1:-1].any()
    are_many = is_short.sum() >= min(max(2, 0.1 * len(days)), len(days)) and not are_at_the_ends
    if options.whole_days:
        if are_many:
            notes.add("The days have different hours, and were fitted as one kind of day.", DAYS_DIFFER)
        return days[:0], not are_many
    if are_many:
        raise _question_on_kinds_of_day(visits, days, is_short, hours)
    first, last = np.quantile(visits.time, [TRIMMED_SHARE, 1 - TRIMMED_SHARE])
    is_mostly_empty = hours.closes and last - first < _LEAST_SHARE_OF_DAY * hours.length
    if is_mostly_empty and isinstance(visits, Log) and len(visits) >= _ENOUGH_TO_TELL_HOURS:
        raise InputError(
            f"customers: the centre is open from {hours.label(0)} to {hours.label(hours.length)}, but the log has "
            f"arrivals only from {hours.label(first)} to {hours.label(last)}. {_IF_PARTIAL} If nobody comes at "
            f"other hours, use {_WHOLE_DAYS}."
        )
    return days[is_short], True


def _question_on_kinds_of_day(
    visits: Visits, days: Array, is_short: Array, hours: OpeningHours
) -> InputError:
    example = visits.where(visits.day == days[is_short][0])
    selection = "--since or --only"
    short, full = set(weekday_of(days[is_short])), set(weekday_of(days[~is_short]))
    if has_calendar(days) and full and not short & full:
        selection = option("weekdays", ",".join(WEEKDAYS[at] for at in sorted(full)))
    return InputError(
        f"{visits.kind}: {is_short.sum()} of {len(days)} days lack some of the hours. The day of row "
        f"{example.number.min()}, for one, has arrivals only from {hours.label(example.time.min())} to "
        f"{hours.label(example.time.max())}. {_IF_PARTIAL} If the centre keeps different hours, fit one kind of day "
        f"at a time, as with {selection}. To fit all as one kind of day, use {_WHOLE_DAYS}."
    )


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

    In any other table such a day has no row. So a day of the other table counts too, if few came around then.
    """
    days, counts = np.unique(visits.day, return_counts=True)
    if isinstance(visits, Sheet):
        counts = np.unique(visits.day[np.unique(visits.batch, return_index=True)[1]], return_counts=True)[1]
    if empty_days is not None:
        days = np.union1d(days, empty_days)
    else:
        every = np.unique(np.concatenate([table.day for table in tables]))
        usual = np.interp(every, days, counts)
        is_covered = np.isin(every, days) | ((every >= days[0]) & (usual < _FEW_A_DAY))
        if counts.mean() < _FEW_A_DAY:
            notes.add(
                f"{visits.kind}: few come each day. If there were open days with no row in either table, the "
                "rates are too high.",
                np.exp(-counts.mean()),
            )
        if not is_covered[-1]:
            notes.add(
                f"{visits.kind}: this table ends before the other. If nobody has come since, the rates are too high.",
                MAJOR,
            )
        days = every[is_covered]
    if len(days) < _FEW_DAYS:
        notes.add(
            f"Thin data: the records cover only {counted(len(days), 'day')}, too few to show how days differ. "
            "The errors may be too small.",
            0.9 * MAJOR,  # a plan's sheet says so in its own words
        )
    return np.asarray(days)
