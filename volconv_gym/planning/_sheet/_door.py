"""The instructions for whoever stands at the door."""

import math
from itertools import pairwise
from typing import NamedTuple

from volconv_gym._display import Grid
from volconv_gym.baselines import CrewTargets, Schedule
from volconv_gym.evaluation import PROFILE_DAYS
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import admits_nobody, crowd_step, limits_of
from volconv_gym.planning._sheet._formats import short_name, span, those_who, who_comes
from volconv_gym.scenario import Scenario, has

# A table with this many columns still fits on a phone.
_MOST_COLUMNS, _MOST_ROWS = 8, 24
# The table's last row is this many standard deviations above the mean crowd of the busiest hour.
_REACH = 2.5


class Instructions(NamedTuple):
    """What the door's page says.

    Attributes:
        lead: The sentences above the tables.
        lines: Pairs of a stretch of hours, or a crew, and what to do for it.
        tables: In place of ``lines``, the limits to look up for a door that follows the crowd.
        remarks: The sentences below the lines or tables.
    """

    lead: str
    lines: list[tuple[str, str]]
    tables: list[Grid]
    remarks: str


def instructions(plan: PlanData) -> Instructions:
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


def _by_crowd(plan: PlanData, hours: list[str], limits: list[int], step: int) -> Instructions:
    """A table of limits, whose row k is for k × ``step`` customers up to one less than the next row's.

    The rows in which nobody is admitted at any hour are merged into the first.
    """
    first = max(-max(limits), 0)
    first_to_admit_at_all_hours = 1 - min(limits)
    last = max(_large_crowd(plan) // step, first_to_admit_at_all_hours, first + 3)
    last = min(last, first + _MOST_ROWS - 1)
    rows, who = range(first, last + 1), who_comes(plan.scenario)

    def customers(row: int) -> str:
        fewest = 0 if row == first else row * step
        most = (row + 1) * step - 1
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
        tables.append(Grid([f"{who.capitalize()} here".replace(" ", "\n"), *headers], cells))
    busiest = limits.index(max(limits))
    # The example is a row near the top, with a limit of at least 6 if the table has one.
    example = min(max(first + 2, 6 - limits[busiest]), last)
    lead = (
        f"Count the {those_who(plan.scenario)} are waiting or being served, and look up the limit for this hour. "
        f"Take {hours[busiest].lower()} as an example. With {customers(example)} {who} here, "
        f"{_admit(limits[busiest] + example)}."
    )
    further = f"each of the further {who}" if step == 1 else f"every {step} more {who}"
    beyond = f"Past the last row, allow one more volunteer for {further}."
    if min(limits) + first <= 0:
        beyond = f'"None" means admit nobody. {beyond}'
    return Instructions(lead, [], tables, f"{beyond} {_remarks(plan)}")


def _large_crowd(plan: PlanData) -> int:
    """A number of customers that is exceeded on few days."""
    profile = plan._profile
    assert profile is not None
    assert profile.stderr is not None
    deviations = profile.stderr.customers * math.sqrt(PROFILE_DAYS)
    return int((profile.customers + _REACH * deviations).sum(axis=1).max())


def _remarks(plan: PlanData) -> str:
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
    whole_groups = (
        "The limits are for volunteers only, and one person counts as a group. If you admit a group, take "
        "all of it, even if that goes over the limit. When the limit drops, those who are here may stay."
    )
    if scenario.volunteers.briefing:
        return f"{whole_groups} Count every volunteer, including those being briefed, but no staff."
    return f"{whole_groups} Count every volunteer, but no staff."


def _admit(limit: int | None) -> str:
    if limit is None:
        return "admit every group"
    if limit == 0:
        return "admit nobody"
    if limit == 1:
        return "admit a group only while no volunteers are here"
    return f"admit a group while fewer than {limit} volunteers are here"


def _send(target: int | None, cap: int | None) -> str:
    if not target:
        return "send nobody"
    if cap:
        return f"send a group while the crew is below {target} (room for {cap})"
    return f"send a group while the crew is below {target}"
