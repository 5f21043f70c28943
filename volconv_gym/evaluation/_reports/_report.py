"""What a policy costs and achieves, with standard errors."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import ARRIVED, ON_TIME
from volconv_gym.evaluation._reports._comparable import Comparable, standard_error
from volconv_gym.evaluation._reports._measures import RATIOS, Measures
from volconv_gym.exact import Totals, cost_parts
from volconv_gym.scenario import Scenario

# A note says that many are left at closing if they are at least this number, and this share of their task's customers.
_MANY_LEFT, _MANY_LEFT_SHARE = 5, 0.1


@dataclass(frozen=True)
class Report(Measures, Comparable):
    """The result of ``evaluate`` or ``simulate``.

    Attributes:
        cost: Per hour in the long run; the expected total with a horizon or a discount rate.
        waiting_time: Per task, the mean hours out of service of a customer who is let in.
        queue_length: Per task, the mean number waiting or in service.
        volunteers: The mean number on site.
        idle: The mean number on site with nothing to do.
        rejected_share: The share of arriving volunteers who are turned away.
        lost_share: The share of customers who find their queue full.
        gave_up_share: The share of customers who give up while they wait.
        lost_by_task: Per task, the share of its customers who are lost in either way.
        volunteers_by_task: Per task, the mean size of its crew or, with shared volunteers, the mean number at work
            on it.
        left_at_close: Per task, the mean number waiting or in service at the horizon; 0 if there is none.
        on_time: Per task, the share of its arrivals who wait no longer than its ``target_wait``, and are served or
            are in service at closing. Only ``simulate`` gives it, and only for a task with a target; otherwise
            it is NaN.
        on_time_by_hour: On a day of up to 168 hours, the same per task and per hour of arrival; NaN where nobody comes.
        customer_cost: The part of the cost that is the customers' holding, waiting, lost and closing costs,
            and the stock's holding cost.
        volunteer_cost: The rest, which is the volunteers' holding, idle and rejection costs.
        stock: The mean number of items; 0 without a ``[stock]``.
        out_of_stock: The share of time in which a customer waits, and too few items are left to serve them.
        stderr: The standard error of each of these; 0 when exact.
        replications: How many runs were averaged; 0 when exact.
        unstable: Whether a queue was found to grow without bound. Then the cost, and that task's
            waiting time and queue length, are infinite.
        notes: Why the result may mislead, if it may. Each was also issued as a ``ResultWarning``.
        hours: The length of each long run, warm-up included; ``None`` when exact, and on a day.
    """

    stderr: Measures
    replications: int
    unstable: bool
    _costs: Array = field(repr=False, compare=False)
    _problem: tuple[Scenario, float] = field(repr=False, compare=False)
    notes: tuple[str, ...] = ()
    hours: float | None = None

    def to_dict(self) -> dict[str, Any]:
        rest = {"stderr": self.stderr.to_dict(), "replications": self.replications, "unstable": self.unstable}
        return super().to_dict() | rest | {"notes": list(self.notes), "hours": self.hours}


def exact_report(scenario: Scenario, totals: Totals, discount_rate: float = 0.0) -> Report:
    """The report of one hour's expected totals, or of one day's."""
    values = {name: _ratio(*terms(totals)) for name, terms in RATIOS.items()}
    values |= {
        name: np.asarray(cost / (discount_rate or 1.0)) for name, cost in _costs(scenario, totals).items()
    }
    values["on_time_by_hour"] = np.zeros((len(scenario.tasks), 0))
    errors = {name: np.where(np.isnan(value), math.nan, 0.0) for name, value in values.items()}
    return Report(
        **_typed(values),
        stderr=Measures(**_typed(errors)),
        replications=0,
        unstable=False,
        _costs=np.zeros(0),
        _problem=(scenario, discount_rate),
        notes=_closing_notes(scenario, totals.left_at_close, totals.let_in),
    )


def sampled_report(scenario: Scenario, totals: Totals, growing: Array, tallies: Array) -> Report:
    """The report of simulated runs. ``growing`` marks the unstable tasks, and the other arrays have a row per run."""
    values, errors = {}, {}
    hours = totals.hours if scenario.horizon is None else 1.0  # a day's cost is its total
    costs = {name: cost / hours for name, cost in _costs(scenario, totals).items()}
    ratios = {name: terms(totals) for name, terms in RATIOS.items()}
    ratios |= {name: (cost, np.ones_like(cost)) for name, cost in costs.items()}
    is_known = np.isfinite(totals.on_time[0])[:, None] & tallies[..., ARRIVED].any(axis=0)
    ratios["on_time_by_hour"] = np.where(is_known, tallies[..., ON_TIME], math.nan), tallies[..., ARRIVED]
    for name, (top, bottom) in ratios.items():
        values[name] = _ratio(top.mean(axis=0), bottom.mean(axis=0))
        # This is the delta method for a ratio of means. It copes with a replication that has no customers.
        deviation = top - np.where(np.isfinite(values[name]), values[name], 0.0) * bottom
        errors[name] = _ratio(standard_error(deviation), bottom.mean(axis=0))
    # A long run also counts as on time a few who came during its warm-up, so cap the share at 1. Where nobody
    # comes, nobody is late, so 0/0 becomes 1.
    values["on_time"] = np.where(
        totals.arrived.any(axis=0), values["on_time"].clip(max=1), values["on_time"] + 1
    )
    infinite: dict[str, Any] = {
        "cost": growing.any(),
        "customer_cost": growing.any(),
        "waiting_time": growing,
        "queue_length": growing,
    }
    for name, diverges in infinite.items():
        values[name] = np.where(diverges, math.inf, values[name])
        errors[name] = np.where(np.isinf(values[name]), math.nan, errors[name])
    stderr = Measures(**_typed(errors))
    return Report(
        **_typed(values),
        stderr=stderr,
        replications=len(totals.cost),
        unstable=bool(growing.any()),
        _costs=costs["cost"],
        _problem=(scenario, 0.0),
        notes=_closing_notes(scenario, values["left_at_close"], totals.let_in.mean(axis=0)),
    )


def _costs(scenario: Scenario, totals: Totals) -> dict[str, Array]:
    customer_cost, volunteer_cost = cost_parts(scenario, totals)
    return {"cost": totals.cost, "customer_cost": customer_cost, "volunteer_cost": volunteer_cost}


def _closing_notes(scenario: Scenario, left: Array, let_in: Array) -> tuple[str, ...]:
    """Notes on customers left at closing. They give no numbers, so that a table can merge those of all its rows."""
    are_many = left >= np.maximum(_MANY_LEFT, _MANY_LEFT_SHARE * let_in)
    return tuple(
        f"Over {_MANY_LEFT_SHARE:.0%} of the customers of {task.name!r} are still there at closing, at no cost, and "
        f"their waits count only until then. Set tasks.{task.name}.closing_cost to charge for them."
        for task, many in zip(scenario.tasks, are_many, strict=True)
        if many and not (task.closing_cost or task.makes)  # an unsorted load has no wait to cut short
    )


def _ratio(top: Array, bottom: Array) -> Array:
    """With 0/0 = 0: where nobody comes, nobody waits."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(top == 0, 0.0, top / bottom)


def _typed(values: dict[str, Array]) -> dict[str, Any]:
    return {name: _nested(value.tolist()) for name, value in values.items()}


def _nested(value: Any) -> Any:
    return tuple(map(_nested, value)) if isinstance(value, list) else float(value)
