"""How a fitted scenario compared with the records that it came from. ``fit`` writes this, and ``plan`` shows it."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, model_validator

from volconv_gym.scenario._fields import Cap, Name, NonNegative, Positive, TomlTable

_VERDICTS = {True: "agrees", False: "does not agree", None: "cannot tell"}
# Two shares on time are close if they differ by at most this.
_ON_TIME_TOLERANCE = 0.05
# Without a target, two mean waits are close if they differ by at most this share of the longer, or by these hours.
_WAIT_TOLERANCE, _NEGLIGIBLE_WAIT = 0.2, 10 / 3600


class WaitMeasures(TomlTable):
    """A wait runs from arrival to the first start of service, since no log shows a later pause.

    Attributes:
        on_time: The share served within the task's ``target_wait``; ``None`` if it has none.
        waiting_time: The mean wait, in hours.
        gave_up_share: The share who left before they were served.
    """

    model_config = ConfigDict(title="the [check] table")

    on_time: NonNegative | None = None
    waiting_time: NonNegative
    gave_up_share: NonNegative


class Waits(WaitMeasures):
    """The measures, and the standard error of each as ``stderr``."""

    stderr: WaitMeasures


def _verdict(recorded: Waits, modelled: Waits, errors_of_chance: float) -> bool | None:
    """True if the waits are close. Otherwise ``None`` if that many standard errors cover the gap, and else False."""
    if recorded.on_time is None or modelled.on_time is None:
        measure = "waiting_time"
        longer = max(recorded.waiting_time, modelled.waiting_time)
        tolerance = max(_WAIT_TOLERANCE * longer, _NEGLIGIBLE_WAIT)
    else:
        measure, tolerance = "on_time", _ON_TIME_TOLERANCE
    gap = abs(getattr(recorded, measure) - getattr(modelled, measure))
    if gap <= tolerance:
        return True
    error = math.hypot(getattr(recorded.stderr, measure) or 0, getattr(modelled.stderr, measure) or 0)
    return None if gap <= errors_of_chance * error else False


def _none_if_cannot_tell(agrees: Any) -> Any:
    """TOML has no ``None``, so a file spells that verdict out."""
    return None if agrees == _VERDICTS[None] else agrees


class TaskCheck(TomlTable):
    """One task's waits, as the log has them and as the fitted scenario gives them.

    ``agrees`` is ``None`` where the two are not close, but the records are too few to rule out chance.
    """

    model_config = ConfigDict(title="a [[check.tasks]] table")

    task: Name
    agrees: Annotated[bool | None, BeforeValidator(_none_if_cannot_tell)] = None
    recorded: Waits
    modelled: Waits

    @classmethod
    def judged(cls, task: str, recorded: Waits, modelled: Waits, errors_of_chance: float) -> Self:
        """The check with its verdict. Chance may explain a gap of up to ``errors_of_chance`` standard errors."""
        agrees = _verdict(recorded, modelled, errors_of_chance)
        return cls(task=task, agrees=agrees, recorded=recorded, modelled=modelled)

    @model_validator(mode="after")
    def _agrees_only_if_close(self) -> Self:
        """Format 4 wrote ``agrees = true`` also where the records could not tell."""
        if self.agrees and not _verdict(self.recorded, self.modelled, errors_of_chance=0):
            object.__setattr__(self, "agrees", None)
        return self

    @property
    def verdict(self) -> str:
        """``agrees`` in words."""
        return _VERDICTS[self.agrees]


class Check(TomlTable):
    """What a plan must say of the records. It changes nothing in the model.

    Attributes:
        days: How many days the records cover.
        days_are_alike: False if they hold kinds of day with different hours.
        next_demand: Before format 6, a file had the rates of an average day. If it had a trend, this is the ``demand``
            of the next day, and ``days_are_alike`` is False.
        trends: A sentence on each trend. If there is one, the scenario has the rates of the day after the records.
        warnings: The weightiest notes. They name rows, so they do not count when scenarios are compared.
        tasks: Empty if the records have no waits.
    """

    model_config = ConfigDict(title="the [check] table")

    days: Cap
    days_are_alike: bool = True
    next_demand: Positive | None = None
    trends: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    tasks: tuple[TaskCheck, ...] = ()

    @property
    def agrees(self) -> bool | None:
        """False if any task does not agree, and True if all do. ``None`` if the records cannot tell."""
        verdicts = {task.agrees for task in self.tasks}
        if False in verdicts:
            return False
        return True if verdicts == {True} else None

    @property
    def verdict(self) -> str:
        """``agrees`` in words."""
        return _VERDICTS[self.agrees]

    @property
    def has_trend(self) -> bool:
        """Whether the day to plan for is a forecast, and not an average of the recorded days."""
        return bool(self.trends or self.next_demand)

    def _compared(self) -> tuple[object, ...]:
        return self.days, self.days_are_alike, self.next_demand, self.trends, self.tasks

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Check) and self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash(self._compared())
