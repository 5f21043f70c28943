"""Simulate rules against a target. Searching, confirming and reporting each have their own seeds."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.parallel import run_jobs
from volconv_gym._support.resources import usable_cores
from volconv_gym.baselines import Rule
from volconv_gym.evaluation import Adapter, OpenRuns, Runs, experiment_for, join_runs, seed_words
from volconv_gym.scenario import Scenario, can_explode, days_vary, is_overloaded

SEARCH_SEEDS, CONFIRM_SEEDS, REPORT_SEEDS = (5, 0), (5, 1), (5, 2)
# A full sample takes about this many events, but its size stays within these bounds, counted in long runs.
_EVENTS, _FEWEST_SAMPLES, _MOST_SAMPLES = 1.6e7, 32, 1_024
_ROUGH_SHARE = 1 / 8
# Days that vary are noisier, and a noisy estimate makes a plan admit spare volunteers.
_MORE_IF_DAYS_VARY = 1.5
# A rule's runs are split among the cores, but a job with fewer events than this takes longer to set up than to run.
_FEWEST_EVENTS_PER_JOB = 50_000
# As a share of a long run's length. A queue that only just fails to keep up has a mean wait of a few percent.
_LONGEST_WAIT = 0.01
# A fitted scenario is only an estimate. If its share on time is so many standard errors too high, the real one must
# still come this close to the target. The errors are more than the usual two, since the misses have a long tail.
_ERRORS_IN_RESERVE, _MOST_MISSED = 2.25, 0.1


class TargetScore(NamedTuple):
    """How a rule does against the target.

    Attributes:
        hours: The mean volunteer-hours of a run.
        margins: For each task, the share on time minus the target. It is -1 if the queue grows without bound, and
            otherwise 1 if the task has no target to meet.
        errors: The standard errors of the margins.
    """

    hours: float
    margins: Array
    errors: Array


def ratio_of_means(numerators: Array, denominators: Array) -> tuple[Array, Array]:
    """The ratio of two means over runs, with 0/0 = 0, and its standard error by the delta method."""
    scale = np.where(denominators.any(axis=0), denominators.mean(axis=0), 1.0)
    value = numerators.mean(axis=0) / scale
    residuals = numerators - value * denominators
    return value, residuals.std(axis=0, ddof=1) / math.sqrt(len(numerators)) / scale


def reserve_for(error_of_records: Array | float) -> Array:
    """How far above the target a plan aims, if few records give its share on time this standard error."""
    return np.asarray(np.maximum(_ERRORS_IN_RESERVE * error_of_records - _MOST_MISSED, 0))


class Simulator:
    """Runs rules on one scenario with common random numbers: every rule meets the same volunteers and customers.

    Attributes:
        size: The number of runs in a full sample. Each use takes a share or a multiple of it.
        rough_share: The share for a figure that is only set beside another.
        stretch: How many times as long as usual a long run is.
    """

    def __init__(
        self, scenario: Scenario, target: float | None, seed: int, effort: float, jobs: int, stretch: int = 1
    ) -> None:
        self.scenario, self.target, self.seed, self.effort, self.jobs = scenario, target, seed, effort, jobs
        self.experiment = experiment_for(scenario, is_short=True, may_overload=True)
        self.stretch = stretch
        if isinstance(self.experiment, OpenRuns):
            self.experiment = self.experiment.lasting(stretch * self.experiment.checkpoints[-1])
        self._runs_per_sample = self.experiment.runs_per_sample
        affordable = _EVENTS / self.experiment.events_per_run / self._runs_per_sample
        samples = np.clip(affordable, _FEWEST_SAMPLES, _MOST_SAMPLES)
        if days_vary(scenario):
            samples *= _MORE_IF_DAYS_VARY
        self.size = max(round(effort * samples), 8) * self._runs_per_sample
        self.rough_share = min(max(_ROUGH_SHARE, _FEWEST_SAMPLES * self._runs_per_sample / self.size), 1.0)

    def on(self, scenario: Scenario) -> "Simulator":
        """A simulator with the same target and settings, for another scenario."""
        return Simulator(scenario, self.target, self.seed, self.effort, self.jobs, self.stretch)

    def seeds(self, purpose: tuple[int, ...], share: float = 1.0) -> Array:
        """The seeds for that share of a full sample. Different purposes never share a seed."""
        return seed_words(self.seed, max(round(share * self.size), 2 * self._runs_per_sample), purpose)

    def run(self, rules: Sequence[Rule], seeds: Array) -> list[Runs]:
        """Each rule's runs on all of ``seeds``."""
        cores = usable_cores() if self.jobs == -1 else self.jobs
        worthwhile = len(seeds) * self.experiment.events_per_run / _FEWEST_EVENTS_PER_JOB
        parts = np.array_split(seeds, math.ceil(min(cores / len(rules), worthwhile, len(seeds))))
        work = [
            partial(self.experiment.run, Adapter(rule, self.scenario), part)
            for rule in rules
            for part in parts
        ]
        done = list(run_jobs(work, self.jobs))
        return [join_runs(done[at : at + len(parts)]) for at in range(0, len(done), len(parts))]

    def growing(self, runs: Runs) -> Array:
        """Which queues grow without bound. If the runs show none, an overload that is known from the rates counts."""
        seen = self.experiment.growing_queues(runs)
        if seen.any():
            return seen
        return np.logical_and(can_explode(self.scenario), is_overloaded(self.scenario))

    def errors_of_records(self, runs: Runs) -> Array:
        """For each task, the standard error that its share on time has because the recorded days are few.

        It is that of a mean over as many days. A straight line through n days gives the next day less precisely, with
        1 + 3(n + 1) / (n − 1) times the variance.
        """
        check, totals = self.scenario.check, runs.totals
        if check is None:
            return np.zeros(len(self.scenario.tasks))
        is_one_day = self.scenario.horizon is not None and self.scenario.horizon <= 24
        variance = (len(totals.hours) if is_one_day else totals.hours.sum() / 24) / check.days
        if check.has_trend:
            variance *= 1 + 3 * (check.days + 1) / max(check.days - 1, 1)
        return np.asarray(ratio_of_means(totals.on_time, totals.arrived)[1] * math.sqrt(variance))

    def score(self, runs: Runs, is_cautious: bool = True) -> TargetScore:
        """A cautious score keeps a reserve for the error of the records. It also counts a queue with very long waits
        as growing, since finite runs cannot tell the two apart.
        """
        totals, growing = runs.totals, self.growing(runs)
        if is_cautious and self.scenario.horizon is None:
            waits, _ = ratio_of_means(totals.waiting_hours, totals.let_in)
            has_long_waits = waits > _LONGEST_WAIT * totals.hours.mean()
            growing = growing | (has_long_waits & can_explode(self.scenario))
        shares, errors = ratio_of_means(totals.on_time, totals.arrived)
        if is_cautious:
            shares -= reserve_for(self.errors_of_records(runs))
        has_share = np.isfinite(shares) & totals.arrived.any(axis=0) & ~growing
        margins = np.where(has_share, shares - (self.target or 0.0), np.where(growing, -1.0, 1.0))
        return TargetScore(float(totals.volunteer_hours.mean()), margins, np.where(has_share, errors, 0.0))
