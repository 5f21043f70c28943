"""The customers' queues while the number of servers is constant.

They run as a Poisson number of uniformized ticks. A tick is one random point below the tick rate, of
which each possible event owns a stretch as long as its own rate: no logarithm and no branch. Given their
number, the gaps between ticks have equal means, so weighing the visited states equally is unbiased.

Priority is preemptive, so a task never depends on those below it. Each task therefore runs through a
block of ticks by itself, and leaves to the next what remains of the points and the volunteers. Only the
walk of the queue is sequential; the loops before and after it compile to vector instructions.
"""

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, inlined, scratch
from volconv_gym.engine._events import ByEvents, run_shared
from volconv_gym.engine._random import fill_uniform, poisson
from volconv_gym.engine._rates import ready_in, task_cost, teams_of

_BLOCK = 256
# Vector loops are padded to a multiple of this, which is cheaper than finishing them one by one.
_LANES = 16
# Within a block counts have 32 bits, for which AVX2 has the instructions. So only the front of a longer
# queue is walked: no team can reach the rest.
_NEVER, _FRONT = 2**31 - 1, 2**30
_MOST_TICKS_PER_ARRIVAL = 20


@compiled
def run_queues(constants: Record, period: Record, site: Record, hours: float, by_events: ByEvents) -> None:
    """Run all queues, by ticks or else by events, for volunteers who move between tasks."""
    rate = period.total_arrival_rate + (period.staff[0] + ready_in(site, 0)) * constants.fastest_service
    if by_events is not None:
        is_wasteful = site.avoids_waste and rate > _MOST_TICKS_PER_ARRIVAL * period.total_arrival_rate
        if constants.anyone_gives_up or is_wasteful:
            run_shared(constants, period, site, hours)
            return
    run_ticks(constants, period, site, hours, rate, poisson(site.queue_stream, rate * hours), True)


@compiled
def run_ticks(
    constants: Record, period: Record, site: Record, hours: float, rate: float, ticks: int, then_rest: bool
) -> None:
    """Spread ``hours`` over the states before each tick and, with ``then_rest``, the one after the last."""
    points, free = scratch(_BLOCK, np.float64), scratch(_BLOCK, np.int32)
    states = ticks + then_rest
    weight = hours / states
    ready = ready_in(site, 0)
    teams, team_size = teams_of(constants, period.staff[0] + ready)
    idle_teams = teams * states
    for start in range(0, states, _BLOCK):
        count = min(_BLOCK, states - start)
        fill_uniform(site.queue_stream, points, _padded(count), rate)
        for index in range(_padded(count)):
            free[index] = teams
            points[index] = points[index] if start + index < ticks else -1.0
        for rank in range(constants.tasks):
            task = site.order[rank]
            arrival_rate, team_rate = period.arrival_rate[task], team_size * constants.service_rate[task]
            present, in_service, lost = _run_task(
                site, task, constants.max_queue[task], arrival_rate, team_rate, points, free, count
            )
            idle_teams -= in_service
            site.queue_hours[task] += weight * present
            site.waiting_hours[task] += weight * (present - in_service)
            site.cost += (
                weight * task_cost(constants, task, present, in_service) + lost * constants.lost_cost[task]
            )
            site.task_hours[task] += weight * in_service * team_size
        # Staff work first, so they are idle only when all volunteers are.
        for index in range(count if period.staff[0] else 0):
            idle_teams -= max(free[index] - ready, 0)
    idle_hours = weight * idle_teams * min(team_size, ready)
    site.idle_hours += idle_hours
    site.volunteer_hours += site.volunteers * hours
    site.cost += constants.volunteer_cost * site.volunteers * hours + constants.idle_cost * idle_hours


@inlined
def _run_task(
    site: Record,
    task: int,
    cap: int,
    arrival_rate: float,
    team_rate: float,
    points: Array,
    free: Array,
    count: int,
) -> tuple[int, int, int]:
    """Run one queue through a block. Returns those present and in service, summed over the states, and those lost."""
    grows_below, shrinks_above = scratch(_BLOCK, np.uint32), scratch(_BLOCK, np.uint32)
    path = scratch(_BLOCK, np.int32)
    unreached = max(site.queue[task] - _FRONT, 0)
    room = np.int32(min(cap - unreached, _NEVER))
    hours_per_customer = 1.0 / team_rate
    for index in range(_padded(count)):
        # A negative point was claimed by an earlier task. Past the arrivals, each team has its stretch.
        point = points[index]
        grows_below[index] = room if (point >= 0.0) & (point < arrival_rate) else 0
        team = (point - arrival_rate) * hours_per_customer
        shrinks_above[index] = np.int32(team if (team >= 0.0) & (team < free[index]) else float(_NEVER))
        path[index] = 0

    queue = np.uint32(site.queue[task] - unreached)
    for index in range(count):
        path[index] = queue
        grows, shrinks = queue < grows_below[index], queue > shrinks_above[index]
        queue = np.uint32(queue + np.uint32(grows) - np.uint32(shrinks))
    site.queue[task] = unreached + queue

    present = in_service = 0
    arrived = lost = served = np.int32(0)  # without the casts, numba would widen these sums to 64 bits
    for index in range(_padded(count)):
        serving = min(path[index], free[index])
        free[index] -= serving
        points[index] -= arrival_rate + serving * team_rate
        present += path[index]
        in_service += serving
        # Comparisons are added as 0 or 1, because a branch would keep this loop from being vectorized.
        comes = np.int32(grows_below[index]) > 0
        arrived = np.int32(arrived + comes)
        lost = np.int32(lost + (comes & (path[index] >= room)))
        served = np.int32(served + (path[index] > np.int32(shrinks_above[index])))
    site.arrived[task] += arrived
    site.lost[task] += lost
    site.served[task] += served
    return present + unreached * count, in_service, int(lost)


@inlined
def _padded(count: int) -> int:
    return (count + _LANES - 1) & -_LANES
