"""Turn a table's dates and times into seconds on the wall clock. If one cell is ambiguous, the others may settle it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._clock import is_spike, wall_seconds
from volconv_gym.fitting._notes import MAJOR, MINOR, Notes, column_option, option
from volconv_gym.fitting._reading import _spellings as spelling
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._table import TIMES, Table, distinct, heading_key
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, Rows

# How far two clocks may disagree.
CLOCK_SKEW = 2 * MINUTE
_Refuse = Callable[[Array, str], InputError]


class _Cells(NamedTuple):
    """Parsed cells. Each array has a row for every column of times, and an entry for every row of the table.

    A cell whose ``clock`` is NaN and that is not ``unreadable`` is blank, or holds only a date.
    """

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
    """The rows that have a moment of arrival, with their times."""
    _drop_unless_times(table, "gave_up", options, notes)
    names, has_dates = [name for name in TIMES if name in table], "date" in table
    day, clock, unreadable = _read(
        table, rows, [*names, "date"] if has_dates else names, options, opens, notes
    )
    table.cells, table.times = table.cells.drop(columns=[*names, "date"], errors="ignore"), frozenset(names)
    for name, is_bad, is_good in zip(names, unreadable, ~np.isnan(clock), strict=False):
        if is_bad.sum() > is_good.sum():
            problem = (
                "this cell is not a time such as 9:05 or 2025-03-04 09:05, nor are most others. Name the "
                f"right column with {column_option(name)}"
            )
            raise table.error(name, rows.where(is_bad), problem)
    if not (has_clock := ~np.isnan(clock[0])).any():
        notes.leave_out(rows, ~has_clock, "there is no time of arrival, so the row was left out")
    dates = np.where(np.isnan(day[0]), day[-1], day[0]) if has_dates else day[0]
    is_bad_date = np.isnan(dates) & unreadable[-1] & has_dates
    if is_bad_date.sum() > len(dates) / 2:
        name_it = column_option(f"{table.kind}.date")
        problem = (
            "this cell is not a date such as 2025-03-04, nor are most others. Name the right column with "
            f"{name_it}"
        )
        raise table.error("date", rows.where(is_bad_date), problem)
    if np.isnan(dates).all():
        _refuse_several_days(table, rows, names[0], clock[0], options)
        notes.add(f"{table.kind}: there are no dates, so all rows were taken as one day.", 5 * MAJOR)
        dates = np.zeros(len(dates))
    filled = pd.Series(np.where(is_bad_date, np.inf, dates)).ffill().replace(np.inf, np.nan).to_numpy()
    notes.about(
        rows,
        np.isnan(dates) & ~np.isnan(filled + clock[0]),
        "there is no date, so that of the row above was used",
        severity=0.01,
    )

    entries = _with_later_times(
        rows, names, filled * DAY + clock[0], day, _without_zeros_for_never(names, clock), unreadable
    )

    # Programs write midnight for a date that has no time.
    is_midnight, in_first_hour = clock[0] == 0, (clock[0] > 0) & (clock[0] <= HOUR)
    midnight_means_no_time = is_midnight.sum() > 2 + 2 * in_first_hour.sum()
    is_untimed = ~has_clock | (is_midnight & midnight_means_no_time)
    is_lost = unreadable[0] | (np.isnan(filled) & ~is_untimed)
    entries = notes.leave_out(
        entries, is_lost, "the date or the time of arrival cannot be read, so the row was left out"
    )
    why = (
        "there is no time of arrival, as for a no-show, so the row was left out. If these people did come, "
        "the rates are too low"
    )
    return notes.leave_out(entries, is_untimed[~is_lost], why)


def _drop_unless_times(table: Table, name: str, options: Options, notes: Notes) -> None:
    """Drop a column that was found by its heading alone and holds no times, such as a yes-or-no "Abandoned"."""
    if name in table and not options.heading_for(table.kind, name):
        texts = distinct(table.cells[name])[1]
        if not any(re.search(r"\d[:.h]\d|\d{3}|\d ?[ap]", text.lower().removesuffix(".0")) for text in texts):
            notes.add(
                f"{table.kind}: the column {table.headings[name]!r} holds no times, and was not used.", MINOR
            )
            del table.cells[name]


def _without_zeros_for_never(names: list[str], clock: Array) -> Array:
    """Blank each later time of 0:00:00 that stands for "never". They all do if nobody is there around midnight."""
    clock, is_zero = clock.copy(), clock == 0
    is_near_midnight = np.abs((clock + DAY / 2) % DAY - DAY / 2) <= HOUR
    is_closed_at_midnight = not (is_near_midnight & ~is_zero)[: len(names)].any()
    has_no_start = np.zeros(clock.shape[1], bool)
    for at, name in enumerate(names[1:], start=1):
        # Many may truly leave at midnight, if that is closing, but not start or give up at that very minute.
        looks_like_never = has_no_start if name in ("out", "ended") else is_spike(clock[at])
        # Whoever arrives at midnight, as at an opening then, may well start or leave at once.
        clock[at, is_zero[at] & ~is_zero[0] & (looks_like_never | is_closed_at_midnight)] = np.nan
        if name == "started":
            has_no_start = np.isnan(clock[at])
    return clock


def _with_later_times(
    rows: Rows, names: list[str], came: Array, day: Array, clock: Array, unreadable: Array
) -> Entries:
    """Add the times after the arrival. One without a date is the first such time after the row's previous time."""
    moments, is_overnight = {name: np.full(len(rows), np.nan) for name in TIMES}, np.zeros(len(rows), bool)
    is_unreadable = np.zeros(len(rows), bool)
    for at, name in enumerate(names[1:], start=1):
        # Only customers who never started can have given up. For the others, that column is the end of their wait.
        counts = np.isnan(moments["started"]) | (name != "gave_up")
        before = np.fmax(came, moments["started"])
        next_such_time = before + (clock[at] - before + CLOCK_SKEW) % DAY - CLOCK_SKEW
        is_overnight |= counts & np.isnan(day[at]) & (next_such_time // DAY > before // DAY)
        is_unreadable |= counts & unreadable[at]
        moments[name][counts] = np.where(np.isnan(day[at]), next_such_time, day[at] * DAY + clock[at])[counts]
    left = np.where(
        np.isnan(moments["gave_up"]), np.fmax(moments["out"], moments["ended"]), moments["gave_up"]
    )
    is_backwards = np.zeros(len(rows), bool)
    return Entries(
        rows.kind, rows.number, came, moments["started"], left, is_unreadable, is_overnight, is_backwards
    )


def _refuse_several_days(table: Table, rows: Rows, arrival: str, clock: Array, options: Options) -> None:
    """Refuse a table without dates that seems to cover several days. Rows that are sorted by time cannot show that."""
    name_it = column_option(f"{table.kind}.date")
    goes_back = np.fmax.accumulate(clock) - clock > 3 * HOUR
    if goes_back.any():
        problem = (
            f"the times start over, but there are no dates. Add a column of dates, or name it with {name_it}"
        )
        raise table.error(arrival, rows.where(goes_back), problem)
    is_declined = any(key in options.columns for key in ("date", f"{table.kind}.date"))
    unused = [
        str(cell) for cell in table.header if " ".join(str(cell).split()) not in table.headings.values()
    ]
    dated = [heading for heading in unused if re.search("(?<!up)date|datum|fecha", heading_key(heading))]
    if dated and not is_declined:
        raise InputError(
            f"{table.kind}: found no dates, but there is a column {dated[0]!r}. Name the column of dates with "
            f"{name_it}. If all rows are of one day, use {column_option('date', None)}."
        )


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
            date_places.append(date_texts.setdefault(date, len(date_texts)))
            clock_places.append(clock_texts.setdefault(clock, len(clock_texts)))
        date_at[at], clock_at[at] = np.array([date_places, clock_places])[:, codes]

    def refusal(places: Array) -> _Refuse:
        def refuse(texts: Array, problem: str) -> InputError:
            column = int(texts[places].any(axis=1).argmax())
            return table.error(names[column], rows.where(texts[places[column]]), problem)

        return refuse

    days = _days(list(date_texts), options.dates, refusal(date_at))
    seconds, offsets, has_am_or_pm = np.array([spelling.clock(text) for text in clock_texts], float).T
    _read_numbers(list(clock_texts), seconds, options.numbers, refusal(clock_at))
    time_columns = clock_at[:-1] if "date" in names else clock_at
    uses = np.bincount(time_columns.ravel(), minlength=len(seconds))
    if _add_afternoons(seconds, np.where(has_am_or_pm, 0, uses), opens, refusal(clock_at)):
        notes.add(f"{table.kind}: times well before opening, with no am or pm, were taken as pm.", MINOR)
    day, time, offset = days[date_at], seconds[clock_at], offsets[clock_at]
    if (has_zone := ~np.isnan(offset + day)).any():
        if not options.timezone:
            problem = (
                "this time has a time zone. Give the centre's own zone, as in "
                f"{option('timezone', 'America/Chicago')}"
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
    """A bare number as a date and a time of day. In the range of a spreadsheet's serial dates, it is read as one."""
    if not spelling.LEAST_SERIAL < float(text) < spelling.MOST_SERIAL:
        return (text, "") if is_date else ("", text)
    moment = str(np.datetime64(round((float(text) - spelling.SPREADSHEET_EPOCH) * DAY), "s"))
    return moment[:10], moment[11:]


def _days(texts: list[str], order: str | None, refuse: _Refuse) -> Array:
    if order:
        return np.array([spelling.date(text, order) for text in texts])
    day_first, month_first, year_first = (
        np.array([spelling.date(text, order) for text in texts]) for order in spelling.ORDERS
    )
    if _is_clearly_better(year_first, day_first) and _is_clearly_better(year_first, month_first):
        return year_first
    only_day_first = np.isnan(month_first) & ~np.isnan(day_first)
    only_month_first = np.isnan(day_first) & ~np.isnan(month_first)
    if only_day_first.any() != only_month_first.any():
        return day_first if only_day_first.any() else month_first
    is_ambiguous = only_day_first | (np.abs(day_first - month_first) > 0)
    if not is_ambiguous.any():
        return day_first
    advice = f"Use {option('dates', 'dmy')}, mdy or ymd"
    if only_day_first.any():
        raise refuse(
            is_ambiguous, f"the dates do not agree on whether the day or the month is first. {advice}"
        )
    raise refuse(is_ambiguous, f"no date shows whether the day or the month is first. {advice}")


def _is_clearly_better(days: Array, rival: Array) -> bool:
    """Whether one way to read the dates makes far more of them valid, or as many and far closer together."""
    real, rivals_real = days[~np.isnan(days)], rival[~np.isnan(rival)]
    if len(real) != len(rivals_real) or not len(real):
        return len(real) > 2 * len(rivals_real)
    return bool(20 * np.ptp(real) < np.ptp(rivals_real))


def _read_numbers(texts: list[str], seconds: Array, meaning: str | None, refuse: _Refuse) -> None:
    """Fill in times that are bare numbers: 0.375, 9.01, 9.5 or 0930."""
    values = np.array([float(text) if spelling.NUMBER.fullmatch(text) else np.nan for text in texts])
    is_hhmm = np.array([len(text) == 4 and text.isdigit() for text in texts]) | (values >= 100)
    is_small = (values <= 24) & ~is_hhmm
    hundredths = np.round(np.where(is_hhmm, values, 100 * values), 6)
    hours, minutes = np.divmod(hundredths, 100)
    is_clock = (minutes % 1 == 0) & (minutes < 60) & (hundredths <= 2400)
    # A spreadsheet's fraction of a day is below 1, or below 2 for a time after midnight.
    are_all_fractions = not (values[is_small] >= 2).any()
    can_only_be_fraction = (values < 1) & ~is_clock & (meaning != "hours")
    is_fraction = (is_small & are_all_fractions) | can_only_be_fraction
    is_small &= ~is_fraction
    # If all decimals are .25, .5 or .75, they may well be hours. Otherwise only .60 and above cast doubt on a clock.
    are_all_quarters = not (minutes[is_small] % 25).any()
    is_doubtful = is_small & (minutes > 0 if are_all_quarters else ~is_clock)
    if is_doubtful.any() and not meaning:
        raise refuse(
            is_doubtful,
            f"9.50 could be 9:50 or half past nine. Use {option('numbers', 'clock')} or --numbers hours",
        )
    read = np.where(is_clock & (is_small | is_hhmm), hours * HOUR + minutes * MINUTE, np.nan)
    if meaning == "hours":
        read[is_small] = values[is_small] * HOUR
    read[is_fraction] = values[is_fraction] % 1 * DAY
    # A fraction with few decimals misses its minute by some seconds, so round if all of them are near a minute.
    if np.all(np.abs((read[~np.isnan(read)] + 30) % MINUTE - 30) < 19):
        read = np.round(read / MINUTE) * MINUTE
    seconds[~np.isnan(values)] = read[~np.isnan(values)].round()


def _add_afternoons(seconds: Array, uses: Array, opens: float | None, refuse: _Refuse) -> bool:
    """Move early times into the afternoon, if the table seems to use a twelve-hour clock with no am or pm.

    ``uses`` counts the cells with each of ``seconds``. Returns whether any time was moved.
    """
    if uses[(seconds >= 13 * HOUR) | (seconds < HOUR)].any():
        return False
    is_early = (uses > 0) & (seconds < min(6 * HOUR if opens is None else opens - HOUR, 12 * HOUR))
    if uses[is_early].sum() <= 0.05 * uses[seconds >= 0].sum():
        return False
    if opens is not None:
        seconds[is_early] += 12 * HOUR
    elif uses[seconds > 12 * HOUR].any():
        raise refuse(
            is_early,
            "this time could be am or pm. Write which, or give the opening time in the base, as in "
            'opens = "09:00"',
        )
    return opens is not None
