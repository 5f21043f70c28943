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
def open_site(rules: Record, periods: Array, site: Record, crowd: Crowd | None) -> None:
    """Start an episode from an empty site. The random streams run on."""
    site.now = site.cost = site.paid_until = site.volunteer_hours = site.idle_hours = 0.0
    site.period = site.door = site.volunteers = site.groups = site.last_decision = 0
    site.came = site.rejected = site.left = site.customers = site.logged = 0
    site.arrivals_period, site.supply = -1, 1.0
    for task in range(rules.tasks):
        site.order[task] = rules.priority[task]
        site.queue[task] = site.arrived[task] = site.lost[task] = site.served[task] = site.gave_up[task] = 0
        site.crew[task] = site.briefing[task] = site.on_time[task] = 0
        site.queue_hours[task] = site.waiting_hours[task] = site.task_hours[task] = site.task_clock[task] = 0
    for size in range(len(site.batches) * rules.shows_totals):
        site.batches[size] = 0
    if crowd is not None:
        clear(crowd)
        site.supply = day_factor(site.volunteer_stream, rules.supply_variation)
        site.demand = day_factor(site.queue_stream, rules.demand_variation)
        expected = rules.total_waiting_at_opening * site.demand
        site.at_opening = poisson(site.queue_stream, expected) if expected else 0
    _schedule_batch(periods, site)
    _restart_task_streams(rules, site)


@compiled
def advance(
    rules: Record,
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
            site.is_paused = not run_customers(rules, period, observed, site, crowd, stop)
            if site.is_paused:
                return True
        elif by_events is None or not rules.assigned:
            run_queues(rules, period, site, stop - site.now, by_events)
        elif stop == group_due:
            run_own_crew(rules, period, site, roster[0].crew, stop)
        else:
            for task in range(rules.tasks):
                run_own_crew(rules, period, site, task, stop)
        site.now = stop
        if stop == group_due:
            move_on(rules, site, roster)
        elif stop == until:
            break
        elif stop == period.end:
            site.period += 1
        else:
            knock(rules, site)
            _schedule_batch(periods, site)
            if site.couples_queues:
                branch(site.volunteer_stream, site.queue_stream, _QUEUES)
            _restart_task_streams(rules, site)
            return True
    if until == rules.horizon:
        for task in range(rules.tasks):
            site.cost += rules.closing_cost[task] * site.queue[task]
        if crowd is not None:
            close(rules, site, crowd)
    return False


@inlined
def knock(rules: Record, site: Record) -> None:
    """Bring a batch of random size to the door."""
    draw = uniform(site.volunteer_stream)
    size = 1
    for smaller in range(rules.largest_batch - 1):
        size += draw > rules.batch_cdf[smaller]
    site.door = size
    site.came += size
    if rules.shows_totals:
        site.batches[size - 1] += 1


@inlined
def answer_door(rules: Record, site: Record, action: int) -> bool:
    """Clear the door, charging for a rejection. Returns whether the batch joins crew ``action − 1``."""
    size, site.door, crew = site.door, 0, max(action - 1, 0)
    fits = site.volunteers + size <= rules.max_on_site and site.crew[crew] + size <= rules.max_crew[crew]
    comes_in = action > 0 and fits
    site.answers += 1
    if size:
        site.last_decision, site.last_crew = size if comes_in else -size, crew
    if not comes_in:
        site.rejected += size
        site.cost += rules.rejection_cost * size
    return bool(comes_in)


@compiled
def decide(rules: Record, observed: Array, site: Record, roster: Array, action: int) -> None:
    """Reject the batch at the door, or admit it to crew ``action − 1``. The roster must have room for it."""
    size, crew = site.door, max(action - 1, 0)
    comes_in = answer_door(rules, site, action)
    group_size = size if rules.leave_together and size > 1 else 1
    law, stream = stay_law(rules, crew, group_size), site.volunteer_stream
    # Every policy must meet the same volunteers. So stays are drawn for the rejected too; and where the law,
    # and with it the number of draws, depends on the crew, they come from a stream of their own.
    if rules.assigned:
        stream = site.stay_stream
        branch(site.volunteer_stream, stream, _STAYS)
    for _ in range(size // group_size):
        stay = draw_stay(law, observed, stream)
        if comes_in:
            join(rules, site, roster, crew, group_size, site.now + stay)


@inlined
def stay_law(rules: Record, crew: int, group_size: int) -> Record:
    return rules.batch_stay[crew] if group_size > 1 else rules.stay[crew]


@inlined
def _restart_task_streams(rules: Record, site: Record) -> None:
    """So that a task's customers do not depend on what happens at the others."""
    for task in range(rules.tasks * rules.assigned):
        branch(site.volunteer_stream, site.queue_stream, _FIRST_TASK + task)
        site.task_position[task] = site.queue_stream.position


@inlined
def is_crowded(rules: Record, site: Record, roster: Array) -> bool:
    """Whether the next batch might not fit in the roster, or a customer does not. Python must then make room."""
    return bool(site.groups + rules.largest_batch > len(roster) or site.is_paused)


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
