"""Find the header among a table's first rows, and tell which column is which."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from volconv_gym._support import InputError
from volconv_gym.fitting._notes import column_option, option
from volconv_gym.fitting._reading._table import GARBLED, PERSON, REMARK, heading_key, with_plain_plurals
from volconv_gym.scenario import suggest

HEAD_ROWS = 50
# A column that rows are selected by is named with this prefix and its heading.
SELECTOR = "only "
_CAME = "in|(sign|check|clock)(ed)?in|arrived?|arrival"
_LEFT = "out|(sign|check|clock)(ed)?out|left|departed|departure|end|ended|finish|finished"
_SHIFT_STARTS, _SHIFT_ENDS = f"{_CAME}|start|started|shiftstart|from", f"{_LEFT}|shiftend|to|until"
_DATE, _TASK = "date|day|(visit|shift|service)date|dateof(visit|service)", "task|service|servicetype|activity"
_UNIT = "(in)?(s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|h?hmm(ss)?|mmss)?"
# Only beside a column of tallies is so general a heading taken for the time of arrival.
_INTERVAL = "(date|start)?(time|timeslot|slot|period|hour|timestamp)(start)?"
_SITE = "(site|location|centre|center|branch|venue|office|store|facility)(id|name|no|number)?"


def _times(words: str) -> str:
    return f"(date)?(time(of)?)?({words})(at|time|datetime)?"


# For each of our names, patterns in order of preference. A later one counts only where no earlier one is found.
_HEADINGS = {
    "volunteers": {
        "in": [_times(_SHIFT_STARTS), _times("entry|entered|begin"), f"({_SHIFT_STARTS})date"],
        "out": [_times(_SHIFT_ENDS), _times("exit"), f"({_SHIFT_ENDS})date"],
        "hours": ["(total)?hours(worked|served)?", f"(duration|length|stay){_UNIT}|minutes"],
        "date": [_DATE, f"({_SHIFT_STARTS}|entry)date|date({_SHIFT_STARTS})"],
        "group": ["(group|party|batch)(id|name|no|number)?"],
        "size": [
            "(group|party|batch)?size|headcount|(numberof|noof)(people|volunteers)|numberin(group|party)"
        ],
        "task": [f"{_TASK}|assignment|role"],
        "turned_away": ["turnedaway|sentaway|senthome|rejected|notadmitted"],
        "booked": ["(pre)?booked|rostered|scheduled", "(shift|volunteer|visit)?type"],
        "site": [_SITE],
    },
    "customers": {
        "arrived": [_times(_CAME), _times("entry|entered|joined|queued|interval(start)?"), f"({_CAME})date"],
        "started": [_times("(service)?(start|started|began)|seen|called|served"), _times("answer|answered")],
        "ended": [_times(f"{_LEFT}|serviceend(ed)?|done|completed"), _times("completion|exit")],
        "gave_up": [_times("gaveup|abandon(ed)?|drop(ped)?|hungup|hangup|reneged")],
        "wait": [f"(wait|waited|waiting|queue)(time|length)?{_UNIT}"],
        "work": [
            f"(work|(service|talk|handle|handling)(duration|length)|(work|talk|handle|service)time){_UNIT}"
        ],
        "count": ["count|tally|arrivals|calls|(numberof|noof)(calls|arrivals|visitors|customers|people)"],
        "date": [_DATE, f"({_CAME}|entry|start|call)date"],
        "task": [f"{_TASK}|need|reason"],
        "site": [_SITE],
    },
}
SHAPES = {
    "volunteers": "The sheet needs one row for each stay.",
    "customers": (
        "The log needs one row for each visit to a task, with columns such as date, task, arrived, started and ended."
    ),
}
ARRIVAL = {"volunteers": "in", "customers": "arrived"}
# Each of these columns stands in for some others, and is looked for only if none of those is there.
_IN_PLACE_OF = {
    "hours": {"out"},
    "wait": {"started"},
    "work": {"ended"},
    "count": {"started", "ended", "wait", "work"},
}
# If two columns could be one of these, the first is taken and nothing is refused.
_MAY_BE_AMBIGUOUS = ("site", "booked")
_PERSON = (
    "(volunteer|customer|client|visitor|guest|person)s?(id|no|number|name)?"
    "|(first|last|full|given|family|sur)?name|id|ticket|email(address)?|phone(number)?"
)


class Header(NamedTuple):
    """A row that may be the header.

    Attributes:
        quality: Whether the row has the column of arrivals, and how many of our columns it has. Higher is better.
        cells: The row's cells.
        number: The row's number, from 1.
    """

    quality: tuple[bool, int]
    cells: Sequence[Any]
    number: int


def best_header(kind: str, rows: Iterable[Sequence[Any]], columns: Mapping[str, str | None]) -> Header:
    """Of a table's first rows, the one that looks most like its header; in a tie, the earliest."""
    headers = []
    for number, row in enumerate(islice(rows, HEAD_ROWS), start=1):
        found = _matches(kind, row, columns)
        headers.append(Header((ARRIVAL[kind] in found, len(found)), row, number))
    return max(headers, key=lambda header: header.quality, default=Header((False, 0), (), 0))


