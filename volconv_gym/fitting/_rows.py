"""From a source to rows that can be counted: times read, duplicates gone, tasks named."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._files import Source, read_table
from volconv_gym.fitting._headings import PERSON
from volconv_gym.fitting._table import Options, Table, column_option, distinct, option
from volconv_gym.fitting._times import SKEW, read_times
from volconv_gym.scenario import MAX_TASKS, name_key

# A label on fewer rows may be a slip, or somebody's name, and is never shown.
_LEAST_ROWS_OF_TASK = 10


def time_columns(table: Table) -> list[str]:
    return [name for name in ("in", "out", "arrived", "started", "ended") if name in table.headings]


def labels(cells: "pd.Series[str]") -> Array:
    """A number for each label, whatever its letter case, and -1 for a blank."""
    codes, texts = distinct(cells)
    return np.asarray(pd.factorize(np.array([name_key(text) or None for text in texts], object))[0][codes])


def read_rows(kind: str, source: Source, options: Options, opens: float | None) -> Table:
    table = read_table(kind, source, options)
    names, people = time_columns(table), [name for name in table.rows if str(name).startswith(PERSON)]
    if "task" in table.rows:
        _hide_people(table, people)
    for name in people:
        table.rows[name] = labels(table.rows[name])
    is_empty = (table.rows[people] < 0).all(axis=1).to_numpy(copy=True)
    for name in table.rows.columns.difference(people):
        is_empty[is_empty] = labels(table.rows[name][is_empty]) < 0
    table.leave_out(is_empty, "empty")
    read_times(table, names, options, opens)
    # Without a name, two equal rows may well be two people.
    is_repeat = table.rows.duplicated()
    is_named = (table.rows[people] >= 0).any(axis=1)
    if not {"group", "size"} & set(table.rows) or "size" in table.rows:
        table.tell(
            is_repeat & ~is_named, "equal to an earlier one, but with no name or id, counted as other people"
        )
    table.leave_out(is_repeat & is_named, "the same person and times as in an earlier row")

    times = table.rows[names].to_numpy()
    in_order = np.fmax.accumulate(times, axis=1)
    table.rows["backwards"] = backwards = (in_order - times > SKEW).any(axis=1)
    table.tell(
        (in_order > times).any(axis=1) & ~backwards, "with times a moment out of order, taken as equal"
    )
    table.rows[names] = np.where(np.isnan(times), np.nan, in_order)
    return table


def _hide_people(table: Table, people: list[str]) -> None:
    """Refuse a task column that repeats the column of names."""
    codes, texts = distinct(table.rows["task"])
    words = {text for text in texts if re.search(r"[^\W\d]", text)}
    for name in people:
        if table.rows[name].isin(words).mean() > 0.5:
            raise table.error(
                "task", codes >= 0, f"this names people. Ignore it with {column_option('task', None)}"
            )


def name_tasks(table: Table, known: Sequence[str], adds: bool) -> list[str]:
    """Replace each row's task by its place in the names returned, or -1. Those ``known`` come first."""
    codes, texts = distinct(table.rows["task"])
    keys = np.array([name_key(text) for text in texts], object)
    if (
        is_garbled := np.array([bool(re.search(r"\\x[89a-f][0-9a-f]|\ufffd", text)) for text in texts])[codes]
    ).any():
        problem = f"this is not UTF-8. Save the file so, or name its code page, as in {option('encoding', 'cp1252')}"
        raise table.error("task", is_garbled, problem)
    names = {name_key(name): name for name in known}
    counts = pd.Series(np.bincount(codes % len(texts), minlength=len(texts))).groupby(keys).transform("sum")
    for key, text, count in zip(keys, texts, counts, strict=True):
        if adds and key and count >= _LEAST_ROWS_OF_TASK:
            names.setdefault(key, text)
    places = pd.Index(list(names), dtype=object).get_indexer(pd.Index(keys))[codes]
    if len(names) > MAX_TASKS or np.mean(places < 0) > 0.5:
        raise table.error(
            "task",
            places < 0 if len(names) <= MAX_TASKS else places >= MAX_TASKS,
            f"a column of tasks has at most {MAX_TASKS} labels, each in the base file or on {_LEAST_ROWS_OF_TASK} rows "
            f"of the log. Name the right column, or ignore it with {column_option(f'{table.kind}.task', None)}",
        )
    table.rows["task"] = places
    return list(names.values())
