"""Quantities that follow from a scenario, for the layers that compute with it."""

import math
from bisect import bisect_right
from typing import NamedTuple

from volconv_gym.scenario._fields import name_key
from volconv_gym.scenario._model import PiecewiseRate, Scenario, volunteer_hours_per_batch
from volconv_gym.scenario._stays import Stay, mean_hours

_LABELS = {"name", "description"}
# A mean stay or patience above this many hours, on a day that is shorter still, was probably given in minutes.
_LONGEST_LIKELY_HOURS = 12


class Period(NamedTuple):
    """A stretch of time with constant arrival rates."""

    start: float
    end: float
    batch_rate: float
    arrival_rates: tuple[float, ...]


class Crew(NamedTuple):
    """Volunteers who share their work. With a ``batch_stay``, a batch of two or more leaves together.

    They fill their ``tasks`` in that order.
    """

    tasks: list[int]
    cap: int | None
    stay: Stay
    batch_stay: Stay | None


def crews(scenario: Scenario) -> list[Crew]:
    """The crews that a batch can join. Volunteers who move freely between tasks are one."""
    volunteers = scenario.volunteers
    if not scenario.assigned:
        keys = [name_key(task.name) for task in scenario.tasks]
        order = [keys.index(name_key(name)) for name in scenario.priority or ()] or cmu_order(scenario)
        return [Crew(order, volunteers.max_on_site, volunteers.stay, volunteers.batch_stay)]
    return [
        Crew(
            [index],
            min(filter(None, (task.max_crew, volunteers.max_on_site)), default=None),
            task.stay or volunteers.stay,
            volunteers.batch_stay and (task.stay or volunteers.batch_stay),
        )
        for index, task in enumerate(scenario.tasks)
    ]


def task_alone(scenario: Scenario, index: int) -> Scenario:
    """One task of an assigned scenario, with the whole stream of batches to itself."""
    data, crew = scenario.to_dict(), crews(scenario)[index]
    task = data["tasks"][index] | {"max_crew": None, "stay": None}
    volunteers = data["volunteers"] | {
        "max_on_site": crew.cap,
        "stay": crew.stay,
        "batch_stay": crew.batch_stay,
    }
    return Scenario(**data | {"assigned": False, "tasks": [task], "volunteers": volunteers})


def is_same_problem(one: Scenario, other: Scenario) -> bool:
    """Whether two scenarios differ in nothing but their own name and description."""
    return one.model_dump(exclude=_LABELS) == other.model_dump(exclude=_LABELS)


def give_up_rates(scenario: Scenario) -> list[float]:
    """For each task, the rate at which one waiting customer gives up."""
    return [1 / task.patience if task.patience else 0.0 for task in scenario.tasks]


def can_explode(scenario: Scenario) -> list[bool]:
    """Which queues could grow without bound: those with no cap, whose customers never give up."""
    return [task.max_queue is None and task.patience is None for task in scenario.tasks]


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
    """What a scenario says, but its author is unlikely to mean."""
    return [*_unused_rate_notes(scenario), *_cost_notes(scenario), *_minutes_notes(scenario)]


def _cost_notes(scenario: Scenario) -> list[str]:
    volunteers = scenario.volunteers
    costs = [volunteers.holding_cost, volunteers.idle_cost, volunteers.rejection_cost]
    for task, never_loses in zip(scenario.tasks, can_explode(scenario), strict=True):
        costs += [
            task.holding_cost,
            task.waiting_cost,
            task.closing_cost,
            0 if never_loses else task.lost_cost,
        ]
    if any(costs):
        return []
    return [
        "Nothing in this scenario costs anything, so all policies cost the same and none is the best. "
        "Set costs, such as a task's waiting_cost and volunteers.idle_cost."
    ]


def _minutes_notes(scenario: Scenario) -> list[str]:
    longest = max(scenario.horizon or math.inf, _LONGEST_LIKELY_HOURS)
    stays = {f"volunteers.{key}": getattr(scenario.volunteers, key) for key in ("stay", "batch_stay")}
    stays |= {f"tasks.{task.name}.stay": task.stay for task in scenario.tasks}
    means = {field: mean_hours(stay) for field, stay in stays.items() if stay}
    means |= {f"tasks.{task.name}.patience": task.patience for task in scenario.tasks if task.patience}
    return [
        f"{field}: the mean is {mean:g} hours, on a day of {scenario.horizon:g}. Was that minutes? "
        f"Time is in hours, and {mean:g} minutes are {mean / 60:.3g}."
        for field, mean in means.items()
        if mean > longest
    ]


def _unused_rate_notes(scenario: Scenario) -> list[str]:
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
    return [task for crew in crews(scenario) for task in crew.tasks]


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
    """The long-run mean on site if every batch were let in, at the highest batch rate and the longest stay."""
    batch_rate = max(period.batch_rate for period in periods(scenario))
    return batch_rate * max(
        volunteer_hours_per_batch(scenario.volunteers, task.stay) for task in scenario.tasks
    )


def uniformization_rate(scenario: Scenario) -> float:
    """The ticks per hour of the uniformized env: at least the total rate of events in any state."""
    period, volunteers = periods(scenario)[0], scenario.volunteers
    per_volunteer = max(task.service_rate for task in scenario.tasks) + 1 / mean_hours(volunteers.stay)
    giving_up = sum(
        (task.max_queue or 0) * rate
        for task, rate in zip(scenario.tasks, give_up_rates(scenario), strict=True)
    )
    return (
        period.batch_rate
        + sum(period.arrival_rates)
        + (volunteers.max_on_site or 0) * per_volunteer
        + giving_up
    )