def _plain(heading: Any) -> str:
    """A heading's key, without any remark, as in "Time in (24h)", or the ".1" that pandas adds to a repeated one."""
    return heading_key(re.sub(rf"{REMARK}|\.\d$", "", with_plain_plurals(heading)))


def _places_of(heading: str, row: Sequence[Any]) -> list[int]:
    """The columns that have a heading. The user may have added a unit in brackets that the file lacks."""
    same = [at for at, cell in enumerate(row) if heading_key(cell) == heading_key(heading)]
    without_unit = heading_key(re.sub(rf"(?:{REMARK})\s*$", "", str(heading)))
    return same or [at for at, cell in enumerate(row) if without_unit == heading_key(cell) != ""]


def check_names(columns: Mapping[str, str | None]) -> None:
    known = [
        prefix + name for kind, names in _HEADINGS.items() for name in names for prefix in ("", f"{kind}.")
    ]
    for name in columns:
        if name not in known:
            raise InputError(
                f"columns: {name!r} is not one of our column names. {suggest(name, dict.fromkeys(known))}"
            )


def _matches(kind: str, row: Sequence[Any], columns: Mapping[str, str | None]) -> dict[str, list[int]]:
    """For each of our names, the columns that it could be if ``row`` is the header."""
    given = {
        name: columns[key] for name in _HEADINGS[kind] for key in (name, f"{kind}.{name}") if key in columns
    }
    found = {name: _places_of(heading, row) if heading else [] for name, heading in given.items()}
    headings = dict(enumerate(map(_plain, row)))
    for name, patterns in _HEADINGS[kind].items():
        # A given heading may be meant for the other table. `check_used` makes sure that one of them has it.
        is_for_other_table = given.get(name) and not found[name] and name in ("date", "task", "site")
        is_needless = any(found.get(other) for other in _IN_PLACE_OF.get(name, ()))
        if (name in given and not is_for_other_table) or is_needless:
            continue
        taken = {at for places in found.values() for at in places}
        for pattern in patterns:
            places = [
                at for at, heading in headings.items() if at not in taken and re.fullmatch(pattern, heading)
            ]
            found[name] = found.get(name) or places
    if found.get("count") and not found["arrived"] and "arrived" not in given:
        found["arrived"] = [at for at, heading in headings.items() if re.fullmatch(_INTERVAL, heading)]
    if len(found["date"]) > 1:  # beside a date, "Day" is the day of the week
        found["date"] = [at for at in found["date"] if headings[at] != "day"]
    return {name: places for name, places in found.items() if places}


def column_positions(
    kind: str, header: Sequence[Any], columns: Mapping[str, str | None], only: Collection[str]
) -> dict[str, int]:
    """The position of each column that is used, by our name for it."""
    found = _matches(kind, header, columns)
    if ARRIVAL[kind] not in found:
        # The message does not quote the first row: if there is no header, that row holds a person's data.
        raise InputError(
            f"{kind}: found no header with a column for {ARRIVAL[kind]!r}. Give a column that heading, or "
            f"name the file's own heading with {column_option(ARRIVAL[kind])}. {SHAPES[kind]}"
            + _advice_on_encoding(header)
        )
    for name, places in found.items():
        if len(places) > 1 and name not in _MAY_BE_AMBIGUOUS:
            both = " and ".join(f"{at + 1} ({str(header[at]).strip()!r})" for at in places)
            if len({heading_key(header[at]) for at in places}) == 1:
                raise InputError(
                    f"{kind}: the columns {both} have the same heading, as when tables stand side by side. "
                    f"{SHAPES[kind]} Put the tables one below the other, or rename the column that should not be used."
                )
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
    for heading in only:
        if places := _places_of(heading.removeprefix(f"{kind}."), header):
            found[SELECTOR + heading] = places
    return {name: places[0] for name, places in found.items()} | {f"{PERSON}{at}": at for at in people}


def _advice_on_encoding(header: Sequence[Any]) -> str:
    if not any(GARBLED.search(str(cell)) for cell in header):
        return ""
    return f" The headings are not UTF-8, so name the file's code page, as in {option('encoding', 'cp1252')}."


def check_used(columns: Mapping[str, str | None], headers: Mapping[str, Sequence[Any]]) -> None:
    """Refuse a heading that no table has."""
    for key, heading in columns.items():
        meant_for, _, name = key.rpartition(".")
        searched = [
            row for kind, row in headers.items() if meant_for in ("", kind) and name in _HEADINGS[kind]
        ]
        if heading and not any(_places_of(heading, row) for row in searched):
            raise InputError(
                f"columns: no table has the heading {heading!r} that was given for {key!r}."
                + _advice_on_encoding([cell for row in searched for cell in row])
            )
