"""Durations with units, and clock times. Inside the package, all time is hours since opening."""

import datetime
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from volconv_gym.scenario._fields import NonNegative, Positive, normal_key

_PER_HOUR = {"s|secs?|seconds?": 3600, "m|mins?|minutes?": 60, "h|hrs?|hours?": 1, "d|days?": 1 / 24}
_TERM = rf"(\d+\.?\d*|\.\d+)\s*({'|'.join(_PER_HOUR)})(?![a-z])\s*"
_CLOCK = r"(\d\d?)(?::([0-5]\d)(?::([0-5]\d))?)?\s*(?:([ap])\.?m\.?)?"


def clock_hours(value: Any) -> float | None:
    """The hours since midnight of "09:30", "2 pm" or a TOML time; ``None`` for anything else."""
    text = value.strftime("%H:%M:%S") if isinstance(value, datetime.time) else str(value).strip().lower()
    found = re.fullmatch(_CLOCK, text)
    if not found or not (found[2] or found[4]) or int(found[1]) > (12 if found[4] else 24):
        return None
    hour = int(found[1]) % 12 + 12 * (found[4] == "p") if found[4] else int(found[1])
    return (hour + int(found[2] or 0) / 60 + int(found[3] or 0) / 3600) % 24


def since_opening(value: Any, opens: float | None) -> Any:
    """A clock time as hours since opening, within the first 24. Any other value stays as it is."""
    hours = clock_hours(value)
    return value if hours is None or opens is None else round((hours - opens) % 24, 12)


def without_clock_times(data: Any, opens: float | None) -> Any:
    """A scenario's data, with each ``from_hour`` counted from opening."""
    if isinstance(data, list | tuple):
        return [without_clock_times(entry, opens) for entry in data]
    if not isinstance(data, Mapping):
        return data
    return {
        key: [since_opening(hour, opens) for hour in value]
        if normal_key(key) == "from_hour" and isinstance(value, list | tuple)
        else without_clock_times(value, opens)
        for key, value in data.items()
    }


def opening_hour(value: Any) -> float | None:
    """The value of ``opens`` as hours since midnight, if it is a time of day."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if 0 <= value < 24 else None
    return clock_hours(value)


def _opens(value: Any) -> float:
    if (hours := opening_hour(value)) is None:
        raise ValueError(f'must be a time of day, such as "09:00" or "1:30 pm"; got {value!r}')
    return hours


def _duration(value: Any) -> Any:
    if clock_hours(value) is not None:
        raise ValueError(
            f'{str(value)!r} is a clock time. Write a duration, such as "1 h 30 min"; '
            'only a from_hour may be a clock time, with opens = "09:00" at the top'
        )
    text = value.strip().lower() if isinstance(value, str) else ""
    if re.fullmatch(f"(?:{_TERM})+", text):
        return sum(
            float(number) / next(count for units, count in _PER_HOUR.items() if re.fullmatch(units, unit))
            for number, unit in re.findall(_TERM, text)
        )
    if re.search(r"\d\s*[a-df-z]", text):
        raise ValueError(f'must be hours, or text such as "90 s", "20 min" or "1.5 h"; got {value!r}')
    return value


Hours = Annotated[NonNegative, BeforeValidator(_duration)]
PositiveHours = Annotated[Positive, BeforeValidator(_duration)]
TimeOfDay = Annotated[float, BeforeValidator(_opens)]
