"""The numbers that a plan chooses: a limit for each hour of a day, one limit, or a target for each crew."""

import math
from itertools import pairwise

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines import CrewTargets, Schedule, Threshold, highest_limit
from volconv_gym.scenario import Scenario, crews, periods

PlainRule = Schedule | Threshold | CrewTargets
_MOST_SLOTS, _FEW_CHANGES = 24, 12


class Limits:
    """Turns a vector of whole numbers into a rule.

    Attributes:
        loads: For each number, the people that its work keeps busy.
        guess: Square-root staffing, less the staff. It may be negative.
        top: A limit that is as good as none.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, most = scenario, highest_limit(scenario)
        self.top = min(most, max(crew.cap or most for crew in crews(scenario)))
        self._starts = [0.0] if scenario.assigned else _slot_starts(scenario)
        speeds = np.array([task.service_rate for task in scenario.tasks])
        loads, staff = [], []
        for start, end in pairwise([*self._starts, math.inf]):
            during = [period for period in periods(scenario) if period.start < end and period.end > start]
            for index, crew in enumerate(crews(scenario)):
                loads.append(
                    np.mean([(period.arrival_rates / speeds)[crew.tasks].sum() for period in during])
                )
                staff.append(np.mean([period.staff[index] for period in during]))
        self.loads = np.array(loads)
        self.guess = np.round(self.loads + np.sqrt(self.loads) - staff).astype(int)

    def clipped(self, numbers: Array) -> Array:
        """A crew's target above every cap still matters, because it puts that crew first."""
        return np.asarray(numbers.clip(0, None if self._scenario.assigned else self.top))

    def rule(self, numbers: Array) -> PlainRule:
        scenario, limits = self._scenario, self.clipped(numbers).tolist()
        if scenario.assigned:
            return CrewTargets(scenario, limits)
        if scenario.horizon is None:
            return Threshold(scenario, limits[0])
        changes = [slot for slot, limit in enumerate(limits) if not slot or limit != limits[slot - 1]]
        return Schedule(
            scenario, [self._starts[slot] for slot in changes], [limits[slot] for slot in changes]
        )

    def everyone(self, numbers: Array) -> PlainRule:
        """The rule that admits all who fit. Crews keep the differences between their ``numbers``."""
        if self._scenario.assigned:
            return self.rule(numbers - numbers.min() + self.top)
        return (
            Schedule(self._scenario, [0], [None])
            if self._scenario.horizon
            else Threshold(self._scenario, None)
        )


def _slot_starts(scenario: Scenario) -> list[float]:
    """Whole hours, a few at a time beyond one day; and the changes of rates and staff, if they are few."""
    horizon = scenario.horizon or 1.0
    whole_days = 24 * math.ceil(horizon / 24 / _MOST_SLOTS)
    step = next((hours for hours in (1, 2, 4, 6, 12) if horizon <= hours * _MOST_SLOTS), whole_days)
    changes = {period.start for period in periods(scenario)}
    hours = set(map(float, range(0, math.ceil(horizon), step)))
    return sorted(hours | changes if len(changes) <= _FEW_CHANGES else hours)
