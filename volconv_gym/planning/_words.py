"""A plan in sentences, for a reader who has never seen a formula."""

import math
from itertools import pairwise

import numpy as np

from volconv_gym.baselines import CrewTargets, Schedule, Threshold
from volconv_gym.planning._findings import Findings
from volconv_gym.planning._numbers import (
    amount,
    duration,
    is_borderline,
    least_on_time,
    percent,
    short_name,
    target_percent,
    targeted,
)
from volconv_gym.scenario import Scenario, crews, time_label


def limits_of(plan: Findings) -> tuple[int | None, ...]:
    rule = plan.rule
    if isinstance(rule, Threshold):
        return (rule.limit,)
    return tuple(rule.limit if isinstance(rule, Schedule) else rule.targets)


def verdict(plan: Findings) -> tuple[str, str]:
    """The headline, and what backs it."""
    report, horizon = plan.report, plan.scenario.horizon
    hours, error = (value * (horizon or 1) for value in (report.volunteers, report.stderr.volunteers))
    used = amount(hours, error, " ")
    uses = f"It uses {used} volunteer-hours." if horizon else f"It keeps {used} volunteers here on average."
    if is_nobody := set(limits_of(plan)) == {0}:
        uses = "It admits no volunteers."
    if plan.on_time is None:
        cost = f"{report.cost:,.2f} ± {report.stderr.cost:,.2f} {'in all' if horizon else 'an hour'}"
        backing = f"It costs {cost}, in the units of the scenario's costs. {uses}"
        return "This plan has the least cost found.", _growth(plan) or backing
    target = f"the target of {target_percent(plan.on_time)} on time"
    if plan.more_staff:
        return f"Even admitting everyone falls short of {target}.", f"{_reached(plan)} {_more_staff(plan)}"
    if not plan.meets_target:
        return (
            f"In its last check, this plan fell short of {target}.",
            f"{_reached(plan)} Plan again with more effort.",
        )
    only_just = ", but only within the margin of error" if is_borderline(plan, plan._outcome) else ""
    who = "Staff alone meet" if is_nobody else "This plan meets"
    return f"{who} {target}{only_just}.", f"{_reached(plan)} {uses}{_unprotected(plan.scenario)}"


def _unprotected(scenario: Scenario) -> str:
    names = [short_name(scenario, at) for at, task in enumerate(scenario.tasks) if task.target_wait is None]
    return f" It does not protect the waits for {', '.join(names)}, where no target is set." if names else ""


def _reached(plan: Findings) -> str:
    scenario, report = plan.scenario, plan.report
    worst = least_on_time(plan, plan._outcome)
    which = ", the task that does worst," if len(targeted(scenario)) > 1 else ","
    return _growth(plan) or (
        f"For {short_name(scenario, worst)}{which} {percent(report.on_time[worst], report.stderr.on_time[worst], ' ')} "
        f"of customers are served after a wait of {duration(scenario.tasks[worst].target_wait or 0.0)} or less."
    )


def _growth(plan: Findings) -> str:
    names = [short_name(plan.scenario, task) for task, grows in enumerate(plan._outcome.growing) if grows]
    return f"The queue keeps growing for {', '.join(names)}." if names else ""


def _more_staff(plan: Findings) -> str:
    scenario, needs = plan.scenario, plan.more_staff
    places = [f" for {short_name(scenario, crew)}" * scenario.assigned for crew in range(len(needs))]
    sentences = []
    if enough := [f"{more}{place}" for more, place in zip(needs, places, strict=True) if more]:
        many = f"more staff at all hours: {', '.join(enough)}"
        sentences.append(
            f"To meet it would take {many if scenario.assigned else f'{needs[0]} more staff at all hours'}."
        )
    for more, place, crew in zip(needs, places, crews(scenario), strict=True):
        if more is None:
            is_capped = any(scenario.tasks[task].max_queue for task in crew.tasks)
            why = ": too many customers find the queue full (max_queue)" if is_capped else ""
            sentences.append(f"No number of staff would do{place}{why}.")
    return " ".join(sentences) or "It is too close to call whether more staff are needed."


