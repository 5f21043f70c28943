"""The same centre with more staff, or with other arrivals."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from typing import Any

from volconv_gym.baselines import Rule
from volconv_gym.planning._trials import Trials
from volconv_gym.scenario import Scenario, crews, loads

# By key: a label, and the factors on the arrivals of customers and of volunteers.
WHAT_IFS = {
    "more_demand": ("25% more customers", 1.25, 1.0),
    "less_demand": ("25% fewer customers", 0.75, 1.0),
    "fewer_volunteers": ("25% fewer volunteers", 1.0, 0.75),
}
_MOST_STAFF = 20_000


def with_arrivals(scenario: Scenario, customers: float, volunteers: float) -> Scenario:
    """With the arrival rates multiplied by these factors."""
    data = scenario.to_dict()
    for task in data["tasks"]:
        task["arrival_rate"] = _changed(task["arrival_rate"], "rate", lambda rate: rate * customers)
    table = data["volunteers"]
    table["arrival_rate"] = _changed(table["arrival_rate"], "rate", lambda rate: rate * volunteers)
    return Scenario(**data)


def staff_needed(trials: Trials, rule: Rule) -> tuple[int | None, ...]:
    """For each crew, the fewest more staff at all hours with which it meets the target; ``None`` if none do."""
    scenario = trials.scenario
    # With so many, even a team that serves one customer at a time is free often enough.
    plenty = min(math.ceil(2 * (sum(loads(scenario)) + 10) / (1 - (trials.target or 0.0))), _MOST_STAFF)

    def is_enough(crew: int, more: int) -> bool:
        return trials.of(_with_staff(scenario, crew, more)).confirms(rule, crews(scenario)[crew].tasks)

    return tuple(_least(partial(is_enough, crew), plenty) for crew in range(len(crews(scenario))))


def _least(is_enough: Callable[[int], bool], most: int) -> int | None:
    low = high = 0
    while not is_enough(high):
        if high >= most:
            return None
        low, high = high + 1, max(2 * high, 1)
    return low + bisect_left(range(low, high), True, key=is_enough)


def _with_staff(scenario: Scenario, crew: int, more: int) -> Scenario:
    data = scenario.to_dict()
    table = data["tasks"][crew] if scenario.assigned else data
    table["staff"] = _changed(table.get("staff", 0), "count", lambda count: count + more)
    return Scenario(**data)


def _changed(timetable: Any, key: str, change: Callable[[float], float]) -> Any:
    if isinstance(timetable, dict):
        return timetable | {key: list(map(change, timetable[key]))}
    return change(timetable)
