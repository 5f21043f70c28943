"""Why a plan falls short of its target, and what it would take to meet it."""

import math

from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._sheet._assumptions import supply_and_need
from volconv_gym.planning._sheet._formats import counted, duration, listed, short_name, span, who_comes
from volconv_gym.scenario import Scenario, batch_probabilities, crews, has, mean_hours


def what_it_would_take(plan: PlanData) -> list[str]:
    """For a plan that falls short, the staff or the items that would meet the target."""
    scenario, shortage, needs, obstacles = plan.scenario, plan._item_shortage, [], []
    for number, (crew, more) in enumerate(zip(crews(scenario), plan.more_staff, strict=True)):
        place = f" for {short_name(scenario, number)}" if scenario.assigned else ""
        shifts = [shift for shift in plan._shifts if shift.crew == number]
        if more is None and number not in shortage.crews:
            obstacles.append(f"No number of staff would be enough{place}.")
            obstacles += _why_no_staff_would_do(scenario, crew.tasks)
        elif shifts:
            needs += [
                f"{one.staff} more staff{place} during {span(scenario, one.start, one.end)}" for one in shifts
            ]
        elif more:
            needs.append(f"{more} more staff{place} at all hours")
    items = _more_items(scenario, shortage.more_at_opening) if shortage.items_would_do else ""
    if shortage.crews:
        remedy = items or listed(["more items", *(needs or ["more hands"])])
        return [f"Meeting the target would take {remedy}.", supply_and_need(scenario), *obstacles]
    if needs:
        remedy = f"{listed(needs)}, or else {items}" if items else listed(needs)
        return [f"Meeting the target would take {remedy}.", *obstacles]
    return obstacles or ["It is too close to call whether more staff are needed."]


def _more_items(scenario: Scenario, more: int | None) -> str:
    if not (more and scenario.stock):
        return "more items"
    items = f"{counted(more, 'more item')} at opening"
    return f"{items}, with as much more room" if scenario.stock.max_items else items


def _why_no_staff_would_do(scenario: Scenario, tasks: list[int]) -> list[str]:
    who = who_comes(scenario, tasks)
    has_cap = any(scenario.tasks[task].max_queue for task in tasks)
    if has_cap and scenario.breaks:
        return [f"Too many {who} find the queue full (max_queue) or must wait out a break."]
    if has_cap:
        return [f"Too many {who} find the queue full (max_queue)."]
    if scenario.breaks:
        return [f"Too many {who} must wait out a break."]
    return []


def why_volunteers_cannot_help(scenario: Scenario) -> list[str]:
    if not has(scenario, "volunteers"):
        return []
    reasons, briefing = [], scenario.volunteers.briefing or 0.0
    room = max(crew.cap or math.inf for crew in crews(scenario))
    people = {
        size: size * share for size, share in enumerate(batch_probabilities(scenario), start=1) if share
    }
    shut_out = sum(count for size, count in people.items() if size > room) / sum(people.values())
    if min(people) > room:
        reasons.append(f"No group fits: the smallest has {min(people)} people, and there is room for {room}.")
    elif shut_out >= 0.05:
        reasons.append(
            f"{shut_out:.0%} of volunteers come in groups that do not fit, since there is room for {room}."
        )
    if all(briefing >= mean_hours(crew.stay) for crew in crews(scenario)):
        reasons.append(f"The briefing of {duration(briefing)} takes up the whole of an average stay.")
    return reasons
