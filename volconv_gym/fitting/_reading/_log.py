"""What the other columns of the log say: each customer's task."""

import numpy as np

from volconv_gym._support import InputError
from volconv_gym.fitting._notes import Notes, column_option
from volconv_gym.fitting._reading._labels import task_places
from volconv_gym.fitting._reading._table import Table
from volconv_gym.fitting._records import Log, Visits


def read_log(table: Table, visits: Visits, known: list[str], notes: Notes) -> tuple[Log, list[str]]:
    """Also returns the names of the tasks. Those that the base has made ``known`` come first."""
    if "task" in table:
        places, names = task_places(table, visits, known, adds=True)
    elif len(known) > 1:
        raise InputError(
            f"customers: the base has {len(known)} tasks, and the log has no column that says which each came for. "
            f"Name it with {column_option('customers.task')}, or keep one task in the base."
        )
    else:
        places, names = np.zeros(len(visits), int), known or ["customers"]
    if lacking := [name for name in ("started", "ended") if name not in table]:
        notes.add(
            f"customers: with no column for {lacking[0]!r}, the log tells nothing of work or patience. If there is "
            f"one, name it with {column_option(lacking[0])}."
        )
    log = Log(**vars(visits), task=places)
    why = "the task is blank, or rare and not in the base. The rates lack them"
    return notes.leave_out(log, places < 0, why), names
