"""Turn each row's date and times into moments: seconds since 1970 on the centre's wall clock."""

import re
from dataclasses import dataclass

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._clock import is_spike
from volconv_gym.fitting._notes import MAJOR, MINOR, Notes, column_option
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._table import TIMES, Table, distinct, heading_key, one_line
from volconv_gym.fitting._reading._time_columns import TimeColumn, read_columns
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, Rows

# How far two clocks may disagree.
CLOCK_SKEW = 2 * MINUTE
# In a table without dates, an arrival that is this much earlier than one above it belongs to another day.
_STARTS_OVER = 3 * HOUR
_LIKE_A_TIME = re.compile(r"\d[:.h]\d|\d{3}|\d ?[ap]")
_UNIT_OF_LENGTH = re.compile(r"(?i)[(\[_ ](m?s|sec|second|min|minute)s?[)\]]?$")
_LIKE_A_DATE_HEADING = re.compile("(?<!up)date|datum|fecha")
_UNREADABLE = "the date or the time of arrival cannot be read, so the row was left out"
_UNTIMED = (
    "there is no time of arrival, as for a no-show, so the row was left out. If these people did come, the rates "
    "are too low"
)


@dataclass(frozen=True)
class Entries(Rows):
    """A table's rows with their moments, as they were written. ``started`` is NaN throughout on the sheet.

    Attributes:
        is_unreadable: Whether a time after the arrival cannot be read.
        is_overnight: Whether such a time has no date, and was taken for the next day's.
        is_backwards: Whether the times are out of order.
    """

    came: Array
    started: Array
    left: Array
    is_unreadable: Array
    is_overnight: Array
    is_backwards: Array


def read_times(
    table: Table, rows: Rows, is_selected: Array, options: Options, opens: float | None, notes: Notes
) -> Entries:
    """The selected rows that have a moment of arrival, with their times. The table loses the cells that were read.

    The other rows can still hand down a date, or show whether the day or the month is first.
    """
    _drop_unless_times(table, "gave_up", options, notes)
    names = [name for name in (*TIMES, "date") if name in table]
    columns = read_columns(table, rows, names, options, opens, notes)
    date_column = columns.pop("date", None)
    table.cells, table.times = table.cells.drop(columns=names), frozenset(columns)
    arrival_name, *later_names = columns
    days = _days_of_arrival(table, rows, columns[arrival_name], date_column, notes)[is_selected]
    rows = rows.where(is_selected)
    for name, column in columns.items():
        columns[name] = TimeColumn(*(values[is_selected] for values in column))
        _refuse_unless_mostly_times(table, rows, name, columns[name])

    arrival = columns[arrival_name]
    if np.isnan(arrival.clock).all():
        notes.leave_out(rows, np.isnan(arrival.clock), "there is no time of arrival, so the row was left out")
    if np.isnan(days).all():
        _refuse_several_days(table, rows, arrival_name, arrival.clock, options)
        notes.add(f"{table.kind}: there are no dates, so all rows were taken as one day.", 5 * MAJOR)
        days = np.zeros(len(rows))
    later = _without_zeros_for_never(
        arrival._replace(day=days), {name: columns[name] for name in later_names}
    )
    entries = _entries(rows, days * DAY + arrival.clock, later)

    is_untimed = np.isnan(arrival.clock) | _is_midnight_for_no_time(arrival.clock)
    is_unreadable = arrival.is_unreadable | (np.isnan(days) & ~is_untimed)
    entries = notes.leave_out(entries, is_unreadable, _UNREADABLE)
    return notes.leave_out(entries, is_untimed[~is_unreadable], _UNTIMED)


def _drop_unless_times(table: Table, name: str, options: Options, notes: Notes) -> None:
    """Drop a column that was found by its heading alone and holds no times, such as a yes-or-no "Abandoned"."""
    if name not in table or options.heading_for(table.kind, name):
        return
    _, texts = distinct(table.cells[name])
    if not any(_LIKE_A_TIME.search(text.lower().removesuffix(".0")) for text in texts):
        notes.add(
            f"{table.kind}: the column {table.headings[name]!r} holds no times, and was not used.", MINOR
        )
        del table.cells[name]


def _refuse_unless_mostly_times(table: Table, rows: Rows, name: str, column: TimeColumn) -> None:
    counts_from_start = _UNIT_OF_LENGTH.search(table.headings[name]) or column.is_unreadable.mean() > MAJOR
    if column.is_number.mean() > 1 / 2 and counts_from_start:
        problem = (
            "these numbers are not times on a clock. If they count seconds or minutes from the start, turn them "
            "into a date and a time, such as 2025-03-04 09:05:00"
        )
        raise table.error(name, rows.where(column.is_number), problem)
    if column.is_unreadable.sum() > np.isfinite(column.clock).sum():
        problem = (
            "this cell is not a time such as 9:05 or 2025-03-04 09:05, nor are most others. A range needs a column "
            "for each end, and a time zone needs the date in the same cell. If this is the wrong column, name the "
            f"right one with {column_option(name)}"
        )
        raise table.error(name, rows.where(column.is_unreadable), problem)


