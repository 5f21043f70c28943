"""Score the baselines and a user's policies on one scenario."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from volconv_gym import baselines
from volconv_gym.baselines import Method, shipped_agents, tune_families
from volconv_gym.cli._output import status
from volconv_gym.evaluation import (
    Adapter,
    MisfitError,
    PolicyError,
    PolicyLike,
    Profile,
    Report,
    announced,
    evaluate,
    exact_day,
    exact_report,
    plan,
    simulate,
    simulated_profile,
)
from volconv_gym.exact import Chain
from volconv_gym.scenario import Scenario, ScenarioError

FAMILY_NAMES = {
    "single": "best single threshold",
    "two": "best two thresholds",
    "batch": "best with ceilings",
}


class Settings(NamedTuple):
    seed: int = 0
    simulate: bool = False
    hours: float | None = None
    warmup: float | None = None
    replications: int | None = None
    effort: float = 1.0
    jobs: int | None = None
    shipped: bool = True

    def is_exact(self, scenario: Scenario) -> bool:
        return scenario.is_exact and not self.simulate

    @property
    def method(self) -> Method:
        return "simulate" if self.simulate else "auto"


class Entrant(NamedTuple):
    """A policy to be made for a scenario. ``guard`` surrounds every use of it."""

    name: str
    make: Callable[[Scenario], PolicyLike]
    deterministic: bool = True
    guard: Callable[[], AbstractContextManager[None]] = nullcontext


def given(policy: PolicyLike, scenario: Scenario) -> PolicyLike:
    """The ``make`` of a policy that is the same for every scenario."""
    return policy


class Row(NamedTuple):
    name: str
    policy: PolicyLike
    report: Report
    deterministic: bool = True
    profile: Profile | None = None


@dataclass
class Comparison:
    """``reference`` is the optimum, or the tuned rule of the largest family where none is known."""

    scenario: Scenario
    rows: list[Row]
    reference: Row
    notes: list[str]
    settings: dict[str, Any]


def compare(scenario: Scenario, own: list[Entrant], settings: Settings, brief: bool = False) -> Comparison:
    """With ``brief``, keep to the main baselines, and pass over a policy that does not fit."""
    exact, notes, rows = settings.is_exact(scenario), [], []
    used: dict[str, Any] = {"seed": settings.seed, "method": "exact" if exact else "simulated"}
    # Either call refuses a hopeless scenario before any long work.
    if exact:
        Chain(scenario)
    else:
        experiment = plan(scenario, settings.hours, settings.warmup)
        used |= {"hours": experiment.checkpoints[-1], "warmup": experiment.warmup, "effort": settings.effort}
    for entrant in [*own, *(_shipped(scenario) if settings.shipped else [])]:
        try:
            with entrant.guard():
                policy = entrant.make(scenario)
                rows.append(score(entrant.name, policy, scenario, settings, entrant.deterministic))
        except PolicyError as misfit:
            if entrant in own and not (brief and isinstance(misfit, MisfitError)):
                raise PolicyError(f"{entrant.name}: {misfit}") from None
            notes.append(f"{entrant.name} is left out of {scenario.name}: {misfit}")
    rules = [score(name, rule, scenario, settings) for name, rule in _rules(scenario, settings, brief, notes)]
    if exact:
        status(f"Solving {scenario.name}")
        reference = optimal_row(baselines.solve(scenario))
        rows.insert(0, reference)
    else:
        reference = [row for row in rules if row.name in FAMILY_NAMES.values()][-1]
    return Comparison(scenario, rows + rules, reference, notes, used)


def optimal_row(solution: baselines.Solution) -> Row:
    if solution.scenario.horizon is None:
        return Row("optimal", solution.policy, solution.report)
    # The stored policy changes only between slices, and so costs a trace more than the optimum.
    row = score("optimal", solution.policy, solution.scenario, Settings())
    return row._replace(report=replace(row.report, cost=solution.cost))


def score(
    name: str, policy: PolicyLike, scenario: Scenario, settings: Settings, deterministic: bool = True
) -> Row:
    exact, profile = settings.is_exact(scenario), None
    if not exact or scenario.horizon is not None:
        status(f"Scoring: {name}")
    if not exact:
        report = simulate(
            policy,
            scenario,
            hours=settings.hours,
            warmup=settings.warmup,
            replications=settings.replications,
            seed=settings.seed,
            jobs=settings.jobs,
            deterministic=deterministic,
        )
        if scenario.horizon is not None:
            profile = simulated_profile(policy, scenario, settings.seed, deterministic)
    elif scenario.horizon is None:
        report = evaluate(policy, scenario, deterministic=deterministic)
    else:
        adapter = Adapter(policy, scenario, deterministic)
        day = exact_day(adapter, scenario)
        report, profile = (
            announced(exact_report(scenario, day.totals), adapter.notes),
            Profile(day.hours, day.means),
        )
    return Row(name, policy, report, deterministic, profile)


def _shipped(scenario: Scenario) -> Iterator[Entrant]:
    for algorithm, preset in shipped_agents():
        if preset == scenario.name:
            agent = baselines.pretrained(algorithm, preset)
            changed = "" if Scenario(**agent.metadata["scenario"]) == scenario else " for the preset"
            yield Entrant(f"{algorithm.upper()}, shipped{changed}", partial(given, agent))


def _rules(
    scenario: Scenario, settings: Settings, brief: bool, notes: list[str]
) -> Iterator[tuple[str, PolicyLike]]:
    status(f"Tuning threshold rules on {scenario.name}")
    tuning: dict[str, Any] = {"seed": settings.seed, "effort": settings.effort, "jobs": settings.jobs}
    single_only = scenario.horizon is not None or (brief and settings.is_exact(scenario))
    tuned = tune_families(scenario, 1 if single_only else len(FAMILY_NAMES), settings.method, **tuning)
    for family, rule in tuned.items():
        if not (brief and family == "two"):
            yield FAMILY_NAMES[family], rule
    if brief:
        return
    if scenario.horizon is not None:
        yield "threshold per period", baselines.tune_per_period(scenario, method=settings.method, **tuning)
    else:
        try:
            yield "stability rule", baselines.stability_rule(scenario)
        except ScenarioError as absent:
            notes.append(f"{absent}.")
    yield "admit all", baselines.admit_all(scenario)
