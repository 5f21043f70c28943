"""Rules near a plan, which show what more or fewer volunteer-hours would buy."""

import math
from typing import NamedTuple

import numpy as np

from volconv_gym.baselines import Schedule
from volconv_gym.planning._limits import Limits, PlainRule, crowd_step, limits_of
from volconv_gym.planning._outcome import Outcome, outcome_of
from volconv_gym.planning._trials import Trials
from volconv_gym.scenario import has

THIS_PLAN, EVERYONE = "This plan", "Admit everyone"
ALTERNATIVE_SHARE = 1 / 2
_NEIGHBOURS = 3


class Alternative(NamedTuple):
    label: str
    outcome: Outcome


def trade_off(trials: Trials, rule: PlainRule, outcome: Outcome, is_everyone: bool) -> list[Alternative]:
    """The plan among a few other rules, by rising volunteer-hours. The last one admits everyone."""
    own = Alternative(THIS_PLAN, outcome)
    if not has(trials.scenario, "volunteers"):
        return [own]
    limits = Limits(trials.scenario, crowd_step(rule))

    def tried(label: str, other: PlainRule) -> Alternative:
        return Alternative(label, outcome_of(trials, other, ALTERNATIVE_SHARE))

    if is_everyone:
        found, last = [tried(*each) for each in _fixed_limits(trials, limits, outcome).items()], own
    else:
        found = [own, *(tried(*each) for each in _shifted_rules(limits, rule).items())]
        last = tried(EVERYONE, limits.everyone(np.array(limits_of(rule))))
    # A limit so high that it is never reached would only repeat the last row.
    found = [one for one in found if one is own or one.outcome.hours.value < last.outcome.hours.value]
    return [*sorted(found, key=lambda one: one.outcome.hours.value), last]


def _fixed_limits(trials: Trials, limits: Limits, everyone: Outcome) -> dict[str, PlainRule]:
    """Limits from 0 up to about the number that admitting everyone keeps on site."""
    crew_count = len(trials.scenario.tasks) if trials.scenario.assigned else 1
    usual = everyone.report.volunteers / crew_count
    numbers = sorted({math.ceil(usual * part / _NEIGHBOURS) for part in range(_NEIGHBOURS + 1)})
    return {f"A limit of {number}" if number else "Admit nobody": limits.flat(number) for number in numbers}


def _shifted_rules(limits: Limits, rule: PlainRule) -> dict[str, PlainRule]:
    """The plan with all of its limits raised or lowered alike."""
    step, numbers = max(round(math.sqrt(limits.loads.mean()) / 2), 1), np.array(limits_of(rule))
    labels: dict[PlainRule, str] = {}
    for shift in (step * multiple for multiple in (-1, 1, -2, 2, 3)):
        shifted = limits.clipped(numbers + shift)
        if isinstance(rule, Schedule):
            other: PlainRule = Schedule(rule.scenario, rule.from_hour, shifted.tolist(), rule.one_more_per)
        else:
            other = limits.rule(shifted)
        if other != rule and len(labels) < _NEIGHBOURS:
            labels.setdefault(other, f"Every limit {abs(shift)} {'higher' if shift > 0 else 'lower'}")
    return {label: other for other, label in labels.items()}
