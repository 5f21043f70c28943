"""From a source to rows that can be counted: times read, and empty and repeated rows gone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._notes import Notes
from volconv_gym.fitting._reading._files import Source, read_table
from volconv_gym.fitting._reading._labels import label_numbers, refuse_people_as_tasks
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._table import Table, distinct, tidy
from volconv_gym.fitting._reading._times import SKEW, Entries, read_times
from volconv_gym.fitting._records import Rows


def read_entries(
    kind: str, source: Source, options: Options, opens: float | None, notes: Notes
) -> tuple[Table, Entries]:
    table = read_table(kind, source, options)
    for name in ("date", "group", "size", "task", "started", "ended"):
        if name in table and not any(map(tidy, table.cells[name])):
            notes.add(f"{kind}: the column {table.headings[name]!r} is empty.")
            del table.cells[name]
    rows = Rows(kind, table.cells.index.to_numpy())
    if "task" in table:
        refuse_people_as_tasks(table, rows)
    for name in table.people:
        table.cells[name] = label_numbers(table.cells[name])
    rows = notes.leave_out(rows, _is_empty(table), "empty")
    entries = _without_repeats(table, read_times(table, rows, options, opens, notes), notes)
    return table, _in_order(entries, notes)


def _is_empty(table: Table) -> Array:
    is_empty = (table.cells[table.people] < 0).all(axis=1).to_numpy(copy=True)
    for name in table.cells.columns.difference(table.people):
        codes, texts = distinct(table.cells[name][is_empty])
        is_empty[is_empty] = np.array([not text for text in texts])[codes]
    return is_empty


def _without_repeats(table: Table, entries: Entries, notes: Notes) -> Entries:
    """Without a name, two equal rows may well be two people."""
    cells = table.cells.loc[entries.number]
    times = {"came": entries.came, "started": entries.started, "left": entries.left}
    is_repeat = (
        pd.DataFrame({**times, **{name: cells[name].to_numpy() for name in cells}}).duplicated().to_numpy()
    )
    is_named = (cells[table.people] >= 0).any(axis=1).to_numpy()
    if "group" not in table:
        notes.about(
            entries,
            is_repeat & ~is_named,
            "equal to an earlier one, but with no name or id, counted as other people",
        )
    return notes.leave_out(entries, is_repeat & is_named, "the same person and times as in an earlier row")


def _in_order(entries: Entries, notes: Notes) -> Entries:
    times = np.column_stack([entries.came, entries.started, entries.left])
    ordered = np.fmax.accumulate(times, axis=1)
    is_backwards = (ordered - times > SKEW).any(axis=1)
    notes.about(
        entries,
        (ordered > times).any(axis=1) & ~is_backwards,
        "with times a moment out of order, taken as equal",
    )
    _, started, left = np.where(np.isnan(times), np.nan, ordered).T
    return replace(entries, started=started, left=left, is_backwards=is_backwards)
