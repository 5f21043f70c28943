"""Select the best of some rules by their exact costs."""

import math
from functools import partial

from volconv_gym._support import ConvergenceError
from volconv_gym._support.parallel import run_jobs
from volconv_gym._support.progress import Advance
from volconv_gym._support.resources import usable_cores
from volconv_gym.baselines._rule import Rule
from volconv_gym.baselines._search.selection import AnyRule, Selection
from volconv_gym.evaluation import (
    Report,
    Tabulator,
    adapter_for,
    exact_score,
)
from volconv_gym.exact import (
    RELATIVE_GAP,
    NoSingleLongRunError,
    Process,
    ScenarioChain,
    Values,
    copies_that_fit,
    cost_unless_above,
)
from volconv_gym.models import Model, Problem, is_day


class ExactSelection(Selection):
    """Starts each solve from the values of the best rule so far, and drops it once it cannot beat that."""

    def __init__(self, scenario: Problem, jobs: int) -> None:
        self._scenario = scenario
        room = 1 if isinstance(scenario, Model) else copies_that_fit(scenario)
        self._jobs = room if room < (usable_cores() if jobs == -1 else jobs) else jobs
        # A rule's cost or, if that is above the cost in `_bars`, a lower bound on it.
        self._costs: dict[Rule, float] = {}
        self._bars: dict[Rule, float] = {}
        self._values: Values | None = None

    def _select(self, rules: list[AnyRule], final: bool) -> AnyRule:
        self._score(rules[:1], math.inf)
        self._score(rules, self._costs[rules[0]])
        least = min(self._costs[rule] for rule in rules)
        return next(rule for rule in rules if self._costs[rule] <= least + abs(least) * RELATIVE_GAP)

    def is_as_good(self, rule: Rule, best: Rule, share: float) -> bool:
        self._score([best], math.inf)
        bar = self._costs[best] * (1 + share * RELATIVE_GAP)
        self._score([rule], bar)
        return self._costs[rule] <= bar

    def _score(self, rules: list[AnyRule], bar: float) -> None:
        new = [
            rule for rule in rules if rule not in self._costs or self._bars[rule] < self._costs[rule] < bar
        ]
        work = [partial(self._cost, rule, self._scenario, self._values, bar) for rule in new]
        least = bar
        for rule, (cost, values) in zip(new, run_jobs(work, self._jobs if len(work) > 1 else 1), strict=True):
            self._costs[rule], self._bars[rule] = cost, bar
            if cost < least:
                least, self._values = cost, values

    def report(self, rule: Rule, advance: Advance) -> Report:
        return exact_score(adapter_for(rule, self._scenario), self._scenario, advance=advance).report

    @staticmethod
    def _cost(rule: Rule, scenario: Problem, start: Values | None, bar: float) -> tuple[float, Values | None]:
        adapter = adapter_for(rule, scenario)
        chain = adapter.chain if isinstance(scenario, Model) else ScenarioChain(scenario)
        try:
            return cost_unless_above(Process(chain, Tabulator(adapter, chain).control_at(0.0)), start, bar)
        except NoSingleLongRunError:  # if no rule has one, the winner's report says so
            return math.inf, None
        except ConvergenceError as failure:  # this rule may be the best, so it cannot be passed over
            raise ConvergenceError(f"the search came to the rule {rule}, and {failure}") from None


class _ExactDaySelection(ExactSelection):
    """A day's integrations gain nothing from one another, so none waits for the first, and none is cut short."""

    def _select(self, rules: list[AnyRule], final: bool) -> AnyRule:
        self._score(rules, math.inf)
        return super()._select(rules, final)

    def _score(self, rules: list[AnyRule], bar: float) -> None:
        super()._score(rules, math.inf)

    @staticmethod
    def _cost(rule: Rule, scenario: Problem, start: Values | None, bar: float) -> tuple[float, Values | None]:
        return exact_score(adapter_for(rule, scenario), scenario).report.cost, None


def exact_selection(scenario: Problem, jobs: int) -> ExactSelection:
    return (_ExactDaySelection if is_day(scenario) else ExactSelection)(scenario, jobs)
