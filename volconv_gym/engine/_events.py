"""The customers' queues, one event at a time, while the number of volunteers is constant.

This costs more for each event than the ticks of ``_queues``, but wastes none. It serves where a tick rate has
no useful bound: customers who give up, tasks with crews of their own, and service rates far apart.
"""

import math

from volconv_gym._support.jit import Record, compiled, inlined
from volconv_gym.engine._random import exponential, uniform
from volconv_gym.engine._rates import task_cost, teams_of


@compiled
def run_shared(rules: Record, period: Record, site: Record, hours: float) -> None:
    """All tasks, which the volunteers fill by priority."""
    _run_events(rules, period, site, 0, rules.tasks, site.volunteers, hours)


@compiled
def run_own_crew(rules: Record, period: Record, site: Record, task: int, until: float) -> None:
    """One task with its own crew. It depends on no other, so it keeps its own clock and random stream."""
    site.queue_stream.position = site.task_position[task]
    _run_events(rules, period, site, task, 1, site.crew[task], until - site.task_clock[task])
    site.task_position[task], site.task_clock[task] = site.queue_stream.position, until


@inlined
def _run_events(
    rules: Record, period: Record, site: Record, first: int, count: int, volunteers: int, hours: float
) -> None:
    """Run the ``count`` tasks from rank ``first``, which share ``volunteers``."""
    site.volunteer_hours += volunteers * hours
    site.cost += rules.volunteer_cost * volunteers * hours
    while True:
        rate = _event_rate(rules, period, site, first, count, volunteers)
        gap = exponential(site.queue_stream) / rate if rate > 0.0 else math.inf
        if gap >= hours:
            spend_then_fire(rules, period, site, first, count, volunteers, hours, -1.0)
            return
        spend_then_fire(rules, period, site, first, count, volunteers, gap, uniform(site.queue_stream) * rate)
        hours -= gap


@inlined
def _event_rate(
    rules: Record, period: Record, site: Record, first: int, count: int, volunteers: int
) -> float:
    free, team_size = teams_of(rules, volunteers)
    rate = 0.0
    for rank in range(count):
        task = site.order[first + rank]
        serving = min(site.queue[task], free)
        free -= serving
        rate += period.arrival_rate[task] + serving * team_size * rules.service_rate[task]
        rate += (site.queue[task] - serving) * rules.give_up_rate[task]
    return rate


@inlined
def spend_then_fire(
    rules: Record,
    period: Record,
    site: Record,
    first: int,
    count: int,
    volunteers: int,
    hours: float,
    point: float,
) -> None:
    """Spend ``hours`` in the present state, then fire the event that owns ``point``, if any does.

    Each possible event owns a stretch of the positive numbers as long as its rate.
    """
    free, team_size = teams_of(rules, volunteers)
    for rank in range(count):
        task = site.order[first + rank]
        present = site.queue[task]
        serving = min(present, free)
        free -= serving
        arrivals_end = period.arrival_rate[task]
        services_end = arrivals_end + serving * team_size * rules.service_rate[task]
        end = services_end + (present - serving) * rules.give_up_rate[task]
        arrived = int((point >= 0.0) & (point < arrivals_end))
        served = int((point >= arrivals_end) & (point < services_end))
        gave_up = int((point >= services_end) & (point < end))
        lost = arrived & int(present >= rules.max_queue[task])
        point -= end
        site.queue[task] = present + arrived - lost - served - gave_up
        site.arrived[task] += arrived
        site.lost[task] += lost
        site.served[task] += served
        site.gave_up[task] += gave_up
        site.queue_hours[task] += hours * present
        site.waiting_hours[task] += hours * (present - serving)
        site.task_hours[task] += hours * (volunteers if rules.assigned else serving * team_size)
        site.cost += (
            hours * task_cost(rules, task, present, serving) + (lost + gave_up) * rules.lost_cost[task]
        )
    site.idle_hours += hours * free * team_size
    site.cost += rules.idle_cost * hours * free * team_size
