"""What a rule achieves, on seeds that played no part in choosing it."""

import math
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation import Report
from volconv_gym.planning._search._limits import PlainRule
from volconv_gym.planning._search._simulator import REPORT_SEEDS, Simulator, ratio_of_means
from volconv_gym.scenario import Scenario

# A share that is within this many standard errors of the target may lie on either side of it.
TOO_CLOSE_TO_CALL = 2
_BAD_DAY_QUANTILE = 0.1


class Sampled(NamedTuple):
    """A simulated figure and its standard error."""

    value: float
    error: float


class Outcome(NamedTuple):
    """What a rule achieves in one scenario.

    Attributes:
        growing: Per task, whether its queue grows without bound.
        meets_target: Whether no queue grows, and no task misses the target by more than sampling error.
        unsettled: If long runs were too short to forget their start, what shows it.
        hours: The volunteer-hours of a day, or of one hour if there is no horizon.
        admitted: The volunteers admitted in a day, or in one hour if there is no horizon.
        most_admitted: The number admitted that only one day in ten exceeds; ``None`` without a horizon.
        unserved: The share who give up or find their queue full, over all of ``demand_tasks``.
        left: The number present at closing, over the same tasks.
        worst_task: Of the tasks with a target wait, the one with the least share on time.
        bad_day: The 10% quantile of a day's own share on time, for the task where that is least.
        good_days: The share of days on which every task reaches the target.
        error_of_records: The standard error that the worst task's share on time has because the records are few.
        has_reserve: Whether the rule would come near the target even if the records misled.
    """

    rule: PlainRule
    report: Report
    growing: tuple[bool, ...]
    meets_target: bool | None
    unsettled: str | None
    hours: Sampled
    admitted: Sampled
    most_admitted: int | None
    unserved: Sampled
    left: Sampled
    worst_task: int | None
    bad_day: Sampled | None
    good_days: Sampled | None
    error_of_records: float
    has_reserve: bool

    @property
    def on_time(self) -> Sampled:
        """The worst task's share on time; NaN if no task has a target wait."""
        if self.worst_task is None:
            return Sampled(math.nan, math.nan)
        if self.growing[self.worst_task]:
            return Sampled(0.0, 0.0)
        return Sampled(self.report.on_time[self.worst_task], self.report.stderr.on_time[self.worst_task])


def tasks_with_target(scenario: Scenario) -> list[int]:
    """The tasks that have a target wait."""
    return [index for index, task in enumerate(scenario.tasks) if task.target_wait is not None]


def demand_tasks(scenario: Scenario) -> list[int]:
    """The tasks that customers come for or, if only loads come, all tasks."""
    every = list(range(len(scenario.tasks)))
    return [index for index in every if not scenario.tasks[index].makes] or every


def outcome_of(simulator: Simulator, rule: PlainRule, share: float = 1.0) -> Outcome:
    """Simulate a rule on the seeds for reporting, with that share of a full sample."""
    scenario, tasks = simulator.scenario, tasks_with_target(simulator.scenario)
    (runs,) = simulator.run([rule], simulator.seeds(REPORT_SEEDS, share))
    totals, report, growing = runs.totals, simulator.experiment.report(runs), simulator.growing(runs)
    _, margins, errors = simulator.score(runs, is_cautious=False)
    bad_day = good_days = None
    if scenario.horizon and tasks:
        # On a day when nobody comes, nobody is late.
        arrived, on_time = totals.arrived[:, tasks], totals.on_time[:, tasks]
        daily_shares = np.where(arrived > 0, on_time / arrived.clip(min=1), 1.0)
        bad_day = min(_quantile(shares, _BAD_DAY_QUANTILE) for shares in daily_shares.T)
        if simulator.target is not None:
            good_days = _mean(daily_shares.min(axis=1) >= simulator.target)
    length = scenario.horizon or 1.0
    worst_task = min(tasks, key=lambda task: (not growing[task], report.on_time[task]), default=None)
    cautious_margins = simulator.score(runs).margins
    admitted = totals.came - totals.rejected

    def in_demand(by_task: Array) -> Array:
        return np.asarray(by_task[:, demand_tasks(scenario)].sum(axis=1))

    return Outcome(
        rule,
        report,
        tuple(growing.tolist()),
        meets_target=None
        if simulator.target is None
        else bool((margins >= -TOO_CLOSE_TO_CALL * errors).all()),
        unsettled=simulator.experiment.fault(runs),
        hours=Sampled(length * report.volunteers, length * report.stderr.volunteers),
        admitted=_ratio(admitted, totals.hours / length),
        most_admitted=math.ceil(np.quantile(admitted, 1 - _BAD_DAY_QUANTILE)) if scenario.horizon else None,
        unserved=_ratio(in_demand(totals.lost + totals.gave_up), in_demand(totals.arrived)),
        left=_mean(in_demand(totals.left_at_close)),
        worst_task=worst_task,
        bad_day=bad_day,
        good_days=good_days,
        error_of_records=math.nan if worst_task is None else simulator.errors_of_records(runs)[worst_task],
        has_reserve=bool((cautious_margins >= -2 * TOO_CLOSE_TO_CALL * errors).all()),
    )


def _ratio(top: Array, bottom: Array) -> Sampled:
    return Sampled(*map(float, ratio_of_means(top, bottom)))


def _mean(samples: Array) -> Sampled:
    return _ratio(samples, np.ones(len(samples)))


def _quantile(samples: Array, level: float) -> Sampled:
    """A quantile. Its error is half the distance between the quantiles one binomial standard error to each side."""
    spread = math.sqrt(level * (1 - level) / len(samples))
    low, middle, high = np.quantile(samples, [max(level - spread, 0), level, level + spread]).tolist()
    return Sampled(middle, (high - low) / 2)
