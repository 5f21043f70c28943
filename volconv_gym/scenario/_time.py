"""Durations with units, and clock times. Inside the package, all time is hours since opening."""

import datetime
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from volconv_gym.scenario._fields import NonNegative, Positive, normal_key

MAX_BREAKS = 500
_PER_HOUR = {"s|secs?|seconds?": 3600, "m|mins?|minutes?": 60, "h|hrs?|hours?": 1, "d|days?": 1 / 24}
_TERM = rf"(\d+\.?\d*|\.\d+)\s*({'|'.join(_PER_HOUR)})(?![a-z])\s*"
_CLOCK = r"(\d\d?)(?::([0-5]\d)(?::([0-5]\d))?)?\s*(?:([ap])\.?m\.?)?"
_ONLY_OF_24_HOURS = r"(0?0|1[3-9]|2[0-4]):[\d:]+"


def clock_hours(value: Any) -> float | None:
    """The hours since midnight of "09:30", "2 pm" or a TOML time; ``None`` for anything else."""
    text = value.strftime("%H:%M:%S") if isinstance(value, datetime.time) else str(value).strip().lower()
    found = re.fullmatch(_CLOCK, text)
    if not found:
        return None
    hour, minutes, seconds, am_or_pm = int(found[1]), found[2], found[3], found[4]
    is_bare_number = not (minutes or am_or_pm)
    if is_bare_number or hour > (12 if am_or_pm else 24):
        return None
    if am_or_pm == "a":
        hour %= 12
    elif am_or_pm == "p":
        hour = hour % 12 + 12
    return (hour + int(minutes or 0) / 60 + int(seconds or 0) / 3600) % 24


def since_opening(times: Iterable[Any], opens: float | None, horizon: float | None = None) -> list[Any]:
    """A list with its clock times as hours since opening, within the first 24. Any other entry stays as it is.

    A list may be on a 12-hour clock, unless one of its times shows otherwise. Then a time without am or pm that would
    fall after closing is taken in the other half of the day, if that comes sooner.
    """
    times = list(times)
    has_24_hours = any(re.fullmatch(_ONLY_OF_24_HOURS, str(time).strip()) for time in times)

    def converted(time: Any) -> Any:
        hours = clock_hours(time)
        if hours is None or opens is None:
            return time
        later = round((hours - opens) % 24, 12)
        is_ambiguous = not has_24_hours and str(time).strip()[-1].isdigit()
        return round(later % 12, 12) if is_ambiguous and horizon and later > horizon else later

    return [converted(time) for time in times]


def without_clock_times(data: Any, opens: float | None, horizon: float | None = None) -> Any:
    """A scenario's data, with each ``from_hour`` and each break counted from opening."""

    def converted(part: Any, may_be_clock: bool) -> Any:
        if isinstance(part, list | tuple):
            entries = [converted(entry, may_be_clock) for entry in part]
            return since_opening(entries, opens, horizon) if may_be_clock else entries
        if isinstance(part, Mapping):
            return {
                key: converted(value, normal_key(key) in ("from_hour", "breaks"))
                for key, value in part.items()
            }
        return part

    return converted(data, False)


def opening_hour(value: Any) -> float | None:
    """The value of ``opens`` as hours since midnight, if it is a time of day."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if 0 <= value < 24 else None
    return clock_hours(value)


def _opens(value: Any) -> float:
    if (hours := opening_hour(value)) is None:
        raise ValueError(f'must be a time of day, such as "09:00" or "1:30 pm"; got {value!r}')
    return hours


class WrittenWithUnit(float):
    """Hours that were written with a unit, so nobody need ask whether minutes were meant."""


def _duration(value: Any, check_number: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, WrittenWithUnit):
        return WrittenWithUnit(check_number(value))
    if clock_hours(value) is not None:
        raise ValueError(
            f'{str(value)!r} is a clock time. Write a duration, such as "1 h 30 min"; '
            'only a from_hour or a break may be a clock time, with opens = "09:00" at the top'
        )
    text = value.strip().lower() if isinstance(value, str) else ""
    if re.fullmatch(f"(?:{_TERM})+", text):
        hours = sum(
            float(number) / next(count for units, count in _PER_HOUR.items() if re.fullmatch(units, unit))
            for number, unit in re.findall(_TERM, text)
        )
        return WrittenWithUnit(check_number(hours))
    if re.search(r"\d\s*[a-df-z]", text):
        raise ValueError(f'must be hours, or text such as "90 s", "20 min" or "1.5 h"; got {value!r}')
    return check_number(value)


def _pairs(breaks: Any) -> Any:
    is_list = isinstance(breaks, list | tuple)
    if not (is_list and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in breaks)):
        raise ValueError('must be a list of [from, to] pairs, in double brackets: [["12:30", "13:00"]]')
    return breaks


def _in_order(start_and_end: tuple[float, float]) -> tuple[float, float]:
    start, end = start_and_end
    if start >= end:
        raise ValueError(
            f"a break must end after it starts; got {start:g} to {end:g} hours from opening. "
            "A break cannot start before opening"
        )
    return start_and_end


Hours = Annotated[NonNegative, WrapValidator(_duration)]
PositiveHours = Annotated[Positive, WrapValidator(_duration)]
TimeOfDay = Annotated[float, BeforeValidator(_opens)]
Breaks = Annotated[
    tuple[Annotated[tuple[Hours, Hours], AfterValidator(_in_order)], ...],
    Field(max_length=MAX_BREAKS),
    BeforeValidator(_pairs),
]


@cache
def hours_reader() -> TypeAdapter[float]:
    """Reads a positive duration, with or without a unit. Raises ``ValueError`` for anything else."""
    return TypeAdapter(PositiveHours)
