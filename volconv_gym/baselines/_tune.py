"""The best rule of a family, or the best numbers for a user's own rule."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

from volconv_gym._support import InputError, check_choice
from volconv_gym._support.progress import tracked
from volconv_gym.baselines._catalogue import BASELINES, FAMILIES
from volconv_gym.baselines._losses import require_priced_losses, require_priced_waits
from volconv_gym.baselines._own_rule import RuleFunction, own_rule
from volconv_gym.baselines._search.own import best_numbers
from volconv_gym.baselines._search.selection import Selection
from volconv_gym.baselines._search.tuner import Method, Tuner, Tuning
from volconv_gym.evaluation import announced
from volconv_gym.models import Model, Problem, load_problem
from volconv_gym.scenario import Scenario, ScenarioLike, has, require

_ROUNDS_FOR_A_NUMBER = 30


def make_baseline(tuner: Tuner, key: str) -> Any:
    """A baseline's policy, without a report."""
    baseline = BASELINES[key]
    assert baseline.make is not None
    with _shown(
        f"Tuning {key!r} on {tuner.scenario.name}", tuner.selection, baseline.rounds, tuner.tuning.progress
    ):
        return baseline.make(tuner)


@contextmanager
def _shown(label: str, selection: Selection, usual_rounds: int, progress: bool | None) -> Iterator[None]:
    """A search does not know its length, so its share levels off if it runs long."""
    rounds = count(1)
    with tracked(label, show=progress) as advance:
        selection.after_round = lambda: advance(1 - 0.1 ** (next(rounds) / usual_rounds))
        try:
            yield
        finally:
            del selection.after_round  # later selections are no part of this search


def tune(
    scenario: ScenarioLike | Model,
    family: str | RuleFunction = "single",
    *,
    start: Mapping[str, float] | None = None,
    method: Method = "auto",
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Any:
    """The best rule found in a family, with its score in ``.report``.

    The search starts near square-root staffing, or at ``start``, and then climbs, so it can miss the very best rule.
    The three families of a ``Threshold`` search ``only_if_waiting`` too. As in ``solve``, a winner that loses
    customers for free is refused.

    Args:
        scenario: Whatever ``load_scenario`` takes or, for a rule of your own, a ``Model``.
        family: ``"single"`` tunes the ``limit`` of a ``Threshold``; ``"two"`` adds ``high_limit`` and
            ``workload``; ``"batch"`` adds both ceilings. With a horizon, ``"schedule"`` tunes a ``Schedule``, and
            ``"crowd"`` one with ``one_more_per``.
            Where the env shows the outlook, ``"outlook"`` tunes an ``OutlookRule``.
            With assigned volunteers, ``"targets"`` tunes ``CrewTargets``, and ``"demand"`` ``LargestDemand``.
            Or a function of your own, ``rule(rows, **numbers)``, from a batch of observations to their actions. The
            result is then a policy with the best numbers as its ``parameters``.
        start: The first value of each of that function's numbers, by name. An ``int`` stays whole, and a ``float``
            moves in steps of about its own size at first. Either may turn negative.
        method: ``"auto"`` evaluates exactly where it can, and otherwise simulates. Simulation drops poor
            rules early, and scores the winner on fresh seeds.
        seed: For simulation.
        effort: Scales the number of simulated runs.
        jobs: The cores to use; all by default. The result does not depend on it.
        progress: As in ``simulate``.
    """
    problem, tuning = load_problem(scenario), Tuning(method, seed, effort, jobs, progress)
    if isinstance(problem, Scenario):
        require_priced_waits(problem)
    if callable(family):
        rule, selection = own_rule(family, start, problem), tuning.selection(problem, asks=True)
        with _shown(
            f"Tuning on {problem.name}", selection, _ROUNDS_FOR_A_NUMBER * len(rule.parameters), progress
        ):
            rule = best_numbers(selection, rule)
    else:
        tuner = Tuner(_suited_to(family, problem, start), tuning)
        rule, selection = make_baseline(tuner, family), tuner.selection
    with tracked("Scoring the winner", show=progress and None) as advance:
        report = selection.report(rule, advance)
    if isinstance(problem, Scenario):
        require_priced_losses(problem, report.lost_by_task)
    rule._settle(report=announced(report))
    return rule


def _suited_to(family: str, problem: Problem, start: Any) -> Scenario:
    if isinstance(problem, Model) or start is not None:
        raise InputError(
            'a model, or start, needs a rule of your own, as in tune(model, rule, start={"limit": 9}); our '
            "families are for scenarios, and choose their own start"
        )
    check_choice("family", family, FAMILIES)
    suited = " or ".join(repr(key) for key in FAMILIES if has(problem, *BASELINES[key].needs))
    require(problem, *BASELINES[family].needs, by=f"the family {family!r}", otherwise=f"tune {suited}")
    return problem
