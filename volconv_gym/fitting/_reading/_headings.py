"""Find the header among a table's first rows, and tell which column is which."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from volconv_gym._support import InputError
from volconv_gym.fitting._notes import column_option
from volconv_gym.fitting._reading._table import PERSON, key_of
from volconv_gym.scenario import suggest

_CAME = "in|(sign|check|clock)(ed)?in|arrived?|arrival"
_LEFT = "out|(sign|check|clock)(ed)?out|left|departed|departure|end|ended|finish|finished"
_DATE, _TASK = "date|day|(visit|shift|service)date|dateof(visit|service)", "task|service|servicetype|activity"


def _times(words: str) -> str:
    return f"(date)?(time(of)?)?({words})(at|time|datetime)?"


_HEADINGS = {
    "volunteers": {
        "in": _times(f"{_CAME}|start|started|shiftstart|from"),
        "out": _times(f"{_LEFT}|shiftend|to|until"),
        "date": _DATE,
        "group": "(group|party|batch)(id|name|no|number)?",
        "size": "(group|party|batch)?size|headcount|(numberof|noof)(people|volunteers)|numberin(group|party)",
        "task": f"{_TASK}|assignment|role",
    },
    "customers": {
        "arrived": _times(_CAME),
        "started": _times("(service)?(start|started|began)|seen|called|served"),
        "ended": _times(f"{_LEFT}|serviceend(ed)?|done|completed"),
        "date": _DATE,
        "task": f"{_TASK}|need|reason",
    },
}
_NEEDED = {"volunteers": ("in", "out"), "customers": ("arrived",)}
_PERSON = (
    "(volunteer|customer|client|visitor|guest|person)s?(id|no|number|name)?"
    "|(first|last|full|given|family|sur)?name|id|ticket|email(address)?|phone(number)?"
)


def _plain(heading: Any) -> str:
    """Without a remark in brackets, as in "Time in (24h)"."""
    return key_of(re.sub(r"\(.*\)|\[.*\]", "", str(heading)))


def check_names(columns: Mapping[str, str | None]) -> None:
    known = [
        prefix + name for kind, names in _HEADINGS.items() for name in names for prefix in ("", f"{kind}.")
    ]
    for name in columns:
        if name not in known:
            raise InputError(f"columns: {name!r} is none of our names. {suggest(name, dict.fromkeys(known))}")


def matches(kind: str, row: Sequence[Any], columns: Mapping[str, str | None]) -> dict[str, list[int]]:
    """For each of our names, the columns that it could be if ``row`` is the header."""
    given = {
        name: columns[key] for name in _HEADINGS[kind] for key in (name, f"{kind}.{name}") if key in columns
    }
    found = {
        name: [at for at, cell in enumerate(row) if heading and key_of(cell) == key_of(heading)]
        for name, heading in given.items()
    }
    taken = {at for places in found.values() for at in places}
    free = {at: _plain(cell) for at, cell in enumerate(row) if at not in taken}
    for name, pattern in _HEADINGS[kind].items():
        # A heading for `date` or `task` may be meant for the other table. `fit` checks that one of them has it.
        if name not in given or (given[name] and not found[name] and name in ("date", "task")):
            found[name] = [at for at, heading in free.items() if re.fullmatch(pattern, heading)]
    if len(found["date"]) > 1:  # beside a date, "Day" is the day of the week
        found["date"] = [at for at in found["date"] if free.get(at) != "day"]
    return {name: places for name, places in found.items() if places}


def lacking(kind: str, found: Mapping[str, Any]) -> list[str]:
    return [name for name in _NEEDED[kind] if name not in found]


def choose(kind: str, header: Sequence[Any], columns: Mapping[str, str | None]) -> dict[str, int]:
    """The place of each column that is used. Those that tell people apart get names that start with ``PERSON``."""
    found = matches(kind, header, columns)
    if missing := lacking(kind, found):
        # The first row is not shown: without a header, it is somebody's.
        raise InputError(
            f"{kind}: found no header with a column for {missing[0]!r}. Head one so, or give its heading as it "
            f"stands in the file, with {column_option(missing[0])}."
        )
    for name, places in found.items():
        if len(places) > 1:
            both = " and ".join(f"{at + 1} ({str(header[at]).strip()!r})" for at in places)
            raise InputError(
                f"{kind}: the columns {both} could each be {name!r}. Rename one, or choose with "
                f"{column_option(f'{kind}.{name}', str(header[places[0]]).strip())}."
            )
    if "group" in found and "size" in found:
        raise InputError(
            f"{kind}: there is a column for 'group' and one for 'size'. If each row is one person, use "
            f"{column_option('size', None)}; if each is a whole group, {column_option('group', None)}."
        )
    people = [at for at, cell in enumerate(header) if re.fullmatch(_PERSON, _plain(cell))]
    if found.get("task", [-1])[0] in people:
        raise InputError(f"{kind}: the column for 'task' names people, who must not end up in a scenario.")
    return {name: places[0] for name, places in found.items()} | {f"{PERSON}{at}": at for at in people}


def check_used(columns: Mapping[str, str | None], used: Mapping[str, Mapping[str, str]]) -> None:
    """Refuse a heading that no table has. ``used`` has each table's headings by our names."""
    for key, heading in columns.items():
        only, _, name = key.rpartition(".")
        theirs = [key_of(found.get(name, "")) for kind, found in used.items() if only in ("", kind)]
        if heading and key_of(heading) not in theirs:
            raise InputError(f"columns: no table has the heading {heading!r} that was given for {key!r}.")
