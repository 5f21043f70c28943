"""The arguments of ``fit``, and the parts of its base, that settle how its tables are read, and which of their rows."""

import datetime
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from volconv_gym._support import InputError, check_choice
from volconv_gym.fitting._reading._headings import check_names
from volconv_gym.fitting._reading._spellings import ORDERS

_WEEKDAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


class BaseSettings(NamedTuple):
    """``opens`` and ``length`` are in seconds, and ``loads`` has the names of the tasks that make items."""

    opens: float | None
    length: float | None
    task_names: list[str]
    loads: list[str]
    is_assigned: bool


@dataclass(frozen=True)
class Options:
    """``weekdays`` count from Monday as 0, and ``since`` is in days from 1970."""

    columns: Mapping[str, str | None]
    dates: str | None
    numbers: str | None
    encoding: str | None
    timezone: str | None
    blank_ends: str
    only: Mapping[str, list[Any]]
    weekdays: list[int] | None
    since: int | None
    partial_days: bool
    whole_days: bool

    def __post_init__(self) -> None:
        check_names(self.columns)
        check_choice("dates", self.dates, (*ORDERS, None))
        check_choice("numbers", self.numbers, ("clock", "hours", None))
        check_choice("blank_ends", self.blank_ends, ("unknown", "closing"))
        if self.partial_days and self.whole_days:
            raise InputError("--partial-days and --whole-days contradict each other; give one of them")
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"there is no timezone {self.timezone!r}; name one such as America/Chicago"
            ) from None

    def ignores(self, kind: str, name: str) -> bool:
        """Whether the user has said that a table has no such column."""
        return any(key in self.columns and not self.columns[key] for key in (name, f"{kind}.{name}"))

    def heading_for(self, kind: str, name: str) -> str:
        """The heading that the user gave for one of our column names, or an empty string."""
        return self.columns.get(f"{kind}.{name}") or self.columns.get(name) or ""


def wanted_values(only: Any) -> dict[str, list[Any]]:
    if not isinstance(only or {}, Mapping):
        raise InputError(f'only must map a heading to a value, as in {{"Site": "North"}}; got {only!r}')
    return {
        str(heading): list(value) if isinstance(value, list | tuple | set) else [value]
        for heading, value in (only or {}).items()
    }


def weekday_numbers(weekdays: Iterable[str] | str | None) -> list[int] | None:
    """The weekdays, with Monday as 0, from names such as "Sat", lists such as "Wed,Sat" and ranges such as
    "Sun-Thu".
    """
    if weekdays is None:
        return None
    text = ",".join(map(str, weekdays)) if isinstance(weekdays, list | tuple | set) else str(weekdays)
    with_plain_ranges = re.sub(r"\s*[-–—]\s*|\s+(?:to|through|thru)\s+", "-", text.strip().lower())
    numbers = []
    for part in re.split(r"(?:[\s,;/&+]|\band\b)+", with_plain_ranges):
        ends = [_weekday_number(name, text) for name in part.split("-", maxsplit=1)]
        numbers += [(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)]
    return numbers


def _weekday_number(name: str, text: str) -> int:
    """``name`` has three or more of a weekday's first letters, and may end in an s or a full stop."""
    letters = name.removesuffix(".").removesuffix("s")
    for number, weekday in enumerate(_WEEKDAY_NAMES):
        if len(letters) >= len("mon") and weekday.startswith(letters):
            return number
    raise InputError(f"weekdays must be names such as Sat, or ranges such as Sun-Thu; got {text!r}")


def day_number(since: datetime.date | str | None) -> int | None:
    if since is None:
        return None
    try:
        return (datetime.datetime.fromisoformat(str(since).strip()).date() - datetime.date(1970, 1, 1)).days
    except ValueError:
        raise InputError(f"since must be a date such as 2025-03-01; got {since!r}") from None
