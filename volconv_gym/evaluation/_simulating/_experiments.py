"""The two kinds of simulation, days and long runs. Only ``experiment_for`` chooses between them."""

import math
from dataclasses import replace
from typing import Any

from volconv_gym._support import Array, InputError, non_negative
from volconv_gym.evaluation._asking import Adapter
from volconv_gym.evaluation._reports import Profile, Report, profile_hours, sampled_report
from volconv_gym.evaluation._simulating._replicate import Experiment, Runs, seed_words
from volconv_gym.evaluation._simulating._stability import (
    growing_queues,
    is_stock_growing,
    stability_checkpoints,
    unsettled_notes,
)
from volconv_gym.scenario import (
    Scenario,
    consult,
    crews,
    mean_hours,
    periods,
    require_enough_volunteers,
    service_rates,
    unstaffed_loads,
)

PROFILE_DAYS = 1_000
_DEFAULT_HOURS, _STAYS_PER_RUN = 10_000.0, 300


class Days(Experiment):
    default_replications, runs_per_sample = 10_000, 16

    def report(self, runs: Runs) -> Report:
        return sampled_report(self.scenario, runs.totals, self.growing_queues(runs), runs.tallies)

    def profile(self, adapter: Adapter, seed: int, jobs: int) -> Profile:
        hours = profile_hours(self.scenario)
        counts = (
            Days(self.scenario, 0.0, tuple(hours)).run(adapter, seed_words(seed, PROFILE_DAYS), jobs).counts
        )
        means, errors = counts.mean(axis=0), counts.std(axis=0, ddof=1) / math.sqrt(len(counts))
        return Profile(hours, means[:, 0], means[:, 1:-1], Profile(hours, errors[:, 0], errors[:, 1:-1]))


class LongRuns(Experiment):
    default_replications, runs_per_sample = 100, 1

    def growing_queues(self, runs: Runs) -> Array:
        return growing_queues(self.scenario, runs.counts[..., 1:-1])

    def report(self, runs: Runs) -> Report:
        report = sampled_report(self.scenario, runs.totals, self.growing_queues(runs), runs.tallies)
        if is_stock_growing(self.scenario, runs.counts[..., -1]):
            return _with_endless_stock(self.scenario, report)
        notes = (
            [] if report.unstable else unsettled_notes(self.scenario, self.measured_hours, runs.count_hours)
        )
        return replace(report, notes=tuple(notes))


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
    consult(scenario, "simulated")
    if scenario.horizon is not None:
        if hours not in (None, scenario.horizon) or warmup:
            raise InputError("with a horizon, each replication is one whole day; leave out hours and warmup")
        return Days(scenario, 0.0, (scenario.horizon,))
    if not may_overload:
        require_enough_volunteers(scenario)
    hours = default_hours(scenario, is_short) if hours is None else non_negative("hours", hours)
    warmup = hours / 10 if warmup is None else non_negative("warmup", warmup)
    if warmup >= hours:
        raise InputError(f"hours includes the warmup, so it must be above {warmup:g}; got {hours:g}")
    return LongRuns(scenario, warmup, stability_checkpoints(hours))


def default_hours(scenario: Scenario, is_short: bool = False) -> float:
    """The default length of a long run. It spans enough stays, or gaps between batches, for a tenth to do as
    warm-up.
    """
    batch_rate = periods(scenario)[0].batch_rate
    gap = 1 / batch_rate if batch_rate else math.inf
    if not (batch_rate and any(unstaffed_loads(scenario))):
        # No backlog builds up for volunteers to clear, so however rarely they come, the work decides the length.
        gap = min(gap, max(1.0, 1 / min(service_rates(scenario))))
    slowest = max(gap, *(mean_hours(crew.stay) for crew in crews(scenario)))
    return max(_STAYS_PER_RUN * slowest, 0.0 if is_short else _DEFAULT_HOURS)
