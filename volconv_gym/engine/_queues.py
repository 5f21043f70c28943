"""The customers' queues while the number of volunteers is constant.

They run as a Poisson number of uniformized ticks. A tick is one random word below 2**63, of which each
possible event owns a share in proportion to its rate: no logarithm and no branch. Given their number,
the gaps between ticks have equal means, so weighing the visited states equally gives unbiased totals.

Priority is preemptive, so a task never depends on those below it. Each task therefore runs through a
block of ticks by itself, in registers, and leaves to the next what remains of the words and volunteers.
"""

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine._jit import Record, compiled, inlined, scratch
from volconv_gym.engine._random import poisson, word

_BLOCK = 256
_WORD_RANGE = 2.0**63
_NO_EVENT = np.uint64(2**64 - 1)


@compiled
def run_queues(rules: Record, period: Record, site: Record, hours: float) -> None:
    rate = period.total_arrival_rate + site.volunteers * rules.fastest_service
    run_ticks(rules, period, site, hours, rate, poisson(site.queue_stream, rate * hours), True)


@compiled
def run_ticks(
    rules: Record, period: Record, site: Record, hours: float, rate: float, ticks: int, then_rest: bool
) -> None:
    """Spread ``hours`` over the states before each tick and, with ``then_rest``, the one after the last."""
    words, free = scratch(_BLOCK, np.uint64), scratch(_BLOCK, np.int64)
    states = ticks + then_rest
    weight, words_per_rate = hours / states, _WORD_RANGE / rate
    teams, team_size = _teams(rules, site)
    idle_teams = teams * states
    for start in range(0, states, _BLOCK):
        count = min(_BLOCK, states - start)
        for index in range(count):
            words[index] = word(site.queue_stream) >> np.uint64(1)
            free[index] = teams
        if start + count > ticks:
            words[count - 1] = _NO_EVENT
        for rank in range(rules.tasks):
            task = site.order[rank]
            # An event that cannot happen may have a rate above the ticks' own; its share is then unused.
            arrival_share = np.uint64(min(_WORD_RANGE, period.arrival_rate[task] * words_per_rate))
            team_share = np.uint64(min(_WORD_RANGE, team_size * rules.service_rate[task] * words_per_rate))
            present, in_service = _run_task(
                site, task, rules.max_queue[task], arrival_share, team_share, words, free, count
            )
            idle_teams -= in_service
            site.queue_hours[task] += weight * present
            site.waiting_hours[task] += weight * (present - in_service)
            site.cost += weight * _task_cost(rules, task, present, in_service)
    idle_hours = weight * idle_teams * team_size
    site.idle_hours += idle_hours
    site.volunteer_hours += site.volunteers * hours
    site.cost += rules.volunteer_cost * site.volunteers * hours + rules.idle_cost * idle_hours


@compiled
def _run_task(
    site: Record,
    task: int,
    cap: int,
    arrival_share: np.uint64,
    team_share: np.uint64,
    words: Array,
    free: Array,
    count: int,
) -> tuple[int, int]:
    """Run one queue through a block. Returns its customers, and those in service, summed over the states."""
    queue = site.queue[task]
    queue_sum = in_service_sum = arrived = lost = served = 0
    for index in range(count):
        in_service = min(queue, free[index])
        free[index] -= in_service
        queue_sum += queue
        in_service_sum += in_service
        # Once an event has claimed a word, subtraction wraps it round, out of every later event's reach.
        arrives = words[index] < arrival_share
        rest, service_share = words[index] - arrival_share, np.uint64(in_service) * team_share
        completes = rest < service_share
        words[index] = rest - service_share
        is_lost = arrives & (queue >= cap)
        queue = queue + arrives - is_lost - completes
        arrived += arrives
        lost += is_lost
        served += completes
    site.queue[task] = queue
    site.arrived[task] += arrived
    site.lost[task] += lost
    site.served[task] += served
    return queue_sum, in_service_sum


@inlined
def _teams(rules: Record, site: Record) -> tuple[int, int]:
    """How many customers can be served at once, and by how many volunteers each."""
    return (min(site.volunteers, 1), site.volunteers) if rules.collaborative else (site.volunteers, 1)


@inlined
def _task_cost(rules: Record, task: int, present: int, in_service: int) -> float:
    return float(rules.holding_cost[task] * present + rules.waiting_cost[task] * (present - in_service))


@compiled
def cost_rate(rules: Record, site: Record) -> float:
    """The cost per hour of the present state."""
    free, team_size = _teams(rules, site)
    cost = rules.volunteer_cost * site.volunteers
    for rank in range(rules.tasks):
        task = site.order[rank]
        in_service = min(site.queue[task], free)
        free -= in_service
        cost += _task_cost(rules, task, site.queue[task], in_service)
    return float(cost + rules.idle_cost * free * team_size)
