"""What the other columns of the log say: each customer's task, and who gave up."""

from dataclasses import replace

import numpy as np
import pandas as pd

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._notes import WEIGHTY, Notes, column_option
from volconv_gym.fitting._reading._labels import task_places
from volconv_gym.fitting._reading._table import Table
from volconv_gym.fitting._records import Log, Visits

# If more than this share have no start, the starts may just not have been written down.
_LIKELY_TO_GIVE_UP = 0.3


def read_log(
    table: Table, visits: Visits, is_blank: Array, known: list[str], notes: Notes
) -> tuple[Log, list[str]]:
    """Also returns the names of the tasks. Those that the base has made ``known`` come first.

    ``is_blank`` marks the rows that have neither a start nor an end.
    """
    if "task" in table:
        places, names = task_places(table, visits, known, adds=True)
    elif len(known) > 1:
        raise InputError(
            f"customers: the base has {len(known)} tasks, and the log has no column that says which each came for. "
            f"Name it with {column_option('customers.task')}, or keep one task in the base."
        )
    else:
        places, names = np.zeros(len(visits), int), known or ["customers"]
    for name, is_there, topic in (
        ("started", table.has_waits, "waits or patience"),
        ("ended", table.has_ends, "work"),
    ):
        if not is_there and "count" not in table:
            advice = f"If there is one, name it with {column_option(name)}"
            notes.add(
                f"customers: with no column for {name!r}, the log tells nothing of {topic}. {advice}.",
                WEIGHTY,
            )
    gave_up = _gave_up(table, visits, is_blank, notes)
    if (
        table.has_waits and is_blank.mean() <= _LIKELY_TO_GIVE_UP
    ):  # the other blank rows still waited at closing
        visits = replace(visits, left=np.where(is_blank & ~gave_up, visits.closing, visits.left))
    log = Log(**vars(visits), task=places, gave_up=gave_up)
    why = "the task is blank, or rare and not in the base. The rates lack them"
    return notes.leave_out(log, places < 0, why), names


def _gave_up(table: Table, visits: Visits, is_blank: Array, notes: Notes) -> Array:
    if not table.has_waits:
        return np.zeros(len(visits), bool)
    left_unserved = np.isnan(visits.started) & (visits.left < visits.closing)
    if left_unserved.mean() > _LIKELY_TO_GIVE_UP:
        what = "with an end and no start counted as giving up. That is many, so check that starts are written down"
        notes.about(visits, left_unserved, what, severity=0.5)
    if is_blank.mean() > _LIKELY_TO_GIVE_UP:
        notes.about(visits, is_blank, "counted as arrivals only: there is neither a start nor an end")
        return np.asarray(left_unserved)
    is_blank = is_blank & _was_passed_over(visits)
    notes.about(
        visits, is_blank, "with neither a start nor an end counted as giving up, at a time that was guessed"
    )
    return np.asarray(left_unserved | is_blank)


def _was_passed_over(visits: Visits) -> Array:
    """Whether somebody who came later on the same day was served."""
    served = pd.Series(visits.came).where(~np.isnan(visits.started))
    return np.asarray(visits.came < served.groupby(visits.day).transform("max").to_numpy())
