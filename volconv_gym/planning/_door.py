"""The instructions for whoever stands at the door."""

import math
from itertools import pairwise
from typing import NamedTuple

from volconv_gym._display import Grid
from volconv_gym.baselines import CrewTargets, Schedule
from volconv_gym.evaluation import PROFILE_DAYS
from volconv_gym.planning._findings import Findings
from volconv_gym.planning._limits import admits_nobody, crowd_step, limits_of
from volconv_gym.planning._numbers import short_name, span
from volconv_gym.scenario import Scenario, has

# So many columns still fit a phone.
_MOST_COLUMNS, _MOST_ROWS = 8, 24
# The table reaches this many standard deviations above the crowd of the busiest hour.
_REACH = 2.5


class Instructions(NamedTuple):
    """``lines`` pair the hours or the crew with what to do. A door that follows the crowd has ``tables`` instead."""

    lead: str
    lines: list[tuple[str, str]]
    tables: list[Grid]
    remarks: str


def instructions(plan: Findings) -> Instructions:
    scenario, rule, limits = plan.scenario, plan.rule, limits_of(plan.rule)
    if not has(scenario, "volunteers"):
        return Instructions(
            "", [("At all hours", "no volunteers come, so there is nothing to decide")], [], ""
        )
    if isinstance(rule, CrewTargets):
        lines = [
            (short_name(scenario, task), _send(limit, scenario.tasks[task].max_crew))
            for task, limit in enumerate(limits)
        ]
        return Instructions("", lines, [], _remarks(plan))
    if not isinstance(rule, Schedule):
        return Instructions("", [("At all hours", _admit(limits[0]))], [], _remarks(plan))
    hours = [
        span(scenario, *pair).capitalize() for pair in pairwise([*rule.from_hour, scenario.horizon or 0.0])
    ]
    if step := crowd_step(rule):
        return _by_crowd(plan, hours, [limit or 0 for limit in limits], step)
    return Instructions("", list(zip(hours, map(_admit, limits), strict=True)), [], _remarks(plan))


def _by_crowd(plan: Findings, hours: list[str], limits: list[int], step: int) -> Instructions:
    """Row k of the table is for k × ``step`` customers and the next few. Rows that admit nobody are merged."""
    first = max(-max(limits), 0)
    last = min(max(_large_crowd(plan) // step, 1 - min(limits), first + 3), first + _MOST_ROWS - 1)
    rows = range(first, last + 1)

    def customers(row: int) -> str:
        fewest, most = 0 if row == first else row * step, (row + 1) * step - 1
        return f"{fewest} to {most}" if fewest < most else str(most)

    tables, table_count = [], math.ceil(len(limits) / _MOST_COLUMNS)
    columns = math.ceil(len(limits) / table_count)
    for start in range(0, len(limits), columns):
        part = slice(start, start + columns)
        headers = [label.replace("–", "–\n").replace(" to ", "–\n") for label in hours[part]]
        cells = [
            [customers(row), *(str(limit + row) if limit + row > 0 else "none" for limit in limits[part])]
            for row in rows
        ]
        tables.append(Grid(["Customers\nhere", *headers], cells))
    busiest = limits.index(max(limits))
    example = min(max(first + 2, 6 - limits[busiest]), last)
    lead = (
        "Count the customers who are waiting or being served, and look up the limit for this hour. "
        f"For example, {hours[busiest].lower()}: With {customers(example)} customers here, "
        f"{_admit(limits[busiest] + example)}."
    )
    further = "each further customer" if step == 1 else f"every {step} more customers"
    beyond = f"Past the last row, allow one more volunteer for {further}."
    if min(limits) + first <= 0:
        beyond = f'"None" means admit nobody. {beyond}'
    return Instructions(lead, [], tables, f"{beyond} {_remarks(plan)}")


def _large_crowd(plan: Findings) -> int:
    """A number of customers that few days pass."""
    profile = plan._profile
    assert profile is not None
    assert profile.stderr is not None
    deviations = profile.stderr.customers * math.sqrt(PROFILE_DAYS)
    return int((profile.customers + _REACH * deviations).sum(axis=1).max())


def _remarks(plan: Findings) -> str:
    scenario, remarks = plan.scenario, []
    if scenario.assigned:
        remarks.append(
            "Send each group to the crew that is furthest below its number and has room for all of them; in a tie, "
            "the first listed. If there is none, turn the group away."
        )
        if plan.more_staff and not admits_nobody(plan.rule):
            remarks.append("The numbers are high on purpose, so that all who fit are admitted.")
    elif scenario.horizon is not None and scenario.opens is None:
        remarks.append("Hours count from opening.")
    if any(limits_of(plan.rule)) or crowd_step(plan.rule):
        remarks.append(_how_to_count(scenario))
    if scenario.volunteers.max_on_site and not admits_nobody(plan.rule):
        remarks.append(
            f"Turn away a group that would bring the site above {scenario.volunteers.max_on_site} volunteers."
        )
    return " ".join(remarks)


def _how_to_count(scenario: Scenario) -> str:
    who = (
        "every volunteer, including those being briefed"
        if scenario.volunteers.briefing
        else "every volunteer"
    )
    return f"Take the whole group, even if that goes over the number, and send nobody home. Count {who}, but no staff."


def _admit(limit: int | None) -> str:
    special = {
        None: "admit every group",
        0: "admit nobody",
        1: "admit a group only while no volunteers are here",
    }
    return special.get(limit, f"admit a group while fewer than {limit} volunteers are here")


def _send(target: int | None, cap: int | None) -> str:
    if not target:
        return "send nobody"
    return f"send a group while the crew is below {target}" + (f" (room for {cap})" if cap else "")
