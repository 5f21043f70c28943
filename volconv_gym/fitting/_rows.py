"""From a source to rows that can be counted: times read, duplicates gone, tasks named."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._files import Source, read_table
from volconv_gym.fitting._headings import PERSON
from volconv_gym.fitting._table import Options, Table, column_option, distinct, key_of, option, tidy
from volconv_gym.fitting._times import SKEW, read_times
from volconv_gym.scenario import MAX_TASKS

# A label on fewer rows may be a slip, or somebody's name, and is never shown.
_LEAST_ROWS_OF_TASK = 10


def time_columns(table: Table) -> list[str]:
    return [name for name in ("in", "out", "arrived", "started", "ended") if name in table.rows]


def labels(cells: "pd.Series[str]", blanks: Sequence[str] = ()) -> Array:
    """A number for each label, however it is spelled, and -1 for a blank."""
    codes, texts = distinct(cells)
    keys = [key if key and key not in blanks else None for key in map(key_of, texts)]
    return np.asarray(pd.factorize(np.array(keys, object))[0][codes])


def read_rows(kind: str, source: Source, options: Options, opens: float | None) -> Table:
    table = read_table(kind, source, options)
    for name in ("date", "group", "size", "task", "started", "ended"):
        if name in table.rows and not any(map(tidy, table.rows[name])):
            table.notes.append(f"{kind}: the column {table.headings[name]!r} is empty.")
            del table.rows[name]
    names, people = time_columns(table), [name for name in table.headings if name.startswith(PERSON)]
    if "task" in table.rows:
        _hide_people(table, people)
    for name in people:
        table.rows[name] = labels(table.rows[name])
    is_empty = (table.rows[people] < 0).all(axis=1).to_numpy(copy=True)
    for name in table.rows.columns.difference(people):
        codes, texts = distinct(table.rows[name][is_empty])
        is_empty[is_empty] = np.array([not text for text in texts])[codes]
    table.leave_out(is_empty, "empty")
    read_times(table, names, options, opens)
    # Without a name, two equal rows may well be two people.
    is_repeat = table.rows.duplicated()
    is_named = (table.rows[people] >= 0).any(axis=1)
    if "group" not in table.rows:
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
    keys = np.array([key_of(text) for text in texts], object)
    if (
        is_garbled := np.array([bool(re.search(r"\\x[89a-f][0-9a-f]|\ufffd", text)) for text in texts])[codes]
    ).any():
        problem = f"this is not UTF-8. Save the file so, or name its code page, as in {option('encoding', 'cp1252')}"
        raise table.error("task", is_garbled, problem)
    names = {key_of(name) or name: name for name in known}
    spellings = pd.DataFrame(
        {"key": keys, "text": texts, "rows": np.bincount(codes % len(texts), minlength=len(texts))}
    )
    spellings = spellings[
        (spellings.groupby("key")["rows"].transform("sum") >= _LEAST_ROWS_OF_TASK) & (keys != "")
    ]
    for key, text in spellings.sort_values("rows", ascending=False, kind="stable")[
        ["key", "text"]
    ].to_numpy():
        if adds:
            names.setdefault(key, text)
    places = pd.Index(list(names), dtype=object).get_indexer(pd.Index(keys))[codes]
    advice = f"Name the right column, or ignore it with {column_option(f'{table.kind}.task', None)}"
    if known and not np.any((places >= 0) & (places < len(known))):
        problem = f"neither this nor any other row has a task of the base: {', '.join(known)}"
        raise table.error("task", np.ones(len(places), bool), f"{problem}. {advice}")
    if len(names) > MAX_TASKS or np.mean(places < 0) > 0.5:
        problem = (
            f"there may be {MAX_TASKS} tasks, each in the base or on {_LEAST_ROWS_OF_TASK} rows of the log"
        )
        raise table.error("task", (places < 0) | (places >= MAX_TASKS), f"{problem}. {advice}")
    table.rows["task"] = places
    return list(names.values())
