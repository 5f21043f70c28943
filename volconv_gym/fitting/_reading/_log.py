"""What the other columns of the log say: each customer's task, and who gave up."""

from dataclasses import replace

import numpy as np
import pandas as pd

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._notes import MAJOR, Notes, column_option
from volconv_gym.fitting._reading._headings import SHAPES
from volconv_gym.fitting._reading._labels import task_indices
from volconv_gym.fitting._reading._table import Table, heading_key
from volconv_gym.fitting._records import Log, Visits

# If more than this share of customers have no start, the starts may simply not have been written down.
_LIKELY_TO_GIVE_UP = 0.3


def read_log(
    table: Table, visits: Visits, is_blank: Array, known: list[str], is_partial: bool, notes: Notes
) -> tuple[Log, list[str]]:
    """The log, and the names of the tasks. The names that are ``known`` from the base come first.

    ``is_blank`` marks the rows that have neither a start nor an end. If each day ``is_partial``, the watch may have
    ended before closing, so nobody is taken to have waited until then.
    """
    if "task" in table:
        places, names = task_indices(table, visits, known, adds=True)
    elif len(known) > 1:
        raise _no_task_column(table, known)
    else:
        places, names = np.zeros(len(visits), int), known or ["customers"]
    if "count" not in table:
        if not table.has_waits:
            notes.add(
                "customers: with no column for 'started', the log tells nothing of waits or patience. If "
                f"there is such a column, name it with {column_option('started')}.",
                MAJOR,
            )
        if not table.has_ends:
            notes.add(
                "customers: with no column for 'ended', the log tells nothing of work. If there is such a "
                f"column, name it with {column_option('ended')}.",
                MAJOR,
            )
    gave_up = _gave_up(table, visits, is_blank, notes)
    if table.has_waits and is_blank.mean() <= _LIKELY_TO_GIVE_UP and not is_partial:
        still_waited_at_closing = is_blank & ~gave_up
        visits = replace(visits, left=np.where(still_waited_at_closing, visits.closing, visits.left))
    log = Log(**vars(visits), task=places, gave_up=gave_up)
    why = "the task is blank, or is rare and not in the base (check its spelling), so the row was left out"
    return notes.leave_out(log, places < 0, why), names


def _no_task_column(table: Table, tasks: list[str]) -> InputError:
    headings = [heading_key(cell) for cell in table.header]
    in_headings = [task for task in tasks if any(heading_key(task) in heading for heading in headings)]
    if len(in_headings) > 1:
        return InputError(
            f"customers: the log has separate columns for {' and '.join(in_headings)}, so one row holds several "
            f"visits. {SHAPES['customers']} Give each visit its own row, which arrives when the one before it ended."
        )
    return InputError(
        f"customers: the base has {len(tasks)} tasks, and no column of the log was recognized as the task. Name "
        f"that column with {column_option('customers.task')}, or keep one task in the base. {SHAPES['customers']}"
    )


def _gave_up(table: Table, visits: Visits, is_blank: Array, notes: Notes) -> Array:
    if not table.has_waits:
        return np.zeros(len(visits), bool)
    left_unserved = np.isnan(visits.started) & (visits.left < visits.closing)
    if left_unserved.mean() > _LIKELY_TO_GIVE_UP:
        what = (
            "there is an end and no start, so the customer counts as giving up. That is many, so check "
            "that starts are written down"
        )
        notes.about(visits, left_unserved, what, severity=0.5)
    if is_blank.mean() > _LIKELY_TO_GIVE_UP:
        notes.about(
            visits, is_blank, "there is neither a start nor an end, so the row counts only as an arrival"
        )
        return np.asarray(left_unserved)
    is_blank = is_blank & _was_passed_over(visits)
    notes.about(
        visits,
        is_blank,
        "there is neither a start nor an end, so the customer counts as giving up, at a time that was guessed",
    )
    return np.asarray(left_unserved | is_blank)


def _was_passed_over(visits: Visits) -> Array:
    """Whether somebody who came later on the same day was served."""
    served = pd.Series(visits.came).where(~np.isnan(visits.started))
    return np.asarray(visits.came < served.groupby(visits.day).transform("max").to_numpy())
