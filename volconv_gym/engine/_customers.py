"""The customers' queues, one customer at a time, while the number of servers is constant.

This is the slowest of the three loops. It serves where counts are not enough: for work or patience that is not
exponential, for breaks, and to tell how long each customer waits. It alone has the line at opening, the day's factor on
arrivals, bunches, services that are finished, and the stock.

All that is random about a customer is drawn on arrival, so every policy meets the same customers.
"""

import math

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, inlined, scratch
from volconv_gym.engine._crowd import ARRIVED, ON_TIME, Crowd, join_line, leave_line, set_due
from volconv_gym.engine._random import exponential, uniform
from volconv_gym.engine._rates import ready_in, share_out, task_cost
from volconv_gym.engine._stays import draw_stay
from volconv_gym.scenario import MAX_TASKS


@compiled
def run_customers(
    constants: Record, period: Record, observed: Array, site: Record, crowd: Crowd, until: float
) -> bool:
    """Run to the hour ``until``. False if it stops before, because the crowd needs more room."""
    while site.at_opening and until > 0.0:  # a snapshot at hour 0 is of the site before they come in
        if _is_full(site, crowd):
            return False
        task = _pick_task(
            constants, site.queue_stream, constants.waiting_at_opening, constants.total_waiting_at_opening
        )
        work, patience, items = _draw_needs(constants, observed, site.queue_stream, task)
        _arrive(constants, site, crowd, task, work, patience, items, False)
        site.at_opening -= 1
    if site.arrivals_period != site.period:  # arrivals have no memory, so a new rate starts afresh
        site.arrivals_period = site.period
        site.next_customer = site.now + _gap(period, site, site.queue_stream)
        _draw_ahead(constants, period, observed, site, False)
    elif site.drawn_from != site.queue_stream.position:  # the stream has been restarted
        _draw_ahead(constants, period, observed, site, False)
    if constants.collaborative:
        _resize_teams(constants, period, site, crowd)
    spare = scratch(MAX_TASKS, np.int64)
    idle, is_out_of_stock, may_change = 0, False, True
    needs_only_a_server = not (period.is_break or constants.collaborative or constants.has_stock)
    while True:
        if may_change:
            idle, is_out_of_stock = _put_to_work(constants, period, site, crowd, spare)
        due = crowd.calendar[0].due if site.customers else math.inf
        _pass_time(constants, site, crowd, idle, is_out_of_stock, min(min(due, site.next_customer), until))
        if site.now == until:
            return True
        task = crowd.customers[crowd.calendar[0].customer].task if site.now == due else site.next_task
        crew = int(np.uint32(task)) if constants.assigned else 0
        has_spare = needs_only_a_server and spare[crew] > 0
        present, in_service = site.queue[task], site.in_service[task]
        if site.now == due:
            _depart(constants, site, crowd)
        elif _is_full(site, crowd):
            return False
        else:
            work, patience, items = site.next_work, site.next_patience, site.next_items
            site.next_customer = site.now + site.next_gap
            site.queue_stream.position = site.ahead_stream.position
            _draw_ahead(constants, period, observed, site, site.next_gap == 0.0)
            _arrive(constants, site, crowd, task, work, patience, items, has_spare)
        if has_spare:  # nobody waits, so nobody else's service changes
            spare_before, ready = spare[crew], ready_in(site, crew)
            spare[crew] -= site.queue[task] - present
            idle += min(spare[crew], ready) - min(spare_before, ready)
            may_change = False
        else:  # nor does it when the waiting line only grows or shrinks
            line_remains = min(present, site.queue[task]) > in_service
            may_change = site.in_service[task] < in_service or not line_remains


@compiled
def close(constants: Record, site: Record, crowd: Crowd) -> None:
    """Judge those who are still there at the horizon."""
    for entry in range(site.customers):
        _judge(constants, site, crowd, crowd.customers[crowd.calendar[entry].customer])


@inlined
def _is_full(site: Record, crowd: Crowd) -> bool:
    return bool(site.customers == len(crowd.calendar) or 0 < len(crowd.log) == site.logged + site.customers)


