"""The best rule of a family."""

from itertools import count
from typing import Any

from volconv_gym._support import check_choice
from volconv_gym._support.progress import tracked
from volconv_gym.baselines._catalogue import BASELINES, FAMILIES
from volconv_gym.baselines._losses import require_priced_losses, require_priced_waits
from volconv_gym.baselines._search.tuner import Method, Tuner, Tuning
from volconv_gym.evaluation import announced
from volconv_gym.scenario import ScenarioLike, has, load_scenario, require


def make_baseline(tuner: Tuner, key: str) -> Any:
    """A baseline's policy, without a report."""
    baseline, rounds = BASELINES[key], count(1)
    assert baseline.make is not None
    with tracked(f"Tuning {key!r} on {tuner.scenario.name}", show=tuner.tuning.progress) as advance:
        # A search does not know its length, so the share levels off if it runs long.
        tuner.selection.after_round = lambda: advance(1 - 0.1 ** (next(rounds) / baseline.rounds))
        try:
            return baseline.make(tuner)
        finally:
            del tuner.selection.after_round  # later selections are no part of this search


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
    families of a ``Threshold`` search ``only_if_waiting`` too. As in ``solve``, a winner that loses customers for
    free is refused.

    Args:
        scenario: Whatever ``load_scenario`` takes.
        family: ``"single"`` tunes the ``limit`` of a ``Threshold``; ``"two"`` adds ``high_limit`` and
            ``workload``; ``"batch"`` adds both ceilings. With a horizon, ``"schedule"`` tunes a ``Schedule``, and
            ``"crowd"`` one with ``one_more_per``.
            Where the env shows the outlook, ``"outlook"`` tunes an ``OutlookRule``.
            With assigned volunteers, ``"targets"`` tunes ``CrewTargets``, and ``"demand"`` ``LargestDemand``.
        method: ``"auto"`` evaluates exactly where it can, and otherwise simulates. Simulation drops poor
            rules early, and scores the winner on fresh seeds.
        seed: For simulation.
        effort: Scales the number of simulated runs.
        jobs: The cores to use; all by default. The result does not depend on it.
        progress: As in ``simulate``.
    """
    scenario = load_scenario(scenario)
    check_choice("family", family, FAMILIES)
    suited = " or ".join(repr(key) for key in FAMILIES if has(scenario, *BASELINES[key].needs))
    require(scenario, *BASELINES[family].needs, by=f"the family {family!r}", otherwise=f"tune {suited}")
    require_priced_waits(scenario)
    tuner = Tuner(scenario, Tuning(method, seed, effort, jobs, progress))
    rule = make_baseline(tuner, family)
    with tracked("Scoring the winner", show=progress and None) as advance:
        report = tuner.selection.report(rule, advance)
    require_priced_losses(scenario, report.lost_by_task)
    rule._settle(report=announced(report))
    return rule
