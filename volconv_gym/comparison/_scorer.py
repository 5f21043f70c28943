"""Score every row of one comparison in the same way: exactly, or on the same simulated runs."""

from dataclasses import replace
from typing import Any

from volconv_gym._support import whole_number
from volconv_gym._support.parallel import job_count
from volconv_gym._support.progress import tracked
from volconv_gym.baselines import Solution, Tuning
from volconv_gym.comparison._rows import Row
from volconv_gym.envs import layout_of
from volconv_gym.evaluation import (
    Adapter,
    AllocationLike,
    PolicyLike,
    Report,
    UnsettledError,
    adapter_for,
    announced,
    exact_score,
    experiment_for,
    seed_words,
    simulate_model,
    simulated_score,
)
from volconv_gym.exact import copies_that_fit
from volconv_gym.models import Model, Problem, is_day

# Without `replications`, runs are added until the best rule's standard error is this share of its cost.
_RELATIVE_ERROR = 3e-3
_PILOT_SHARE = 1 / 10
# The pilot has its own seeds, so that the number of runs says nothing of their costs.
_PILOT_SEEDS = (3,)


class Scorer:
    """Refuses a hopeless scenario at once, before any long work.

    Attributes:
        samples: Whether it simulates.
        integrates: Whether each row is the exact integration of a day, which is slow.
        settings: What a saved result says of the method.
        replications: How many runs; ``None`` while that is still open.
    """

    def __init__(
        self,
        scenario: Problem,
        tuning: Tuning,
        hours: float | None,
        warmup: float | None,
        replications: int | None,
    ) -> None:
        self.scenario, self.tuning, self.samples = scenario, tuning, tuning.samples(scenario)
        self.integrates = not self.samples and is_day(scenario)
        self._seed, self._jobs = whole_number("seed", tuning.seed), job_count(tuning.jobs)
        self.replications = None if replications is None else whole_number("replications", replications, 2)
        self.settings: dict[str, Any] = {"seed": self._seed, "method": "exact"}
        self._lengths = hours, warmup
        if isinstance(scenario, Model):
            if self.samples:
                self.settings |= {"method": "simulated", "hours": hours, "warmup": warmup}
        elif self.samples:
            self._experiment = experiment_for(scenario, hours, warmup)
            lengths = {"hours": self._experiment.checkpoints[-1], "warmup": self._experiment.warmup}
            self.settings |= {"method": "simulated", **lengths, "effort": tuning.effort}
        else:
            copies_that_fit(scenario)

    def set_replications_by(self, rule: PolicyLike) -> None:
        """Choose the number of runs from a pilot of ``rule``."""
        most = self._experiment.default_replications
        seeds = seed_words(self._seed, round(_PILOT_SHARE * most), _PILOT_SEEDS)
        with tracked("Choosing the number of runs", len(seeds), "runs", self.tuning.progress) as advance:
            pilot = self._experiment.run(adapter_for(rule, self.scenario), seeds, self._jobs, advance)
        self.replications = self._experiment.runs_for_error(pilot, _RELATIVE_ERROR, most)

    def row(
        self,
        name: str,
        policy: PolicyLike,
        deterministic: bool = True,
        allocation: AllocationLike | None = None,
    ) -> Row:
        if self.samples and isinstance(self.scenario, Model):
            settings = *self._lengths, self.replications, self._seed, deterministic, self.tuning.progress
            report: Any = announced(simulate_model(policy, self.scenario, *settings))
            return Row(name, policy, report, _deterministic=deterministic)
        adapter = adapter_for(policy, self.scenario, deterministic)
        if self.samples:
            report = self._simulated(name, adapter)
            row = Row(name, policy, report, profile=self._experiment.profile(adapter, self._seed, self._jobs))
        else:
            row = self._exact_row(name, policy, adapter, allocation)
        sees_outlook = (
            not isinstance(self.scenario, Model)
            and adapter.layout.outlook
            and layout_of(self.scenario).outlook
        )
        return replace(row, _deterministic=deterministic, _sees_outlook=sees_outlook)

    def _exact_row(
        self, name: str, policy: PolicyLike, adapter: Any, allocation: AllocationLike | None = None
    ) -> Row:
        with tracked(f"Evaluating {name}", show=self.tuning.progress) as advance:
            report, profile, choices = exact_score(adapter, self.scenario, 0.0, allocation, True, advance)
        return Row(name, policy, announced(report, adapter.notes), profile=profile, _choices=choices)

    def _simulated(self, name: str, adapter: Adapter) -> Report:
        runs, progress = self.replications or self._experiment.default_replications, self.tuning.progress
        try:
            return simulated_score(self._experiment, adapter, self._seed, runs, self._jobs, name, progress)
        except UnsettledError as failure:
            raise UnsettledError(f"{name}: {failure}") from None

    def optimal_row(self, name: str, solution: Solution[Any]) -> Row:
        return self._exact_row(
            name, solution.policy, adapter_for(solution.policy, self.scenario)
        )._at_optimum(solution)