@inlined
def _resize_teams(constants: Record, period: Record, site: Record, crowd: Crowd) -> None:
    """A service that is under way goes on with the crew as it is now."""
    for task in range(constants.tasks):
        team_size = _team_size(constants, period, site, task)
        if site.in_service[task] and team_size:
            _set_servers(site, crowd, crowd.customers[task].after, team_size)


@inlined
def _put_to_work(
    constants: Record, period: Record, site: Record, crowd: Crowd, spare: Array
) -> tuple[int, bool]:
    """Start and interrupt services as ``share_out`` decides, and pass on the rest of its answer."""
    serving = scratch(MAX_TASKS, np.int64)
    idle, is_out_of_stock = share_out(constants, period, site, serving, spare)
    for rank in range(constants.tasks):
        task = int(np.uint32(site.order[rank]))
        _serve_front(site, crowd, task, serving[task], _team_size(constants, period, site, task))
    return idle, is_out_of_stock


@inlined
def _team_size(constants: Record, period: Record, site: Record, task: int) -> int:
    crew = task if constants.assigned else 0
    return int(period.staff[crew] + ready_in(site, crew)) if constants.collaborative else 1


@inlined
def _serve_front(site: Record, crowd: Crowd, task: int, count: int, team_size: int) -> None:
    """Start or interrupt services, until just the first ``count`` of a line are served."""
    line = crowd.lines[task]
    while site.in_service[task] != count:
        starts = site.in_service[task] < count
        index = line.first_waiting if starts else crowd.customers[line.first_waiting].before
        line.first_waiting = crowd.customers[index].after if starts else index
        site.in_service[task] += 1 if starts else -1
        _set_servers(site, crowd, index, team_size if starts else 0)


@inlined
def _set_servers(site: Record, crowd: Crowd, index: int, servers: int) -> None:
    """One who is interrupted keeps the work done, and patience runs down only while waiting."""
    customer = crowd.customers[index]
    _bring_up_to_date(customer, site.now)
    customer.servers = servers
    if servers and math.isnan(customer.started):
        customer.started = site.now
    if customer.work > customer.pause:
        customer.work_ends = site.now + (customer.work - customer.pause) / servers if servers else math.inf
    hours = customer.work / servers if servers else customer.patience - customer.waited
    set_due(crowd.customers, crowd.calendar, site.customers, index, site.now + max(hours, 0.0))


@inlined
def _bring_up_to_date(customer: Record, now: float) -> None:
    customer.work -= (now - customer.since) * customer.servers
    if customer.servers == 0:
        customer.waited += now - customer.since
    customer.since = now


@inlined
def _pass_time(
    constants: Record, site: Record, crowd: Crowd, idle: int, is_out_of_stock: bool, until: float
) -> None:
    hours, site.now = until - site.now, until
    cost_per_hour = constants.volunteer_cost * site.volunteers + constants.idle_cost * idle
    for task in range(constants.tasks):
        present, in_service = site.queue[task], site.in_service[task]
        at_work = in_service
        if constants.collaborative:
            at_work *= crowd.customers[crowd.customers[task].after].servers
        site.queue_hours[task] += hours * present
        site.waiting_hours[task] += hours * (present - in_service)
        site.task_hours[task] += hours * (site.crew[task] if constants.assigned else at_work)
        cost_per_hour += task_cost(constants, task, present, in_service)
    if constants.has_stock:
        site.stock_hours += hours * site.items
        site.out_of_stock_hours += hours * is_out_of_stock
        cost_per_hour += constants.item_cost * site.items
    site.volunteer_hours += hours * site.volunteers
    site.idle_hours += hours * idle
    site.cost += hours * cost_per_hour


