"""The life of one site: batches come to the door, are admitted or not, and leave."""

import math

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, inlined
from volconv_gym.engine._queues import run_queues
from volconv_gym.engine._random import branch, exponential, uniform
from volconv_gym.engine._roster import join, leave
from volconv_gym.engine._stays import draw_stay


@compiled
def open_site(rules: Record, periods: Array, site: Record) -> None:
    """Start an episode from an empty site. The random streams run on."""
    site.now = site.cost = site.paid_until = site.volunteer_hours = site.idle_hours = 0.0
    site.period = site.door = site.volunteers = site.groups = site.last_decision = 0
    site.came = site.rejected = site.left = 0
    for task in range(rules.tasks):
        site.order[task] = rules.priority[task]
        site.queue[task] = site.arrived[task] = site.lost[task] = site.served[task] = 0
        site.queue_hours[task] = site.waiting_hours[task] = 0.0
    _schedule_batch(periods, site)


@compiled
def advance(rules: Record, periods: Array, site: Record, roster: Array, until: float) -> bool:
    """Run until a batch is at the door (True) or the clock reaches ``until`` (False)."""
    while True:
        period = periods[site.period]
        departure = roster[0].leaves if site.groups else math.inf
        stop = min(min(departure, site.next_batch), min(period.end, until))
        run_queues(rules, period, site, stop - site.now)
        site.now = stop
        if stop == departure:
            leave(site, roster)
        elif stop == until:
            break
        elif stop == period.end:
            site.period += 1
        else:
            knock(rules, site)
            _schedule_batch(periods, site)
            if site.couples_queues:
                branch(site.volunteer_stream, site.queue_stream, 0)
            return True
    if until == rules.horizon:
        for task in range(rules.tasks):
            site.cost += rules.closing_cost[task] * site.queue[task]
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


@inlined
def answer_door(rules: Record, site: Record, admit: bool) -> bool:
    """Clear the door, charging for a rejection. Returns whether the batch comes in."""
    size, site.door = site.door, 0
    comes_in = admit and site.volunteers + size <= rules.max_on_site
    if size:
        site.last_decision = size if comes_in else -size
    if not comes_in:
        site.rejected += size
        site.cost += rules.rejection_cost * size
    return bool(comes_in)


@compiled
def decide(rules: Record, observed: Array, site: Record, roster: Array, admit: bool) -> None:
    """Admit or reject the batch at the door. The roster must have room for it."""
    size = site.door
    comes_in = answer_door(rules, site, admit)
    group_size = size if rules.leave_together and size > 1 else 1
    law = stay_law(rules, group_size)
    for _ in range(size // group_size):
        # Drawn for the rejected too, so that every policy meets the same volunteers.
        stay = draw_stay(law, observed, site.volunteer_stream)
        if comes_in:
            join(site, roster, group_size, site.now + stay)


@inlined
def stay_law(rules: Record, group_size: int) -> Record:
    return rules.batch_stay if group_size > 1 else rules.stay


@inlined
def is_crowded(rules: Record, site: Record, roster: Array) -> bool:
    """Whether the next batch might not fit in the roster, which Python must then enlarge."""
    return bool(site.groups + rules.largest_batch > len(roster))


@compiled
def _schedule_batch(periods: Array, site: Record) -> None:
    """Spend one exponential draw against the batch rate, period by period."""
    budget, start = exponential(site.volunteer_stream), site.now
    site.next_batch = math.inf
    for index in range(site.period, len(periods)):
        period = periods[index]
        available = period.batch_rate * (period.end - start)
        if budget < available:
            site.next_batch = start + budget / period.batch_rate
            return
        budget -= available
        start = period.end
