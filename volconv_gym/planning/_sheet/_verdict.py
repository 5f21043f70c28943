"""Whether a plan meets its target, and with what caveats, for a reader who has never seen a formula."""

import math
from typing import NamedTuple

import numpy as np

from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import admits_nobody, tasks_with_target
from volconv_gym.planning._sheet._evidence import margin_of_error, warning_headline
from volconv_gym.planning._sheet._formats import (
    amount,
    duration,
    listed,
    percent,
    short_name,
    span,
    target_percent,
)
from volconv_gym.scenario import Scenario, batch_probabilities, crews, has, mean_hours, scenario_notes

_AVERAGE_DAYS = (
    "The plan assumes average days: if some days are busier than others, waits will be longer than shown."
)


class Verdict(NamedTuple):
    """The box at the top of the sheet: its headline, the sentences that back it, and the colour of its bar."""

    headline: str
    backing: str
    colour: str


def verdict(plan: PlanData) -> Verdict:
    headline, sentences = _least_cost(plan) if plan.on_time is None else _against_target(plan, plan.on_time)
    if plan.more_staff or plan.on_time is None:
        sentences += _why_volunteers_cannot_help(plan.scenario)
    if not plan.scenario.day_variation:
        sentences.append(_AVERAGE_DAYS)
    sentences += margin_of_error(plan)
    warning = warning_headline(plan.scenario.check)
    if plan.meets_target is False or any(plan._outcome.growing):
        colour = "red"
    elif warning:
        colour = "amber"
    else:
        colour = "green"
    if warning:
        sentences.insert(0, f"On paper, {headline[0].lower()}{headline[1:]}")
        headline = warning
    return Verdict(headline, " ".join(sentences), colour)


def _least_cost(plan: PlanData) -> tuple[str, list[str]]:
    report, per = plan.report, "in all" if plan.scenario.horizon else "an hour"
    cost = f"It costs {report.cost:,.2f} ± {report.stderr.cost:,.2f} {per}, in the units of the scenario's costs."
    return "This plan has the least cost found.", _growth(plan) or [cost, _hours_used(plan)]


def _against_target(plan: PlanData, share: float) -> tuple[str, list[str]]:
    scenario, target = plan.scenario, f"the target of {target_percent(share)} on time"
    reached = _growth(plan) or [_share_reached(plan)]
    if plan.more_staff:
        sentences = [*reached, *more_staff(plan)]
        if has(scenario, "volunteers"):
            return f"Even admitting everyone falls short of {target}.", sentences
        return f"Staff alone fall short of {target}.", sentences
    if not plan.meets_target:
        sentences = [*reached, "Plan again with a higher --effort."]
        return f"In its last check, this plan fell short of {target}.", sentences
    sentences = [*reached, _hours_used(plan)]
    if others := [
        short_name(scenario, at) for at, task in enumerate(scenario.tasks) if task.target_wait is None
    ]:
        sentences.append(f"The plan does not protect the waits for {listed(others)}, where no target is set.")
    who = "Staff alone meet" if admits_nobody(plan.rule) else "This plan meets"
    if plan._outcome.on_time.value < share:
        return f"{who} {target}, but only within the margin of error.", sentences
    return f"{who} {target}.", sentences


def _hours_used(plan: PlanData) -> str:
    if admits_nobody(plan.rule):
        return "The plan admits no volunteers."
    used = amount(*plan._outcome.hours, " ")
    if plan.scenario.horizon is None:
        return f"The plan keeps {used} volunteers here on average."
    if plan.scenario.horizon <= 24:
        return f"The plan uses {used} volunteer-hours a day."
    return f"The plan uses {used} volunteer-hours in all."


def _share_reached(plan: PlanData) -> str:
    scenario, worst = plan.scenario, plan._outcome.worst_task or 0
    name = short_name(scenario, worst)
    if len(tasks_with_target(scenario)) > 1:
        name += ", the task that does worst"
    return (
        f"For {name}, {percent(*plan._outcome.on_time, ' ')} of customers are served after a wait of "
        f"{duration(scenario.tasks[worst].target_wait or 0.0)} or less."
    )


def _growth(plan: PlanData) -> list[str]:
    names = [short_name(plan.scenario, task) for task, grows in enumerate(plan._outcome.growing) if grows]
    return [f"The queue keeps growing for {listed(names)}."] if names else []


def more_staff(plan: PlanData) -> list[str]:
    """For a plan that falls short, the staff that would meet the target."""
    scenario, needs, sentences = plan.scenario, [], []
    for number, (crew, more) in enumerate(zip(crews(scenario), plan.more_staff, strict=True)):
        place = f" for {short_name(scenario, number)}" if scenario.assigned else ""
        shifts = [shift for shift in plan._shifts if shift.crew == number]
        if more is None:
            sentences.append(f"No number of staff would be enough{place}.")
            sentences += _why_no_staff_would_do(scenario, crew.tasks)
        elif shifts:
            needs += [
                f"{one.staff} more staff{place} during {span(scenario, one.start, one.end)}" for one in shifts
            ]
        elif more:
            needs.append(f"{more} more staff{place} at all hours")
    if needs:
        sentences.insert(0, f"Meeting the target would take {listed(needs)}.")
    return sentences or ["It is too close to call whether more staff are needed."]


def _why_no_staff_would_do(scenario: Scenario, tasks: list[int]) -> list[str]:
    has_cap = any(scenario.tasks[task].max_queue for task in tasks)
    if has_cap and scenario.breaks:
        return ["Too many customers find the queue full (max_queue) or must wait out a break."]
    if has_cap:
        return ["Too many customers find the queue full (max_queue)."]
    if scenario.breaks:
        return ["Too many customers must wait out a break."]
    return []


def _why_volunteers_cannot_help(scenario: Scenario) -> list[str]:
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


def worst_hour(plan: PlanData) -> str:
    """A sentence on the worst hour, which a target for the whole day can hide. It is empty if the hours are unknown."""
    scenario, shares = plan.scenario, np.array(plan.report.on_time_by_hour)
    if not np.isfinite(shares).any():
        return ""
    task, hour = map(int, np.unravel_index(np.nanargmin(shares), shares.shape))
    when = span(scenario, hour, min(hour + 1, scenario.horizon or math.inf))
    share = percent(shares[task, hour], plan.report.stderr.on_time_by_hour[task][hour], " ")
    worst = f"The worst hour is {when}, when {share} of those who come for {short_name(scenario, task)} are on time."
    return worst if plan.on_time is None else f"The target is for the day as a whole. {worst}"


def notes(plan: PlanData) -> list[str]:
    """The report's notes. Its note on runs that have not settled is reworded, since that advises on ``simulate``."""
    found = list(plan.report.notes) if plan._outcome.is_settled else scenario_notes(plan.scenario)
    if not all(outcome.is_settled for outcome in (plan._outcome, *plan._what_ifs.values())):
        found.append("A simulation had not settled, so in the long run waits may be longer than shown.")
    return found
