"""The second page, which is for the centre's manager."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from volconv_gym._display import Part
from volconv_gym.planning._assumptions import assumptions
from volconv_gym.planning._evidence import beside_the_records
from volconv_gym.planning._findings import Findings
from volconv_gym.planning._numbers import listed, percent, span, target_percent
from volconv_gym.planning._outcome import CLOSE, targeted
from volconv_gym.planning._tables import trade_off_table, what_if_table
from volconv_gym.planning._verdict import more_staff
from volconv_gym.scenario import has

_MOST_SPANS_LISTED = 8


class Section(NamedTuple):
    title: str
    parts: list[Part]


def sections(plan: Findings) -> list[Section]:
    found = [
        Section("What the plan assumes", [*assumptions(plan.scenario)]),
        Section("The model beside the records", beside_the_records(plan.scenario.check)),
        Section("Good days and bad days", _days(plan)),
        Section("What more or fewer volunteers would buy", _trade_off(plan)),
        Section("When more staff are needed", _staff(plan)),
        Section("Under this plan, if arrivals differ", [what_if_table(plan)]),
    ]
    return [section for section in found if section.parts]


def _days(plan: Findings) -> list[Part]:
    bad_day, good_days = plan._outcome.bad_day, plan._outcome.good_days
    if bad_day is None:
        return []
    where = " in the task that does worst" if len(targeted(plan.scenario)) > 1 else ""
    text = f"On the worst day in ten, at most {percent(*bad_day, ' ')} of customers are on time{where}."
    if good_days is not None:
        text += (
            f" The target is an average over many days: {percent(*good_days, ' ')} of days reach "
            f"{target_percent(plan.on_time or 0.0)} by themselves."
        )
    return [text]


def _trade_off(plan: Findings) -> list[Part]:
    table = trade_off_table(plan)
    if len(table.rows) < 2 or not has(plan.scenario, "volunteers"):
        return []
    if len(targeted(plan.scenario)) > 1:
        return [table, "Each share on time is that of the task that does worst."]
    return [table]


def _staff(plan: Findings) -> list[Part]:
    """Where the day's target is met, the hours that no rule at the door could bring up to it."""
    if plan.more_staff:
        return [" ".join(more_staff(plan))]
    everyone, target = plan._trade_off[-1].outcome.report, plan.on_time
    shares, errors = np.array(everyone.on_time_by_hour), np.array(everyone.stderr.on_time_by_hour)
    if target is None or not np.isfinite(shares).any():
        return []
    is_short, spans = (shares + CLOSE * errors < target).any(axis=0), []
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
        f"The day as a whole needs none. But even if every volunteer is admitted, fewer than {target_percent(target)} "
        f"of those who come during {listed(spans)} are on time. It would take {remedy} to change that."
    ]


def small_print(plan: Findings) -> str:
    scenario = plan.scenario
    runs = "long runs" if scenario.horizon is None else "days"
    text = (
        f"These are averages over {plan.report.replications:,} simulated {runs} that played no part in choosing the "
        "plan, and over fewer for other limits and other arrivals. After ± comes the standard error: the true average "
        "is very likely within twice that, if the centre is as described."
    )
    if not targeted(scenario):
        return text
    late = "leave unserved or are still waiting at closing" if scenario.horizon else "leave unserved"
    return f"{text} Customers who {late} count as late."
