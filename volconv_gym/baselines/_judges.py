"""Pick the best of some rules: exactly, or by a simulated race."""

from functools import partial

import numpy as np

from volconv_gym._support.parallel import run_jobs
from volconv_gym._support.resources import usable_cores
from volconv_gym.baselines._threshold import Threshold
from volconv_gym.evaluation import (
    Adapter,
    Report,
    Runs,
    exact_score,
    join_runs,
    plan,
    replicate,
    seed_words,
    shortest_fair_run,
    summarize,
)
from volconv_gym.exact import Chain
from volconv_gym.scenario import Scenario

_TIE = 1e-9
_RUNS_PER_STAGE = (8, 32, 128, 512)
_DAYS_PER_RUN = 40
_FINAL_RUNS = 1_000
_KEPT_SHARE = 1 / 4
_SELECTION_SEEDS, _REPORT_SEEDS = (1,), (2,)


class ExactJudge:
    most_moves = 100

    def __init__(self, scenario: Scenario, jobs: int) -> None:
        self._scenario = scenario
        room = Chain(scenario).most_at_once
        self._jobs = room if room < (usable_cores() if jobs == -1 else jobs) else jobs
        self._reports: dict[Threshold, Report] = {}

    def __call__(self, rules: list[Threshold]) -> Threshold:
        new = [rule for rule in rules if rule not in self._reports]
        work = [partial(exact_score, Adapter(rule, self._scenario), self._scenario) for rule in new]
        self._reports.update(zip(new, run_jobs(work, self._jobs), strict=True))
        least = min(self._reports[rule].cost for rule in rules)
        return next(rule for rule in rules if self._reports[rule].cost <= least * (1 + _TIE))

    def report(self, rule: Threshold) -> Report:
        return self._reports[rule]


class RacingJudge:
    """Successive halving on common seeds: each stage runs the best quarter about four times as long."""

    most_moves = 4

    def __init__(self, scenario: Scenario, jobs: int, seed: int, effort: float) -> None:
        self._scenario = scenario
        self._jobs = jobs
        if scenario.horizon is None:
            self._experiment = plan(scenario, shortest_fair_run(scenario), None)
        else:
            self._experiment = plan(scenario, None, None)
            effort *= _DAYS_PER_RUN
        *self._stages, final_runs = (max(round(effort * runs), 2) for runs in (*_RUNS_PER_STAGE, _FINAL_RUNS))
        self._seeds = seed_words(seed, self._stages[-1], _SELECTION_SEEDS)
        self._fresh_seeds = seed_words(seed, final_runs, _REPORT_SEEDS)
        self._runs: dict[Threshold, dict[int, Runs]] = {}

    def __call__(self, rules: list[Threshold]) -> Threshold:
        field = rules
        for stage in range(len(self._stages)):
            self._run_stage(field, stage)
            ranked = sorted(field, key=partial(self._cost, stage=stage))
            kept = ranked[: max(round(_KEPT_SHARE * len(field)), 2)]
            # The first rule is the best so far, and only the longest stage may unseat it.
            field = [rule for rule in field if rule in kept or rule is rules[0]]
        return ranked[0]

    def _run_stage(self, rules: list[Threshold], stage: int) -> None:
        seeds = self._seeds[self._stages[stage - 1] if stage else 0 : self._stages[stage]]
        new = [rule for rule in rules if len(seeds) and stage not in self._runs.setdefault(rule, {})]
        # In halves, so that a last rule or two still keep two cores busy.
        halves = [half for half in np.array_split(seeds, 2) if len(half)]
        work = [
            partial(self._experiment.run_compiled, rule._compiled(), half) for rule in new for half in halves
        ]
        try:
            results = run_jobs(work, self._jobs)
            for rule in new:
                self._runs[rule][stage] = join_runs([next(results) for _ in halves])
            next(results, None)
        except BaseException:
            self._experiment.abandoned = True
            raise

    def _cost(self, rule: Threshold, stage: int) -> float:
        runs = join_runs(part for number, part in self._runs[rule].items() if number <= stage)
        return summarize(self._experiment, runs).cost

    def report(self, rule: Threshold) -> Report:
        """On seeds that played no part in the choice."""
        runs = replicate(
            self._experiment, Adapter(rule, self._scenario), self._fresh_seeds, self._jobs, False
        )
        return summarize(self._experiment, runs)
