"""The instructions for whoever stands at the door."""

from itertools import pairwise
from typing import NamedTuple

from volconv_gym._display import Grid
from volconv_gym.baselines import CrewTargets, Schedule
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import admits_nobody, crowd_step, demand_tasks, limits_of
from volconv_gym.planning._sheet._formats import counted, listed, short_name, span, who_comes
from volconv_gym.scenario import Scenario, has, service_order

_BELOW_THE_LIMIT = "Admit a group while fewer volunteers are here than the limit."


class Instructions(NamedTuple):
    """What the door's page says.

    Attributes:
        rule: What to do when a group comes.
        table: The limit for each stretch of hours or each crew, if there are several.
        order: Which task comes first, where volunteers have a choice.
        remarks: How to count.
    """

    rule: str
    table: Grid | None
    order: str
    remarks: list[str]


def instructions(plan: PlanData) -> Instructions:
    return Instructions(*_rule(plan), _order(plan.scenario), _remarks(plan))


def _rule(plan: PlanData) -> tuple[str, Grid | None]:
    scenario, rule, limits = plan.scenario, plan.rule, limits_of(plan.rule)
    if not has(scenario, "volunteers"):
        return "No volunteers come, so there is nothing to decide.", None
    if admits_nobody(rule):
        return "Admit nobody.", None
    if isinstance(rule, CrewTargets):
        return "Send each group to the crew that is furthest below its number.", _crews(scenario, limits)
    step = crowd_step(rule)
    if not isinstance(rule, Schedule) or len(limits) == 1:
        if step:
            return f"{_BELOW_THE_LIMIT} The limit is {_limit(scenario, limits[0], step)}.", None
        return _at_all_hours(limits[0]), None
    hours = pairwise([*rule.from_hour, scenario.horizon or 0.0])
    rows = [
        [span(scenario, *pair).capitalize(), _limit(scenario, limit, step)]
        for pair, limit in zip(hours, limits, strict=True)
    ]
    return _BELOW_THE_LIMIT, Grid(["When", "Limit on volunteers"], rows, labels=2)


def _at_all_hours(limit: int | None) -> str:
    if limit is None:
        return "Admit every group."
    if limit == 1:
        return "Admit a group only while no volunteers are here."
    return f"Admit a group while fewer than {limit} volunteers are here."


def _limit(scenario: Scenario, limit: int | None, step: int | None) -> str:
    if limit is None:
        return "no limit"
    if not step:
        return str(limit) if limit else "admit nobody"
    who = who_comes(scenario, demand_tasks(scenario))
    rise = f"1 for every {who.removesuffix('s')}" if step == 1 else f"1 for every {step} {who}"
    if limit < 0:
        return f"{rise} beyond the first {-limit * step}"
    return f"{limit}, plus {rise}" if limit else rise


def _crews(scenario: Scenario, targets: tuple[int | None, ...]) -> Grid:
    headers = ["Crew", "Number"]
    rows = [[short_name(scenario, task), str(target or "send nobody")] for task, target in enumerate(targets)]
    if any(task.max_crew for task in scenario.tasks):
        headers.append("Room for")
        for row, task in zip(rows, scenario.tasks, strict=True):
            row.append(str(task.max_crew or "any"))
    return Grid(headers, rows)


def _order(scenario: Scenario) -> str:
    if scenario.assigned or len(scenario.tasks) == 1:
        return ""
    first, *others = service_order(scenario)
    name, if_items = short_name(scenario, first), " and there are items" if scenario.tasks[first].uses else ""
    how = "finish the job in hand and go there" if scenario.finish_service else "drop any other task at once"
    later = ", then ".join(short_name(scenario, task) for task in others)
    return f"First comes {name}, then {later}. If there is work for {name}{if_items}, {how}."


def _remarks(plan: PlanData) -> list[str]:
    scenario, remarks = plan.scenario, []
    if admits_nobody(plan.rule) or not has(scenario, "volunteers"):
        return []
    if scenario.assigned:
        remarks.append(
            "The crew must have room for the whole group. In a tie, take the first that is listed. If no crew below "
            "its number has room, turn the group away."
        )
        if plan.more_staff:
            remarks.append("The numbers are high on purpose, so that all who fit are admitted.")
    if step := crowd_step(plan.rule):
        remarks.append(_how_to_count_the_crowd(scenario, limits_of(plan.rule)[0] or 0, step))
    if any(limits_of(plan.rule)) or step:
        briefed = ", including those being briefed" if scenario.volunteers.briefing else ""
        remarks.append(f"Count every volunteer{briefed}, but no staff.")
        remarks.append(
            "One person counts as a group. If you admit a group, take all of it, even past the limit."
        )
    if isinstance(plan.rule, Schedule) and (step or len(plan.rule.limit) > 1):
        remarks.append("When the limit drops, those who are here may stay.")
        if scenario.opens is None:
            remarks.append("Hours count from opening.")
    if cap := scenario.volunteers.max_on_site:
        remarks.append(f"Turn away a group that would bring the site above {counted(cap, 'volunteer')}.")
    return remarks


def _how_to_count_the_crowd(scenario: Scenario, first_limit: int, step: int) -> str:
    who = who_comes(scenario, demand_tasks(scenario))
    loads = [
        short_name(scenario, at) for at in range(len(scenario.tasks)) if at not in demand_tasks(scenario)
    ]
    left_out = f", but not the loads for {listed(loads)}" if loads else ""
    rises = max(3, 3 - first_limit)
    return (
        f"Count the {who} waiting or being served{left_out}. For example, with {rises * step + step // 2} {who} "
        f"here at the start of the day, the limit is {first_limit + rises}."
    )
