"""Quantities that follow from a scenario, for the layers that compute with it."""

import math
from hashlib import sha256
from typing import NamedTuple

from volconv_gym.scenario._fields import name_key
from volconv_gym.scenario._model import Scenario, timetables
from volconv_gym.scenario._piecewise import Timetable, steps, value_at
from volconv_gym.scenario._stays import Stay, mean_hours
from volconv_gym.scenario._tables import volunteer_hours_per_batch

_NO_LABELS = dict.fromkeys(("name", "description", "check"))


class Period(NamedTuple):
    """A stretch of time with constant arrival rates, and constant ``staff`` beside each crew.

    It lies either wholly in a break or wholly outside.
    """

    start: float
    end: float
    batch_rate: float
    arrival_rates: tuple[float, ...]
    staff: tuple[int, ...]
    is_break: bool


class Crew(NamedTuple):
    """Volunteers who share their work. With a ``batch_stay``, a batch of two or more leaves together.

    They fill their ``tasks`` in that order.
    """

    tasks: list[int]
    cap: int | None
    stay: Stay
    batch_stay: Stay | None
    staff: Timetable


def crews(scenario: Scenario) -> list[Crew]:
    """The crews that a batch can join. Volunteers who move freely between tasks are one."""
    volunteers = scenario.volunteers
    if not scenario.assigned:
        keys = [name_key(task.name) for task in scenario.tasks]
        order = [keys.index(name_key(name)) for name in scenario.priority or ()] or cmu_order(scenario)
        return [Crew(order, volunteers.max_on_site, volunteers.stay, volunteers.batch_stay, scenario.staff)]
    return [
        Crew(
            [index],
            min(filter(None, (task.max_crew, volunteers.max_on_site)), default=None),
            task.stay or volunteers.stay,
            volunteers.batch_stay and (task.stay or volunteers.batch_stay),
            task.staff,
        )
        for index, task in enumerate(scenario.tasks)
    ]


def task_alone(scenario: Scenario, index: int) -> Scenario:
    """One task of an assigned scenario, with the whole stream of batches to itself."""
    data, crew = scenario.to_dict(), crews(scenario)[index]
    task = data["tasks"][index] | {"max_crew": None, "stay": None, "staff": None}
    volunteers = data["volunteers"] | {
        "max_on_site": crew.cap,
        "stay": crew.stay,
        "batch_stay": crew.batch_stay,
    }
    return Scenario(
        **data | {"assigned": False, "staff": crew.staff, "tasks": [task], "volunteers": volunteers}
    )


def is_same_problem(one: Scenario, other: Scenario) -> bool:
    """Whether two scenarios differ in nothing but their labels: a name, a description or a check."""
    return one.model_copy(update=_NO_LABELS) == other.model_copy(update=_NO_LABELS)


def fingerprint(scenario: Scenario) -> str:
    """A name for what is cached about a scenario."""
    return sha256(scenario.model_dump_json().encode()).hexdigest()


def service_rates(scenario: Scenario) -> list[float]:
    """For each task, the customers that one server gets through in an hour, at the scenario's availability."""
    return [task.service_rate * (scenario.availability or 1.0) for task in scenario.tasks]


def give_up_rates(scenario: Scenario) -> list[float]:
    """For each task, the rate at which one waiting customer gives up. It is 0 unless patience is exponential."""
    return [1 / task.patience if isinstance(task.patience, float) else 0.0 for task in scenario.tasks]


def mean_bunches(scenario: Scenario) -> list[float]:
    """For each task, the mean number of customers who arrive together."""
    return [task.mean_bunch or 1.0 for task in scenario.tasks]


def items_made(scenario: Scenario) -> list[float]:
    """For each task, the mean number of items that a finished load adds to a stock that has room."""
    return [(task.makes or 0) * (task.usable or 1.0) for task in scenario.tasks]


def items_used(scenario: Scenario) -> list[int]:
    """For each task, the items that one service needs."""
    return [task.uses or 0 for task in scenario.tasks]


def can_explode(scenario: Scenario) -> list[bool]:
    """Which queues could grow without bound: those with no cap, whose customers never give up."""
    return [task.max_queue is None and task.patience is None for task in scenario.tasks]


def periods(scenario: Scenario) -> list[Period]:
    """The periods in order; without a horizon, one that never ends."""
    horizon, staffs = scenario.horizon or math.inf, [crew.staff for crew in crews(scenario)]
    breaks = scenario.breaks or ()
    changes = {hour for hours in (*map(steps, timetables(scenario).values()), *breaks) for hour in hours}
    starts = sorted(hour for hour in changes if hour < horizon)
    return [
        Period(
            start,
            end,
            value_at(scenario.volunteers.arrival_rate, start),
            tuple(value_at(task.arrival_rate, start) for task in scenario.tasks),
            tuple(int(value_at(staff, start)) for staff in staffs),
            any(begins <= start < ends for begins, ends in breaks),
        )
        for start, end in zip(starts, [*starts[1:], horizon], strict=True)
    ]


def days_vary(scenario: Scenario) -> bool:
    """Whether each day draws a factor on the customers' or the volunteers' arrivals."""
    return bool(scenario.day_variation or scenario.volunteers.day_variation)


def clock_label(scenario: Scenario, hour: float) -> str:
    """The time on the clock at so many hours after opening, as in "09:30"."""
    hours, minutes = divmod(round(60 * ((scenario.opens or 0.0) + hour)), 60)
    return f"{hours % 24:02}:{minutes:02}"


def time_label(scenario: Scenario, hour: float) -> str:
    """An hour of the day for a reader: by the clock if the scenario says when it opens, as in "09:30" or "hour 0.5"."""
    if scenario.opens is None:
        return f"hour {hour:g}"
    if hour < 24:
        return clock_label(scenario, hour)
    day = round(60 * (scenario.opens + hour)) // (24 * 60) + 1
    return f"{clock_label(scenario, hour)} on day {day}"


def unstaffed_loads(scenario: Scenario) -> list[float]:
    """For each crew, the volunteers that its work keeps busy beside the staff, in its busiest period."""
    rates = service_rates(scenario)
    return [
        max(
            0.0,
            *(
                sum(period.arrival_rates[at] / rates[at] for at in sorted(crew.tasks)) - period.staff[index]
                for period in periods(scenario)
            ),
        )
        for index, crew in enumerate(crews(scenario))
    ]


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
    rates = service_rates(scenario)
    by_period = [
        [coming / served for coming, served in zip(period.arrival_rates, rates, strict=True)]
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
    fastest = max(service_rates(scenario))
    per_volunteer = fastest + 1 / mean_hours(volunteers.stay)
    giving_up = sum(
        (task.max_queue or 0) * rate
        for task, rate in zip(scenario.tasks, give_up_rates(scenario), strict=True)
    )
    return (
        period.batch_rate
        + sum(period.arrival_rates)
        + (volunteers.max_on_site or 0) * per_volunteer
        + giving_up
        + period.staff[0] * fastest
    )
