"""Read the tables, settle the opening hours and the days, and lay the estimates over the base."""

from collections.abc import Mapping
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np

from volconv_gym._support import Array, InputError, check_choice
from volconv_gym.fitting._base import given_hours, overlay, read_base, require_whole
from volconv_gym.fitting._customers import estimate_tasks
from volconv_gym.fitting._files import Source
from volconv_gym.fitting._fitted import Fitted
from volconv_gym.fitting._headings import check_names, check_used
from volconv_gym.fitting._hours import find_hours, place
from volconv_gym.fitting._numbers import Findings, Remarked
from volconv_gym.fitting._rows import name_tasks, read_rows, time_columns
from volconv_gym.fitting._spellings import ORDERS
from volconv_gym.fitting._table import HOUR, Options, Table, column_option, counted
from volconv_gym.fitting._volunteers import estimate_volunteers, find_batches
from volconv_gym.scenario import ScenarioLike

_FEW_DAYS, _FEW_A_DAY = 10, 5


def fit(
    volunteers: Source | None = None,
    customers: Source | None = None,
    *,
    base: ScenarioLike | None = None,
    columns: Mapping[str, str | None] | None = None,
    steady: bool = False,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    numbers: Literal["clock", "hours"] | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    blank_ends: Literal["unknown", "closing"] = "unknown",
) -> Fitted:
    """Estimate a scenario from a centre's records. Needs the ``fit`` extra. Read the result's ``notes``.

    Args:
        volunteers: The sign-in sheet: a CSV file, an ``.xlsx`` workbook or a DataFrame.
        customers: The log of customers, likewise. Either table may be missing.
        base: A scenario or any part of one, for the costs and whatever else the records cannot tell. Estimates
            replace its numbers, except for ``opens`` and ``horizon``.
        columns: A file's own headings by our names, as in ``{"in": "Signed in"}``; ``None`` ignores a column.
        steady: Whether to give each stream of arrivals one rate, in place of one for each hour.
        dates: The order of day, month and year, where the file leaves it open.
        numbers: Whether 9.50 is 9:50 on the ``clock``, or nine and a half ``hours``.
        encoding: The code page of a file that is not Unicode, such as ``"cp1252"``.
        timezone: The centre's own, such as ``"America/Chicago"``, for times with a zone and changes of the clocks.
        blank_ends: Whether a blank end is ``unknown``, or means still there at ``closing``.
    """
    options = _checked(Options(columns or {}, dates, numbers, encoding, timezone, blank_ends))
    data = read_base(base)
    opens, length = given_hours(data)
    sources = {"volunteers": volunteers, "customers": customers}
    tables = {
        kind: read_rows(kind, source, options, opens)
        for kind, source in sources.items()
        if source is not None
    }
    if not tables:
        raise InputError("give a sign-in sheet (--volunteers), a log of customers (--customers), or both")
    check_used(options.columns, {kind: table.headings for kind, table in tables.items()})
    found = Findings(find_hours(*_comings_and_goings(tables), opens, length), steady, timezone)
    top = _top(data, sum(len(table.rows) for table in tables.values()), found)
    for table in tables.values():
        place(table, time_columns(table), found.hours, blank_ends)

    sheet, log = tables.get("volunteers"), tables.get("customers")
    names = [task["name"] for task in data["tasks"]]
    names = _tasks_of_log(log, names) if log else names
    if sheet:
        find_batches(sheet)
    days = {kind: _days(table, tables, found) for kind, table in tables.items()}
    keys: dict[str, Any] = {}
    stays: dict[str, Any] = {}
    if sheet:
        keys, stays = estimate_volunteers(sheet, days["volunteers"], _crews(sheet, names, data), found)
        if keys["stay"]:
            data["volunteers"].pop("batch_stay", None)
    tasks = estimate_tasks(log, sheet, data, days["customers"], names, found) if log else {}

    given = {task["name"]: task for task in data["tasks"]}
    tree = top | {
        "tasks": [
            overlay(given.get(name, {}), {"name": name, **tasks.get(name, {}), "stay": stays.get(name)})
            for name in names
        ],
        "volunteers": overlay(data["volunteers"], keys),
    }
    found.notes[:0] = [note for table in tables.values() for note in table.notes]
    if base is not None and (new := [name for name in names if name not in given]):
        found.notes.append(
            f"The base has no task named {' or '.join(new)}, so there it sets no costs and no target."
        )
    require_whole(tree, found.notes)
    hours = found.hours
    summary = [
        f"Open {hours.label(0)} to {hours.label(hours.length)}." if hours.closes else "Open round the clock."
    ]
    summary += [
        f"{kind}: {counted(len(table.rows), 'row')} on {counted(len(days[kind]), 'day')}."
        for kind, table in tables.items()
    ]
    return Fitted(tree, summary, found)


