"""The best rule of a family."""

from collections.abc import Callable
from itertools import count
from typing import Any, Literal, NamedTuple

from volconv_gym._support import InputError, check_choice, non_negative, whole_number
from volconv_gym._support.parallel import job_count
from volconv_gym._support.progress import tracked
from volconv_gym.baselines._crew_search import best_demand_limit, best_targets
from volconv_gym.baselines._outlook import require_outlook
from volconv_gym.baselines._outlook_search import best_outlook_rule
from volconv_gym.baselines._rule import Rule
from volconv_gym.baselines._schedule_search import best_schedule
from volconv_gym.baselines._selection import ExactSelection, Selection, SimulatedSelection
from volconv_gym.baselines._threshold_search import ThresholdSearch
from volconv_gym.evaluation import announced
from volconv_gym.exact import is_solvable
from volconv_gym.scenario import (
    Scenario,
    ScenarioError,
    ScenarioLike,
    load_scenario,
    require_assigned,
    require_exact,
    require_pooled,
)

Method = Literal["auto", "exact", "simulate"]
# About how many rounds of selection each family takes, for showing progress.
_ROUNDS = {"single": 8, "two": 14, "batch": 20, "outlook": 14, "schedule": 45, "targets": 30, "demand": 8}
_CREW_SEARCHES: dict[str, Callable[[Scenario, Selection], Rule]] = {
    "targets": best_targets,
    "demand": best_demand_limit,
}


class Tuning(NamedTuple):
    """The keyword arguments of ``tune``."""

    method: Method = "auto"
    seed: int = 0
    effort: float = 1.0
    jobs: int | None = None
    progress: bool | None = None


def is_scored_exactly(scenario: Scenario) -> bool:
    """Whether policies are scored without sampling, unless the user says otherwise.

    Assigned scenarios are often too large by nature, and are then simulated. Any other is more likely to have a
    mistyped cap, so it is refused with its size.
    """
    return is_solvable(scenario) if scenario.assigned else scenario.is_exact


class Tuner:
    """Tunes families of rules on one scenario. What one search has learned serves the next."""

    def __init__(self, scenario: Scenario, tuning: Tuning) -> None:
        check_choice("method", tuning.method, ("auto", "exact", "simulate"))
        if tuning.method == "exact":
            require_exact(scenario, "exact tuning", "tune by simulation")
        if not non_negative("effort", tuning.effort):
            raise InputError("effort must be above 0")
        seed, jobs = whole_number("seed", tuning.seed), job_count(tuning.jobs)
        self._scenario, self._progress = scenario, tuning.progress
        self.selection: Selection
        if tuning.method == "exact" or (tuning.method == "auto" and is_scored_exactly(scenario)):
            self.selection = ExactSelection(scenario, jobs)
        else:
            self.selection = SimulatedSelection(scenario, jobs, seed, tuning.effort)
        self._thresholds = ThresholdSearch(scenario, self.selection)

    def best(self, family: str) -> Rule:
        """The winner of a family, without a report."""
        check_choice("family", family, _ROUNDS)
        if family in _CREW_SEARCHES:
            require_assigned(self._scenario, f"the family {family!r}", "tune 'single', 'two' or 'batch'")
        else:
            require_pooled(self._scenario, f"the family {family!r}", "tune 'targets' or 'demand'")
        if family == "outlook":
            require_outlook(self._scenario)
        if family == "schedule" and self._scenario.horizon is None:
            raise ScenarioError(
                f"a schedule needs a horizon, and {self._scenario.name!r} has none; tune 'single'"
            )
        with tracked(f"Tuning {family!r} on {self._scenario.name}", show=self._progress) as advance:
            rounds, expected = count(1), _ROUNDS[family]
            # A search does not know its length, so the share levels off if it runs long.
            self.selection.after_round = lambda: advance(1 - 0.1 ** (next(rounds) / expected))
            if family in _CREW_SEARCHES:
                return _CREW_SEARCHES[family](self._scenario, self.selection)
            if family == "schedule":
                return best_schedule(self._scenario, self.selection)
            if family == "outlook":
                assert isinstance(self.selection, SimulatedSelection)  # no exact scenario shows the outlook
                return best_outlook_rule(self._scenario, self.selection)
            return self._thresholds.best(family)


def tune(
    scenario: ScenarioLike,
    family: str = "single",
    *,
    method: Method = "auto",
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Any:
    """The best rule found in a family, with its score in ``.report``.

    The search starts near square-root staffing and then climbs, so it can miss the very best rule. The three
    families of a ``Threshold`` search ``only_if_waiting`` too.

    Args:
        scenario: Whatever ``load_scenario`` takes.
        family: ``"single"`` tunes the ``limit`` of a ``Threshold``; ``"two"`` adds ``high_limit`` and
            ``workload``; ``"batch"`` adds both ceilings. With a horizon, ``"schedule"`` tunes a ``Schedule``.
            Where the env shows the outlook, ``"outlook"`` tunes an ``OutlookRule``.
            With assigned volunteers, ``"targets"`` tunes ``CrewTargets``, and ``"demand"`` ``LargestDemand``.
        method: ``"auto"`` evaluates exactly where it can, and otherwise simulates. Simulation drops poor
            rules early, and scores the winner on fresh seeds.
        seed: For simulation.
        effort: Scales the number of simulated runs.
        jobs: The cores to use; all by default. The result does not depend on it.
        progress: As in ``simulate``.
    """
    tuner = Tuner(load_scenario(scenario), Tuning(method, seed, effort, jobs, progress))
    rule = tuner.best(family)
    with tracked("Scoring the winner", show=progress and None) as advance:
        return rule._with_report(announced(tuner.selection.report(rule, advance)))
