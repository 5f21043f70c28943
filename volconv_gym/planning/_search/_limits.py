"""The limits that a plan chooses: one for each slot of a day, one for all hours, or one for each crew."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines import (
    CrewTargets,
    Schedule,
    Threshold,
    highest_limit,
    lowest_limit,
    schedule_of,
    slot_starts,
)
from volconv_gym.scenario import Scenario, crews, load_scenario, periods, service_rates

PlainRule = Schedule | Threshold | CrewTargets
# Whoever counts the crowd should not also have to search a long table.
MOST_CROWD_SLOTS = 8


class LimitSpace:
    """The rules that a plan searches among, each given by a vector of whole-number limits.

    With ``one_more_per``, the rules follow the crowd.

    Attributes:
        loads: For each limit, the number of servers that the work of its slot or crew keeps busy.
        guess: Limits to start from: square-root staffing, minus the staff, minus what the usual crowd adds to the
            limit. They may be negative.
        is_by_hour: Whether neighbouring limits follow each other in time.
        lowest: A limit that admits nobody, or almost nobody if the rule follows the crowd.
        highest: A limit that is as good as no limit.
    """

    def __init__(self, scenario: Scenario, one_more_per: int | None = None) -> None:
        self._scenario, self._one_more_per = scenario, one_more_per
        on_site, self.is_by_hour = highest_limit(scenario), not scenario.assigned
        self.lowest = lowest_limit(scenario, one_more_per)
        self.highest = min(on_site, max(crew.cap or on_site for crew in crews(scenario)))
        self._starts = [0.0] if scenario.assigned else slot_starts(scenario)
        if one_more_per:
            self._starts = slot_starts(scenario, MOST_CROWD_SLOTS)
        day, speeds = periods(scenario), np.array(service_rates(scenario))
        loads, staff = [], []
        for start, end in pairwise([*self._starts, math.inf]):
            during = [period for period in day if period.start < end and period.end > start]
            for index, crew in enumerate(crews(scenario)):
                loads.append(
                    np.mean([(period.arrival_rates / speeds)[crew.tasks].sum() for period in during])
                )
                staff.append(np.mean([period.staff[index] for period in during]))
        self.loads = np.array(loads)
        from_crowd = self.loads / one_more_per if one_more_per else 0.0
        self.guess = np.round(self.loads + np.sqrt(self.loads) - staff - from_crowd).astype(int)

    def clipped(self, limits: Array) -> Array:
        """The limits within their range. A crew's target has no upper end, since a higher one puts that crew first."""
        return np.asarray(limits.clip(self.lowest, None if self._scenario.assigned else self.highest))

    def rule(self, limits: Array) -> PlainRule:
        scenario, within_range = self._scenario, self.clipped(limits).tolist()
        if scenario.assigned:
            return CrewTargets(scenario, within_range)
        if scenario.horizon is None:
            return Threshold(scenario, within_range[0])
        return schedule_of(scenario, self._starts, within_range, self._one_more_per)

    def flat(self, limit: int) -> PlainRule:
        """The rule with the same limit at all hours, or for every crew."""
        return self.rule(np.full_like(self.guess, limit))

    def everyone(self, limits: Array) -> PlainRule:
        """The rule that admits all who fit. With crews, it keeps the differences between these ``limits``."""
        if self._scenario.assigned:
            return self.rule(limits - limits.min() + self.highest)
        if self._scenario.horizon is None:
            return Threshold(self._scenario, None)
        return Schedule(self._scenario, [0], [None])


def limits_of(rule: PlainRule) -> tuple[int | None, ...]:
    """A rule's limits, in which ``None`` means no limit."""
    if isinstance(rule, Threshold):
        return (rule.limit,)
    return tuple(rule.limit if isinstance(rule, Schedule) else rule.targets)


def with_limits(rule: Schedule, limits: Sequence[int]) -> Schedule:
    """The same schedule with other limits."""
    return schedule_of(load_scenario(rule.scenario), rule.from_hour, limits, rule.one_more_per)


def crowd_step(rule: PlainRule) -> int | None:
    """How many more customers raise the limit by one, if the rule follows the crowd."""
    return rule.one_more_per if isinstance(rule, Schedule) else None


def admits_nobody(rule: PlainRule) -> bool:
    return set(limits_of(rule)) == {0} and not crowd_step(rule)


def least(is_enough: Callable[[int], bool], most: int) -> int | None:
    """The least number that is enough, by doubling and then bisection; ``None`` if even ``most`` is not."""
    low = high = 0
    while not is_enough(high):
        if high >= most:
            return None
        low, high = high + 1, max(2 * high, 1)
    return low + bisect_left(range(low, high), True, key=is_enough)
