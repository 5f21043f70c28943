"""The labels of people, groups and tasks."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._notes import column_option, option
from volconv_gym.fitting._reading._table import Table, distinct, key_of
from volconv_gym.fitting._records import Rows
from volconv_gym.scenario import MAX_TASKS

# A label on fewer rows may be a slip, or somebody's name, and is never shown.
_LEAST_ROWS_OF_TASK = 10


def label_numbers(cells: "pd.Series[Any]", blanks: Sequence[str] = ()) -> Array:
    """A number for each label, however it is spelled, and -1 for a blank."""
    codes, texts = distinct(cells)
    keys = [key if key and key not in blanks else None for key in map(key_of, texts)]
    return np.asarray(pd.factorize(np.array(keys, object))[0][codes])


def refuse_people_as_tasks(table: Table, rows: Rows) -> None:
    """Refuse a column of tasks that repeats a column of names."""
    words = {text for text in distinct(table.cells["task"])[1] if re.search(r"[^\W\d]", text)}
    for name in table.people:
        if table.cells[name].isin(words).mean() > 0.5:
            raise table.error(
                "task", rows, f"this names people. Ignore it with {column_option('task', None)}"
            )


def task_places(table: Table, rows: Rows, known: Sequence[str], adds: bool) -> tuple[Array, list[str]]:
    """Each row's place among the names of the tasks, or -1; and those names. The ``known`` ones come first."""
    codes, texts = distinct(table.column("task", rows))
    keys = np.array([key_of(text) for text in texts], object)
    is_garbled = np.array([bool(re.search(r"\\x[89a-f][0-9a-f]|\ufffd", text)) for text in texts])[codes]
    if is_garbled.any():
        problem = f"this is not UTF-8. Save the file so, or name its code page, as in {option('encoding', 'cp1252')}"
        raise table.error("task", rows.where(is_garbled), problem)
    names = {key_of(name) or name: name for name in known}
    if adds:
        uses = pd.Series(np.bincount(codes % len(texts), minlength=len(texts)))
        is_common = (uses.groupby(keys).transform("sum") >= _LEAST_ROWS_OF_TASK) & (keys != "")
        for at in (
            uses[is_common].sort_values(ascending=False, kind="stable").index
        ):  # the commonest spelling wins
            names.setdefault(keys[at], texts[at])
    places = pd.Index(list(names), dtype=object).get_indexer(pd.Index(keys))[codes]
    advice = f"Name the right column, or ignore it with {column_option(f'{table.kind}.task', None)}"
    if known and not np.any((places >= 0) & (places < len(known))):
        problem = f"neither this nor any other row has a task of the base: {', '.join(known)}"
        raise table.error("task", rows, f"{problem}. {advice}")
    if len(names) > MAX_TASKS or np.mean(places < 0) > 0.5:
        problem = (
            f"there may be {MAX_TASKS} tasks, each in the base or on {_LEAST_ROWS_OF_TASK} rows of the log"
        )
        raise table.error("task", rows.where((places < 0) | (places >= MAX_TASKS)), f"{problem}. {advice}")
    return places, list(names.values())
