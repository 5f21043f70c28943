"""What a plan found, as plain data from which its sentences and figures are made."""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

from volconv_gym.evaluation import Profile, Report
from volconv_gym.planning._search import Alternative, ItemShortage, Outcome, PlainRule, Shift, ShortHours
from volconv_gym.scenario import Scenario


class CurvePoint(NamedTuple):
    """The volunteer-hours of a rule, and its worst task's share on time."""

    volunteer_hours: float
    on_time: float


@dataclass(frozen=True, repr=False, eq=False)
class PlanData:
    """The fields of ``Plan``. Its docstring describes the public ones.

    Attributes:
        _guessed_patience: The tasks whose patience was only a mean, and was given a spread.
        _shifts: On a day, the hours in which ``more_staff`` are needed.
        _item_shortage: What items have to do with a plan that falls short.
        _short_hours: If a day as a whole needs no more staff, the single hours that stay below the target.
        _is_confirmed: False if the search confirmed no limits for the target, so that the plan admits everyone.
        _trade_off: The plan among other rules, up to admitting everyone.
        _today: The outcome of the limit that the centre uses now.
        _other_door: The plan for the kind of door that was not chosen.
    """

    scenario: Scenario
    on_time: float | None
    rule: PlainRule
    more_staff: tuple[int | None, ...]
    seed: int
    effort: float
    demand: float | None
    date: datetime.date | None
    _outcome: Outcome
    _guessed_patience: list[int]
    _what_ifs: dict[str, Outcome]
    _profile: Profile | None
    _shifts: list[Shift]
    _item_shortage: ItemShortage
    _short_hours: ShortHours | None
    _is_confirmed: bool
    _trade_off: list[Alternative]
    _today: Alternative | None
    _other_door: Alternative | None

    @property
    def report(self) -> Report:
        return self._outcome.report

    @property
    def meets_target(self) -> bool | None:
        return self._outcome.meets_target

    @property
    def what_if(self) -> dict[str, Report]:
        return {key: outcome.report for key, outcome in self._what_ifs.items()}

    @property
    def bad_day(self) -> float | None:
        return None if self._outcome.bad_day is None else self._outcome.bad_day.value

    @property
    def curve(self) -> list[CurvePoint]:
        return [CurvePoint(outcome.hours.value, outcome.on_time.value) for _, outcome in self._trade_off]

    @property
    def today(self) -> Report | None:
        return None if self._today is None else self._today.outcome.report

    @property
    def agrees_with_records(self) -> bool | None:
        return None if self.scenario.check is None else self.scenario.check.agrees
