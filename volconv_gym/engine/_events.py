"""The customers' queues, one event at a time, while the number of servers is constant.

This costs more for each event than the ticks of ``_queues``, but wastes none. It serves where a tick rate has
no useful bound: customers who give up, tasks with crews of their own, and service rates far apart.
"""

import numpy as np

from volconv_gym._support.jit import Record, compiled, inlined, scratch
from volconv_gym.engine._random import exponential, uniform
from volconv_gym.engine._rates import ready_in, teams_of
from volconv_gym.scenario import MAX_TASKS

# True where this loop may be needed. With None, numba leaves it out, which saves a third of the time to compile.
ByEvents = bool | None


@compiled
def run_shared(constants: Record, period: Record, site: Record, hours: float) -> None:
    """All tasks, which the volunteers fill by priority."""
    _run_events(constants, period, site, 0, constants.tasks, hours)


@compiled
def run_own_crew(constants: Record, period: Record, site: Record, task: int, until: float) -> None:
    """One task with its own crew. It depends on no other, so it keeps its own clock and random stream."""
    site.queue_stream.position = site.task_position[task]
    _run_events(constants, period, site, task, 1, until - site.task_clock[task])
    site.task_position[task], site.task_clock[task] = site.queue_stream.position, until


@inlined
def _run_events(
    constants: Record, period: Record, site: Record, first: int, count: int, hours: float
) -> None:
    """Run the ``count`` tasks from rank ``first``, which share the crew ``first``.

    What changes at every event is kept in local arrays, which for a single task become registers.
    """
    volunteers, ready, staff = site.crew[first], ready_in(site, first), period.staff[first]
    teams, team_size = teams_of(constants, staff + ready)
    queues, in_service = scratch(MAX_TASKS, np.int64), scratch(MAX_TASKS, np.int64)
    arrivals, losses, departures = (
        scratch(MAX_TASKS, np.int64),
        scratch(MAX_TASKS, np.int64),
        scratch(MAX_TASKS, np.int64),
    )
    service_hours, waiting_hours = scratch(MAX_TASKS, np.float64), scratch(MAX_TASKS, np.float64)
    for rank in range(count):
        queues[rank] = site.queue[site.order[first + rank]]
        arrivals[rank] = losses[rank] = departures[rank] = 0
        service_hours[rank] = waiting_hours[rank] = 0.0
    left, idle_staff_hours = hours, 0.0
    while True:
        free, rate = teams, 0.0
        for rank in range(count):
            in_service[rank] = min(queues[rank], free)
            free -= in_service[rank]
            rate += _stretches(
                constants, period, site.order[first + rank], queues[rank], in_service[rank], team_size
            )[2]
        gap = min(exponential(site.queue_stream) / rate, left)
        for rank in range(count):
            service_hours[rank] += gap * in_service[rank]
            waiting_hours[rank] += gap * (queues[rank] - in_service[rank])
        if staff:  # they work first, so they are idle only when all volunteers are
            idle_staff_hours += gap * max(free * team_size - ready, 0)
        if gap == left:
            break
        left, point = left - gap, uniform(site.queue_stream) * rate
        for rank in range(count):
            task = site.order[first + rank]
            arrived, lost, served, gave_up, point = _event(
                constants, period, task, queues[rank], in_service[rank], team_size, point
            )
            queues[rank] += arrived - lost - served - gave_up
            arrivals[rank] += arrived
            losses[rank] += lost
            departures[rank] += served

    idle_hours = (staff + ready) * hours - idle_staff_hours
    for rank in range(count):
        task, working_hours = site.order[first + rank], service_hours[rank] * team_size
        gave_up = site.queue[task] + arrivals[rank] - losses[rank] - departures[rank] - queues[rank]
        _count(site, task, arrivals[rank], losses[rank], departures[rank], gave_up)
        site.queue_hours[task] += service_hours[rank] + waiting_hours[rank]
        site.waiting_hours[task] += waiting_hours[rank]
        site.task_hours[task] += volunteers * hours if constants.assigned else working_hours
        site.cost += constants.holding_cost[task] * (service_hours[rank] + waiting_hours[rank])
        site.cost += constants.waiting_cost[task] * waiting_hours[rank] + constants.lost_cost[task] * (
            losses[rank] + gave_up
        )
        idle_hours -= working_hours
    # Rounding must not make a busy crew look idle.
    if idle_hours <= 1e-12 * (staff + ready) * hours:
        idle_hours = 0.0
    site.volunteer_hours += volunteers * hours
    site.idle_hours += idle_hours
    site.cost += constants.volunteer_cost * volunteers * hours + constants.idle_cost * idle_hours


@compiled
def fire(constants: Record, period: Record, site: Record, point: float) -> None:
    """The one event that owns ``point``, if any does, for volunteers who move between tasks."""
    free, team_size = teams_of(constants, period.staff[0] + site.volunteers)
    for rank in range(constants.tasks):
        task = site.order[rank]
        in_service = min(site.queue[task], free)
        free -= in_service
        arrived, lost, served, gave_up, point = _event(
            constants, period, task, site.queue[task], in_service, team_size, point
        )
        _count(site, task, arrived, lost, served, gave_up)


@inlined
def _stretches(
    constants: Record, period: Record, task: int, present: int, in_service: int, team_size: int
) -> tuple[float, float, float]:
    """Each event owns a stretch as long as its rate. These are the ends of arriving, serving and giving up."""
    services_end = period.arrival_rate[task] + in_service * team_size * constants.service_rate[task]
    return (
        period.arrival_rate[task],
        services_end,
        services_end + (present - in_service) * constants.give_up_rate[task],
    )


@inlined
def _event(
    constants: Record, period: Record, task: int, present: int, in_service: int, team_size: int, point: float
) -> tuple[int, int, int, int, float]:
    """Whether ``point`` is an arrival, a lost one, a service or a giving up; and the point for the next task."""
    arrivals_end, services_end, end = _stretches(constants, period, task, present, in_service, team_size)
    arrived = int((point >= 0.0) & (point < arrivals_end))
    served = int((point >= arrivals_end) & (point < services_end))
    gave_up = int((point >= services_end) & (point < end))
    return arrived, arrived & int(present >= constants.max_queue[task]), served, gave_up, point - end


@inlined
def _count(site: Record, task: int, arrived: int, lost: int, served: int, gave_up: int) -> None:
    site.queue[task] += arrived - lost - served - gave_up
    site.arrived[task] += arrived
    site.lost[task] += lost
    site.served[task] += served
    site.gave_up[task] += gave_up
