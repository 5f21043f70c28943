"""A plan's numbers as text, each with its standard error, and its two tables."""

import math
from collections.abc import Callable

import numpy as np

from volconv_gym._display import Grid
from volconv_gym.planning._changes import WHAT_IFS
from volconv_gym.planning._findings import Findings, Outcome
from volconv_gym.scenario import Scenario

_LONGEST_NAME = 24


def targeted(scenario: Scenario) -> list[int]:
    return [index for index, task in enumerate(scenario.tasks) if task.target_wait is not None]


def short_name(scenario: Scenario, task: int) -> str:
    """A name that is cut gets its number, as in the table of tasks, so that no two look alike."""
    name = scenario.tasks[task].name
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 5].rstrip()}… ({task + 1})"


def duration(hours: float) -> str:
    return f"{60 * hours:,.4g} min"


def target_percent(share: float) -> str:
    return f"{100 * share:g}%"


def amount(value: float, error: float, gap: str = "\n", unit: str = "") -> str:
    """To one decimal. The error is rounded up, so that none looks like 0."""
    return f"{value:,.1f}{unit}" + (f"{gap}± {math.ceil(10 * error) / 10:,.1f}" if error > 0 else "")


def percent(share: float, error: float, gap: str = "\n") -> str:
    return amount(100 * share, 100 * error, gap, "%")


def _on_time(outcome: Outcome, task: int) -> str:
    if math.isnan(share := outcome.report.on_time[task]):
        return "–"
    return "falls to 0%" if outcome.growing[task] else percent(share, outcome.report.stderr.on_time[task])


def _wait(outcome: Outcome, task: int) -> str:
    hours, error = outcome.report.waiting_time[task], outcome.report.stderr.waiting_time[task]
    return "keeps growing" if outcome.growing[task] else amount(60 * hours, 60 * error, unit=" min")


def task_table(plan: Findings) -> Grid:
    scenario, outcome, report, errors = plan.scenario, plan._outcome, plan.report, plan.report.stderr
    tasks, every = scenario.tasks, range(len(scenario.tasks))
    columns = {
        "Task": [
            task.name + f" ({at + 1})" * (len(task.name) > _LONGEST_NAME) for at, task in enumerate(tasks)
        ]
    }
    if targeted(scenario):
        columns["Target wait"] = [
            "–" if task.target_wait is None else duration(task.target_wait) for task in tasks
        ]
        columns["On time"] = [_on_time(outcome, task) for task in every]
    columns["Average wait"] = [_wait(outcome, task) for task in every]
    columns["Leave unserved"] = list(map(percent, report.lost_by_task, errors.lost_by_task))
    if scenario.horizon:
        columns["Left at closing"] = list(map(amount, report.left_at_close, errors.left_at_close))
    return Grid(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def what_if_table(plan: Findings) -> Grid:
    scenario, outcomes = plan.scenario, [plan._outcome, *plan._what_ifs.values()]
    reports, hours = [outcome.report for outcome in outcomes], scenario.horizon or 1.0
    rows = []

    def worst(label: str, cell: Callable[[Outcome, int], str], tasks: list[int]) -> list[str]:
        """A row of each case's worst task, which is named once if it is always the same."""
        cells, names = list(map(cell, outcomes, tasks)), [short_name(scenario, task) for task in tasks]
        if len(set(tasks)) == 1:
            return [f"{label}: {names[0]}", *cells]
        return [label, *(f"{text}\n{name}" for text, name in zip(cells, names, strict=True))]

    if plan.on_time is not None:
        rows.append(["Target met?", *(_is_met(plan, outcome) for outcome in outcomes)])
    if targeted(scenario):
        rows.append(worst("Least on time", _on_time, [least_on_time(plan, outcome) for outcome in outcomes]))
    slowest = [int(np.where(one.growing, np.inf, one.report.waiting_time).argmax()) for one in outcomes]
    rows.append(worst("Longest average wait", _wait, slowest))
    rows.append(["Customers who leave unserved", *(percent(*outcome.unserved) for outcome in outcomes)])
    if scenario.horizon:
        rows.append(["Customers left at closing", *(amount(*outcome.left) for outcome in outcomes)])
    turned_away = (percent(report.rejected_share, report.stderr.rejected_share) for report in reports)
    used = (amount(hours * report.volunteers, hours * report.stderr.volunteers) for report in reports)
    rows.append(["Volunteers turned away", *turned_away])
    rows.append(["Volunteer-hours" if scenario.horizon else "Volunteers here", *used])
    # Each label breaks before its last word.
    labels = ("\n".join(label.rsplit(" ", 1)) for label, _, _ in WHAT_IFS.values())
    return Grid(["", "As expected", *labels], rows)


def least_on_time(plan: Findings, outcome: Outcome) -> int:
    return min(
        targeted(plan.scenario), key=lambda task: (not outcome.growing[task], outcome.report.on_time[task])
    )


def is_borderline(plan: Findings, outcome: Outcome) -> bool:
    """Whether a target that counts as met is missed by less than sampling error."""
    return outcome.report.on_time[least_on_time(plan, outcome)] < (plan.on_time or 0.0)


def _is_met(plan: Findings, outcome: Outcome) -> str:
    return "no" if not outcome.meets_target else "borderline" if is_borderline(plan, outcome) else "yes"
