"""Simulate rules against a target. Searching, confirming and reporting each have seeds of their own."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from volconv_gym._support import Array
from volconv_gym._support.parallel import run_jobs
from volconv_gym.baselines import Rule
from volconv_gym.evaluation import Adapter, Runs, experiment_for, join_runs, seed_words
from volconv_gym.scenario import Scenario, can_explode, days_vary, is_overloaded

SEARCH_SEEDS, CONFIRM_SEEDS, REPORT_SEEDS = (5, 0), (5, 1), (5, 2)
# A full trial takes about so many events, within these numbers of long runs, or of their worth in days.
_EVENTS, _FEWEST_SAMPLES, _MOST_SAMPLES = 1.6e7, 32, 1_024
# Days that vary are far noisier, and a plan pays for noise with spare volunteers.
_MORE_IF_DAYS_VARY = 3
# How sure a confirmation must be: to pass early, to pass at its end, and to give up.
_EARLY, _AT_END, _HOPELESS = 0.9999, 0.975, 0.95
# The jobs into which a lone rule's runs are split.
_PARTS = 4
# As a share of a long run. A queue that only just fails to keep up has a mean wait of a few percent.
_LONGEST_WAIT = 0.01


class Score(NamedTuple):
    """Volunteer-hours in a run, and by task the share on time less the target, with its standard error.

    The margin is -1 for a queue that grows without bound, and otherwise 1 where there is no target to meet.
    """

    hours: float
    margins: Array
    errors: Array


def ratio(top: Array, bottom: Array) -> tuple[Array, Array]:
    """The ratio of two means over runs, with 0/0 = 0, and its standard error by the delta method."""
    scale = np.where(bottom.any(axis=0), bottom.mean(axis=0), 1.0)
    value = top.mean(axis=0) / scale
    return value, (top - value * bottom).std(axis=0, ddof=1) / math.sqrt(len(top)) / scale


class Trials:
    """Runs of one scenario, in which every rule meets the same volunteers and customers.

    Attributes:
        size: The runs of a full trial.
    """

    def __init__(self, scenario: Scenario, target: float | None, seed: int, effort: float, jobs: int) -> None:
        self.scenario, self.target, self.seed, self.effort, self.jobs = scenario, target, seed, effort, jobs
        self.experiment = experiment_for(scenario, is_short=True, may_overload=True)
        self._unit = self.experiment.runs_per_sample
        samples = np.clip(
            _EVENTS / self.experiment.events_per_run / self._unit, _FEWEST_SAMPLES, _MOST_SAMPLES
        )
        if days_vary(scenario):
            samples *= _MORE_IF_DAYS_VARY
        self.size = max(round(effort * samples), 8) * self._unit

    def of(self, scenario: Scenario) -> "Trials":
        """The same trials, of another scenario."""
        return Trials(scenario, self.target, self.seed, self.effort, self.jobs)

    def seeds(self, purpose: tuple[int, ...], share: float = 1.0) -> Array:
        """Those of a share of a full trial."""
        return seed_words(self.seed, max(round(share * self.size), 2 * self._unit), purpose)

    def run(self, rules: Sequence[Rule], seeds: Array) -> list[Runs]:
        parts = np.array_split(seeds, min(math.ceil(_PARTS / len(rules)), len(seeds)))
        work = [
            partial(self.experiment.run, Adapter(rule, self.scenario), part)
            for rule in rules
            for part in parts
        ]
        done = list(run_jobs(work, self.jobs))
        return [join_runs(done[at : at + len(parts)]) for at in range(0, len(done), len(parts))]

    def growing(self, runs: Runs) -> Array:
        """Which queues grow without bound. A slight overload is certain even where the runs do not show it."""
        seen = self.experiment.growing_queues(runs)
        return seen if seen.any() else np.array(can_explode(self.scenario)) & is_overloaded(self.scenario)

    def score(self, runs: Runs, is_wary: bool = True) -> Score:
        """If ``is_wary``, a queue with very long waits counts as growing, since runs cannot tell the two apart."""
        totals, growing = runs.totals, self.growing(runs)
        if is_wary and self.scenario.horizon is None:
            waits, _ = ratio(totals.waiting_hours, totals.let_in)
            growing = growing | (waits > _LONGEST_WAIT * totals.hours.mean()) & can_explode(self.scenario)
        shares, errors = ratio(totals.on_time, totals.arrived)
        counts = np.isfinite(shares) & totals.arrived.any(axis=0) & ~growing
        margins = np.where(counts, shares - (self.target or 0.0), np.where(growing, -1.0, 1.0))
        return Score(float(totals.volunteer_hours.mean()), margins, np.where(counts, errors, 0.0))

    def confirms(self, rule: Rule, tasks: Sequence[int] | slice = slice(None)) -> bool:
        """Whether these tasks meet the target beyond sampling error. The runs double until that is clear.

        A search's winner was partly lucky, so these are not the seeds of the search.
        """
        seeds, count = self.seeds(CONFIRM_SEEDS), max(math.ceil(self.size / 16), 4 * self._unit)
        (runs,) = self.run([rule], seeds[:count])
        while True:
            _, margins, errors = self.score(runs)
            early, at_end, hopeless = stdtrit(count - 1, [_EARLY, _AT_END, _HOPELESS])
            if count >= self.size:
                return bool((margins >= at_end * errors)[tasks].all())
            if (margins >= early * errors)[tasks].all():
                return True
            if (margins + hopeless * errors < 2 * errors * math.sqrt(count / self.size))[tasks].any():
                return False
            runs = join_runs([runs, *self.run([rule], seeds[count : 2 * count])])
            count = len(runs.counts)
