"""A rule that reads the outlook, as the agents on the Weibull env do."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from volconv_gym._support import Array, InputError, non_negative
from volconv_gym.baselines._rule import Rule
from volconv_gym.engine import (
    OUTLOOK,
    OUTLOOK_HOURS,
    RULE_OUTLOOK_HOURS,
    RULE_PARAMETERS,
    CompiledPolicy,
    ObservationLayout,
)
from volconv_gym.scenario import ScenarioLike, Trait, load_scenario, require

# An exact scenario's env does not show the outlook: there, y already says how many will stay.
NEEDS_OF_OUTLOOK: tuple[Trait, ...] = ("shared", "steady", "inexact")


@dataclass(frozen=True, repr=False)
class OutlookRule(Rule):
    """Admit a batch of B if ``outlook + batch_factor × B <= limit + workload_factor × workload``.

    The outlook is how many of those on site are expected to be there still in an hour, and the workload is
    Σ xᵢ/μᵢ hours. The μᵢ are those of ``scenario``, wherever the rule runs.

    Attributes:
        scenario: One whose env shows the outlook: steady, not exact, and without assigned volunteers.
        limit: The bound while there is no work. Below 0, nobody is admitted until work has piled up.
        batch_factor: How much each volunteer at the door counts.
        workload_factor: How much each hour of work raises the bound.
    """

    scenario: ScenarioLike
    limit: float
    batch_factor: float = 0.0
    workload_factor: float = 0.0

    def __post_init__(self) -> None:
        scenario = load_scenario(self.scenario)
        require(scenario, *NEEDS_OF_OUTLOOK, by="the outlook rule", otherwise="its env shows no outlook")
        if not (isinstance(self.limit, Real) and math.isfinite(self.limit)):
            raise InputError(f"limit must be a finite number, such as 9.5; got {self.limit!r}")
        self._settle(
            scenario=scenario,
            limit=float(self.limit),
            batch_factor=non_negative("batch_factor", self.batch_factor),
            workload_factor=non_negative("workload_factor", self.workload_factor),
        )

    @property
    def _layout(self) -> ObservationLayout:
        return ObservationLayout(len(load_scenario(self.scenario).tasks), outlook=True)

    def to_dict(self) -> dict[str, Any]:
        """The arguments after ``scenario`` that make this rule again."""
        return {name: getattr(self, name) for name in ("limit", "batch_factor", "workload_factor")}

    def __str__(self) -> str:
        return f"admit if outlook + {self.batch_factor:g} B <= {self.limit:g} + {self.workload_factor:g} workload"

    def _compiled(self) -> CompiledPolicy:
        rule, tasks = np.zeros(1, RULE_PARAMETERS), load_scenario(self.scenario).tasks
        rule["outlook_limit"] = self.limit
        rule["batch_factor"], rule["workload_factor"] = self.batch_factor, self.workload_factor
        rule["per_customer"][0, : len(tasks)] = [1 / task.service_rate for task in tasks]
        return CompiledPolicy(OUTLOOK, rule)

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        layout, per_customer = self._layout, self._compiled().parameters[0]["per_customer"]
        workload = sum(rows[:, task] * per_customer[task] for task in range(layout.tasks))
        staying = rows[:, layout.counts + OUTLOOK_HOURS.index(RULE_OUTLOOK_HOURS)]
        return np.asarray(
            staying + self.batch_factor * rows[:, layout.batch]
            <= self.limit + self.workload_factor * workload
        )
