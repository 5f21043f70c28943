"""Whether a plan meets its target, and with what caveats, for a reader who has never seen a formula."""

import math
from typing import NamedTuple

import numpy as np

from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import admits_nobody, tasks_with_target
from volconv_gym.planning._sheet._assumptions import volunteers_who_offer
from volconv_gym.planning._sheet._evidence import (
    demand_planned_for,
    margin_of_error,
    result_of_check,
    warning_headline,
)
from volconv_gym.planning._sheet._formats import (
    amount,
    duration,
    listed,
    percent,
    period_of_counts,
    short_name,
    span,
    target_percent,
    those_who,
    who_comes,
)
from volconv_gym.planning._sheet._shortfall import what_it_would_take, why_volunteers_cannot_help
from volconv_gym.scenario import has, items_used

_AVERAGE_DAYS = (
    "The plan assumes average days: if some days are busier than others, waits will be longer than shown."
)


class Verdict(NamedTuple):
    """The headline and the colour that both pages bear, and the paragraphs that back them for the manager."""

    headline: str
    backing: list[str]
    colour: str


def verdict(plan: PlanData) -> Verdict:
    headline, sentences = _least_cost(plan) if plan.on_time is None else _against_target(plan, plan.on_time)
    if plan.more_staff or plan.on_time is None:
        sentences += why_volunteers_cannot_help(plan.scenario)
    caveats = demand_planned_for(plan)
    if names := [short_name(plan.scenario, task) for task in plan._guessed_patience]:
        caveats.append(
            f"For {listed(names)}, only a mean patience was given. The plan does not count on people leaving early: "
            "it takes their patience to differ by about half of that mean."
        )
    if not plan.scenario.day_variation:
        caveats.append(_AVERAGE_DAYS)
    records = [*result_of_check(plan.scenario.check), *margin_of_error(plan)]
    warning = warning_headline(plan)
    if plan.meets_target is False or any(plan._outcome.growing):
        colour = "red"
    elif warning:
        colour = "amber"
    else:
        colour = "green"
    if warning:
        sentences.insert(0, f"On paper, {headline[0].lower()}{headline[1:]}")
        headline = warning
    return Verdict(headline, [" ".join(part) for part in (sentences, caveats, records) if part], colour)


def _least_cost(plan: PlanData) -> tuple[str, list[str]]:
    report, per = plan.report, "in all" if plan.scenario.horizon else "an hour"
    cost = f"It costs {report.cost:,.2f} ± {report.stderr.cost:,.2f} {per}, in the units of the scenario's costs."
    sentences = _growth(plan) or [cost, _hours_used(plan)]
    return "This plan has the least cost found.", [*sentences, *_empty_shelf(plan)]


def _against_target(plan: PlanData, share: float) -> tuple[str, list[str]]:
    scenario, target = plan.scenario, f"the target of {target_percent(share)} on time"
    reached = _growth(plan) or [_share_reached(plan)]
    reached += _empty_shelf(plan)
    if plan.more_staff:
        headline, sentences = _falls_short(plan, target)
        return headline, [*reached, *sentences]
    if not plan.meets_target:
        sentences = [*reached, "Plan again with a higher --effort."]
        return f"In its last check, this plan fell short of {target}.", sentences
    sentences = [*reached, _hours_used(plan)]
    if has(scenario, "volunteers") and not plan._is_confirmed:
        sentences.append(
            "It admits all who fit, since the target is too close for a lower limit to be safe. "
            "A slightly lower target may need far fewer volunteers."
        )
    if others := [
        short_name(scenario, at) for at, task in enumerate(scenario.tasks) if task.target_wait is None
    ]:
        sentences.append(f"The plan does not protect the waits for {listed(others)}, where no target is set.")
    who = "Staff alone meet" if admits_nobody(plan.rule) else "This plan meets"
    if plan._outcome.on_time.value < share:
        return f"{who} {target}, but only within the margin of error.", sentences
    return f"{who} {target}.", sentences


def _falls_short(plan: PlanData, target: str) -> tuple[str, list[str]]:
    sentences, lacks_items = what_it_would_take(plan), bool(plan._item_shortage.crews)
    if not has(plan.scenario, "volunteers"):
        cause = ", because items run out" if lacks_items else ""
        return f"Staff alone fall short of {target}{cause}.", sentences
    sentences.append(_hours_used(plan))
    if not lacks_items:
        return f"Even admitting everyone falls short of {target}.", sentences
    sentences.append("It admits all who fit; to use fewer, plan again with a lower target.")
    return f"More volunteers cannot meet {target}, because items run out.", sentences


def _hours_used(plan: PlanData) -> str:
    if admits_nobody(plan.rule):
        return "The plan admits no volunteers."
    outcome, period = plan._outcome, period_of_counts(plan.scenario)
    used, admitted = amount(*outcome.hours, " "), amount(*outcome.admitted, " ")
    if outcome.most_admitted is None:
        return f"The plan keeps {used} volunteers here on average, and admits {admitted} {period}."
    mostly = "on nine days in ten" if period == "a day" else "in nine cases out of ten"
    return (
        f"The plan uses {used} volunteer-hours {period}. It admits {admitted} volunteers on average, and at most "
        f"{outcome.most_admitted:,} {mostly}. This assumes that about {volunteers_who_offer(plan.scenario)} offer."
    )


def _empty_shelf(plan: PlanData) -> list[str]:
    if not any(items_used(plan.scenario)):
        return []
    share = percent(plan.report.out_of_stock, plan.report.stderr.out_of_stock, " ")
    return [f"For {share} of the time, the shelf is empty and somebody waits for items."]


def _share_reached(plan: PlanData) -> str:
    scenario, worst = plan.scenario, plan._outcome.worst_task or 0
    name = short_name(scenario, worst)
    if len(tasks_with_target(scenario)) > 1:
        name += ", the task that does worst"
    return (
        f"For {name}, {percent(*plan._outcome.on_time, ' ')} of {who_comes(scenario, [worst])} are served "
        f"after a wait of {duration(scenario.tasks[worst].target_wait or 0.0)} or less."
    )


def _growth(plan: PlanData) -> list[str]:
    names = [short_name(plan.scenario, task) for task, grows in enumerate(plan._outcome.growing) if grows]
    return [f"The queue keeps growing for {listed(names)}."] if names else []


def worst_hour(plan: PlanData) -> str:
    """A sentence on the worst hour, which a target for the whole day can hide. It is empty if the hours are unknown."""
    scenario, shares = plan.scenario, np.array(plan.report.on_time_by_hour)
    if not np.isfinite(shares).any():
        return ""
    task, hour = map(int, np.unravel_index(np.nanargmin(shares), shares.shape))
    when = span(scenario, hour, min(hour + 1, scenario.horizon or math.inf))
    share = percent(shares[task, hour], plan.report.stderr.on_time_by_hour[task][hour], " ")
    who = f"the {those_who(scenario, [task])} come for {short_name(scenario, task)}"
    worst = f"The worst hour is {when}, when {share} of {who} are on time."
    return worst if plan.on_time is None else f"The target is for the day as a whole. {worst}"