@inlined
def _draw_ahead(
    constants: Record, period: Record, observed: Array, site: Record, is_same_bunch: bool
) -> None:
    """Draw the next customer early, from a copy of the stream, so that no event waits for the logarithms.

    The customers of a bunch are of one task, and follow each other with a gap of 0.
    """
    stream = site.ahead_stream
    site.drawn_from = stream.position = site.queue_stream.position
    if not is_same_bunch:
        site.next_task = _pick_task(constants, stream, period.bunch_rate, period.total_bunch_rate)
    site.next_work, site.next_patience, site.next_items = _draw_needs(
        constants, observed, stream, site.next_task
    )
    goes_on = constants.bunch_goes_on[site.next_task]
    site.next_gap = 0.0 if goes_on and uniform(stream) < goes_on else _gap(period, site, stream)


@inlined
def _gap(period: Record, site: Record, stream: Record) -> float:
    return float(exponential(stream) / (period.total_bunch_rate * site.demand))


@inlined
def _pick_task(constants: Record, stream: Record, weights: Array, total: float) -> int:
    task, point = 0, uniform(stream) * total
    while point >= weights[task] and task < constants.tasks - 1:
        task, point = task + 1, point - weights[task]
    return task


@inlined
def _draw_needs(constants: Record, observed: Array, stream: Record, task: int) -> tuple[float, float, int]:
    """The work and the patience of a new customer, and the items that a load holds."""
    work = draw_stay(constants.work[task], observed, stream)
    give_up_rate, items = constants.give_up_rate[task], constants.makes[task]
    patience = exponential(stream) / give_up_rate if give_up_rate else math.inf
    if constants.patience[task].scale:
        patience = draw_stay(constants.patience[task], observed, stream)
    return work, patience, items if items and uniform(stream) < constants.usable[task] else 0


@inlined
def _arrive(
    constants: Record,
    site: Record,
    crowd: Crowd,
    task: int,
    work: float,
    patience: float,
    items: int,
    starts: bool,
) -> None:
    """If the customer ``starts`` at once, a spare server takes them."""
    site.arrived[task] += 1
    _tally(crowd, task, site.now, ARRIVED)
    if site.queue[task] >= constants.max_queue[task]:
        site.lost[task] += 1
        site.cost += constants.lost_cost[task]
        return
    index = join_line(crowd, site, task)
    customer = crowd.customers[index]
    customer.arrived = customer.since = site.now
    customer.items = items
    customer.work, customer.patience, customer.waited = work / constants.availability, patience, 0.0
    customer.pause, customer.work_ends = customer.work - work, math.inf
    customer.started, customer.servers, hours = math.nan, 0, patience
    if starts:
        site.in_service[task] += 1
        crowd.lines[task].first_waiting = task
        customer.started, customer.servers, hours = site.now, 1, customer.work
        customer.work_ends = site.now + work
    set_due(crowd.customers, crowd.calendar, site.customers, index, site.now + hours)


@inlined
def _depart(constants: Record, site: Record, crowd: Crowd) -> None:
    """The first in the calendar has been served, or gives up."""
    index = crowd.calendar[0].customer
    customer = crowd.customers[index]
    if customer.servers:
        site.served[customer.task] += 1
        if constants.has_stock:
            _change_stock(constants, site, customer)
    else:
        site.gave_up[customer.task] += 1
        site.cost += constants.lost_cost[customer.task]
        if not constants.give_up_rate[customer.task]:
            site.unforeseen_cost += constants.lost_cost[customer.task]
    _judge(constants, site, crowd, customer)
    leave_line(crowd, site, index)


@inlined
def _change_stock(constants: Record, site: Record, served: Record) -> None:
    items = site.items + served.items - constants.uses[served.task]
    site.items = min(items, constants.max_items)
    site.items_made += served.items
    site.items_thrown_away += items - site.items


@inlined
def _judge(constants: Record, site: Record, crowd: Crowd, customer: Record) -> None:
    _bring_up_to_date(customer, site.now)
    if customer.servers and customer.waited <= constants.target_wait[customer.task]:
        site.on_time[customer.task] += 1
        _tally(crowd, customer.task, customer.arrived, ON_TIME)
    if len(crowd.log):
        crowd.log[site.logged] = customer
        site.logged += 1


@inlined
def _tally(crowd: Crowd, task: int, arrived: float, what: int) -> None:
    if arrived < crowd.tallies.shape[1]:
        crowd.tallies[task, int(arrived), what] += 1
