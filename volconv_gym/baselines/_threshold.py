"""Threshold rules (section 4.3 of the paper)."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import pdtr

from volconv_gym._support import Array, InputError, check_choice, non_negative, whole_number
from volconv_gym.baselines._assigning import CrewTargets
from volconv_gym.baselines._rule import Rule
from volconv_gym.engine import NO_CAP, RULE_PARAMETERS, THRESHOLDS, CompiledPolicy, ObservationLayout
from volconv_gym.scenario import (
    Scenario,
    ScenarioError,
    ScenarioLike,
    has,
    load_scenario,
    mean_hours,
    offered_volunteers,
    periods,
    require,
    unstaffed_loads,
)

# A workload that equals the rule's counts as low, whichever way its sum was rounded.
_TIE_TOLERANCE = 1e-9
_COUNTS = ("limit", "high_limit", "ceiling", "high_ceiling")


@dataclass(frozen=True, repr=False)
class Threshold(Rule):
    """Admit a batch of B if ``y < limit`` and ``y + B <= ceiling``.

    While the workload Σ xᵢ/μᵢ is above ``workload`` hours, ``high_limit`` (by default ``limit``) and
    ``high_ceiling`` take their places. A ceiling or ``limit`` of ``None`` is no bound.
    ``only_if_waiting`` adds the condition y < Σ xᵢ. The μᵢ are those of ``scenario``, wherever the rule runs.
    """

    scenario: ScenarioLike
    limit: int | None
    high_limit: int | None = None
    workload: float | None = None
    ceiling: int | None = None
    high_ceiling: int | None = None
    only_if_waiting: bool = False

    def __post_init__(self) -> None:
        scenario = load_scenario(self.scenario)
        require(scenario, "shared", by="a threshold", otherwise="use CrewTargets or LargestDemand")
        checked: dict[str, Any] = {"scenario": scenario}
        for name in _COUNTS:
            if getattr(self, name) is not None:
                checked[name] = whole_number(name, getattr(self, name))
        if self.workload == math.inf:
            checked |= dict.fromkeys(("workload", "high_limit", "high_ceiling"))
        elif self.workload is not None:
            checked["workload"] = non_negative("workload", self.workload)
        if self.workload is None and (self.high_limit, self.high_ceiling) != (None, None):
            raise InputError("high_limit and high_ceiling apply above a workload; give workload= too")
        check_choice("only_if_waiting", self.only_if_waiting, (False, True))
        self._settle(**checked, only_if_waiting=bool(self.only_if_waiting))

    @property
    def _layout(self) -> ObservationLayout:
        return ObservationLayout(len(load_scenario(self.scenario).tasks))

    def __str__(self) -> str:
        def condition(limit: int | None, ceiling: int | None) -> str:
            terms = [f"y < {limit}"] if limit is not None and (ceiling is None or ceiling > limit) else []
            return " and ".join(terms + ([] if ceiling is None else [f"y + B <= {ceiling}"])) or "it fits"

        text = f"admit if {condition(self.limit, self.ceiling)}"
        if self.workload is not None:
            when_busy = condition(self._high_limit, self.high_ceiling)
            text += f"; when the workload is above {self.workload:.4g} h, admit if {when_busy}"
        if not self.only_if_waiting:
            return text
        scenario = load_scenario(self.scenario)
        if has(scenario, "staffed") or scenario.stock or scenario.finish_service:
            return f"{text}; only if customers outnumber volunteers"
        return f"{text}; only if someone waits"

    @property
    def _high_limit(self) -> int | None:
        return self.limit if self.high_limit is None else self.high_limit

    def _compiled(self) -> CompiledPolicy:
        rule = np.zeros(1, RULE_PARAMETERS)
        bounds = [self.limit, self._high_limit, self.ceiling, self.high_ceiling]
        counts = [NO_CAP if bound is None else min(bound, NO_CAP) for bound in bounds]
        rule["limit"], rule["ceiling"] = counts[:2], counts[2:]
        rule["workload"] = math.inf if self.workload is None else self.workload * (1 + _TIE_TOLERANCE)
        rule["per_customer"][0, : self._layout.tasks] = [
            1 / task.service_rate for task in load_scenario(self.scenario).tasks
        ]
        rule["only_if_waiting"] = self.only_if_waiting
        return CompiledPolicy(THRESHOLDS, rule)

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        rule = self._compiled().parameters[0]
        *queues, volunteers, size = rows.T
        workload = sum(queue * work for queue, work in zip(queues, rule["per_customer"], strict=False))
        side = (workload > rule["workload"]).astype(np.intp)
        admits = (volunteers < rule["limit"][side]) & (volunteers + size <= rule["ceiling"][side])
        return np.asarray(admits & (volunteers < sum(queues)) if self.only_if_waiting else admits)


def admit_all(scenario: ScenarioLike) -> Threshold | CrewTargets:
    """Admit every batch that fits; with assigned volunteers, to the smallest crew that has room."""
    return same_limit(load_scenario(scenario), None)


def reject_all(scenario: ScenarioLike) -> Threshold | CrewTargets:
    """Admit nobody."""
    return same_limit(load_scenario(scenario), 0)


def same_limit(scenario: Scenario, limit: int | None) -> Threshold | CrewTargets:
    return (
        CrewTargets(scenario, [limit] * len(scenario.tasks))
        if scenario.assigned
        else Threshold(scenario, limit)
    )


def stability_rule(scenario: ScenarioLike) -> Threshold:
    """The single threshold at the smallest s with Σ λᵢ/μᵢ < Σ_{k≤s} k·Poisson(k; batch rate × mean stay).

    Staff are taken off the load. As in the paper, the formula counts each batch as one volunteer. Raises
    ``ScenarioError`` if there is no such s.
    """
    scenario = load_scenario(scenario)
    require(scenario, "shared", "steady", by="the stability rule", otherwise="use tune, or tune_per_period")
    (load,) = unstaffed_loads(scenario)
    mean = periods(scenario)[0].batch_rate * mean_hours(scenario.volunteers.stay)
    if load >= mean:
        offered = offered_volunteers(scenario)
        verdict = (
            f"Counting everyone in each batch gives {offered:.4g} on site, so that is no sign of overload"
        )
        if offered <= load:
            verdict = f"Counting everyone in each batch gives {offered:.4g} on site, which is too few as well"
        raise ScenarioError(
            f"{scenario.name!r} has no stability rule: the paper's formula counts each batch as one person, "
            f"which gives {mean:.4g} on site for a load of {load:.4g}. {verdict}"
        )
    # The sum up to s equals mean × P(Poisson ≤ s − 1).
    candidates = range(math.ceil(mean + 40 * math.sqrt(mean) + 40))
    return Threshold(
        scenario, 1 + bisect_right(candidates, load, key=lambda below: float(mean * pdtr(below, mean)))
    )