def _checked(options: Options) -> Options:
    check_names(options.columns)
    check_choice("dates", options.dates, (*ORDERS, None))
    check_choice("numbers", options.numbers, ("clock", "hours", None))
    check_choice("blank_ends", options.blank_ends, ("unknown", "closing"))
    try:
        if options.timezone is not None:
            ZoneInfo(options.timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"there is no timezone {options.timezone!r}; name one such as America/Chicago"
        ) from None
    return options


def _comings_and_goings(tables: Mapping[str, Table]) -> tuple[Array, Array]:
    times = [table.rows[time_columns(table)].to_numpy() for table in tables.values()]
    return np.concatenate([each[:, 0] for each in times]), np.concatenate(
        [each[:, 1:][:, -1:].ravel() for each in times]
    )


def _top(data: Mapping[str, Any], rows: int, found: Findings) -> dict[str, Any]:
    """The keys above the first table."""
    hours, remark = (
        found.hours,
        f"read off {counted(rows, 'row')}; to change it, set it in the base and fit again",
    )
    top: dict[str, Any] = {"version": 3, "name": "centre"}
    if hours.closes or not found.steady:
        top |= {"opens": Remarked(hours.label(0), remark), "horizon": Remarked(hours.length / HOUR, remark)}
    if not hours.closes and not found.steady:
        found.notes.append(
            "The centre never closes, but rates by hour need a day that starts with nobody there. For one that runs "
            "on, use --steady (steady=True in Python)."
        )
    if "opens" not in data and "from_hour" in repr(data):
        found.notes.append(
            f"The base has no opens, so its hours count from {hours.label(0)}, where the records begin."
        )
    return top | {key: value for key, value in data.items() if key not in ("tasks", "volunteers")}


def _tasks_of_log(log: Table, known: list[str]) -> list[str]:
    if "task" in log.rows:
        names = name_tasks(log, known, adds=True)
        log.leave_out(
            log.rows["task"] < 0, "the task is blank, or rare and not in the base. The rates lack them"
        )
        return names
    if len(known) > 1:
        raise InputError(
            f"customers: the base has {len(known)} tasks, and the log has no column that says which each came for. "
            f"Name it with {column_option('customers.task')}, or keep one task in the base."
        )
    log.rows["task"] = 0
    return known or ["customers"]


def _crews(sheet: Table, names: list[str], data: Mapping[str, Any]) -> list[str]:
    """The tasks that get a stay of their own."""
    if "task" not in sheet.rows:
        return []
    if data.get("assigned") is not True:
        sheet.notes.append(
            "volunteers: the column of tasks was not used. If people keep to one task, put assigned = true in the base."
        )
        return []
    name_tasks(sheet, names, adds=False)
    sheet.tell(sheet.rows["task"] < 0, "with none of the scenario's tasks counted for no task's own stay")
    return names


def _days(table: Table, tables: Mapping[str, Table], found: Findings) -> Array:
    """The days that a table covers. Where a day without rows is likely, the other table may show one."""
    arrivals = table.rows.drop_duplicates("batch") if "batch" in table.rows else table.rows
    days, counts = np.unique(arrivals["day"], return_counts=True)
    if counts.mean() < _FEW_A_DAY:
        every = np.unique(np.concatenate([each.rows["day"] for each in tables.values()]))
        days = every[(every >= days[0]) & (every <= days[-1])]
        table.notes.append(
            f"{table.kind}: few come each day. If on some open days nobody is in any table, the rates are too high."
        )
    elif np.median(counts) > 4 * _FEW_A_DAY:
        # Days on which the rest of the day would have brought dozens, had it been open and recorded.
        times, by_day = np.sort(arrivals["time"]), table.rows.groupby("day")["time"]
        seen = np.searchsorted(times, by_day.transform("max"), "right") - np.searchsorted(
            times, by_day.transform("min")
        )
        is_short = (1 - seen / len(times)) * np.median(counts) > max(15, 0.1 * np.median(counts))
        table.tell(
            is_short,
            "on days that seem cut short, or misdated. Those count as whole days and lower the rates",
        )
    if len(days) < _FEW_DAYS:
        found.notes.append(
            f"Thin data: the {table.kind} cover only {counted(len(days), 'day')}, too few to show how days differ. "
            "The errors may be too small."
        )
    return np.asarray(days)
