"""Who serves whom in a state, and what that state costs."""

from typing import NamedTuple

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
def share_out(
    constants: Record, period: Record, site: Record, serving: Array, spare: Array
) -> tuple[int, bool]:
    """Decide who serves whom. Each crew fills its tasks in order, with its staff first, as far as the items allow.

    Sets ``serving`` to how many customers of each task are served, and ``spare`` to how many servers of each crew are
    left over. Returns how many volunteers are idle, and whether a customer waits whom no items are left for.
    """
    items, is_out_of_stock = site.items, False
    idle = rank = all_finishing = 0
    if constants.finishes_service:  # those in service keep their items, and a server even if one has left
        for task in range(constants.tasks):
            all_finishing += site.in_service[task]
            items -= site.in_service[task] * constants.uses[task]
    for crew in range(constants.crews):
        ready = ready_in(site, crew)
        free, team_size = teams_of(constants, period.staff[crew] + ready)
        if constants.finishes_service:
            free = max(free - (site.in_service[crew] if constants.assigned else all_finishing), 0)
        for _ in range(1 if constants.assigned else constants.tasks):
            task, rank = int(np.uint32(site.order[rank])), rank + 1
            finishing = site.in_service[task] if constants.finishes_service else 0
            # In a break no service starts, so only those who are in service can be.
            candidates = site.in_service[task] if period.is_break else site.queue[task]
            others, uses = min(candidates - finishing, free), constants.uses[task]
            if uses:
                others = min(others, items // uses)
                items -= others * uses
                is_out_of_stock |= items < uses and finishing + others < site.queue[task]
            serving[task] = finishing + others
            free -= others
        spare[crew] = free * team_size
        idle += min(free * team_size, ready)
    return 0 if period.is_break else idle, is_out_of_stock


@compiled
def cost_rate(constants: Record, period: Record, site: Record) -> float:
    """The expected cost per hour of the present state, lost customers included."""
    serving, spare = scratch(MAX_TASKS, np.int64), scratch(MAX_TASKS, np.int64)
    idle = share_out(constants, period, site, serving, spare)[0]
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
    return float(cost + constants.idle_cost * idle)


class WhoServes(NamedTuple):
    """What ``share_out`` decides, with a row for each site."""

    serving: Array
    spare: Array
    idle: Array
    is_out_of_stock: Array


@kernel
def share_out_at_sites(constants: Array, periods: Array, sites: Array, result: WhoServes) -> None:
    for index in range(len(sites)):
        # Sites share their constants and periods, or each has its own constants and one endless period.
        site, own = sites[index], min(index, len(constants) - 1)
        result.idle[index], result.is_out_of_stock[index] = share_out(
            constants[own], periods[own + site.period], site, result.serving[index], result.spare[index]
        )
