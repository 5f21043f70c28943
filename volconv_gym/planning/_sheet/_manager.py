"""The second page, which is for the centre's manager."""

import math
from itertools import groupby
from typing import NamedTuple

from volconv_gym._display import Part
from volconv_gym._support import Array
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import ShortHours, tasks_with_target
from volconv_gym.planning._sheet._assumptions import assumptions
from volconv_gym.planning._sheet._evidence import aims_higher, check_against_records
from volconv_gym.planning._sheet._formats import listed, percent, span, target_percent, those_who, who_comes
from volconv_gym.planning._sheet._shortfall import what_it_would_take
from volconv_gym.planning._sheet._tables import trade_off_table, what_if_table
from volconv_gym.scenario import Scenario, has, items_used

_MOST_SPANS_LISTED = 8


class Section(NamedTuple):
    title: str
    parts: list[Part]


def sections(plan: PlanData) -> list[Section]:
    lacking = "staff or items" if any(items_used(plan.scenario)) else "staff"
    found = [
        Section("What the plan assumes", [*assumptions(plan.scenario)]),
        Section("The model beside the records", check_against_records(plan.scenario.check)),
        Section("Good days and bad days", _days(plan)),
        Section("What more or fewer volunteers would buy", _trade_off(plan)),
        Section(f"When more {lacking} are needed", _staff(plan)),
        Section("Under this plan, if arrivals differ", [what_if_table(plan)]),
    ]
    return [section for section in found if section.parts]


def _days(plan: PlanData) -> list[Part]:
    bad_day, good_days = plan._outcome.bad_day, plan._outcome.good_days
    if bad_day is None:
        return []
    tasks = tasks_with_target(plan.scenario)
    customers = who_comes(plan.scenario, tasks)
    if len(tasks) > 1:
        customers = f"the {customers} of at least one task"
    sentences = [
        f"On about one day in ten, no more than {percent(*bad_day, ' ')} of {customers} are on time."
    ]
    if good_days is not None:
        sentences.append(
            f"The target of {target_percent(plan.on_time or 0.0)} is an average over many days. "
            f"The share of single days that reach it is {percent(*good_days, ' ')}."
        )
    return [" ".join(sentences)]


def _trade_off(plan: PlanData) -> list[Part]:
    table = trade_off_table(plan)
    if len(table.rows) < 2 or not has(plan.scenario, "volunteers"):
        return []
    parts: list[Part] = [table]
    if len(tasks_with_target(plan.scenario)) > 1:
        parts.append("Each share on time is that of the task that does worst.")
    if aims_higher(plan):
        parts.append("A cheaper row may reach the target and still lack the reserve.")
    return parts


def _staff(plan: PlanData) -> list[Part]:
    """What the target needs or, if it is met, the hours that stay below it even with everyone admitted."""
    if plan.more_staff:
        reserve = ["That includes a reserve, because the records are few."] if aims_higher(plan) else []
        return [" ".join([*what_it_would_take(plan), *reserve])]
    scenario, target, short = plan.scenario, plan.on_time, plan._short_hours
    if target is None or short is None:
        return []
    if not short.is_short.any():
        return [
            f"None are needed: with enough volunteers admitted, every hour can reach {target_percent(target)}."
        ]
    shortfall = (
        "The day as a whole needs no more staff. But even if every volunteer is admitted, fewer than "
        f"{target_percent(target)} of the {those_who(scenario, tasks_with_target(scenario))} come during "
        f"{_spans(scenario, short.is_short)} are on time."
    )
    return [" ".join([shortfall, *_causes(scenario, short)])]


def _causes(scenario: Scenario, short: ShortHours) -> list[str]:
    """What the hours that are short of the target lack: items, staff, either or both."""
    is_short, items_do, staff_do, both_do = short
    sentences, lacks_staff = [], is_short
    for hours, sentence in (
        (items_do & ~staff_do, "The cause{} is that items run out."),
        (items_do & staff_do, "Either more items or more staff would change that{}."),
        (both_do & ~items_do & ~staff_do, "It would take more items and more staff to change that{}."),
    ):
        if hours.any():
            when = "" if (hours == is_short).all() else f" during {_spans(scenario, hours)}"
            sentences.append(sentence.format(when))
            lacks_staff = lacks_staff & ~hours
    if lacks_staff.any():
        in_break = any(lacks_staff[int(start) : math.ceil(end)].any() for start, end in scenario.breaks or ())
        remedy = "more staff, or a shorter break," if in_break else "more staff"
        sentences.append(f"It would take {remedy} to change {'the rest' if sentences else 'that'}.")
    return sentences


def _spans(scenario: Scenario, is_chosen: Array) -> str:
    """The chosen hours of the day, as a list of stretches."""
    spans = []
    for are_chosen, run in groupby(range(len(is_chosen)), key=is_chosen.__getitem__):
        hours = list(run)
        if are_chosen:
            spans.append(span(scenario, hours[0], min(hours[-1] + 1, scenario.horizon or math.inf)))
    if len(spans) > _MOST_SPANS_LISTED:
        spans[_MOST_SPANS_LISTED:] = [f"{len(spans) - _MOST_SPANS_LISTED} more stretches"]
    return listed(spans)


def small_print(plan: PlanData) -> str:
    scenario = plan.scenario
    runs = "long runs" if scenario.horizon is None else "days"
    text = (
        f"The plan's figures are averages over {plan.report.replications:,} simulated {runs} that played no "
        f"part in choosing it. The figures for changed limits or arrivals may come from fewer {runs}. The "
        "number after ± is the standard error: if the centre is as described, the true average is very "
        "likely within twice that number."
    )
    if not tasks_with_target(scenario):
        return text
    late = "leave unserved or are still waiting at closing" if scenario.horizon else "leave unserved"
    return f"{text} {those_who(scenario, tasks_with_target(scenario)).capitalize()} {late} count as late."
