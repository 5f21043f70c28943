"""Estimates with their errors, and the diagnostics that go with them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from volconv_gym._support import Array
from volconv_gym.fitting._notes import Notes


@dataclass(frozen=True)
class Measured:
    """A number from the records, in the scenario's units, with its standard error and the rows that it rests on."""

    value: float
    stderr: float
    rows: int
    label: str = field(default="", repr=False)
    is_duration: bool = field(default=False, repr=False)


@dataclass(frozen=True)
class WithRemark:
    """A value that has no standard error, with a remark on where it came from."""

    value: Any
    remark: str


class Curve(NamedTuple):
    """One panel of the figure. If ``x`` has one more entry than the values, it holds the edges of their bins."""

    title: str
    unit: str
    x: Array
    recorded: Array
    fitted: Array
    errors: Array | None = None


@dataclass
class Diagnostics:
    """What the estimators gather beside the numbers: notes for the user, and the panels of the figure."""

    notes: Notes
    curves: list[Curve] = field(default_factory=list)
