"""One row of a comparison, and how a policy is scored for it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from volconv_gym._support import whole_number
from volconv_gym._support.parallel import job_count
from volconv_gym._support.progress import tracked
from volconv_gym.baselines import Solution, Tuning, is_scored_exactly
from volconv_gym.envs import layout_of
from volconv_gym.evaluation import (
    Adapter,
    AdmissionMap,
    AllocationLike,
    Estimate,
    PolicyLike,
    Profile,
    Report,
    announced,
    default_replications,
    exact_score,
    plan,
    replicate,
    seed_words,
    simulated_profile,
    summarize,
)
from volconv_gym.exact import copies_that_fit
from volconv_gym.scenario import Scenario

# Without `replications`, runs are added until the best rule's standard error is this share of its cost.
_RELATIVE_ERROR = 3e-3
_PILOT_SHARE = 1 / 10
# The pilot has its own seeds, so that the number of runs says nothing of their costs.
_PILOT_SEEDS = (3,)
# What a table measures its gaps from.
Yardstick = Literal["optimal", "bound", "row"]


@dataclass(frozen=True, eq=False)
class Row:
    """One policy's place in a comparison.

    Attributes:
        name: Its label in the table.
        policy: The policy that was scored.
        report: Its ``Report``.
        gap: The percentage by which its cost exceeds the table's reference.
        difference: Its cost minus the reference's, with a standard error and a 95% interval.
        profile: On a day, its expected course hour by hour.
    """

    name: str
    policy: PolicyLike = field(repr=False)
    report: Report = field(repr=False)
    gap: float = math.nan
    difference: Estimate | None = field(default=None, repr=False)
    profile: Profile | None = field(default=None, repr=False)
    _admissions: AdmissionMap | None = field(default=None, repr=False)
    _deterministic: bool = field(default=True, repr=False)
    _sees_outlook: bool = field(default=False, repr=False)

    @property
    def cost(self) -> float:
        """The report's cost."""
        return self.report.cost

    def _at_optimum(self, solution: Solution) -> "Row":
        """A day's stored policy changes only between slices, and so costs a trace more than the optimum."""
        return (
            self
            if solution.scenario.horizon is None
            else replace(self, report=replace(self.report, cost=solution.cost))
        )


class Scorer:
    """Scores every row of one comparison in the same way: exactly, or on the same simulated runs."""

    def __init__(
        self,
        scenario: Scenario,
        tuning: Tuning,
        hours: float | None,
        warmup: float | None,
        replications: int | None,
    ) -> None:
        self.scenario, self.tuning = scenario, tuning
        self.is_exact = tuning.method != "simulate" and is_scored_exactly(scenario)
        self._seed, self._jobs = whole_number("seed", tuning.seed), job_count(tuning.jobs)
        self._replications = None if replications is None else whole_number("replications", replications, 2)
        self._lengths = hours, warmup
        # Either call refuses a hopeless scenario before any long work.
        if self.is_exact:
            copies_that_fit(scenario)
        else:
            plan(scenario, hours, warmup)

    @property
    def settings(self) -> dict[str, Any]:
        """What a saved result says of the method."""
        if self.is_exact:
            return {"seed": self._seed, "method": "exact"}
        experiment = plan(self.scenario, *self._lengths)
        lengths = {"hours": experiment.checkpoints[-1], "warmup": experiment.warmup}
        return {"seed": self._seed, "method": "simulated", **lengths, "effort": self.tuning.effort}

    @property
    def needs_pilot(self) -> bool:
        """Whether the number of runs is still open."""
        return not self.is_exact and self._replications is None

    def set_replications_by(self, rule: PolicyLike) -> None:
        """Choose the number of runs from a pilot of ``rule``."""
        most, experiment = default_replications(self.scenario), plan(self.scenario, *self._lengths)
        seeds = seed_words(self._seed, round(_PILOT_SHARE * most), _PILOT_SEEDS)
        with tracked("Choosing the number of runs", len(seeds), "runs", self.tuning.progress) as advance:
            pilot = replicate(experiment, Adapter(rule, self.scenario), seeds, self._jobs, advance)
        self._replications = experiment.runs_for_error(pilot, _RELATIVE_ERROR, most)

    def row(
        self,
        name: str,
        policy: PolicyLike,
        deterministic: bool = True,
        allocation: AllocationLike | None = None,
    ) -> Row:
        if not self.is_exact:
            return self._simulated_row(name, policy, deterministic)
        adapter = Adapter(policy, self.scenario, deterministic)
        with tracked(f"Evaluating {name}", show=self.tuning.progress) as advance:
            report, profile, admissions = exact_score(adapter, self.scenario, 0.0, allocation, True, advance)
        report = announced(report, adapter.notes)
        return Row(
            name, policy, report, profile=profile, _admissions=admissions, _deterministic=deterministic
        )

    def optimal_row(self, name: str, solution: Solution) -> Row:
        return self.row(name, solution.policy)._at_optimum(solution)

    def _simulated_row(self, name: str, policy: PolicyLike, deterministic: bool) -> Row:
        scenario, experiment = self.scenario, plan(self.scenario, *self._lengths)
        adapter = Adapter(policy, scenario, deterministic)
        seeds = seed_words(self._seed, self._replications or default_replications(scenario))
        with tracked(f"Simulating {name}", len(seeds), "runs", self.tuning.progress) as advance:
            report = announced(
                summarize(experiment, replicate(experiment, adapter, seeds, self._jobs, advance)),
                adapter.notes,
            )
            profile = None
            if scenario.horizon is not None:
                profile = simulated_profile(
                    Adapter(policy, scenario, deterministic), scenario, self._seed, self._jobs
                )
        return Row(
            name,
            policy,
            report,
            profile=profile,
            _deterministic=deterministic,
            _sees_outlook=adapter.layout.outlook and layout_of(scenario).outlook,
        )