def _days_of_arrival(
    table: Table, rows: Rows, arrival: TimeColumn, date_column: TimeColumn | None, notes: Notes
) -> Array:
    """The date in the arrival's own cell, else that in the column of dates, else that of the row above; or NaN."""
    written, is_unreadable = arrival.day, np.zeros(len(rows), bool)
    if date_column is not None:
        written = np.where(np.isnan(written), date_column.day, written)
        is_unreadable = np.isnan(written) & date_column.is_unreadable
    if is_unreadable.mean() > 1 / 2:
        problem = (
            "this cell is not a date such as 2025-03-04, nor are most others. Name the right column with "
            f"{column_option(f'{table.kind}.date')}"
        )
        raise table.error("date", rows.where(is_unreadable), problem)
    # An unreadable date is handed down like any other, so that the blanks below it stay unknown.
    has_date_cell = ~np.isnan(written) | is_unreadable
    nearest_above = np.maximum.accumulate(np.where(has_date_cell, np.arange(len(rows)), 0))
    days = written[nearest_above]
    is_handed_down = np.isnan(written) & ~np.isnan(days + arrival.clock)
    notes.about(rows, is_handed_down, "there is no date, so that of the row above was used", severity=0.01)
    return np.asarray(days)


def _refuse_several_days(table: Table, rows: Rows, arrival: str, clock: Array, options: Options) -> None:
    """Refuse a table without dates that seems to cover several days. Rows that are sorted by time cannot show that."""
    name_it = column_option(f"{table.kind}.date")
    starts_over = np.fmax.accumulate(clock) - clock > _STARTS_OVER
    if starts_over.any():
        problem = (
            "the times start over, so the table holds several days, but it has no dates. Give each row a date "
            f"such as 2025-03-04 (a name such as Mon is not enough), or name that column with {name_it}. To fit "
            "one of the days, select it with --only"
        )
        raise table.error(arrival, rows.where(starts_over), problem)
    if options.ignores(table.kind, "date") or options.heading_for(table.kind, "date"):
        return
    for heading in map(str, table.header):
        is_used = one_line(heading) in table.headings.values()
        if not is_used and _LIKE_A_DATE_HEADING.search(heading_key(heading)):
            raise InputError(
                f"{table.kind}: found no dates, but there is a column {heading!r}. Name the column of dates with "
                f"{name_it}. If all rows are of one day, use {column_option('date', None)}."
            )


def _is_midnight_for_no_time(clock: Array) -> Array:
    """Programs write midnight for a date that has no time. It then has far more rows than the whole next hour."""
    is_midnight, in_next_hour = clock == 0, (clock > 0) & (clock <= HOUR)
    return np.asarray(is_midnight & (is_midnight.sum() > 2 * (in_next_hour.sum() + 1)))


def _without_zeros_for_never(arrival: TimeColumn, later: dict[str, TimeColumn]) -> dict[str, TimeColumn]:
    """Blank each later time of 0:00:00 that stands for "never". They all do if nobody is there around midnight."""
    is_open_at_midnight = any(
        _is_around_midnight(column.clock).any() for column in (arrival, *later.values())
    )
    mended: dict[str, TimeColumn] = {}
    for name, column in later.items():
        # Whoever arrives at midnight, as at an opening then, may well start or leave at once.
        is_never = (column.clock == 0) & (arrival.clock != 0)
        is_never &= ~(column.day > arrival.day)  # a later date shows that midnight is meant
        if is_open_at_midnight and name in ("started", "gave_up"):
            is_never &= is_spike(column.clock)
        elif is_open_at_midnight:
            # Many may truly leave at midnight, if that is closing. So such an end is "never" only with no start.
            is_never &= np.isnan(mended["started"].clock) if "started" in mended else False
        mended[name] = column._replace(clock=np.where(is_never, np.nan, column.clock))
    return mended


def _is_around_midnight(clock: Array) -> Array:
    """Which times are within an hour of midnight, but are not written as 0:00:00."""
    time_of_day = clock % DAY
    return np.asarray((np.minimum(time_of_day, DAY - time_of_day) <= HOUR) & (clock != 0))


def _entries(rows: Rows, came: Array, later: dict[str, TimeColumn]) -> Entries:
    """Add the times after the arrival. One without a date is the first such time after the row's previous time."""
    started, left = np.full((2, len(rows)), np.nan)
    is_unreadable, is_overnight, is_backwards = np.zeros((3, len(rows)), bool)
    for name, column in later.items():
        previous, has_date = np.fmax(came, started), ~np.isnan(column.day)
        earliest = previous - CLOCK_SKEW
        moment = np.where(
            has_date, column.day * DAY + column.clock, earliest + (column.clock - earliest) % DAY
        )
        # Only customers who never started can have given up. For the others, that column is the end of their wait.
        applies = np.isnan(started) | (name != "gave_up")
        is_overnight |= applies & ~has_date & (moment // DAY > previous // DAY)
        is_unreadable |= applies & column.is_unreadable
        if name == "started":
            started = moment
        else:
            left = np.where(applies & ~np.isnan(moment), moment, left)
    return Entries(rows.kind, rows.number, came, started, left, is_unreadable, is_overnight, is_backwards)
