"""Estimates with their errors, and what else the estimators find."""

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
class Remarked:
    """A value that has no standard error, and where it came from."""

    value: Any
    remark: str


class Curve(NamedTuple):
    """One panel of the figure. If there is one more ``x`` than there are values, each value holds between two."""

    title: str
    unit: str
    x: Array
    recorded: Array
    fitted: Array
    errors: Array | None = None


@dataclass
class Findings:
    """What the estimators gather beside the numbers. With ``steady``, each stream of arrivals gets one rate."""

    steady: bool
    notes: Notes
    curves: list[Curve] = field(default_factory=list)
