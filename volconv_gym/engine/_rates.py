"""Who serves whom in a state, and what that state costs."""

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, inlined, kernel, scratch
from volconv_gym.scenario import MAX_TASKS


@inlined
def ready_in(site: Record, crew: int) -> int:
    """A crew's volunteers who are past their briefing. With its staff, they are its servers."""
    return int(site.crew[crew] - site.briefing[crew])


@inlined
def teams_of(constants: Record, servers: int) -> tuple[int, int]:
    """How many customers these servers can serve at once, and how many of them serve each."""
    return (min(servers, 1), servers) if constants.collaborative else (servers, 1)


@inlined
def task_cost(constants: Record, task: int, present: int, in_service: int) -> float:
    return float(
        constants.holding_cost[task] * present + constants.waiting_cost[task] * (present - in_service)
    )


@inlined
def share_out(constants: Record, period: Record, site: Record, serving: Array, spare: Array) -> bool:
    """Decide who serves whom. Each crew fills its tasks in order, as far as the items allow.

    Sets ``serving`` to how many customers of each task are served, and ``spare`` to how many servers of each crew are
    left over. Returns whether a customer waits whom no items are left for.
    """
    items, is_out_of_stock = site.items, False
    for crew in range(constants.crews):
        spare[crew] = period.staff[crew] + ready_in(site, crew)
    for task in range(constants.tasks):
        serving[task] = 0
        if constants.finishes_service:  # those in service keep their items, and a server even if one has left
            crew = task if constants.assigned else 0
            serving[task] = site.in_service[task]
            spare[crew] = max(spare[crew] - serving[task], 0)
            items -= serving[task] * constants.uses[task]
    for rank in range(constants.tasks):
        task = int(np.uint32(site.order[rank]))
        crew, uses = task if constants.assigned else 0, constants.uses[task]
        teams, team_size = teams_of(constants, spare[crew])
        # In a break no service starts, so only those who are in service can be.
        candidates = site.in_service[task] if period.is_break else site.queue[task]
        more = min(candidates - serving[task], teams)
        if uses:
            more = min(more, items // uses)
            items -= more * uses
            is_out_of_stock |= items < uses and serving[task] + more < site.queue[task]
        serving[task] += more
        spare[crew] -= more * team_size
    return is_out_of_stock


@inlined
def idle_volunteers(constants: Record, period: Record, site: Record, spare: Array) -> int:
    """Staff work first, so volunteers are the first to be spare. Nobody counts as idle in a break."""
    idle = 0
    for crew in range(0 if period.is_break else constants.crews):
        idle += min(spare[crew], ready_in(site, crew))
    return idle


@compiled
def cost_rate(constants: Record, period: Record, site: Record) -> float:
    """The expected cost per hour of the present state, lost customers included."""
    serving, spare = scratch(MAX_TASKS, np.int64), scratch(MAX_TASKS, np.int64)
    share_out(constants, period, site, serving, spare)
    cost = constants.volunteer_cost * site.volunteers + constants.item_cost * site.items
    for rank in range(constants.tasks):
        task = site.order[rank]
        present, room = site.queue[task], constants.max_queue[task] - site.queue[task]
        losses = (present - serving[task]) * constants.give_up_rate[task]
        if room <= 0:
            losses += period.arrival_rate[task]
        elif constants.bunch_goes_on[task]:  # a customer is lost if so many of the same bunch come first
            losses += period.arrival_rate[task] * constants.bunch_goes_on[task] ** float(room)
        cost += task_cost(constants, task, present, serving[task]) + constants.lost_cost[task] * losses
    return float(cost + constants.idle_cost * idle_volunteers(constants, period, site, spare))


@kernel
def share_out_at_sites(
    constants: Array, periods: Array, sites: Array, serving: Array, spare: Array, is_out_of_stock: Array
) -> None:
    """``share_out`` for Python, with a row for each site."""
    for index in range(len(sites)):
        # Sites share their constants and periods, or each has its own constants and one endless period.
        site, own = sites[index], min(index, len(constants) - 1)
        period = periods[own + site.period]
        is_out_of_stock[index] = share_out(constants[own], period, site, serving[index], spare[index])
