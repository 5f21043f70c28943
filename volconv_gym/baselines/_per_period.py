"""The paper's suggestion for a changing day (section 4.1): treat each period as a steady state."""

from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines._threshold import Threshold, admit_all, reject_all
from volconv_gym.baselines._tune import Method, tune_families
from volconv_gym.evaluation import Policy
from volconv_gym.scenario import (
    Period,
    Scenario,
    ScenarioError,
    ScenarioLike,
    is_overloaded,
    load_scenario,
    periods,
)


class PerPeriod(Policy):
    """Follows ``rules[k]`` from the hour ``from_hour[k]``."""

    def __init__(self, from_hour: list[float], rules: list[Threshold]) -> None:
        self.from_hour, self.rules = tuple(from_hour), tuple(rules)
        self._layout = rules[0]._layout._replace(hour=True)

    def __str__(self) -> str:
        return ". ".join(
            f"From hour {hour:g}, {rule}" for hour, rule in zip(self.from_hour, self.rules, strict=True)
        )

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        period = np.searchsorted(self.from_hour, rows[:, -1], side="right") - 1
        admits = np.zeros(len(rows), bool)
        for index in np.flatnonzero(np.bincount(np.maximum(period, 0))):
            admits[period == index] = self.rules[index].predict(rows[period == index])[0]
        return admits


def tune_per_period(
    scenario: ScenarioLike,
    *,
    method: Method = "auto",
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> PerPeriod:
    """For each period of constant rates, the single threshold that would be best if that period never ended.

    A period whose uncapped queues no policy could carry admits everyone. The arguments are ``tune``'s.
    """
    scenario = load_scenario(scenario)
    if scenario.horizon is None:
        raise ScenarioError(f"{scenario.name!r} has no horizon, and so no periods; use tune")
    day, rules = periods(scenario), []
    for period in day:
        if not period.batch_rate:
            rules.append(reject_all(scenario))
        elif is_overloaded(steady := _steady_state(scenario, period)):
            rules.append(admit_all(scenario))
        else:
            rules.append(tune_families(steady, 1, method, seed, effort, jobs, progress)["single"])
    return PerPeriod([period.start for period in day], rules)


def _steady_state(scenario: Scenario, period: Period) -> Scenario:
    data: dict[str, Any] = scenario.to_dict()
    del data["horizon"]
    data["volunteers"]["arrival_rate"] = period.batch_rate
    for task, rate in zip(data["tasks"], period.arrival_rates, strict=True):
        task.update(arrival_rate=rate, closing_cost=0)
    return Scenario(**data)
