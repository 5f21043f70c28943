"""Turn a table's dates and times into seconds on the wall clock. What one cell leaves open, the others may settle."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._clock import wall_seconds
from volconv_gym.fitting._notes import Notes, column_option, option
from volconv_gym.fitting._reading import _spellings as spelling
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._table import TIMES, Table, distinct
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, Rows

# How far two clocks may disagree.
SKEW = 2 * MINUTE
_Refuse = Callable[[Array, str], InputError]


class _Cells(NamedTuple):
    """Each has a row for every column. A cell with no ``clock`` that is not ``unreadable`` is blank, or a date."""

    day: Array
    clock: Array
    unreadable: Array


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


def read_times(table: Table, rows: Rows, options: Options, opens: float | None, notes: Notes) -> Entries:
    """The rows that have a moment of arrival."""
    names, has_dates = [name for name in TIMES if name in table], "date" in table
    day, clock, unreadable = _read(
        table, rows, [*names, "date"] if has_dates else names, options, opens, notes
    )
    table.cells, table.times = table.cells.drop(columns=[*names, "date"], errors="ignore"), frozenset(names)
    for name, is_bad, is_good in zip(names, unreadable, ~np.isnan(clock), strict=False):
        if is_bad.sum() > is_good.sum():
            problem = (
                "this is no time such as 9:05 or 2025-03-04 09:05, nor are most others. Name the right column"
            )
            raise table.error(name, rows.where(is_bad), f"{problem} with {column_option(name)}")
    if not (has_clock := ~np.isnan(clock[0])).any():
        notes.leave_out(rows, ~has_clock, "no time of arrival")
    dates = np.where(np.isnan(day[0]), day[-1], day[0]) if has_dates else day[0]
    is_bad_date = np.isnan(dates) & unreadable[-1] & has_dates
    if is_bad_date.sum() > len(dates) / 2:
        problem = "this is no date such as 2025-03-04, nor are most others. Name the right column"
        raise table.error(
            "date", rows.where(is_bad_date), f"{problem} with {column_option(f'{table.kind}.date')}"
        )
    if np.isnan(dates).all():
        _refuse_several_days(table, rows, names[0], clock[0])
        notes.add(f"{table.kind}: there are no dates, so all rows were taken as one day.")
        dates = np.zeros(len(dates))
    filled = pd.Series(np.where(is_bad_date, np.inf, dates)).ffill().replace(np.inf, np.nan).to_numpy()
    notes.about(
        rows, np.isnan(dates) & ~np.isnan(filled + clock[0]), "with no date took that of the row above"
    )

    came = latest = filled * DAY + clock[0]
    later, is_overnight, unknown = {}, np.zeros(len(rows), bool), np.full(len(rows), np.nan)
    for at, name in enumerate(names[1:], start=1):
        next_such_time = latest + (clock[at] - latest + SKEW) % DAY - SKEW
        is_overnight |= np.isnan(day[at]) & (next_such_time // DAY > latest // DAY)
        later[name] = np.where(np.isnan(day[at]), next_such_time, day[at] * DAY + clock[at])
        latest = np.fmax(latest, later[name])
    entries = Entries(
        rows.kind,
        rows.number,
        came,
        started=later.get("started", unknown),
        left=later.get("out", later.get("ended", unknown)),
        is_unreadable=np.asarray(unreadable[1 : len(names)].any(axis=0)),
        is_overnight=is_overnight,
        is_backwards=np.zeros(len(rows), bool),
    )

    # Programs write midnight for a date that has no time.
    is_midnight, in_first_hour = clock[0] == 0, (clock[0] > 0) & (clock[0] <= HOUR)
    is_untimed = ~has_clock | (is_midnight & (is_midnight.sum() > 2 + 2 * in_first_hour.sum()))
    is_lost = unreadable[0] | (np.isnan(filled) & ~is_untimed)
    entries = notes.leave_out(entries, is_lost, "the date or the time of arrival cannot be read")
    why = "no time of arrival, as for a no-show. If they did come, the rates are too low"
    return notes.leave_out(entries, is_untimed[~is_lost], why)


def _refuse_several_days(table: Table, rows: Rows, arrival: str, clock: Array) -> None:
    """For a table without dates."""
    goes_back = np.fmax.accumulate(clock) - clock > 3 * HOUR
    if goes_back.any():
        problem = "the times start over, but there are no dates. Add a column of dates, or name it with"
        raise table.error(arrival, rows.where(goes_back), f"{problem} {column_option(f'{table.kind}.date')}")


def _read(
    table: Table, rows: Rows, names: list[str], options: Options, opens: float | None, notes: Notes
) -> _Cells:
    date_texts: dict[str, int] = {}
    clock_texts: dict[str, int] = {}
    date_at, clock_at = np.empty((2, len(names), len(rows)), np.int32)
    for at, name in enumerate(names):
        codes, texts = distinct(table.column(name, rows))
        date_places, clock_places = [], []
        for date, clock in map(spelling.split, texts):
            if ":" not in clock and spelling.NUMBER.fullmatch(clock):
                date, clock = _serial(clock, name == "date") if not date else (date, f"{clock}h")
            elif date.startswith(("1899-12-3", "1900-01-01", "0 days")):  # a spreadsheet's day 0
                date = ""
            date_places.append(date_texts.setdefault(date, len(date_texts)))
            clock_places.append(clock_texts.setdefault(clock, len(clock_texts)))
        date_at[at], clock_at[at] = np.array([date_places, clock_places])[:, codes]

    def refusal(places: Array) -> _Refuse:
        def refuse(texts: Array, problem: str) -> InputError:
            column = int(texts[places].any(axis=1).argmax())
            return table.error(names[column], rows.where(texts[places[column]]), problem)

        return refuse

    days = _days(list(date_texts), options.dates, refusal(date_at))
    seconds, offsets, has_half = np.array([spelling.clock(text) for text in clock_texts], float).T
    _read_numbers(list(clock_texts), seconds, options.numbers, refusal(clock_at))
    uses = np.bincount(clock_at[: len(names) - ("date" in names)].ravel(), minlength=len(seconds))
    if _add_afternoons(seconds, uses * (has_half == 0), opens, refusal(clock_at)):
        notes.add(f"{table.kind}: times well before opening, with no am or pm, were taken as pm.")
    day, time, offset = days[date_at], seconds[clock_at], offsets[clock_at]
    if (has_zone := ~np.isnan(offset + day)).any():
        if not options.timezone:
            problem = (
                f"this time has a zone. Give the centre's own, as in {option('timezone', 'America/Chicago')}"
            )
            raise refusal(clock_at)(~np.isnan(offsets), problem)
        utc = pd.to_datetime((day * DAY + time - offset)[has_zone], unit="s", utc=True)
        day[has_zone], time[has_zone] = np.divmod(wall_seconds(utc.tz_convert(options.timezone)), DAY)
    is_bad_day, is_bad_time = (
        np.isnan(values) & np.array([text != "" for text in texts])
        for values, texts in ((days, date_texts), (seconds, clock_texts))
    )
    unreadable = is_bad_day[date_at] | is_bad_time[clock_at]
    return _Cells(day, np.where(unreadable, np.nan, time), unreadable)


def _serial(text: str, is_date: bool) -> tuple[str, str]:
    """Split a number, which may be a spreadsheet's count of days."""
    if not spelling.LEAST_SERIAL < float(text) < spelling.MOST_SERIAL:
        return (text, "") if is_date else ("", text)
    moment = str(np.datetime64(round((float(text) - spelling.SPREADSHEET_EPOCH) * DAY), "s"))
    return moment[:10], moment[11:]


