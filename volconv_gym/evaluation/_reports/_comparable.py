"""How a report's cost compares with another."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple, SupportsFloat, TypeVar, cast

import numpy as np
from scipy.special import stdtrit

from volconv_gym._support import Array, InputError, warn
from volconv_gym.models import Model, is_same_model
from volconv_gym.scenario import Scenario, is_same_problem, scenario_notes


class Estimate(NamedTuple):
    """A mean with its standard error and confidence interval."""

    mean: float
    stderr: float
    low: float
    high: float


class Comparable:
    """A report with a ``cost``, which is the mean of the ``_costs`` of so many ``replications``, or else exact."""

    cost: float
    replications: int
    notes: tuple[str, ...]
    _costs: Array
    _problem: tuple[Scenario | Model, float]

    @property
    def exact(self) -> bool:
        return self.replications == 0

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Student's confidence interval for the cost."""
        return _estimate(self.cost, self._costs, confidence)[2:]

    def difference(self, other: Any, confidence: float = 0.95) -> Estimate:
        """This cost minus that of a ``Report``, a ``Solution`` or a number.

        Two simulations are paired by replication: use one seed for both to narrow the interval.
        """
        mean, others = self.cost - self._cost_of(other), getattr(other, "_costs", ())
        if isinstance(bound_error := getattr(other, "stderr", None), float) and bound_error:
            return _estimate(mean, self._costs, confidence, bound_error)
        if self.exact or not len(others):
            return _estimate(mean, np.asarray(others) if self.exact else self._costs, confidence)
        if len(others) != self.replications:
            raise InputError(
                f"a paired difference needs equal replications; got {self.replications} and {len(others)}"
            )
        return _estimate(mean, self._costs - others, confidence)

    def _cost_of(self, other: Any) -> float:
        scenario, discount_rate = getattr(other, "_problem", self._problem)
        if discount_rate != self._problem[1] or not _are_the_same(scenario, self._problem[0]):
            raise InputError(
                "these costs are of different scenarios or discount rates, or of different models. Use the same for "
                "both or, to compare them anyway, pass the other's .cost"
            )
        if not isinstance(cost := getattr(other, "cost", other), SupportsFloat):
            raise InputError(
                f"compare a report with a Report, a Solution or a number; got {type(other).__name__}"
            )
        return float(cost)

    def gap(self, best: Any) -> float:
        """The percentage by which the cost exceeds ``best``: a ``Solution``, a ``Report`` or a number."""
        reference = self._cost_of(best)
        if math.isinf(reference):
            return math.nan
        if reference == 0:
            return 0.0 if self.cost == 0 else math.inf
        return 100 * (self.cost / reference - 1) * math.copysign(1, reference)


AnyReport = TypeVar("AnyReport", bound=Comparable)


def announced(report: AnyReport, more_notes: Iterable[str] = ()) -> AnyReport:
    """The report as a user gets it: with its scenario's notes and ``more_notes``, each also issued as a warning."""
    problem = report._problem[0]
    notes = (*(scenario_notes(problem) if isinstance(problem, Scenario) else ()), *more_notes, *report.notes)
    warn(notes)
    return replace(report, notes=notes)  # type: ignore[type-var]


def mean_report(reports: Sequence[AnyReport]) -> AnyReport:
    """The mean of several policies' reports on the same runs.

    The cost's error is that of the mean. Any other is the mean of the errors, which is at least as large.
    """
    mean: Any = _mean_of(reports)
    costs = np.mean([report._costs for report in reports], axis=0)
    error = 0.0 if mean.exact else float(standard_error(costs))
    notes = tuple(dict.fromkeys(note for report in reports for note in report.notes))
    return cast(AnyReport, replace(mean, _costs=costs, notes=notes, stderr=replace(mean.stderr, cost=error)))


def _mean_of(values: Sequence[Any]) -> Any:
    """Of numbers, or of the numbers in like tuples, dicts or reports. A flag holds if any does."""
    first = values[0]
    if is_dataclass(first) and not isinstance(first, type):
        names = [field.name for field in fields(first) if field.compare and field.name != "notes"]
        return replace(
            first, **{name: _mean_of([getattr(value, name) for value in values]) for name in names}
        )
    if isinstance(first, dict):
        return {name: _mean_of([value[name] for value in values]) for name in first}
    if isinstance(first, tuple):
        return tuple(map(_mean_of, zip(*values, strict=True)))
    if isinstance(first, float):
        return sum(values) / len(values)
    return None if first is None else max(values)


def _are_the_same(one: Scenario | Model, other: Scenario | Model) -> bool:
    if isinstance(one, Model) or isinstance(other, Model):
        return isinstance(one, Model) and isinstance(other, Model) and is_same_model(one, other)
    return is_same_problem(one, other)


def standard_error(samples: Array) -> Array:
    if len(samples) < 2:
        return np.full(samples.shape[1:], math.nan)
    return np.asarray(samples.std(axis=0, ddof=1) / math.sqrt(len(samples)))


def estimate_mean(samples: Array, confidence: float = 0.95) -> Estimate:
    """The mean of independent samples."""
    return _estimate(float(samples.mean()), samples, confidence)


def _estimate(mean: float, samples: Array, confidence: float, other_error: float = 0.0) -> Estimate:
    """``other_error`` is the standard error of an independent part of the mean, such as a sampled lower bound."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}")
    if not math.isfinite(mean):
        return Estimate(mean, math.nan if len(samples) else 0.0, mean, mean)
    error = math.hypot(float(standard_error(samples)) if len(samples) else 0.0, other_error)
    margin = error * float(stdtrit(len(samples) - 1 if len(samples) else math.inf, (1 + confidence) / 2))
    return Estimate(mean, error, mean - margin, mean + margin)
