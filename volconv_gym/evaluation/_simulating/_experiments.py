"""The kinds of simulation, days and long runs. Only ``experiment_for`` chooses between them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from volconv_gym._support import Array, InputError, non_negative
from volconv_gym.evaluation._asking import Adapter
from volconv_gym.evaluation._reports import Profile, Report, profile_hours
from volconv_gym.evaluation._simulating._replicate import Experiment, Runs, seed_words
from volconv_gym.evaluation._simulating._settling import (
    DEFAULT_HOURS,
    DEFAULT_RUNS,
    EVENTS_PER_QUESTION,
    FEWEST_JUDGED_RUNS,
    USUAL_BUDGET,
    Course,
    EventBudget,
    Try,
    UnsettledError,
    checkpoints_of,
    until_settled,
    warmup_of,
)
from volconv_gym.evaluation._simulating._stability import growing_queues, is_stock_growing
from volconv_gym.scenario import (
    Scenario,
    crews,
    mean_hours,
    periods,
    require_enough_volunteers,
    service_rates,
    unstaffed_loads,
)

PROFILE_DAYS = 1_000
_STAYS_PER_RUN, _FEWEST_STAYS_PER_RUN = 300, 100
# A busier site starts its short runs with fewer stays.
_EVENTS_PER_SHORT_RUN = 5e5
# How many times as long as the quickest loop each of the engine's loops takes for an event.
_SLOWNESS = {"ticks": 1, "events": 3, "customers": 12}


class Days(Experiment):
    default_replications, runs_per_sample = 10_000, 16

    def profile(self, adapter: Adapter, seed: int, jobs: int) -> Profile:
        hours = profile_hours(self.scenario)
        counts = (
            Days(self.scenario, 0.0, tuple(hours)).run(adapter, seed_words(seed, PROFILE_DAYS), jobs).counts
        )
        means, errors = counts.mean(axis=0), counts.std(axis=0, ddof=1) / math.sqrt(len(counts))
        return Profile(hours, means[:, 0], means[:, 1:-1], Profile(hours, errors[:, 0], errors[:, 1:-1]))


class LongRuns(Experiment):
    default_replications, runs_per_sample = DEFAULT_RUNS, 1

    def growing_queues(self, runs: Runs) -> Array:
        return growing_queues(self.scenario, runs.counts[..., 1:-1])

    def report(self, runs: Runs, count: int | None = None) -> Report:
        report = replace(super().report(runs, count), hours=self.checkpoints[-1])
        if is_stock_growing(self.scenario, runs.counts[..., -1]):
            return _with_endless_stock(self.scenario, report)
        return report if report.unstable else replace(report, notes=self._course(runs).notes())

    def _course(self, runs: Runs) -> Course:
        """The course of the counts, but for those that grow without bound, which never settle."""
        scenario, columns = self.scenario, {0: "the number of volunteers"}
        for task in np.flatnonzero(~self.growing_queues(runs)).tolist():
            columns[1 + task] = f"the queue of {scenario.tasks[task].name!r}"
        if scenario.stock and not is_stock_growing(scenario, runs.counts[..., -1]):
            columns[1 + len(scenario.tasks)] = "the stock"
        return Course(columns, self.measured_hours, runs.levels, runs.integrals)


@dataclass
class OpenRuns(LongRuns):
    """Long runs whose length was left open, so that it doubles until they have settled."""

    fewest_runs = FEWEST_JUDGED_RUNS

    is_warmup_given: bool = False

    def lasting(self, hours: float) -> Self:
        warmup = warmup_of(hours, self.warmup if self.is_warmup_given else None)
        return replace(self, warmup=warmup, checkpoints=checkpoints_of(hours))

    def work(self, asks: bool = False) -> float:
        """The time that one run takes, counted in events of the quickest loop."""
        questions = periods(self.scenario)[0].batch_rate * self.checkpoints[-1] if asks else 0.0
        return _SLOWNESS[self.loop] * self.events_per_run + EVENTS_PER_QUESTION * questions

    def fault(self, runs: Runs) -> str | None:
        return self._course(runs).fault(judges_warmup=not self.is_warmup_given)

    def settled(
        self, run: Callable[[Self], Runs], asks: bool = False, budget: EventBudget = USUAL_BUDGET
    ) -> tuple[Self, Runs]:
        def run_for(hours: float) -> Try[tuple[Self, Runs]]:
            experiment = self.lasting(hours)
            runs = run(experiment)
            return Try((experiment, runs), experiment.fault(runs), experiment.work(asks))

        return until_settled(run_for, self.checkpoints[-1], budget)


def _with_endless_stock(scenario: Scenario, report: Report) -> Report:
    has_cost = bool(scenario.stock and scenario.stock.holding_cost)
    endless = ("stock", "cost", "customer_cost") if has_cost else ("stock",)
    values: dict[str, Any] = dict.fromkeys(endless, math.inf)
    errors: dict[str, Any] = dict.fromkeys(endless, math.nan)
    return replace(
        report,
        **values,
        stderr=replace(report.stderr, **errors),
        unstable=report.unstable or has_cost,
        notes=("The stock grows without bound, because more items are made than used. Set stock.max_items.",),
    )


def experiment_for(
    scenario: Scenario,
    hours: float | None = None,
    warmup: float | None = None,
    is_short: bool = False,
    may_overload: bool = False,
) -> Experiment:
    """The experiment that suits a scenario, with the lengths of a run checked and their defaults filled in.

    A scenario that is unstable under every policy is refused, unless ``may_overload`` is set.
    """
    if scenario.horizon is not None:
        if hours not in (None, scenario.horizon) or warmup:
            raise InputError("with a horizon, each replication is one whole day; leave out hours and warmup")
        return Days(scenario, 0.0, (scenario.horizon,))
    if not may_overload:
        require_enough_volunteers(scenario)
    if hours is not None:
        hours = non_negative("hours", hours)
        return LongRuns(scenario, warmup_of(hours, warmup), checkpoints_of(hours))
    hours = default_hours(scenario, is_short)
    runs = OpenRuns(
        scenario, warmup_of(hours, warmup), checkpoints_of(hours), is_warmup_given=warmup is not None
    )
    if is_short:
        share = max(_EVENTS_PER_SHORT_RUN / runs.events_per_run, _FEWEST_STAYS_PER_RUN / _STAYS_PER_RUN)
        return runs if share >= 1 else runs.lasting(share * hours)
    return runs if runs.work() <= USUAL_BUDGET.events else _cut_to_budget(runs)


def _cut_to_budget(runs: OpenRuns) -> OpenRuns:
    hours, slowest = runs.checkpoints[-1] * USUAL_BUDGET.events / runs.work(), _slowest_hours(runs.scenario)
    if hours < _FEWEST_STAYS_PER_RUN * slowest:
        raise UnsettledError(
            f"runs of {runs.scenario.name!r} cannot settle in time: its volunteers or its work change over some "
            f"{slowest:,.3g} hours, and so much happens meanwhile that runs of over {hours:,.6g} hours would take too "
            f"long. {USUAL_BUDGET.advice}"
        )
    return runs.lasting(float(f"{hours:.2g}"))


def default_hours(scenario: Scenario, is_short: bool = False) -> float:
    """The first length of a long run. It spans enough stays, or gaps between batches, for a tenth to do as warm-up."""
    return max(_STAYS_PER_RUN * _slowest_hours(scenario), 0.0 if is_short else DEFAULT_HOURS)


def _slowest_hours(scenario: Scenario) -> float:
    batch_rate = periods(scenario)[0].batch_rate
    gap = 1 / batch_rate if batch_rate else math.inf
    if not (batch_rate and any(unstaffed_loads(scenario))):
        # No backlog builds up for volunteers to clear, so however rarely they come, the work decides the length.
        gap = min(gap, max(1.0, 1 / min(service_rates(scenario))))
    return max(gap, *(mean_hours(crew.stay) for crew in crews(scenario)))
