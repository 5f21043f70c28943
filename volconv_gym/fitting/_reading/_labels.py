"""The labels of people, groups and tasks."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._notes import Notes, column_option, option
from volconv_gym.fitting._reading._table import GARBLED, Table, distinct, heading_key, label_key
from volconv_gym.fitting._records import Rows
from volconv_gym.scenario import MAX_TASKS

# A label on fewer rows than this may be a slip or somebody's name, so it is never shown.
_LEAST_ROWS_OF_TASK = 10
_YES, _NO = "y|yes|true|1|x|[✓✔☑]", "|n|no|false|0|walkin|dropin|unbooked|admitted|accepted"
_WORDS_FOR = {
    "booked": "(pre)?booked|rostered|scheduled|shift",
    "turned_away": "turnedaway|sentaway|senthome|rejected|declined",
}


def label_numbers(cells: "pd.Series[Any]", blanks: Sequence[str] = ()) -> Array:
    """A number for each label, however it is spelled, and -1 for a blank."""
    codes, texts = distinct(cells)
    keys = [label_key(text) if text and heading_key(text) not in blanks else None for text in texts]
    return np.asarray(pd.factorize(np.array(keys, object))[0][codes])


def flags(table: Table, name: str, rows: Rows, notes: Notes | None = None) -> Array:
    """Which cells of a column say yes. With ``notes``, a note counts the cells that say neither yes nor no."""
    if name not in table:
        return np.zeros(len(rows), bool)
    codes, texts = distinct(table.column(name, rows))
    # In a general column such as "Type", only a word such as "booked" means yes, since a 1 or an x could mean anything.
    is_general = heading_key(table.headings[name]).endswith("type")
    yes = _WORDS_FOR[name] if is_general else f"{_WORDS_FOR[name]}|{_YES}"
    words = [heading_key(text.removesuffix(".0")) or text for text in texts]
    says_yes, says_no = (
        np.array([bool(re.fullmatch(each, word)) for word in words])[codes] for each in (yes, _NO)
    )
    if notes is not None and not is_general:
        notes.about(
            rows,
            ~says_yes & ~says_no,
            f"the column {table.headings[name]!r} says neither yes nor no, which was taken as no",
        )
    return np.asarray(says_yes)


def refuse_people_as_tasks(table: Table, rows: Rows) -> None:
    """Refuse a column of tasks that repeats a column of names."""
    words = {text for text in distinct(table.cells["task"])[1] if re.search(r"[^\W\d]", text)}
    for name in table.people:
        if table.cells[name].isin(words).mean() > 0.5:
            raise table.error(
                "task", rows, f"this column names people. Ignore it with {column_option('task', None)}"
            )


def task_indices(table: Table, rows: Rows, known: Sequence[str]) -> tuple[Array, list[str]]:
    """Each row's index into the names of the tasks, or -1; and those names.

    If any names are ``known``, no other label is taken, since it may be a private remark. Otherwise each label that
    is on enough rows becomes a task.
    """
    codes, texts = distinct(table.column("task", rows))
    keys = np.array([label_key(text) for text in texts], object)
    is_garbled = np.array([bool(GARBLED.search(text)) for text in texts])[codes]
    if is_garbled.any():
        problem = (
            "this cell is not UTF-8. Save the file as UTF-8, or name its code page, as in "
            f"{option('encoding', 'cp1252')}"
        )
        raise table.error("task", rows.where(is_garbled), problem)
    names = {label_key(name): name for name in known}
    if not known:
        uses = pd.Series(np.bincount(codes % len(texts), minlength=len(texts)))
        is_common = (uses.groupby(keys).transform("sum") >= _LEAST_ROWS_OF_TASK) & (keys != "")
        commonest_spelling_first = uses[is_common].sort_values(ascending=False, kind="stable").index
        for at in commonest_spelling_first:
            names.setdefault(keys[at], texts[at])
    places = pd.Index(list(names), dtype=object).get_indexer(pd.Index(keys))[codes]
    advice = f"Name the right column, or ignore it with {column_option(f'{table.kind}.task', None)}"
    if known and (places < 0).all():
        problem = f"neither this nor any other row has a task of the base: {', '.join(known)}"
        raise table.error("task", rows, f"{problem}. {advice}")
    if not known and (len(names) > MAX_TASKS or np.mean(places < 0) > 0.5):
        problem = (
            f"there may be at most {MAX_TASKS} tasks, and each must be on at least {_LEAST_ROWS_OF_TASK} rows"
        )
        raise table.error("task", rows.where((places < 0) | (places >= MAX_TASKS)), f"{problem}. {advice}")
    return places, list(names.values())
