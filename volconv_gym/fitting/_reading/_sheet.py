"""What the other columns of the sign-in sheet say: who came together, for which task, and on what terms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._clock import is_spike_at_zero
from volconv_gym.fitting._notes import MAJOR, Notes, column_option
from volconv_gym.fitting._reading._labels import flags, label_numbers, task_indices
from volconv_gym.fitting._reading._table import Table, distinct
from volconv_gym.fitting._records import MINUTE, Sheet, Visits
from volconv_gym.scenario import MAX_BATCH

# A group takes a while to sign in.
_SIGNING_IN = 10 * MINUTE
_NO_GROUP = ("individual", "alone", "solo", "self", "single", "no", "walkin")


def read_sheet(table: Table, visits: Visits, crews: list[str] | None, notes: Notes) -> Sheet:
    """``crews`` has the names of the tasks if volunteers are assigned to them."""
    if "size" in table:
        sizes, batches = _sizes(table, visits, notes), np.arange(len(visits))
    else:
        sizes, batches = np.ones(len(visits)), _batches(table, visits, notes)
    if not table.has_ends:
        notes.add(
            "volunteers: with no column for 'out' or 'hours', the sheet tells nothing of the stay. If "
            f"there is such a column, name it with {column_option('out')}.",
            3 * MAJOR,
        )
    is_turned_away = flags(table, "turned_away", visits, notes)
    if "turned_away" not in table:
        is_turned_away = is_spike_at_zero(visits.left - visits.came)
        notes.about(
            visits,
            is_turned_away,
            "the times in and out are equal, so the volunteer counts as turned away",
            severity=0.2,
        )
    is_booked = flags(table, "booked", visits, notes) & ~is_turned_away
    sheet = Sheet(
        **vars(replace(visits, left=np.where(is_turned_away, np.nan, visits.left))),
        size=sizes,
        batch=batches,
        task=_tasks(table, visits, crews, notes),
        is_booked=is_booked,
        is_turned_away=is_turned_away,
    )
    if "size" not in table:
        is_huge = np.bincount(batches)[batches] > MAX_BATCH
        return notes.leave_out(
            sheet, is_huge, f"more than {MAX_BATCH:,} people signed in together, so the row was left out"
        )
    sheet = notes.leave_out(
        sheet,
        ~np.isin(sizes, range(1, MAX_BATCH + 1)),
        f"the size is not from 1 to {MAX_BATCH:,}, so the row was left out",
    )
    _refuse_a_row_for_each_member(table, sheet.where(sheet.size > 1))
    return sheet


def _sizes(table: Table, visits: Visits, notes: Notes) -> Array:
    codes, texts = distinct(table.column("size", visits))
    notes.about(
        visits,
        np.array([not text for text in texts])[codes],
        "the size is blank, so the row counts as one person",
        severity=0.3,
    )
    sizes = pd.to_numeric(pd.Series([text or "1" for text in texts]).str.replace(",", "."), errors="coerce")
    return np.asarray(sizes.to_numpy(float)[codes])


def _refuse_a_row_for_each_member(table: Table, groups: Sheet) -> None:
    alike = pd.Series(groups.size).groupby([groups.came, groups.size]).transform("size").to_numpy()
    is_member = alike == groups.size
    if len(groups) > 10 and is_member.mean() > 0.8:
        problem = f"groups seem to have a row for each member. If so, use {column_option('size', None)}"
        raise table.error("size", groups.where(is_member), problem)


def _batches(table: Table, visits: Visits, notes: Notes) -> Array:
    if "group" in table:
        labels, minutes_apart = label_numbers(table.column("group", visits), _NO_GROUP), _SIGNING_IN / MINUTE
    else:
        labels, minutes_apart = np.zeros(len(visits)), 0
        notes.add(
            "volunteers: there is no column for 'group' or 'size', so people who signed in during the same "
            "minute count as one batch.",
            0.02,
        )
    order = np.lexsort((visits.came, labels))
    labels, minutes = labels[order], visits.came[order] // MINUTE
    joins = (np.diff(labels) == 0) & (labels[1:] >= 0) & (np.diff(minutes) <= minutes_apart)
    batches = np.empty(len(visits), int)
    batches[order] = np.append(0, np.cumsum(~joins))
    return batches


def _tasks(table: Table, visits: Visits, crews: list[str] | None, notes: Notes) -> Array:
    if "task" not in table:
        return np.full(len(visits), -1)
    if not crews:
        notes.add(
            "volunteers: the column of tasks was not used. If people keep to a task, put assigned = true in the base.",
            0.02,
        )
        return np.full(len(visits), -1)
    places, _ = task_indices(table, visits, crews)
    notes.about(
        visits,
        places < 0,
        "the task is none of the scenario's, so the stay counts for no task's own crew",
        severity=0.3,
    )
    return places
