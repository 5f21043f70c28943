"""Rules near a plan, which show what more or fewer volunteer-hours would buy."""

import math
from typing import NamedTuple

import numpy as np

from volconv_gym.baselines import Schedule
from volconv_gym.planning._search._limits import LimitSpace, PlainRule, crowd_step, limits_of, with_limits
from volconv_gym.planning._search._outcome import Outcome, outcome_of
from volconv_gym.planning._search._simulator import Simulator
from volconv_gym.scenario import has

_NEIGHBOURS = 3


class Alternative(NamedTuple):
    label: str
    outcome: Outcome


def trade_off(
    simulator: Simulator, rule: PlainRule, outcome: Outcome, admits_everyone: bool
) -> list[Alternative]:
    """The plan among a few other rules, by rising volunteer-hours. The last one admits everyone."""
    own = Alternative("This plan", outcome)
    if not has(simulator.scenario, "volunteers"):
        return [own]
    space = LimitSpace(simulator.scenario, crowd_step(rule))

    def tried(label: str, other: PlainRule) -> Alternative:
        return Alternative(label, outcome_of(simulator, other, simulator.rough_share))

    if admits_everyone:
        found = [tried(label, other) for label, other in _fixed_limits(simulator, space, outcome).items()]
        last = own
    else:
        found = [own, *(tried(label, other) for label, other in _shifted_rules(space, rule).items())]
        last = tried("Admit everyone", space.everyone(np.array(limits_of(rule))))
    # A limit so high that it is never reached would only repeat the last row.
    found = [one for one in found if one is own or one.outcome.hours.value < last.outcome.hours.value]
    return [*sorted(found, key=lambda one: one.outcome.hours.value), last]


def _fixed_limits(simulator: Simulator, space: LimitSpace, everyone: Outcome) -> dict[str, PlainRule]:
    """Flat limits by label, from 0 up to about the number who are on site when everyone is admitted."""
    crew_count = len(simulator.scenario.tasks) if simulator.scenario.assigned else 1
    usual = everyone.report.volunteers / crew_count
    limits = sorted({math.ceil(usual * part / _NEIGHBOURS) for part in range(_NEIGHBOURS + 1)})
    return {f"A limit of {number}" if number else "Admit nobody": space.flat(number) for number in limits}


def _shifted_rules(space: LimitSpace, rule: PlainRule) -> dict[str, PlainRule]:
    """The plan with all of its limits raised or lowered by the same amount, by label."""
    step = max(round(math.sqrt(space.loads.mean()) / 2), 1)
    limits = np.array(limits_of(rule))
    labels: dict[PlainRule, str] = {}
    for shift in (step * multiple for multiple in (-1, 1, -2, 2, 3)):
        shifted = space.clipped(limits + shift)
        if isinstance(rule, Schedule):
            other: PlainRule = with_limits(rule, shifted.tolist())
        else:
            other = space.rule(shifted)
        if other != rule and len(labels) < _NEIGHBOURS:
            labels.setdefault(other, f"Every limit {abs(shift)} {'higher' if shift > 0 else 'lower'}")
    return {label: other for other, label in labels.items()}
