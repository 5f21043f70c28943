"""Columns that give a length of time in place of an end: ``hours``, ``wait`` and ``work``."""

import math
import re

import numpy as np
from pydantic import TypeAdapter, ValidationError

from volconv_gym._support import Array
from volconv_gym.fitting._notes import MAJOR, Notes, column_option
from volconv_gym.fitting._reading import _spellings as spelling
from volconv_gym.fitting._reading._table import (
    REMARK,
    Table,
    distinct,
    heading_key,
    number_in,
    with_plain_plurals,
)
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, Rows
from volconv_gym.scenario import Hours

_UNITS = {
    "days": DAY,
    "hh?|hrs?|hours?": HOUR,
    "mm?|mins?|minutes?": MINUTE,
    "ss?|secs?|seconds?": 1,
    "ms|msecs?|milliseconds?": 0.001,
}
# The units of a length with colons, as in "Duration (h:min)".
_COLON_FORMATS = ([HOUR, MINUTE], [MINUTE, 1], [HOUR, MINUTE, 1])
# These words in a heading's brackets change nothing. Any other word there may, as in "(tenths of an hour)".
_HARMLESS_WORDS = ("in", "decimal", "total", "approx", "rounded", "optional")
# If the median of a column read as hours is above this, the column is not in hours.
_LONGEST_LIKELY = {"hours": 16 * HOUR, "wait": 1.5 * HOUR, "work": 1.5 * HOUR}
# A spreadsheet keeps a length as a fraction of a day. If a column's median is below this, it may hold such fractions.
_LONGEST_IN_DAYS = {"hours": 0.5, "wait": 0.04, "work": 0.04}
_WITH_COLONS = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def read_lengths(table: Table, name: str, rows: Rows, given_heading: str, notes: Notes) -> Array:
    """In seconds; NaN where a cell is blank. A unit may stand in each cell, or in the heading."""
    codes, texts = distinct(table.column(name, rows))
    texts = [spelling.without_day_zero(text.lower()) for text in texts]
    heading = table.headings[name]
    added = re.findall(REMARK, given_heading)
    is_unit_given = bool(added) and heading_key(given_heading) != heading_key(heading)
    units = _units_in(added[-1] if is_unit_given else heading)
    unit, duration = units[0] if units else HOUR, TypeAdapter(Hours)
    seconds = np.array([_seconds(text, unit, duration) for text in texts])[codes]
    is_bad = np.isnan(seconds) & np.array([text != "" for text in texts])[codes]
    if is_bad.sum() > np.isfinite(seconds).sum():
        problem = (
            'this cell is not a length such as 1:35:00 or "95 min", nor are most others. Name the right '
            f"column with {column_option(name)}"
        )
        raise table.error(name, rows.where(is_bad), problem)
    notes.about(
        rows, is_bad, f"the length in the column {heading!r} cannot be read, so it was taken as blank"
    )

    numbers = np.array([number_in(text) for text in texts])[codes]
    has_one_colon = np.array([bool(re.fullmatch(r"\d+:\d\d", text)) for text in texts])[codes]
    lacks_unit = (numbers > 0) | (has_one_colon & (seconds > 0))
    if not lacks_unit.any() or (is_unit_given and len(units or ()) == 1):
        return np.asarray(seconds)
    example = "days" if _may_be_days(name, numbers) else "min"
    with_unit = column_option(name, f"{heading} ({example})")
    if doubt := _doubt(name, units, numbers, seconds[lacks_unit]):
        raise table.error(name, rows.where(lacks_unit), f"{doubt}. Give their unit, as in {with_unit}")
    if not units and name != "hours":
        notes.add(
            f"{table.kind}: the column {heading!r} was read as hours. If that is wrong, give its unit, "
            f"as in {with_unit}.",
            MAJOR,
        )
    return np.asarray(seconds)


def _units_in(heading: str) -> list[float] | None:
    """The units that a heading names, in seconds: none, one, or those of a format. ``None`` if it is not understood."""
    heading = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", with_plain_plurals(heading)).lower()
    remarks, title = _words(" ".join(re.findall(REMARK, heading))), _words(re.sub(REMARK, " ", heading))
    if not all(_unit_of(word) or word in _HARMLESS_WORDS for word in remarks):
        return None
    # The brackets decide, as in "Hours (min)".
    units = list(filter(None, map(_unit_of, remarks))) or list(filter(None, map(_unit_of, title)))
    return units if len(units) <= 1 or units in _COLON_FORMATS else None


def _words(text: str) -> list[str]:
    """An apostrophe does not part a word, so "visitor's" has no "s" for seconds."""
    return re.findall(r"(?:[^\W\d_]|['\u2019])+|\d+", text)


def _unit_of(word: str) -> float | None:
    return next((unit for names, unit in _UNITS.items() if re.fullmatch(names, word)), None)


def _may_be_days(name: str, numbers: Array) -> bool:
    positive = numbers[numbers > 0]
    return bool(len(positive) and np.median(positive) < _LONGEST_IN_DAYS[name])


def _doubt(name: str, units: list[float] | None, numbers: Array, seconds: Array) -> str:
    """Why the cells without a unit cannot be read by their heading; an empty string if they can."""
    if units is None:
        return "these lengths have no unit, and the heading does not plainly name one"
    if units != [DAY] and _may_be_days(name, numbers):
        return "these lengths are so small that they may be a spreadsheet's fractions of a day"
    if len(units) > 1 and (numbers > 0).any():
        return "the heading calls for a colon, as in 1:30, and some of these lengths have none"
    are_whole_hours = name != "hours" and not (seconds % HOUR).any()
    if not units and (are_whole_hours or np.median(seconds) > _LONGEST_LIKELY[name]):
        return "these lengths have no unit, and are too long for hours"
    return ""


def _seconds(text: str, unit: float, duration: TypeAdapter[float]) -> float:
    """One cell in seconds. A bare number is in ``unit``; 3:20 is hours and minutes if the unit is hours, else m:ss."""
    if not math.isnan(number := number_in(text)):
        return round(number * unit)
    if found := _WITH_COLONS.fullmatch(text):
        first, second = int(found[1]), int(found[2])
        if found[3] or unit >= HOUR:
            return first * HOUR + second * MINUTE + round(float(found[3] or 0))
        return first * MINUTE + second
    try:
        return round(duration.validate_python(re.sub(r"h ?(\d\d)$", r"h \1 min", text)) * HOUR)
    except ValidationError:
        return math.nan
