"""Who serves whom in a state, and what that state costs."""

from volconv_gym._support.jit import Record, compiled, inlined


@inlined
def teams_of(rules: Record, volunteers: int) -> tuple[int, int]:
    """How many customers these volunteers can serve at once, and how many of them serve each."""
    return (min(volunteers, 1), volunteers) if rules.collaborative else (volunteers, 1)


@inlined
def task_cost(rules: Record, task: int, present: int, in_service: int) -> float:
    return float(rules.holding_cost[task] * present + rules.waiting_cost[task] * (present - in_service))


@compiled
def cost_rate(rules: Record, period: Record, site: Record) -> float:
    """The expected cost per hour of the present state, lost customers included."""
    free, team_size = teams_of(rules, site.volunteers)
    cost = rules.volunteer_cost * site.volunteers
    for rank in range(rules.tasks):
        task = site.order[rank]
        if rules.assigned:
            free, team_size = teams_of(rules, site.crew[task])
        present = site.queue[task]
        in_service = min(present, free)
        free -= in_service
        losses = (present - in_service) * rules.give_up_rate[task]
        losses += period.arrival_rate[task] * (present >= rules.max_queue[task])
        cost += task_cost(rules, task, present, in_service) + rules.lost_cost[task] * losses
        if rules.assigned or rank == rules.tasks - 1:
            cost += rules.idle_cost * free * team_size
    return float(cost)
