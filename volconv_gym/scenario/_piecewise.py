"""Values that may change during a day: arrival rates, and the number of staff."""

from bisect import bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator

from volconv_gym.scenario._fields import Count, NonNegative, TomlTable
from volconv_gym.scenario._time import Hours

MAX_CHANGES = 1_000
FromHour = Annotated[tuple[Hours, ...], Field(min_length=1, max_length=MAX_CHANGES)]


def _check_hours(from_hour: tuple[float, ...], values: tuple[float, ...], key: str) -> None:
    if len(from_hour) != len(values):
        raise ValueError(f"from_hour and {key} must have the same length: give one {key} for each hour")
    if from_hour[0] != 0 or any(a >= b for a, b in pairwise(from_hour)):
        raise ValueError(
            f"from_hour must start at 0, or at the opening time, and increase; got {list(from_hour)} hours from opening"
        )


class PiecewiseRate(TomlTable):
    """``rate[k]`` holds from ``from_hour[k]`` until the next entry."""

    model_config = ConfigDict(title="a piecewise arrival_rate")

    from_hour: FromHour
    rate: tuple[NonNegative, ...]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        _check_hours(self.from_hour, self.rate, "rate")
        return self


class PiecewiseCount(TomlTable):
    """``count[k]`` holds from ``from_hour[k]`` until the next entry."""

    model_config = ConfigDict(title="staff that change by hour")

    from_hour: FromHour
    count: tuple[Count, ...]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        _check_hours(self.from_hour, self.count, "count")
        return self


def _form(value: Any) -> str:
    return "<piecewise>" if isinstance(value, Mapping | TomlTable) else "<constant>"


Rate = Annotated[
    Annotated[NonNegative, Tag("<constant>")] | Annotated[PiecewiseRate, Tag("<piecewise>")],
    Discriminator(_form),
]
Staff = Annotated[
    Annotated[Count, Tag("<constant>")] | Annotated[PiecewiseCount, Tag("<piecewise>")], Discriminator(_form)
]
Timetable = float | PiecewiseRate | PiecewiseCount | None


def steps(timetable: Timetable) -> dict[float, float]:
    """The value from each hour on. One that is left out is 0."""
    if not isinstance(timetable, TomlTable):
        return {0.0: timetable or 0}
    values = timetable.rate if isinstance(timetable, PiecewiseRate) else timetable.count
    return dict(zip(timetable.from_hour, values, strict=True))


def value_at(timetable: Timetable, hour: float) -> float:
    """The value of a rate, or of the staff, at an hour of the day."""
    if not isinstance(timetable, TomlTable):
        return timetable or 0
    values = timetable.rate if isinstance(timetable, PiecewiseRate) else timetable.count
    return values[bisect_right(timetable.from_hour, hour) - 1]


def peak(timetable: Timetable) -> float:
    """The highest value of a rate, or of the staff."""
    return max(steps(timetable).values())
