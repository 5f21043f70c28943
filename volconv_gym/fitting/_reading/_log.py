"""What the other columns of the log say: each customer's task, and who gave up."""

from dataclasses import replace

import numpy as np
import pandas as pd

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._notes import MAJOR, Notes, column_option
from volconv_gym.fitting._reading._headings import SHAPES
from volconv_gym.fitting._reading._labels import task_indices
from volconv_gym.fitting._reading._options import BaseSettings
from volconv_gym.fitting._reading._table import Table, heading_key
from volconv_gym.fitting._records import Log, Visits

# If more than this share of customers have no start, the starts may simply not have been written down.
_LIKELY_TO_GIVE_UP = 0.3
# If a larger share of the rows were left out, the centre would seem far quieter than it is.
_MOST_OF_NO_TASK = 0.2


def read_log(
    table: Table, visits: Visits, is_blank: Array, given: BaseSettings, is_partial: bool, notes: Notes
) -> tuple[Log, list[str]]:
    """The log, and the names of the tasks.

    ``is_blank`` marks the rows that have neither a start nor an end. If each day ``is_partial``, the watch may have
    ended before closing, so nobody is taken to have waited until then.
    """
    places, names = _tasks(table, visits, given.task_names)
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
    gave_up = np.zeros(len(visits), bool)
    if table.has_waits:
        is_load = np.isin(places, [at for at, name in enumerate(names) if name in given.loads])
        gave_up, still_waited = _unserved(visits, is_blank, places, is_load, notes)
        if not is_partial:
            visits = replace(visits, left=np.where(still_waited, visits.closing, visits.left))
    log = Log(**vars(visits), task=places, gave_up=gave_up)
    why = "the task is blank, rare or not in the base (check its spelling), so the row was left out"
    return notes.leave_out(log, places < 0, why), names


def _tasks(table: Table, visits: Visits, known: list[str]) -> tuple[Array, list[str]]:
    if "task" not in table:
        if len(known) > 1:
            raise _no_task_column(table, known)
        return np.zeros(len(visits), int), known or ["customers"]
    places, names = task_indices(table, visits, known)
    if known and np.mean(places < 0) > _MOST_OF_NO_TASK:
        problem = (
            f"the task is none of the base's, and so it is for {np.mean(places < 0):.0%} of the rows. Do the same "
            "workers serve them? If so, add their tasks to the base. If not, select the rest with "
            f'--only "{table.headings["task"]}={known[0]}", once for each task'
        )
        raise table.error("task", visits.where(places < 0), problem)
    return places, names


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


def _unserved(
    visits: Visits, is_blank: Array, task: Array, is_load: Array, notes: Notes
) -> tuple[Array, Array]:
    """Who gave up, and who was still waiting at closing. A load that nobody touched cannot have walked away."""
    is_untouched, is_blank = is_blank & is_load, is_blank & ~is_load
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
        return left_unserved, is_untouched
    was_passed_over = is_blank & _was_passed_over(visits, task)
    notes.about(
        visits,
        was_passed_over,
        "there is neither a start nor an end, so the customer counts as giving up before their turn",
        severity=0.3,
    )
    return left_unserved | was_passed_over, is_untouched | (is_blank & ~was_passed_over)


def _was_passed_over(visits: Visits, task: Array) -> Array:
    """Whether somebody who came later for the same task was served before the same closing."""
    served = pd.Series(visits.came).where(~np.isnan(visits.started))
    return np.asarray(visits.came < served.groupby([visits.closing, task]).transform("max").to_numpy())
