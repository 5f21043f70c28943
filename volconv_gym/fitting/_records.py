"""The records of a centre, as reading hands them to the estimators. No file, heading or cell is left in them.

A moment is in seconds since 1970 on the centre's wall clock, and NaN where it is unknown.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from volconv_gym._support import Array

MINUTE, HOUR, DAY = 60, 3_600, 86_400
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# Dates without a year are put in this one. It is a leap year, and no real records are that old.
NO_YEAR = 1972


def weekday_of(days: Array) -> Array:
    """For days counted from 1970, their indices in ``WEEKDAYS``."""
    return np.asarray((days.astype(int) + 3) % 7)


def has_calendar(days: Array) -> bool:
    """Whether these days come from real dates with a year, so that their weekdays are known."""
    return bool(days.min() > 366 * (NO_YEAR + 1 - 1970))


class OpeningHours(NamedTuple):
    """``opens`` is the seconds from midnight to opening, and ``length`` the seconds from opening to closing."""

    opens: float
    length: float

    @property
    def closes(self) -> bool:
        return self.length < DAY

    @property
    def edges(self) -> Array:
        """The edges of the day's hours, in seconds from opening. A last piece of under half an hour joins the hour
        before.
        """
        return np.append(np.arange(max(round(self.length / HOUR + 1e-9), 1)) * HOUR, self.length)

    def label(self, seconds: float) -> str:
        """The clock time at this many seconds after opening."""
        hours, minutes = divmod(round((self.opens + seconds) / MINUTE), 60)
        return f"{hours % 24:02}:{minutes:02}"


@dataclass(frozen=True)
class Rows:
    """Arrays with an entry for each row of a table.

    Attributes:
        kind: ``"volunteers"`` or ``"customers"``.
        number: The row's number, as a spreadsheet shows it.
    """

    kind: str
    number: Array

    def __len__(self) -> int:
        return len(self.number)

    def where(self, which: Any) -> Self:
        """The rows that a mask or a list of positions picks."""
        names = [field.name for field in fields(self) if field.name != "kind"]
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = [field.name for field in fields(cls) if field.name != "kind"]
        return cls(
            parts[0].kind, *(np.concatenate([getattr(part, name) for part in parts]) for name in names)
        )


@dataclass(frozen=True)
class Visits(Rows):
    """People who came while the centre was open.

    Attributes:
        day: The day on which the doors opened for them, counted from 1970.
        time: The seconds from that opening to their arrival; 0 for those who came early.
        closing: The moment of that day's closing; at a centre that never closes, the end of the records.
        came: The moment of their arrival. For a customer who waited for the doors to open, it is the opening.
        started: The moment at which a customer's service began.
        left: The moment at which they left, if the records give one that can be believed.
    """

    day: Array
    time: Array
    closing: Array
    came: Array
    started: Array
    left: Array


@dataclass(frozen=True)
class Sheet(Visits):
    """The volunteers' sign-in sheet.

    Attributes:
        size: How many people the row stands for.
        batch: The same number for all rows that came as one batch.
        task: The index of the row's task in ``Records.task_names``, or -1.
        is_booked: Whether the row is a rostered shift.
        is_turned_away: Whether they came, but were not let in.
    """

    size: Array
    batch: Array
    task: Array
    is_booked: Array
    is_turned_away: Array


@dataclass(frozen=True)
class Log(Visits):
    """The log of customers.

    Attributes:
        task: The index of each customer's task in ``Records.task_names``.
        gave_up: Whether they left before closing without being served. When they left may be unknown.
    """

    task: Array
    gave_up: Array

    @property
    def wait_ends(self) -> Array:
        """The moment at which service began, they gave up, or the doors closed."""
        return np.asarray(np.minimum(np.fmin(self.started, self.left), self.closing))


@dataclass(frozen=True)
class Records:
    """Both tables, either of which may be missing.

    Attributes:
        days: For each kind of table, the days that it covers, in order.
        watched: For each kind of table, a row for each of its days: the seconds from opening at which the watch
            began and ended. That is the whole day, unless ``is_partial``.
        is_partial: Whether each day was watched only from its first arrival to its last.
        has_same_hours: False if the user asked to fit days with different hours as one kind of day.
        is_tallied: Whether the log only counts the arrivals in each interval, so that their times are made up.
        has_waits: Whether the log tells when services started.
        has_work: Whether it tells how long they lasted.
        has_stays: Whether the sheet tells when volunteers left.
        has_crews: Whether the sheet tells each volunteer's own task.
    """

    hours: OpeningHours
    timezone: str | None
    task_names: list[str]
    sheet: Sheet | None
    log: Log | None
    days: dict[str, Array]
    watched: dict[str, Array]
    is_partial: bool
    has_same_hours: bool
    is_tallied: bool
    has_waits: bool
    has_work: bool
    has_stays: bool
    has_crews: bool
