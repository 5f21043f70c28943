"""From a source to ``Entries``: read the times, drop empty and repeated rows, and join split stays."""

from dataclasses import replace

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._clock import is_spike_at_zero
from volconv_gym.fitting._notes import MINOR, Notes
from volconv_gym.fitting._reading._files import Source, read_table
from volconv_gym.fitting._reading._labels import flags, label_numbers, refuse_people_as_tasks
from volconv_gym.fitting._reading._lengths import read_lengths
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._selection import selected_by_value
from volconv_gym.fitting._reading._table import Table, distinct, tidy
from volconv_gym.fitting._reading._tallies import split_ranges
from volconv_gym.fitting._reading._times import CLOCK_SKEW, Entries, read_times
from volconv_gym.fitting._records import Rows

_DITTO = ('"', "''", "“", "”", "„", "〃", "ditto", "Ditto")
# If one of these columns is empty, it is dropped. An empty column of sign-outs, or of those turned away, still says
# something.
_USELESS_IF_EMPTY = (
    "date",
    "group",
    "size",
    "task",
    "started",
    "ended",
    "gave_up",
    "hours",
    "wait",
    "work",
    "count",
)


def read_entries(
    kind: str, source: Source, options: Options, opens: float | None, notes: Notes
) -> tuple[Table, Entries]:
    table = read_table(kind, source, options)
    for name in table.headings:
        if name in _USELESS_IF_EMPTY and not any(map(tidy, table.cells[name])):
            notes.add(f"{kind}: the column {table.headings[name]!r} is empty.", MINOR)
            del table.cells[name]
        else:
            _fill_ditto_marks(table, name)
    if "count" in table:
        split_ranges(table)
    rows = Rows(kind, table.cells.index.to_numpy())
    if "task" in table:
        refuse_people_as_tasks(table, rows)
    for name in table.people:
        table.cells[name] = label_numbers(table.cells[name])
    rows = notes.leave_out(rows, _is_empty(table), "the row is empty, so it was left out", severity=0)
    notes.about(
        rows,
        np.isin(rows.number, table.hidden_rows),
        "the row is hidden in the workbook, but was used all the same. To leave it out, delete it or use --only",
        severity=2,
    )
    entries = read_times(table, rows, selected_by_value(table, rows, options), options, opens, notes)
    entries = _with_lengths(table, entries, options, notes)
    if "turned_away" in table:  # whatever their row says, they never came in
        is_turned_away = flags(table, "turned_away", entries)
        entries = replace(entries, left=np.where(is_turned_away, entries.came, entries.left))
    entries = _in_order(_without_repeats(table, entries, notes), notes)
    return table, _with_split_stays_joined(table, entries, notes) if kind == "volunteers" else entries


def _fill_ditto_marks(table: Table, name: str) -> None:
    cells = table.cells[name]
    if pd.api.types.is_string_dtype(cells.dtype) and (is_ditto := cells.isin(_DITTO).to_numpy()).any():
        above = np.maximum.accumulate(np.where(is_ditto, 0, np.arange(len(cells))))
        table.cells[name] = cells.iloc[above].set_axis(cells.index)


def _is_empty(table: Table) -> Array:
    is_empty = (table.cells[table.people] < 0).all(axis=1).to_numpy(copy=True)
    for name in table.cells.columns.difference(table.people):
        codes, texts = distinct(table.cells[name][is_empty])
        is_empty[is_empty] = np.array([not text for text in texts])[codes]
    return is_empty


def _with_lengths(table: Table, entries: Entries, options: Options, notes: Notes) -> Entries:
    """Turn lengths into the times that they stand for."""
    lengths = {
        name: read_lengths(table, name, entries, options.heading_for(table.kind, name), notes)
        for name in ("hours", "wait", "work")
        if name in table
    }
    started, left, is_unreadable = entries.started, entries.left, entries.is_unreadable
    if "hours" in lengths:
        left = entries.came + lengths["hours"]
    if "wait" in lengths:
        started = entries.came + lengths["wait"]
    if "work" in lengths:
        work = lengths["work"]
        if not table.has_waits:  # only the length of the work matters then, and not when it began
            started = np.where(np.isnan(work), np.nan, entries.came)
        if "wait" in lengths:  # whoever has a wait and no work gave up after that wait
            is_unserved = np.isnan(work) | is_spike_at_zero(work)
            started, left = np.where(is_unserved, np.nan, started), np.where(is_unserved, started, left)
        left = np.where(np.isnan(started), left, started + work)
        # A customer with work but no wait was served, at an unknown time.
        is_unreadable = is_unreadable | (np.isnan(started) & np.isnan(left) & (work > 0))
    return replace(entries, started=started, left=left, is_unreadable=is_unreadable)


def _without_repeats(table: Table, entries: Entries, notes: Notes) -> Entries:
    """Leave out rows that repeat an earlier one. Equal rows without a name stay, since they may be two people."""
    cells = table.cells.loc[entries.number].reset_index(drop=True)
    is_repeat = (
        cells.assign(came=entries.came, started=entries.started, left=entries.left).duplicated().to_numpy()
    )
    is_named = (cells[table.people] >= 0).any(axis=1).to_numpy()
    if "group" not in table:
        what = "the row equals an earlier one but has no name or id, so it counts as another person"
        notes.about(entries, is_repeat & ~is_named, what, severity=0.02)
    return notes.leave_out(
        entries,
        is_repeat & is_named,
        "the row has the same person and times as an earlier one, so it was left out",
        severity=0.1,
    )


def _in_order(entries: Entries, notes: Notes) -> Entries:
    """Mend times that are only a moment out of order, and mark the rows whose times run backwards by more."""
    times = np.column_stack([entries.came, entries.started, entries.left])
    ordered = np.fmax.accumulate(times, axis=1)
    is_backwards = (ordered - times > CLOCK_SKEW).any(axis=1)
    is_skewed = (ordered > times).any(axis=1) & ~is_backwards
    notes.about(
        entries, is_skewed, "the times are a moment out of order, so they were taken as equal", severity=0.01
    )
    _, started, left = np.where(np.isnan(times), np.nan, ordered).T
    return replace(entries, started=started, left=left, is_backwards=is_backwards)


def _with_split_stays_joined(table: Table, entries: Entries, notes: Notes) -> Entries:
    """Join the rows of a person who signs in again on signing out, as after a change of job or at midnight."""
    people = table.cells.loc[entries.number, table.people]
    # A column whose values never repeat identifies the rows, and not the people.
    names = [name for name in people if people[name][people[name] >= 0].duplicated().any()]
    if not names:
        return entries
    person = np.where((people[names] >= 0).any(axis=1), people.groupby(names).ngroup(), -1)
    order = np.lexsort((entries.came, person))
    rows, person = entries.where(order), person[order]
    is_same_person = (np.diff(person) == 0) & (person[1:] >= 0)
    follows_on = is_same_person & (np.abs(rows.came[1:] - rows.left[:-1]) <= CLOCK_SKEW)
    is_sound = (rows.left > rows.came) & ~rows.is_backwards
    goes_on = np.append(False, follows_on & is_sound[:-1] & (rows.left[1:] != rows.came[1:]))
    last_part = np.append(np.flatnonzero(~goes_on)[1:], len(rows)) - 1
    notes.about(
        rows,
        goes_on,
        "the row goes on with the same person's stay, so it was joined to the row before",
        severity=0.1,
    )
    ends = rows.where(last_part)
    stays = replace(ends, number=rows.number[~goes_on], came=rows.came[~goes_on])
    return stays.where(np.argsort(stays.number))
