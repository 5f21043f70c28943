"""Rules that send each batch to one task's crew."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volconv_gym._support import Array, InputError, whole_number
from volconv_gym.baselines._rule import Rule
from volconv_gym.engine import (
    DEMAND,
    NO_CAP,
    RULE_PARAMETERS,
    SCORE_TIE,
    TARGETS,
    CompiledPolicy,
    ObservationLayout,
)
from volconv_gym.evaluation import Policy
from volconv_gym.scenario import Scenario, ScenarioLike, crews, load_scenario, require

# A target that no crew reaches, and from which a crew's size still makes a difference to a score.
_NO_TARGET = 10**9


class AssignsByScore(Policy):
    """Sends a batch to the first task with the highest positive score, among those where it fits."""

    scenario: ScenarioLike

    @property
    def _layout(self) -> ObservationLayout:
        return ObservationLayout(len(load_scenario(self.scenario).tasks), crews=True)

    def _scores(self, queues: Array, crew_sizes: Array, batches: Array) -> Array:
        """Each task's score (rows), for each observation (columns)."""
        raise NotImplementedError

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        layout, caps = self._layout, self._compiled_parameters()[0]
        counts = rows.T.astype(np.int64)
        queues, crew_sizes = counts[: layout.tasks], counts[layout.crew_columns]
        on_site, batches = counts[layout.volunteers], counts[layout.batch]
        is_open = (on_site + batches <= caps["max_on_site"]) & (on_site < caps["limit"][0])
        actions, best = np.zeros(len(rows), np.int64), np.zeros(len(rows))
        for task, scores in enumerate(self._scores(queues, crew_sizes, batches)):
            wins = (
                is_open
                & (crew_sizes[task] + batches <= caps["max_crew"][task])
                & (scores > best * (1 + SCORE_TIE))
            )
            actions, best = np.where(wins, task + 1, actions), np.where(wins, scores, best)
        return actions

    def _compiled_parameters(self) -> Array:
        """A ``RULE_PARAMETERS`` record with the scenario's caps."""
        scenario, parameters = load_scenario(self.scenario), np.zeros(1, RULE_PARAMETERS)
        parameters["max_on_site"], parameters["limit"] = scenario.volunteers.max_on_site or NO_CAP, NO_CAP
        parameters["max_crew"][0, : len(scenario.tasks)] = [crew.cap or NO_CAP for crew in crews(scenario)]
        return parameters


def _assigned(source: ScenarioLike, rule: str) -> Scenario:
    scenario = load_scenario(source)
    require(scenario, "assigned", by=rule, otherwise="use Threshold")
    return scenario


@dataclass(frozen=True, repr=False)
class CrewTargets(AssignsByScore, Rule):
    """Send a batch where it fits and the crew is furthest below its target; reject it if none is below.

    Attributes:
        scenario: One with ``assigned = true``.
        targets: One for each task; ties go to the first. ``None`` is a target that is never reached.
    """

    scenario: ScenarioLike
    targets: Sequence[int | None]

    def __post_init__(self) -> None:
        scenario = _assigned(self.scenario, "CrewTargets")
        if np.shape(np.array(self.targets, object)) != (len(scenario.tasks),):
            raise InputError(
                f"targets must be a list with one number for each of the {len(scenario.tasks)} tasks; got "
                f"{self.targets!r}"
            )
        targets = tuple(
            None if target is None else whole_number("targets", target) for target in self.targets
        )
        self._settle(scenario=scenario, targets=targets)

    def __str__(self) -> str:
        if not any(target is not None for target in self.targets):
            return "send to the smallest crew that has room"
        return f"send to the crew furthest below {', '.join(map(str, self.targets))}"

    @property
    def _finite_targets(self) -> list[int]:
        return [_NO_TARGET if target is None else min(target, _NO_TARGET) for target in self.targets]

    def _scores(self, queues: Array, crew_sizes: Array, batches: Array) -> Array:
        return np.asarray(np.array(self._finite_targets)[:, None] - crew_sizes)

    def _compiled(self) -> CompiledPolicy:
        parameters = self._compiled_parameters()
        parameters["target"][0, : len(self.targets)] = self._finite_targets
        return CompiledPolicy(TARGETS, parameters)


@dataclass(frozen=True, repr=False)
class LargestDemand(AssignsByScore, Rule):
    """Send a batch where it fits and holding cost × queue ÷ service rate is largest (after Paret et al., 2021).

    Attributes:
        scenario: One with ``assigned = true``.
        limit: Batches are admitted only while fewer than this are on site. ``None`` is no limit.
    """

    scenario: ScenarioLike
    limit: int | None

    def __post_init__(self) -> None:
        limit = None if self.limit is None else whole_number("limit", self.limit)
        self._settle(scenario=_assigned(self.scenario, "LargestDemand"), limit=limit)

    def __str__(self) -> str:
        return "send to the largest weighted demand" + (
            "" if self.limit is None else f", if y < {self.limit}"
        )

    def _scores(self, queues: Array, crew_sizes: Array, batches: Array) -> Array:
        return np.asarray(1.0 + queues * self._compiled_parameters()["per_customer"][0, : len(queues), None])

    def _compiled_parameters(self) -> Array:
        parameters, tasks = super()._compiled_parameters(), load_scenario(self.scenario).tasks
        parameters["limit"] = NO_CAP if self.limit is None else min(self.limit, NO_CAP)
        weights = np.array([task.holding_cost / task.service_rate for task in tasks])
        # Scaled, so that the 1 that makes every score positive drowns none of them.
        parameters["per_customer"][0, : len(tasks)] = weights / (weights.max() or 1.0)
        return parameters

    def _compiled(self) -> CompiledPolicy:
        return CompiledPolicy(DEMAND, self._compiled_parameters())
