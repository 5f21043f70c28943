"""Turn a table's dates and times into seconds on the wall clock. What one cell leaves open, the others may settle."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volconv_gym._support import Array, InputError
from volconv_gym.fitting import _spellings as spelling
from volconv_gym.fitting._table import DAY, HOUR, MINUTE, Options, Table, column_option, distinct, option

# How far two clocks may disagree.
SKEW = 2 * MINUTE
_Refuse = Callable[[Array, str], InputError]


class _Cells(NamedTuple):
    """Each has a row for every column. A cell with no ``clock`` that is not ``unreadable`` is blank, or a date."""

    day: Array
    clock: Array
    unreadable: Array


def read_times(table: Table, names: list[str], options: Options, opens: float | None) -> None:
    """Replace the columns ``names``, of which the first is the arrival. Adds ``unreadable`` and ``overnight``."""
    day, clock, unreadable = _read(table, names + ["date"] * ("date" in table.rows), options, opens)
    for name, is_bad, is_good in zip(names, unreadable, ~np.isnan(clock), strict=False):
        if is_bad.sum() > is_good.sum():
            problem = (
                "this is no time such as 9:05 or 2025-03-04 09:05, nor are most others. Name the right column"
            )
            raise table.error(name, is_bad, f"{problem} with {column_option(name)}")
    if not (has_clock := ~np.isnan(clock[0])).any():
        table.leave_out(~has_clock, "no time of arrival")
    dates = day[0] if len(day) == len(names) else np.where(np.isnan(day[0]), day[-1], day[0])
    is_bad_date = np.isnan(dates) & unreadable[-1] & ("date" in table.rows)
    if is_bad_date.sum() > len(dates) / 2:
        problem = "this is no date such as 2025-03-04, nor are most others. Name the right column"
        raise table.error("date", is_bad_date, f"{problem} with {column_option(f'{table.kind}.date')}")
    dates = _fill_dates(table, names[0], dates, is_bad_date, clock[0])
    table.rows = rows = table.rows.drop(columns="date", errors="ignore")
    rows[names[0]] = latest = dates * DAY + clock[0]
    rows["overnight"], rows["unreadable"] = False, np.asarray(unreadable[1 : len(names)].any(axis=0))
    for at, name in enumerate(names[1:], start=1):
        after = latest + (clock[at] - latest + SKEW) % DAY - SKEW
        rows["overnight"] |= np.isnan(day[at]) & (after // DAY > latest // DAY)
        rows[name] = moments = np.where(np.isnan(day[at]), after, day[at] * DAY + clock[at])
        latest = np.fmax(latest, moments)

    # Programs write midnight for a date that has no time.
    is_midnight = clock[0] == 0
    is_untimed = ~has_clock | (
        is_midnight & (is_midnight.sum() > 2 + 2 * np.sum((clock[0] > 0) & (clock[0] <= HOUR)))
    )
    reasons = {
        "the date or the time of arrival cannot be read": unreadable[0] | (np.isnan(dates) & ~is_untimed),
        "no time of arrival, as for a no-show. If they did come, the rates are too low": is_untimed,
    }
    index = rows.index
    for why, which in reasons.items():
        table.leave_out(table.rows.index.isin(index[which]), why)


def _fill_dates(table: Table, arrival: str, dates: Array, is_bad: Array, clock: Array) -> Array:
    if np.isnan(dates).all():
        goes_back = np.fmax.accumulate(clock) - clock > 3 * HOUR
        if goes_back.any():
            problem = "the times start over, but there are no dates. Add a column of dates, or name it with"
            raise table.error(arrival, goes_back, f"{problem} {column_option(f'{table.kind}.date')}")
        table.notes.append(f"{table.kind}: there are no dates, so all rows were taken as one day.")
        return np.zeros(len(dates))
    filled = pd.Series(np.where(is_bad, np.inf, dates)).ffill().replace(np.inf, np.nan).to_numpy()
    table.tell(np.isnan(dates) & ~np.isnan(filled + clock), "with no date took that of the row above")
    return filled


def _read(table: Table, names: list[str], options: Options, opens: float | None) -> _Cells:
    date_texts: dict[str, int] = {}
    clock_texts: dict[str, int] = {}
    date_at, clock_at = np.empty((2, len(names), len(table.rows)), np.int32)
    for at, name in enumerate(names):
        codes, texts = distinct(table.rows[name])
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
            return table.error(names[column], texts[places[column]], problem)

        return refuse

    days = _days(list(date_texts), options.dates, refusal(date_at))
    seconds, offsets, has_half = np.array([spelling.clock(text) for text in clock_texts], float).T
    _read_numbers(list(clock_texts), seconds, options.numbers, refusal(clock_at))
    uses = np.bincount(clock_at[: len(names) - ("date" in names)].ravel(), minlength=len(seconds))
    _add_afternoons(table, seconds, uses * (has_half == 0), opens, refusal(clock_at))
    day, time, offset = days[date_at], seconds[clock_at], offsets[clock_at]
    if (has_zone := ~np.isnan(offset + day)).any():
        if not options.timezone:
            problem = (
                f"this time has a zone. Give the centre's own, as in {option('timezone', 'America/Chicago')}"
            )
            raise refusal(clock_at)(~np.isnan(offsets), problem)
        utc = pd.to_datetime((day * DAY + time - offset)[has_zone], unit="s", utc=True)
        day[has_zone], time[has_zone] = np.divmod(_seconds(utc.tz_convert(options.timezone)), DAY)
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


def _add_afternoons(table: Table, seconds: Array, uses: Array, opens: float | None, refuse: _Refuse) -> None:
    """Times with neither am nor pm that never reach 13:00 may be on a twelve-hour clock."""
    if uses[(seconds >= 13 * HOUR) | (seconds < HOUR)].any():
        return
    is_early = (uses > 0) & (seconds < min(6 * HOUR if opens is None else opens - HOUR, 12 * HOUR))
    if uses[is_early].sum() <= 0.05 * uses[seconds >= 0].sum():
        return
    if opens is not None:
        seconds[is_early] += 12 * HOUR
        table.notes.append(f"{table.kind}: times well before opening, with no am or pm, were taken as pm.")
    elif uses[seconds > 12 * HOUR].any():
        raise refuse(
            is_early, 'this could be am or pm. Write which, or put opens = "09:00", say, in the base'
        )


def _seconds(moments: pd.DatetimeIndex) -> Array:
    return np.asarray((moments.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(seconds=1))


def spans(table: Table, start: Any, end: Any, timezone: str | None) -> tuple[Array, Array]:
    """Starts and ends whose differences are true lengths. Notes those that a change of the clocks may falsify."""
    start, end = np.asarray(start), np.asarray(end)
    if timezone:
        true_start, true_end = _in_utc(start, timezone), _in_utc(end, timezone)
        is_lost = np.isnan(true_start + true_end) & ~np.isnan(start + end)
        table.tell(is_lost, "counted as arrivals only: a time is in the hour when the clocks changed")
        return true_start, true_end
    night = pd.to_datetime((end - HOUR) // DAY * DAY, unit="s")
    may_change = (night.day_of_week == 6) & night.month.isin([3, 4, 9, 10, 11])
    table.tell(
        may_change & (start < (end - HOUR) // DAY * DAY + 3 * HOUR),
        "on a Sunday night in spring or autumn may be an hour off, if the clocks changed. To allow for it, give the "
        f"zone, as in {option('timezone', 'America/Chicago')}",
    )
    return start, end


def _in_utc(wall: Array, timezone: str) -> Array:
    """Moments whose differences are true across a change of the clocks; NaN in the hour that is doubled or skipped."""
    local = pd.to_datetime(wall, unit="s").tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    return _seconds(local.tz_convert("UTC"))
