"""The best threshold rule of a family."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import Literal

from volconv_gym._support import InputError, check_choice, non_negative, whole_number
from volconv_gym._support.parallel import job_count
from volconv_gym._support.progress import tracked
from volconv_gym.baselines._judges import ExactJudge, RacingJudge
from volconv_gym.baselines._search import FAMILIES, Search
from volconv_gym.baselines._threshold import Threshold
from volconv_gym.evaluation import announced
from volconv_gym.scenario import Scenario, ScenarioLike, load_scenario, require_exact

Family = Literal["single", "two", "batch"]
Method = Literal["auto", "exact", "simulate"]


def tune(
    scenario: ScenarioLike,
    family: Family = "single",
    *,
    method: Method = "auto",
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Threshold:
    """The best rule found in a family, with its score in ``.report``.

    Every family searches ``only_if_waiting`` too. The search tries a grid and then climbs, so in the
    two larger families it can miss the very best rule.

    Args:
        scenario: Whatever ``load_scenario`` takes.
        family: ``"single"`` tunes ``limit``; ``"two"`` adds ``high_limit`` and ``workload``; ``"batch"``
            adds both ceilings.
        method: ``"auto"`` evaluates exactly where it can, and otherwise simulates. Simulation drops poor
            rules early, and scores the winner on fresh seeds.
        seed: For simulation.
        effort: Scales the number of simulated runs.
        jobs: The cores to use; all by default. The result does not depend on it.
        progress: As in ``simulate``.
    """
    check_choice("family", family, FAMILIES)
    with _tuning(load_scenario(scenario), method, seed, effort, jobs, progress) as (search, judge):
        rule = copy(
            next(rule for name, rule in zip(FAMILIES, search.winners(), strict=True) if name == family)
        )
        rule.__dict__["report"] = announced(judge.report(rule))
    return rule


def tune_families(
    scenario: Scenario,
    families: int = len(FAMILIES),
    method: Method = "auto",
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> dict[str, Threshold]:
    """The winners of the first few families from one search, without reports."""
    with _tuning(scenario, method, seed, effort, jobs, progress) as (search, _):
        return dict(zip(FAMILIES[:families], search.winners(), strict=False))


@contextmanager
def _tuning(
    scenario: Scenario, method: Method, seed: int, effort: float, jobs: int | None, progress: bool | None
) -> Iterator[tuple[Search, ExactJudge | RacingJudge]]:
    check_choice("method", method, ("auto", "exact", "simulate"))
    if method == "exact":
        require_exact(scenario, "exact tuning", "tune by simulation")
    if not non_negative("effort", effort):
        raise InputError("effort must be above 0")
    seed = whole_number("seed", seed)
    with tracked("Tuning", show=progress):
        judge: ExactJudge | RacingJudge
        if scenario.is_exact and method != "simulate":
            judge = ExactJudge(scenario, job_count(jobs))
        else:
            judge = RacingJudge(scenario, job_count(jobs), seed, effort)
        yield Search(scenario, judge, judge.most_moves), judge