def door(plan: Findings) -> tuple[list[tuple[str, str]], str]:
    """The instructions, each with the hours or the crew that it is for; and how to follow them."""
    scenario, rule, limits = plan.scenario, plan.rule, limits_of(plan)
    if isinstance(rule, CrewTargets):
        labels = [short_name(scenario, task) for task in range(len(limits))]
        lines = [_crew(limit, task.max_crew) for limit, task in zip(limits, scenario.tasks, strict=True)]
        how = [
            "Send each group to the crew that is furthest below its number and has room for all of them; in a tie, "
            "the first listed. If there is none, turn the group away."
        ]
        how += ["The numbers are high on purpose, so that all who fit are admitted."] * bool(plan.more_staff)
    else:
        hours = pairwise([*rule.from_hour, scenario.horizon or 0.0]) if isinstance(rule, Schedule) else ()
        labels, lines = (
            [span(scenario, *pair) for pair in hours] or ["At all hours"],
            list(map(_admit, limits)),
        )
        how = ["Hours count from opening."] * (scenario.horizon is not None and scenario.opens is None)
    if any(limits):
        briefed = ", including those being briefed" if scenario.volunteers.briefing else ""
        how.append(
            "Take the whole group, even if that goes over the number, and send nobody home. Count every "
            f"volunteer{briefed}, but no staff."
        )
    if (cap := scenario.volunteers.max_on_site) and set(limits) != {0}:
        how.append(f"Turn away a group that would bring the site above {cap} volunteers.")
    return list(zip(labels, lines, strict=True)), " ".join(how)


def _admit(limit: int | None) -> str:
    special = {
        None: "admit every group",
        0: "admit nobody",
        1: "admit a group only while no volunteers are here",
    }
    return special.get(limit, f"admit a group while fewer than {limit} volunteers are here")


def _crew(target: int | None, cap: int | None) -> str:
    if not target:
        return "send nobody"
    return f"send a group while the crew is below {target}" + (f" (room for {cap})" if cap else "")


def span(scenario: Scenario, start: float, end: float) -> str:
    if scenario.opens is None:
        return f"Hours {start:.4g}–{end:.4g}"
    times = [time_label(scenario, hour).partition(" on ")[0] for hour in (start, end)]
    if (scenario.horizon or 0.0) <= 24:
        return "–".join(times)
    first, last = (int(scenario.opens + hour) // 24 + 1 for hour in (start, end))
    return f"Day {first}, {times[0]} to day {last}, {times[1]}"


def worst_hour(plan: Findings) -> str:
    """A target for the whole day can hide a bad hour. Empty if the hours are not known."""
    scenario, shares = plan.scenario, np.array(plan.report.on_time_by_hour)
    if not np.isfinite(shares).any():
        return ""
    task, hour = map(int, np.unravel_index(np.nanargmin(shares), shares.shape))
    when = span(scenario, hour, min(hour + 1, scenario.horizon or math.inf)).lower()
    share = percent(shares[task, hour], plan.report.stderr.on_time_by_hour[task][hour], " ")
    return (
        "The target is for the day as a whole. "
        * (plan.on_time is not None)
        + f"The worst hour is {when}, when {share} of "
        f"those who come for {short_name(scenario, task)} are on time."
    )


def notes(plan: Findings) -> list[str]:
    """The note on a run that has not settled is reworded, because its advice is for ``simulate``."""
    found = [note for note in plan.report.notes if "not settled" not in note]
    if any("not settled" in note for one in (plan.report, *plan.what_if.values()) for note in one.notes):
        found.append("A simulation had not settled, so in the long run waits may be longer than shown.")
    return found


def small_print(plan: Findings) -> str:
    runs = "long runs" if plan.scenario.horizon is None else "days"
    late = " or are still waiting at closing" if plan.scenario.horizon else ""
    return (
        f"These are averages over {plan.report.replications:,} simulated {runs} that played no part in choosing the "
        "plan, and fewer for other arrivals. Any one day can be much better or worse. After ± comes the standard "
        "error: the true average is very likely within twice that, if the centre is as described."
        + f" Customers who leave unserved{late} count as late."
        * bool(targeted(plan.scenario))
    )
