"""Who serves whom in a state, and what that state costs."""

from volconv_gym._support.jit import Record, compiled, inlined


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
def cost_rate(constants: Record, period: Record, site: Record) -> float:
    """The expected cost per hour of the present state, lost customers included."""
    return cost_rate_and_idle(constants, period, site)[0]


@compiled
def cost_rate_and_idle(constants: Record, period: Record, site: Record) -> tuple[float, int]:
    """The cost per hour, and the number of volunteers who are idle."""
    cost, rank, all_idle = constants.volunteer_cost * site.volunteers, 0, 0
    for crew in range(constants.crews):
        ready = ready_in(site, crew)
        free, team_size = teams_of(constants, period.staff[crew] + ready)
        for _ in range(constants.tasks // constants.crews):
            task, rank = site.order[rank], rank + 1
            present = site.queue[task]
            in_service = min(present, free)
            free -= in_service
            losses = (present - in_service) * constants.give_up_rate[task]
            if present >= constants.max_queue[task]:
                losses += period.arrival_rate[task]
            cost += task_cost(constants, task, present, in_service) + constants.lost_cost[task] * losses
        idle = min(free * team_size, ready)
        cost += constants.idle_cost * idle
        all_idle += idle
    return float(cost), all_idle
