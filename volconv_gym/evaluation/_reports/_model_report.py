"""What a policy costs on a model, row by row."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, cast

import numpy as np

from volconv_gym._display import Grid, Part, as_text, finite, to_its_error, with_blank_lines
from volconv_gym._support import Array
from volconv_gym.evaluation._reports._comparable import Comparable, standard_error
from volconv_gym.exact import Process, option_label
from volconv_gym.models import Model

# For each kind of measure, its value by name. A simulated value has an entry for each run.
ByName = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class ModelMeasures:
    """What a model's report measures, or the standard error of each."""

    cost: float
    costs: dict[str, float]
    means: dict[str, float]
    at_cap: dict[str, float]
    rates: dict[str, float]


@dataclass(frozen=True)
class ModelReport(ModelMeasures, Comparable):
    """The result of ``evaluate`` or ``simulate`` on a model. Printed, it is a table.

    Attributes:
        cost: Per hour in the long run; with a discount rate, the expected total from the start.
        costs: The part of that which each row causes, for the rows that cost anything.
        means: The mean of each count.
        at_cap: The share of time that each count spends at its cap. Where a cap only keeps the grid finite, a large
            share means that the cap shapes the answer.
        rates: How often each event happens per hour, and how often each option is taken, as ``"door: admit"``.
        stderr: The standard error of each of these; 0 when exact.
        replications: How many runs were averaged; 0 when exact.
        notes: Why the result may mislead, if it may. Each was also issued as a ``ResultWarning``.
        hours: The length of each long run, warm-up included; ``None`` when exact.
    """

    stderr: ModelMeasures = field(repr=False)
    replications: int
    _costs: Array = field(repr=False, compare=False)
    _problem: tuple[Model, float] = field(repr=False, compare=False)
    notes: tuple[str, ...] = ()
    hours: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with ``None`` for an error that is unknown."""
        errors = asdict(self.stderr)
        errors = {"cost": finite(errors.pop("cost"))} | {
            kind: {name: finite(error) for name, error in by_name.items()} for kind, by_name in errors.items()
        }
        measures = {kind: getattr(self, kind) for kind in errors}
        rest = {"replications": self.replications, "notes": list(self.notes), "hours": self.hours}
        return measures | {"stderr": errors} | rest

    def __str__(self) -> str:
        def cell(kind: str, name: str, style: str = ".5g") -> str:
            return self._with_error(getattr(self, kind)[name], getattr(self.stderr, kind)[name], style)

        costs = [[name, cell("costs", name)] for name in self.costs]
        costs.append(["in all", self._with_error(self.cost, self.stderr.cost, ".5g")])
        counts = [[name, cell("means", name), cell("at_cap", name, ".2%")] for name in self.means]
        parts: list[Part] = [
            Grid(["cost", "discounted" if self._problem[1] else "per hour"], costs),
            Grid(["count", "mean", "at its cap"], counts),
            Grid(["event or option", "per hour"], [[name, cell("rates", name)] for name in self.rates]),
            *self.notes,
        ]
        return as_text(with_blank_lines([part] for part in parts))

    def _with_error(self, value: float, error: float, style: str) -> str:
        if self.exact:
            return f"{value:{style}}"
        if "%" in style:
            return "{}% ± {}%".format(*to_its_error(100 * value, 100 * error))
        return " ± ".join(to_its_error(value, error))


def measure(model: Model, mean: Callable[[Array], Any], per_hour: Callable[[int, int, Array], Any]) -> ByName:
    """Every measure, from two ways to average an array over the states.

    ``mean(array)`` averages it over time. ``per_hour(decision, option, array)`` adds it up, per hour, over the moments
    at which that option is taken.
    """
    costs = {name: mean(row.amount) for name, row in model._costs.items()}
    costs |= {name: mean(row.rate * row.cost) for name, row in model._events.items() if row.cost.any()}
    rates = {name: mean(row.rate) for name, row in model._events.items()}
    for decision, (name, row) in enumerate(model._decisions.items()):
        for number, option in enumerate(row.options):
            rates[option_label(name, option)] = per_hour(decision, number, np.ones_like(option.cost))
            if option.cost.any():
                costs[name] = costs.get(name, 0.0) + per_hour(decision, number, option.cost)
    return {
        "costs": costs,
        "means": {count: mean(model[count]) for count in model.counts},
        "at_cap": {count: mean(model[count] == cap) for count, cap in model.counts.items()},
        "rates": rates,
    }


def exact_model_report(process: Process, shares: Array, discount_rate: float) -> ModelReport:
    """The report of a model's process, from its share of time in each state."""
    chain, model = process.chain, cast(Model, process.chain.table)

    def per_hour(decision: int, option: int, array: Array) -> float:
        chance = chain.chance(process.control, option, decision)
        return float(chain.decision_rates[decision] * chain.total(array, chance * shares))

    measures = measure(model, lambda array: chain.total(array, shares), per_hour)
    measures["costs"] = {name: cost / (discount_rate or 1.0) for name, cost in measures["costs"].items()}
    return ModelReport(
        math.fsum(measures["costs"].values()),
        **_each(float, measures),
        stderr=ModelMeasures(0.0, **_each(lambda _: 0.0, measures)),
        replications=0,
        _costs=np.zeros(0),
        _problem=(model, discount_rate),
    )


def sampled_model_report(model: Model, measures: ByName, runs: int, hours: float) -> ModelReport:
    """The report of the first so many simulated runs."""
    measures = {
        kind: {name: values[:runs] for name, values in by_name.items()} for kind, by_name in measures.items()
    }
    costs = sum(measures["costs"].values(), np.zeros(runs))
    return ModelReport(
        float(costs.mean()),
        **_each(np.mean, measures),
        stderr=ModelMeasures(float(standard_error(costs)), **_each(standard_error, measures)),
        replications=runs,
        _costs=costs,
        _problem=(model, 0.0),
        hours=hours,
    )


def _each(summary: Callable[[Any], Any], measures: ByName) -> dict[str, Any]:
    return {
        kind: {name: float(summary(value)) for name, value in by_name.items()}
        for kind, by_name in measures.items()
    }
