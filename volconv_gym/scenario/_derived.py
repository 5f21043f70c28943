"""Quantities that follow from a scenario, for the layers that compute with it."""

import math
from bisect import bisect_right
from typing import NamedTuple

from volconv_gym.scenario._errors import ScenarioError
from volconv_gym.scenario._fields import name_key
from volconv_gym.scenario._model import PiecewiseRate, Scenario, volunteer_hours_per_batch
from volconv_gym.scenario._stays import Stay, mean_hours


class Period(NamedTuple):
    """A stretch of time with constant arrival rates."""

    start: float
    end: float
    batch_rate: float
    arrival_rates: tuple[float, ...]


class Crew(NamedTuple):
    """Volunteers who share their work. With a ``batch_stay``, a batch of two or more leaves together."""

    cap: int | None
    stay: Stay
    batch_stay: Stay | None


def crews(scenario: Scenario) -> list[Crew]:
    """The crews that a batch can join. Volunteers who move freely between tasks are one."""
    volunteers = scenario.volunteers
    return [Crew(volunteers.max_on_site, volunteers.stay, volunteers.batch_stay)]


def periods(scenario: Scenario) -> list[Period]:
    """The periods in order; without a horizon, one that never ends."""
    rates = [scenario.volunteers.arrival_rate, *(task.arrival_rate for task in scenario.tasks)]
    horizon = scenario.horizon or math.inf
    changes = {hour for rate in rates if isinstance(rate, PiecewiseRate) for hour in rate.from_hour}
    starts = sorted(hour for hour in changes | {0.0} if hour < horizon)
    result = []
    for start, end in zip(starts, [*starts[1:], horizon], strict=True):
        batch_rate, *arrival_rates = (_rate_at(rate, start) for rate in rates)
        result.append(Period(start, end, batch_rate, tuple(arrival_rates)))
    return result


def scenario_notes(scenario: Scenario) -> list[str]:
    """What a scenario says, but that has no effect."""
    rates = {f"tasks.{task.name}": task.arrival_rate for task in scenario.tasks}
    notes, horizon = [], scenario.horizon or math.inf
    for field, rate in {**rates, "volunteers": scenario.volunteers.arrival_rate}.items():
        changes = zip(rate.from_hour, rate.rate, strict=True) if isinstance(rate, PiecewiseRate) else ()
        # A rate of 0 from the horizon on only says that the day is over.
        if late := [
            f"{hour:g}" for hour, value in changes if hour >= horizon and (hour, value) != (horizon, 0)
        ]:
            notes.append(
                f"{field}.arrival_rate: the rates from hour {' and '.join(late)} are never used, because the "
                f"horizon is {horizon:g}. Hours count from opening, not by the clock."
            )
    return notes


def _rate_at(rate: float | PiecewiseRate, hour: float) -> float:
    return rate.rate[bisect_right(rate.from_hour, hour) - 1] if isinstance(rate, PiecewiseRate) else rate


def cmu_order(scenario: Scenario) -> list[int]:
    """Task indices by descending (holding + waiting cost) × service rate, ties in file order."""
    # Rounded, so that 0.1 × 3 ties with 0.3 × 1.
    index = [float(f"{(t.holding_cost + t.waiting_cost) * t.service_rate:.12g}") for t in scenario.tasks]
    return sorted(range(len(index)), key=lambda task: -index[task])


def service_order(scenario: Scenario) -> list[int]:
    """Task indices in the order that volunteers fill them."""
    if scenario.priority is None:
        return cmu_order(scenario)
    keys = [name_key(task.name) for task in scenario.tasks]
    return [keys.index(name_key(name)) for name in scenario.priority]


def batch_probabilities(scenario: Scenario) -> list[float]:
    """P(B = 1), P(B = 2), … up to the largest batch that can come."""
    weights = scenario.volunteers.batch_weights
    largest = max(size for size, weight in enumerate(weights, start=1) if weight)
    total = math.fsum(weights)
    return [weight / total for weight in weights[:largest]]


def loads(scenario: Scenario) -> list[float]:
    """The volunteers that each task keeps busy, λ/μ, in the busiest period."""
    by_period = [
        [rate / task.service_rate for rate, task in zip(period.arrival_rates, scenario.tasks, strict=True)]
        for period in periods(scenario)
    ]
    return max(by_period, key=sum)


def offered_volunteers(scenario: Scenario) -> float:
    """The long-run mean on site if every batch were let in, at the highest batch rate."""
    batch_rate = max(period.batch_rate for period in periods(scenario))
    return batch_rate * volunteer_hours_per_batch(scenario.volunteers)


def uniformization_rate(scenario: Scenario) -> float:
    """The ticks per hour of the uniformized env: at least the total rate of events in any state."""
    period, volunteers = periods(scenario)[0], scenario.volunteers
    per_volunteer = max(task.service_rate for task in scenario.tasks) + 1 / mean_hours(volunteers.stay)
    return period.batch_rate + sum(period.arrival_rates) + (volunteers.max_on_site or 0) * per_volunteer


def require_exact(scenario: Scenario, purpose: str, otherwise: str) -> None:
    """Refuse a scenario that is not exact, with the keys to change and what to do ``otherwise``."""
    if scenario.is_exact:
        return
    fixes = [f"set tasks.{task.name}.max_queue" for task in scenario.tasks if task.max_queue is None]
    if scenario.volunteers.max_on_site is None:
        fixes.append("set volunteers.max_on_site")
    if scenario.volunteers.stay.distribution != "exponential":
        fixes.append("make volunteers.stay exponential")
    if scenario.volunteers.batch_stay is not None:
        fixes.append("remove volunteers.batch_stay")
    raise ScenarioError(
        f"{purpose} needs an exact scenario, and {scenario.name!r} is not one. "
        f"Either {otherwise}, or {', '.join(fixes)}."
    )


def _load_and_supply(scenario: Scenario) -> tuple[float, float]:
    load = sum(load for load, task in zip(loads(scenario), scenario.tasks, strict=True) if not task.max_queue)
    return load, min(offered_volunteers(scenario), scenario.volunteers.max_on_site or math.inf)


def is_overloaded(scenario: Scenario) -> bool:
    """Whether, in the long run, an uncapped queue is sure to grow under every policy."""
    load, supply = _load_and_supply(scenario)
    return scenario.horizon is None and load > 0 and load >= supply


def require_enough_volunteers(scenario: Scenario) -> None:
    """Refuse a scenario that is overloaded."""
    if is_overloaded(scenario):
        load, supply = _load_and_supply(scenario)
        raise ScenarioError(
            f"{scenario.name!r} is unstable under every policy: its uncapped tasks need {load:.4g} "
            f"volunteers on average, and even admit-all has at most {supply:.4g} on site. Raise "
            "volunteers.arrival_rate or volunteers.max_on_site, or give the tasks a max_queue."
        )
