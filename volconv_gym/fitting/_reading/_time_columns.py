"""Read a table's columns of dates and times. Each distinct text is parsed once, however many cells hold it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._clock import wall_seconds
from volconv_gym.fitting._notes import MINOR, Notes, option
from volconv_gym.fitting._reading import _spellings as spelling
from volconv_gym.fitting._reading._ambiguities import are_afternoons, days_of_dates, seconds_of_numbers
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._table import Table, distinct
from volconv_gym.fitting._records import DAY, HOUR, Rows

# Texts such as 09.01.10 are dates if this share of them could be. Of clock times, far fewer could.
_NEARLY_ALL = 0.9


class TimeColumn(NamedTuple):
    """What each cell of a column says.

    Attributes:
        day: Its date, in days since 1970, or NaN.
        clock: Its time, in seconds since midnight, or NaN.
        is_unreadable: Whether it holds anything that is neither. Its ``clock`` is then NaN.
        is_number: Whether it is a plain number.
    """

    day: Array
    clock: Array
    is_unreadable: Array
    is_number: Array


class _Texts:
    """The distinct dates, or the distinct clock times, of a table. ``places`` has each cell's index among them."""

    def __init__(self, table: Table, rows: Rows) -> None:
        self._table, self._rows = table, rows
        self._indices: dict[str, int] = {}
        self.places: dict[str, Array] = {}

    @property
    def texts(self) -> list[str]:
        return list(self._indices)

    def add(self, column: str, texts: list[str], codes: Array) -> None:
        indices = [self._indices.setdefault(text, len(self._indices)) for text in texts]
        self.places[column] = np.array(indices, np.int32)[codes]

    def are_unread(self, values: Array) -> Array:
        """Which texts gave no value, though they are not blank."""
        return np.asarray(np.isnan(values) & np.array([text != "" for text in self._indices]))

    def refusal(self, which: Array, problem: str) -> InputError:
        column = max(self.places, key=lambda column: which[self.places[column]].any())
        return self._table.error(column, self._rows.where(which[self.places[column]]), problem)


def read_columns(
    table: Table, rows: Rows, names: list[str], options: Options, opens: float | None, notes: Notes
) -> dict[str, TimeColumn]:
    """The columns with these names. They are read together, since a cell in one may settle how to read another."""
    dates, clocks = _Texts(table, rows), _Texts(table, rows)
    for name in names:
        codes, texts = distinct(table.column(name, rows))
        parts = _dates_and_clocks(texts, is_date_column=name == "date")
        dates.add(name, [date for date, _ in parts], codes)
        clocks.add(name, [clock for _, clock in parts], codes)

    days = days_of_dates(dates.texts, options.dates, dates.refusal)
    seconds, offsets, has_am_or_pm = np.array([spelling.clock(text) for text in clocks.texts], float).T
    is_number = np.array([bool(spelling.NUMBER.fullmatch(text)) for text in clocks.texts])
    seconds[is_number] = seconds_of_numbers(clocks.texts, options.numbers, clocks.refusal)[is_number]
    uses = sum(np.bincount(clocks.places[name], minlength=len(seconds)) for name in names if name != "date")
    is_afternoon = are_afternoons(seconds, np.where(has_am_or_pm, 0, uses), opens, clocks.refusal)
    if is_afternoon.any():
        seconds[is_afternoon] += 12 * HOUR
        notes.add(f"{table.kind}: times well before opening, with no am or pm, were taken as pm.", MINOR)

    is_bad_date, is_bad_clock = dates.are_unread(days), clocks.are_unread(seconds)
    columns = {}
    for name in names:
        date_at, clock_at = dates.places[name], clocks.places[name]
        day, clock, offset = days[date_at], seconds[clock_at], offsets[clock_at]
        # With no date beside it, what looks like a zone may be the end of a range, as in 09:00-12:00.
        is_unreadable = is_bad_date[date_at] | is_bad_clock[clock_at] | (np.isnan(day) & ~np.isnan(offset))
        has_zone = ~np.isnan(day + offset)
        if has_zone.any():
            if not options.timezone:
                advice = f"Give the centre's own zone, as in {option('timezone', 'America/Chicago')}"
                raise table.error(name, rows.where(has_zone), f"this time has a time zone. {advice}")
            utc = pd.to_datetime((day * DAY + clock - offset)[has_zone], unit="s", utc=True)
            day[has_zone], clock[has_zone] = np.divmod(wall_seconds(utc.tz_convert(options.timezone)), DAY)
        columns[name] = TimeColumn(
            day, np.where(is_unreadable, np.nan, clock), is_unreadable, is_number[clock_at]
        )
    return columns


def _dates_and_clocks(texts: list[str], is_date_column: bool) -> list[tuple[str, str]]:
    """The date and the time of day in each of one column's texts. Either may be empty."""
    parts = [_with_number_placed(*spelling.split(text), is_date_column) for text in texts]
    dotted = {date for date, clock in parts if not clock and spelling.DOTTED_CLOCK.fullmatch(date)}
    if is_date_column or not dotted or _are_dates(dotted):
        return parts
    return [("", date) if date in dotted and not clock else (date, clock) for date, clock in parts]


def _are_dates(texts: set[str]) -> bool:
    valid = ([not np.isnan(spelling.date(text, order)) for text in texts] for order in spelling.ORDERS)
    return any(np.mean(each) >= _NEARLY_ALL for each in valid)


def _with_number_placed(date: str, clock: str, is_date_column: bool) -> tuple[str, str]:
    """Decide whether a bare number in the place of the clock is a time, a date, or a spreadsheet's serial for both."""
    if ":" in clock or not spelling.NUMBER.fullmatch(clock):
        return date, clock
    if date:
        return date, f"{clock}h"  # after a date, 9.50 can only be a clock time
    if spelling.LEAST_SERIAL < float(clock) < spelling.MOST_SERIAL:
        moment = np.datetime64(round((float(clock) - spelling.SPREADSHEET_EPOCH) * DAY), "s")
        date, _, clock = str(moment).partition("T")
        return date, clock
    return (clock, "") if is_date_column else ("", clock)
