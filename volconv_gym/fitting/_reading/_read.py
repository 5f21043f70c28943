"""The steps of reading, in their order: cells, ``Entries``, ``Visits``, and then the ``Sheet`` and the ``Log``."""

from collections.abc import Mapping

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._clock import between_first_and_last
from volconv_gym.fitting._notes import Notes
from volconv_gym.fitting._reading._days import days_of, open_days_of_zeros, short_days, without_stray_days
from volconv_gym.fitting._reading._entries import read_entries
from volconv_gym.fitting._reading._files import Source
from volconv_gym.fitting._reading._headings import check_used
from volconv_gym.fitting._reading._hours import day_of, find_hours, visits_from
from volconv_gym.fitting._reading._log import read_log
from volconv_gym.fitting._reading._options import BaseSettings, Options
from volconv_gym.fitting._reading._selection import select
from volconv_gym.fitting._reading._sheet import read_sheet
from volconv_gym.fitting._reading._tallies import refuse_unnamed_tallies, spread_out
from volconv_gym.fitting._records import OpeningHours, Records, Visits


def read_records(
    sources: Mapping[str, Source], given: BaseSettings, options: Options, notes: Notes
) -> Records:
    """``sources`` has the ``"volunteers"``, the ``"customers"``, or both."""
    tables, entries = {}, {}
    for kind, source in sources.items():
        tables[kind], entries[kind] = read_entries(kind, source, options, given.opens, notes)
    check_used(options.columns, {kind: table.header for kind, table in tables.items()})
    entries = select(tables, entries, options, notes)
    log_table, sheet_table = tables.get("customers"), tables.get("volunteers")
    tallies = None
    if log_table is not None and "count" in log_table:
        tallies = entries["customers"]
        entries["customers"] = spread_out(log_table, tallies, notes)
    elif log_table is not None and not (log_table.has_waits or log_table.has_ends):
        refuse_unnamed_tallies(entries["customers"], options)
    hours = find_hours(list(entries.values()), given.opens, given.length)

    sheet, log, names = None, None, given.task_names
    empty_days = {}
    if log_table is not None:
        visits, is_blank = visits_from(log_table, entries["customers"], hours, options.blank_ends, notes)
        log, names = read_log(log_table, visits, is_blank, given, options.partial_days, notes)
        if tallies is not None:
            empty_days[log.kind] = open_days_of_zeros(tallies, day_of(tallies.came, hours), log, notes)
        log = without_stray_days(log, (), notes)
    if sheet_table is not None:
        visits, _ = visits_from(sheet_table, entries["volunteers"], hours, options.blank_ends, notes)
        sheet = read_sheet(sheet_table, visits, names if given.is_assigned else None, notes)
        sheet = without_stray_days(sheet, () if log is None else log.day, notes)
    main_table = sheet if log is None else log
    assert main_table is not None
    cut_short, has_same_hours = short_days(main_table, hours, options, notes)
    why = "the records seem to cover this day only in part, so the row was left out. To keep it, use --whole-days"
    if log is not None:
        log = notes.leave_out(log, np.isin(log.day, cut_short), why, severity=0.1)
    if sheet is not None:
        sheet = notes.leave_out(sheet, np.isin(sheet.day, cut_short), why, severity=0.1)
    both = [rows for rows in (sheet, log) if rows is not None]
    days = {rows.kind: days_of(rows, both, empty_days.get(rows.kind), notes) for rows in both}
    return Records(
        hours,
        options.timezone,
        names,
        sheet,
        log,
        days,
        watched={rows.kind: _watched(rows, days[rows.kind], hours, options) for rows in both},
        is_partial=options.partial_days,
        has_same_hours=has_same_hours,
        is_tallied=tallies is not None,
        has_waits=log_table is not None and log_table.has_waits,
        has_work=log_table is not None and log_table.has_work,
        has_stays=sheet_table is not None and sheet_table.has_ends,
        has_crews=sheet_table is not None and given.is_assigned and "task" in sheet_table,
    )


def _watched(visits: Visits, days: Array, hours: OpeningHours, options: Options) -> Array:
    if not options.partial_days:
        return np.tile([0.0, hours.length], (len(days), 1))
    spans = between_first_and_last(visits, days)
    start, end = spans[np.searchsorted(days, visits.day)].T
    if not np.any((start <= visits.time) & (visits.time < end)):
        raise InputError(
            f"{visits.kind}: no day has enough arrivals to show when it was watched. Leave out --partial-days."
        )
    return spans
