"""The life of one site: batches come to the door, are admitted or not, and leave."""

import math

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, inlined
from volconv_gym.engine._crowd import Crowd, clear
from volconv_gym.engine._customers import close, run_customers
from volconv_gym.engine._events import ByEvents, run_own_crew
from volconv_gym.engine._queues import run_queues
from volconv_gym.engine._random import branch, day_factor, exponential, poisson, uniform
from volconv_gym.engine._roster import join, move_on
from volconv_gym.engine._stays import draw_stay

# The labels of the streams that branch off the volunteers' at each batch. Those of the tasks follow.
_QUEUES, _STAYS, _FIRST_TASK = range(3)


@compiled
def open_site(constants: Record, periods: Array, site: Record, crowd: Crowd | None) -> None:
    """Start an episode from an empty site. The random streams run on."""
    site.now = site.cost = site.paid_until = site.volunteer_hours = site.idle_hours = 0.0
    site.period = site.door = site.volunteers = site.groups = site.last_decision = 0
    site.came = site.rejected = site.left = site.customers = site.logged = 0
    site.arrivals_period, site.supply = -1, 1.0
    for task in range(constants.tasks):
        site.order[task] = constants.priority[task]
        site.queue[task] = site.arrived[task] = site.lost[task] = site.served[task] = site.gave_up[task] = 0
        site.crew[task] = site.briefing[task] = site.on_time[task] = 0
        site.queue_hours[task] = site.waiting_hours[task] = site.task_hours[task] = site.task_clock[task] = 0
    for size in range(len(site.batches) * constants.shows_totals):
        site.batches[size] = 0
    if crowd is not None:
        clear(crowd)
        for task in range(constants.tasks):
            site.in_service[task] = 0
        site.items, site.items_made, site.items_thrown_away = constants.items_at_opening, 0, 0
        site.stock_hours = site.out_of_stock_hours = 0.0
        site.supply = day_factor(site.volunteer_stream, constants.supply_variation)
        site.demand = day_factor(site.queue_stream, constants.demand_variation)
        expected = constants.total_waiting_at_opening * site.demand
        site.at_opening = poisson(site.queue_stream, expected) if expected else 0
    _schedule_batch(periods, site)
    _restart_task_streams(constants, site)


@compiled
def advance(
    constants: Record,
    periods: Array,
    observed: Array,
    site: Record,
    roster: Array,
    crowd: Crowd | None,
    until: float,
    by_events: ByEvents,
) -> bool:
    """Run until a batch is at the door or the site is paused (True), or the clock reaches ``until`` (False)."""
    while True:
        period = periods[site.period]
        group_due = roster[0].due if site.groups else math.inf
        stop = min(min(group_due, site.next_batch), min(period.end, until))
        if crowd is not None:
            site.is_paused = not run_customers(constants, period, observed, site, crowd, stop)
            if site.is_paused:
                return True
        elif by_events is None or not constants.assigned:
            run_queues(constants, period, site, stop - site.now, by_events)
        elif stop == group_due:
            run_own_crew(constants, period, site, roster[0].crew, stop)
        else:
            for task in range(constants.tasks):
                run_own_crew(constants, period, site, task, stop)
        site.now = stop
        if stop == group_due:
            move_on(constants, site, roster)
        elif stop == until:
            break
        elif stop == period.end:
            site.period += 1
        else:
            knock(constants, site)
            _schedule_batch(periods, site)
            if site.couples_queues:
                branch(site.volunteer_stream, site.queue_stream, _QUEUES)
            _restart_task_streams(constants, site)
            return True
    if until == constants.horizon:
        for task in range(constants.tasks):
            site.cost += constants.closing_cost[task] * site.queue[task]
        if crowd is not None:
            close(constants, site, crowd)
    return False


@inlined
def knock(constants: Record, site: Record) -> None:
    """Bring a batch of random size to the door."""
    draw = uniform(site.volunteer_stream)
    size = 1
    for smaller in range(constants.largest_batch - 1):
        size += draw > constants.batch_cdf[smaller]
    site.door = size
    site.came += size
    if constants.shows_totals:
        site.batches[size - 1] += 1


@inlined
def answer_door(constants: Record, site: Record, action: int) -> bool:
    """Clear the door, charging for a rejection. Returns whether the batch joins crew ``action − 1``."""
    size, site.door, crew = site.door, 0, max(action - 1, 0)
    fits = (
        site.volunteers + size <= constants.max_on_site and site.crew[crew] + size <= constants.max_crew[crew]
    )
    comes_in = action > 0 and fits
    site.answers += 1
    if size:
        site.last_decision, site.last_crew = size if comes_in else -size, crew
    if not comes_in:
        site.rejected += size
        site.cost += constants.rejection_cost * size
    return bool(comes_in)


@compiled
def decide(constants: Record, observed: Array, site: Record, roster: Array, action: int) -> None:
    """Reject the batch at the door, or admit it to crew ``action − 1``. The roster must have room for it."""
    size, crew = site.door, max(action - 1, 0)
    comes_in = answer_door(constants, site, action)
    group_size = size if constants.leave_together and size > 1 else 1
    law, stream = stay_law(constants, crew, group_size), site.volunteer_stream
    # Every policy must meet the same volunteers. So stays are drawn for the rejected too; and where the law,
    # and with it the number of draws, depends on the crew, they come from a stream of their own.
    if constants.assigned:
        stream = site.stay_stream
        branch(site.volunteer_stream, stream, _STAYS)
    for _ in range(size // group_size):
        stay = draw_stay(law, observed, stream)
        if comes_in:
            join(constants, site, roster, crew, group_size, site.now + stay)


@inlined
def stay_law(constants: Record, crew: int, group_size: int) -> Record:
    return constants.batch_stay[crew] if group_size > 1 else constants.stay[crew]


@inlined
def _restart_task_streams(constants: Record, site: Record) -> None:
    """So that a task's customers do not depend on what happens at the others."""
    if not constants.assigned:
        return
    for task in range(constants.tasks):
        branch(site.volunteer_stream, site.queue_stream, _FIRST_TASK + task)
        site.task_position[task] = site.queue_stream.position


@inlined
def is_crowded(constants: Record, site: Record, roster: Array) -> bool:
    """Whether the next batch might not fit in the roster, or a customer does not. Python must then make room."""
    return bool(site.groups + constants.largest_batch > len(roster) or site.is_paused)


@compiled
def _schedule_batch(periods: Array, site: Record) -> None:
    """Spend one exponential draw against the batch rate, period by period."""
    budget, start = exponential(site.volunteer_stream) / site.supply, site.now
    site.next_batch = math.inf
    for index in range(site.period, len(periods)):
        period = periods[index]
        available = period.batch_rate * (period.end - start)
        if budget < available:
            site.next_batch = start + budget / period.batch_rate
            return
        budget -= available
        start = period.end
