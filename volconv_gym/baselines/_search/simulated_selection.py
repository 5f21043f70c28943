"""Select the best of some rules by simulation."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import stdtrit

from volconv_gym._support import Array
from volconv_gym._support.parallel import run_jobs
from volconv_gym._support.progress import Advance
from volconv_gym.baselines._rule import Rule
from volconv_gym.baselines._search.selection import AnyRule, Selection
from volconv_gym.evaluation import (
    USUAL_BUDGET,
    Adapter,
    EventBudget,
    Experiment,
    Report,
    Runs,
    UnsettledError,
    experiment_for,
    join_runs,
    seed_words,
    simulate_model,
)
from volconv_gym.models import Model, is_day
from volconv_gym.scenario import Scenario

_SELECTION_SEEDS, _REPORT_SEEDS = (1,), (2,)
# Standard errors, as shares of the cost at an effort of 1: of a difference that decides a step of the search,
# of one that decides a family's winner, and of the winner's reported cost.
_STEP_ERROR, _FINAL_ERROR, _REPORT_ERROR = 4e-3, 2e-3, 1e-3
_FEWEST_RUNS, _RUNS_TO_TRUST_AN_ERROR, _MOST_RUNS, _MOST_REPORT_RUNS = 2, 8, 512, 1_000
# However noisy the costs, no rule gets more simulated events than this in a race, or four times this in a report.
# A day gets fewer in a race, since its searches hold many races, and little hangs on any one of them.
_MOST_EVENTS, _MOST_EVENTS_OF_DAYS = 2e8, 6e6
_SURELY_WORSE = 0.995
_POOLED_RUNS, _MODEL_RUNS = 128, 100
# A rule that is asked from Python takes hardly longer for this many runs, side by side, than for one.
_FIRST_ASKED_RUNS = 16


class SimulatedModelSelection(Selection):
    """Every rule gets the same runs of a model, for as long as the first one needed to settle.

    A model's runs go side by side, so a few take nearly as long as all, and a race would save nothing.
    """

    samples = True

    def __init__(self, model: Model, seed: int, effort: float) -> None:
        self._model, self._seed = model, seed
        self._runs = max(round(effort * _MODEL_RUNS), _RUNS_TO_TRUST_AN_ERROR)
        self._hours: float | None = None
        self._costs: dict[Rule, float] = {}

    def _select(self, rules: list[AnyRule], final: bool) -> AnyRule:
        for rule in rules:
            if rule not in self._costs:
                report = simulate_model(
                    rule, self._model, self._hours, None, self._runs, self._seed, True, False, is_short=True
                )
                self._costs[rule], self._hours = report.cost, report.hours
        return min(rules, key=self._costs.__getitem__)

    def is_as_good(self, rule: Rule, best: Rule, share: float) -> bool:
        self._select([best, rule], False)
        return self._costs[rule] <= self._costs[best] + share * _REPORT_ERROR * abs(self._costs[best])

    def report(self, rule: Rule, advance: Advance) -> Any:
        """On the next seed, which played no part in the choice."""
        return simulate_model(rule, self._model, None, None, self._runs, self._seed + 1, True, False)


class SimulatedSelection(Selection):
    """A race on common random numbers, which goes on until the differences are precise enough.

    Each stage doubles the runs, and keeps the better half of the rules, less those that are surely worse.

    Attributes:
        meets_same_customers: Whether all rules do, so that a small change in a rule adds little noise.
    """

    samples = True

    def __init__(self, scenario: Scenario, jobs: int, seed: int, effort: float, asks: bool = False) -> None:
        self._jobs, self._seed, self._effort, self._asks = jobs, seed, effort, asks
        self._experiment = replace(experiment_for(scenario, is_short=True), couples_queues=True)
        self.meets_same_customers = self._experiment.loop == "customers"
        self._unit = self._experiment.runs_per_sample
        self._most_events = _MOST_EVENTS_OF_DAYS if is_day(scenario) else _MOST_EVENTS
        affordable = _affordable_runs(self._experiment, self._most_events)
        self.is_cheap = not is_day(scenario) and affordable >= _MOST_RUNS / 2 and effort >= 1
        # A small site is noisy, and a first cut on the fewest runs often drops its best rule.
        self._first_runs = _FEWEST_RUNS * (2 if self.is_cheap else 1)
        if asks and not is_day(scenario):
            self._first_runs = _FIRST_ASKED_RUNS
        # By rule and length of run, the runs that each stage added.
        self._runs: dict[tuple[Rule, float], dict[int, Runs]] = {}

    def is_as_good(self, rule: Rule, best: Rule, share: float) -> bool:
        discount = share * _REPORT_ERROR / math.sqrt(self._effort)
        return rule == best or self._select([rule, best], True, discount) is rule

    def _select(self, rules: list[AnyRule], final: bool, discount: float = 0.0) -> AnyRule:
        """The first rule is spared the share ``discount`` of its cost.

        A queue that fills slowly looks cheap in short runs, so the race is run longer until its winner has settled.
        """
        winner = rules[0]

        def runs_of_winner(experiment: Experiment) -> Runs:
            nonlocal winner
            winner, runs = self._race(experiment, rules, final, discount), self._first_runs
            while runs < experiment.fewest_runs:
                runs *= 2
                self._run(experiment, [winner], runs)
            return self._joined(experiment, winner, runs)

        # The search may yet move on from this winner. If it does not, scoring the rule raises.
        with suppress(UnsettledError):
            self._experiment.settled(runs_of_winner)
        return winner

    def _race(self, experiment: Experiment, rules: list[AnyRule], final: bool, discount: float) -> AnyRule:
        field, runs = rules, self._first_runs
        while True:
            self._run(experiment, field, runs)
            costs = {
                rule: self._costs(experiment, rule, runs, discount if rule is rules[0] else 0.0)
                for rule in field
            }
            leader, *others = sorted(field, key=lambda rule: (costs[rule][0], costs[rule][1].mean()))
            is_unstable, lead = costs[leader]
            rivals, worst_error = [], 0.0
            for rank, rule in enumerate(others, start=2):
                excess = costs[rule][1] - lead
                error = excess.std(ddof=1) / math.sqrt(len(excess))
                is_out = (
                    costs[rule][0] > is_unstable
                    or excess.mean() >= stdtrit(len(excess) - 1, _SURELY_WORSE) * error
                )
                if not is_out and (rank <= max(len(field) / 2, 2) or rule is rules[0]):
                    rivals.append(rule)
                    worst_error = max(worst_error, error)
            enough = (_FINAL_ERROR if final else _STEP_ERROR) / math.sqrt(self._effort) * lead.mean()
            is_precise = runs >= _RUNS_TO_TRUST_AN_ERROR and worst_error <= enough
            if not rivals or is_precise or 2 * runs > self._most_runs(experiment):
                return leader
            field, runs = [rule for rule in field if rule is leader or rule in rivals], 2 * runs

    def mean_costs(self, rules: list[AnyRule], share: float = 1.0) -> Array:
        """Each rule's mean cost on the same runs, for a search that pools them. ``share`` scales the most runs."""
        experiment, runs = self._experiment, self._first_runs
        most = share * min(self._effort * _POOLED_RUNS, self._most_runs(experiment))
        while True:
            self._run(experiment, list(dict.fromkeys(rules)), runs)
            costs = np.array([self._costs(experiment, rule, runs, 0.0)[1] for rule in rules])
            error = (costs - costs.mean(axis=0)).std(axis=1, ddof=1).mean() / math.sqrt(runs)
            is_precise = error <= _FINAL_ERROR / math.sqrt(self._effort) * costs.mean()
            if is_precise or 2 * runs > most:
                self.after_round()
                return np.asarray(costs.mean(axis=1))
            runs *= 2

    def _run(self, experiment: Experiment, rules: list[AnyRule], runs: int) -> None:
        """Bring each rule from half of ``runs`` to ``runs``."""
        seeds = seed_words(self._seed, runs * self._unit, _SELECTION_SEEDS)
        new = [rule for rule in rules if runs not in self._stages(experiment, rule)]
        # In halves, an odd number of rules still keep two cores busy.
        count = 2 if len(new) % 2 and not self._asks else 1
        parts = np.array_split(seeds if runs == self._first_runs else seeds[len(seeds) // 2 :], count)
        adapters = [Adapter(rule, experiment.scenario) for rule in new]
        work = [partial(experiment.run, adapter, part) for adapter in adapters for part in parts]
        results = list(run_jobs(work, self._jobs))
        for index, rule in enumerate(new):
            self._stages(experiment, rule)[runs] = join_runs(
                results[index * len(parts) : (index + 1) * len(parts)]
            )

    def _stages(self, experiment: Experiment, rule: Rule) -> dict[int, Runs]:
        return self._runs.setdefault((rule, experiment.checkpoints[-1]), {})

    def _joined(self, experiment: Experiment, rule: Rule, runs: int) -> Runs:
        return join_runs(part for count, part in self._stages(experiment, rule).items() if count <= runs)

    def _costs(self, experiment: Experiment, rule: Rule, runs: int, discount: float) -> tuple[bool, Array]:
        """Whether the rule is unstable, and its cost in each run."""
        joined = self._joined(experiment, rule, runs)
        return bool(experiment.growing_queues(joined).any()), joined.totals.cost * (1 - discount)

    def report(self, rule: Rule, advance: Advance) -> Report:
        """On seeds that played no part in the choice."""
        budget = EventBudget(
            max(self._effort, 1.0) * USUAL_BUDGET.events,
            f"The best rule found was: {rule}. Raise effort (--effort) to allow longer runs.",
        )
        experiment = replace(self._experiment, couples_queues=False)
        experiment, runs = experiment.settled(partial(self._report_runs, rule, advance), budget=budget)
        return experiment.report(runs)

    def _report_runs(self, rule: Rule, advance: Advance, experiment: Experiment) -> Runs:
        affordable = _affordable_runs(experiment, _MOST_EVENTS)
        most = max(round(self._effort * min(_MOST_REPORT_RUNS, max(4 * affordable, 32))), 2) * self._unit
        most = max(most, experiment.fewest_runs)
        seeds, adapter = seed_words(self._seed, most, _REPORT_SEEDS), Adapter(rule, experiment.scenario)
        runs = experiment.run(adapter, seeds[: 32 * self._unit], self._jobs)
        done = len(runs.counts)
        needed = experiment.runs_for_error(runs, _REPORT_ERROR / math.sqrt(self._effort), most)
        if needed == done or experiment.fault(runs):
            return runs
        more = experiment.run(
            adapter, seeds[done:needed], self._jobs, lambda more: advance((done + more) / needed)
        )
        return join_runs([runs, more])

    def _most_runs(self, experiment: Experiment) -> float:
        affordable = _affordable_runs(experiment, self._most_events)
        return max(self._effort * min(_MOST_RUNS, max(affordable, 16)), _FEWEST_RUNS)


def _affordable_runs(experiment: Experiment, events: float) -> float:
    return events / (experiment.runs_per_sample * experiment.events_per_run)
