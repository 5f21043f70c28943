"""The steps of reading, in their order: cells, ``Entries``, ``Visits``, and then the ``Sheet`` and the ``Log``."""

from collections.abc import Mapping
from typing import NamedTuple

from volconv_gym.fitting._notes import Notes
from volconv_gym.fitting._reading._days import days_of
from volconv_gym.fitting._reading._entries import read_entries
from volconv_gym.fitting._reading._files import Source
from volconv_gym.fitting._reading._headings import check_used
from volconv_gym.fitting._reading._hours import find_hours, place
from volconv_gym.fitting._reading._log import read_log
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._sheet import read_sheet
from volconv_gym.fitting._records import Records


class Given(NamedTuple):
    """What the base says that reading needs. ``opens`` and ``length`` are in seconds."""

    opens: float | None
    length: float | None
    task_names: list[str]
    is_assigned: bool


def read_records(sources: Mapping[str, Source], given: Given, options: Options, notes: Notes) -> Records:
    """``sources`` has the ``"volunteers"``, the ``"customers"``, or both."""
    tables, entries = {}, {}
    for kind, source in sources.items():
        tables[kind], entries[kind] = read_entries(kind, source, options, given.opens, notes)
    check_used(options.columns, {kind: table.headings for kind, table in tables.items()})
    hours = find_hours(list(entries.values()), given.opens, given.length)
    visits = {kind: place(tables[kind], entries[kind], hours, options.blank_ends, notes) for kind in tables}

    sheet, log, names = None, None, given.task_names
    if "customers" in tables:
        log, names = read_log(tables["customers"], visits["customers"], names, notes)
    if "volunteers" in tables:
        sheet = read_sheet(
            tables["volunteers"], visits["volunteers"], names if given.is_assigned else None, notes
        )
    both = [rows for rows in (sheet, log) if rows is not None]
    return Records(
        hours,
        options.timezone,
        names,
        sheet,
        log,
        days={rows.kind: days_of(rows, both, notes) for rows in both},
        has_services=log is not None and {"started", "ended"} <= tables["customers"].times,
        has_crews=sheet is not None and given.is_assigned and "task" in tables["volunteers"],
    )