def _days(texts: list[str], order: str | None, refuse: _Refuse) -> Array:
    if order:
        return np.array([spelling.date(text, order) for text in texts])
    one, other = (np.array([spelling.date(text, order) for text in texts]) for order in ("dmy", "mdy"))
    only_one, only_other = np.isnan(other) & ~np.isnan(one), np.isnan(one) & ~np.isnan(other)
    if only_one.any() != only_other.any():
        return one if only_one.any() else other
    if (is_open := only_one | (np.abs(one - other) > 0)).any():
        problem = "the dates do not agree on" if only_one.any() else "no date shows"
        raise refuse(
            is_open, f"{problem} whether the day or the month is first. Use {option('dates', 'dmy')} or mdy"
        )
    return one


def _read_numbers(texts: list[str], seconds: Array, meaning: str | None, refuse: _Refuse) -> None:
    """Fill in times that are bare numbers: 0.375, 9.01, 9.5 or 0930."""
    values = np.array([float(text) if spelling.NUMBER.fullmatch(text) else np.nan for text in texts])
    is_whole = np.array([len(text) == 4 and text.isdigit() for text in texts]) | (values >= 100)
    is_small = (values <= 24) & ~is_whole
    hundredths = np.round(np.where(is_whole, values, 100 * values), 6)
    hours, minutes = np.divmod(hundredths, 100)
    is_clock = (minutes % 1 == 0) & (minutes < 60) & (hundredths <= 2400)
    is_fraction = is_small & (not (values[is_small] >= 2).any()) | (values < 1) & ~is_clock & (
        meaning != "hours"
    )
    is_small &= ~is_fraction
    is_doubtful = is_small & ~is_clock if (minutes[is_small] % 25).any() else is_small & (minutes > 0)
    if is_doubtful.any() and not meaning:
        raise refuse(
            is_doubtful,
            f"9.50 could be 9:50 or half past nine. Use {option('numbers', 'clock')} or --numbers hours",
        )
    read = np.where(is_clock & (is_small | is_whole), hours * HOUR + minutes * MINUTE, np.nan)
    if meaning == "hours":
        read[is_small] = values[is_small] * HOUR
    read[is_fraction] = values[is_fraction] % 1 * DAY
    # Few decimals miss the minute by some seconds.
    if np.all(np.abs((read[~np.isnan(read)] + 30) % MINUTE - 30) < 19):
        read = np.round(read / MINUTE) * MINUTE
    seconds[~np.isnan(values)] = read[~np.isnan(values)].round()


def _add_afternoons(seconds: Array, uses: Array, opens: float | None, refuse: _Refuse) -> bool:
    """Times with neither am nor pm that never reach 13:00 may be on a twelve-hour clock. Returns whether any moved."""
    if uses[(seconds >= 13 * HOUR) | (seconds < HOUR)].any():
        return False
    is_early = (uses > 0) & (seconds < min(6 * HOUR if opens is None else opens - HOUR, 12 * HOUR))
    if uses[is_early].sum() <= 0.05 * uses[seconds >= 0].sum():
        return False
    if opens is not None:
        seconds[is_early] += 12 * HOUR
    elif uses[seconds > 12 * HOUR].any():
        raise refuse(
            is_early, 'this could be am or pm. Write which, or put opens = "09:00", say, in the base'
        )
    return opens is not None
