"""The second page, which is for the centre's manager."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from volconv_gym._display import Part
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import TOO_CLOSE_TO_CALL, tasks_with_target
from volconv_gym.planning._sheet._assumptions import assumptions
from volconv_gym.planning._sheet._evidence import check_against_records
from volconv_gym.planning._sheet._formats import listed, percent, span, target_percent
from volconv_gym.planning._sheet._tables import trade_off_table, what_if_table
from volconv_gym.planning._sheet._verdict import more_staff
from volconv_gym.scenario import has

_MOST_SPANS_LISTED = 8


class Section(NamedTuple):
    title: str
    parts: list[Part]


def sections(plan: PlanData) -> list[Section]:
    found = [
        Section("What the plan assumes", [*assumptions(plan.scenario)]),
        Section("The model beside the records", check_against_records(plan.scenario.check)),
        Section("Good days and bad days", _days(plan)),
        Section("What more or fewer volunteers would buy", _trade_off(plan)),
        Section("When more staff are needed", _staff(plan)),
        Section("Under this plan, if arrivals differ", [what_if_table(plan)]),
    ]
    return [section for section in found if section.parts]


def _days(plan: PlanData) -> list[Part]:
    bad_day, good_days = plan._outcome.bad_day, plan._outcome.good_days
    if bad_day is None:
        return []
    if len(tasks_with_target(plan.scenario)) > 1:
        customers = "the customers of at least one task"
    else:
        customers = "customers"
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
    if len(tasks_with_target(plan.scenario)) > 1:
        return [table, "Each share on time is that of the task that does worst."]
    return [table]


def _staff(plan: PlanData) -> list[Part]:
    """The staff that the target needs or, if it is met, the hours that stay below it even with everyone admitted."""
    if plan.more_staff:
        return [" ".join(more_staff(plan))]
    everyone, target = plan._trade_off[-1].outcome.report, plan.on_time
    shares, errors = np.array(everyone.on_time_by_hour), np.array(everyone.stderr.on_time_by_hour)
    if target is None or not np.isfinite(shares).any():
        return []
    is_short = (shares + TOO_CLOSE_TO_CALL * errors < target).any(axis=0)
    spans = []
    for are_short, run in groupby(range(len(is_short)), key=is_short.__getitem__):
        hours = list(run)
        if are_short:
            spans.append(span(plan.scenario, hours[0], min(hours[-1] + 1, plan.scenario.horizon or math.inf)))
    if not spans:
        return [
            f"None are needed: with enough volunteers admitted, every hour can reach {target_percent(target)}."
        ]
    if len(spans) > _MOST_SPANS_LISTED:
        spans[_MOST_SPANS_LISTED:] = [f"{len(spans) - _MOST_SPANS_LISTED} more stretches"]
    in_break = any(is_short[int(start) : math.ceil(end)].any() for start, end in plan.scenario.breaks or ())
    remedy = "more staff, or a shorter break," if in_break else "more staff"
    return [
        "The day as a whole needs no more staff. But even if every volunteer is admitted, fewer than "
        f"{target_percent(target)} of the customers who come during {listed(spans)} are on time. It would "
        f"take {remedy} to change that."
    ]


def small_print(plan: PlanData) -> str:
    scenario = plan.scenario
    runs = "long runs" if scenario.horizon is None else "days"
    text = (
        f"The plan's figures are averages over {plan.report.replications:,} simulated {runs} that played no "
        f"part in choosing it. The figures for changed limits or arrivals come from fewer {runs}. The "
        "number after ± is the standard error: if the centre is as described, the true average is very "
        "likely within twice that number."
    )
    if not tasks_with_target(scenario):
        return text
    late = "leave unserved or are still waiting at closing" if scenario.horizon else "leave unserved"
    return f"{text} Customers who {late} count as late."
