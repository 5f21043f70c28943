"""Columns that give a length of time in place of an end: ``hours``, ``wait`` and ``work``."""

import math
import re

import numpy as np
from pydantic import TypeAdapter, ValidationError

from volconv_gym._support import Array
from volconv_gym.fitting._notes import MAJOR, Notes, column_option
from volconv_gym.fitting._reading import _spellings as spelling
from volconv_gym.fitting._reading._table import Table, distinct, number_in
from volconv_gym.fitting._records import HOUR, MINUTE, Rows
from volconv_gym.scenario import Hours

_UNITS = {"s|secs?|seconds?": 1, "m|mins?|minutes?": MINUTE, "h|hrs?|hours?": HOUR}
# If the median of a column read as hours is above this, the column is not in hours.
_LONGEST_LIKELY = {"hours": 16 * HOUR, "wait": 1.5 * HOUR, "work": 1.5 * HOUR}
_WITH_COLONS = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def read_lengths(table: Table, name: str, rows: Rows, given_heading: str, notes: Notes) -> Array:
    """In seconds; NaN where a cell is blank. A unit may stand in each cell, or in the heading."""
    codes, texts = distinct(table.column(name, rows))
    texts = [spelling.without_day_zero(text.lower()) for text in texts]
    unit, duration = _unit_in(given_heading) or _unit_in(table.headings[name]), TypeAdapter(Hours)
    seconds = np.array([_seconds(text, unit or HOUR, duration) for text in texts])[codes]
    is_bad = np.isnan(seconds) & np.array([text != "" for text in texts])[codes]
    if is_bad.sum() > np.isfinite(seconds).sum():
        problem = (
            'this cell is not a length such as 1:35:00 or "95 min", nor are most others. Name the right '
            f"column with {column_option(name)}"
        )
        raise table.error(name, rows.where(is_bad), problem)
    notes.about(
        rows,
        is_bad,
        f"the length in the column {table.headings[name]!r} cannot be read, so it was taken as blank",
    )
    is_bare = [number_in(text) >= 0 or bool(re.fullmatch(r"\d+:\d\d", text)) for text in texts]
    lacks_unit = np.array(is_bare)[codes] & (seconds > 0)
    if unit is None and lacks_unit.any():
        with_unit = column_option(name, f"{table.headings[name]} (min)")
        are_whole_hours = name != "hours" and not (seconds[lacks_unit] % HOUR).any()
        if are_whole_hours or np.median(seconds[lacks_unit]) > _LONGEST_LIKELY[name]:
            problem = (
                f"these lengths have no unit, and are too long for hours. Give their unit, as in {with_unit}"
            )
            raise table.error(name, rows.where(lacks_unit), problem)
        if name != "hours":
            heading = table.headings[name]
            notes.add(
                f"{table.kind}: the column {heading!r} was read as hours. If that is wrong, give its unit, "
                f"as in {with_unit}.",
                MAJOR,
            )
    return np.asarray(seconds)


def _unit_in(heading: str) -> int | None:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return next(
        (unit for word in words[::-1] for names, unit in _UNITS.items() if re.fullmatch(names, word)), None
    )


def _seconds(text: str, unit: int, duration: TypeAdapter[float]) -> float:
    """One cell in seconds. A bare number is in ``unit``; 3:20 is hours and minutes if the unit is hours, else m:ss."""
    if not math.isnan(number := number_in(text)):
        return round(number * unit)
    if found := _WITH_COLONS.fullmatch(text):
        first, second = int(found[1]), int(found[2])
        if found[3] or unit == HOUR:
            return first * HOUR + second * MINUTE + round(float(found[3] or 0))
        return first * MINUTE + second
    try:
        return round(duration.validate_python(re.sub(r"h ?(\d\d)$", r"h \1 min", text)) * HOUR)
    except ValidationError:
        return math.nan
