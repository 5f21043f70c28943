"""A plan's numbers as text, each with its standard error, and its two tables."""

import math
from collections.abc import Callable, Sequence

from volconv_gym._display import Grid
from volconv_gym.planning._changes import WHAT_IFS
from volconv_gym.planning._findings import Findings, Outcome
from volconv_gym.scenario import Scenario

_LONGEST_NAME = 24
_GROWS = "keeps growing"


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
    return _GROWS if outcome.growing[task] else amount(60 * hours, 60 * error, unit=" min")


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
    every, hours = range(len(scenario.tasks)), scenario.horizon or 1.0
    rows: dict[str, Callable[[Outcome], str]] = {}

    def worst(
        outcome: Outcome, cell: Callable[[Outcome, int], str], badness: Sequence[float], among: Sequence[int]
    ) -> str:
        task = max(among, key=lambda task: (outcome.growing[task], badness[task]))
        text = cell(outcome, task)
        return text + (" " if "\n" in text else "\n") + short_name(scenario, task) if len(among) > 1 else text

    if plan.on_time is not None:
        rows["Target met?"] = lambda outcome: _is_met(plan, outcome)
    if timed := targeted(scenario):
        rows["On time" + ", worst task" * (len(timed) > 1)] = lambda outcome: worst(
            outcome, _on_time, [-share for share in outcome.report.on_time], timed
        )
    rows["Average wait" + ", worst task" * (len(every) > 1)] = lambda outcome: worst(
        outcome, _wait, outcome.report.waiting_time, every
    )
    rows["Customers who leave unserved"] = lambda outcome: percent(*outcome.unserved)
    if scenario.horizon:
        rows["Customers left at closing"] = lambda outcome: amount(*outcome.left)
    rows["Volunteers turned away"] = lambda outcome: percent(
        outcome.report.rejected_share, outcome.report.stderr.rejected_share
    )
    rows["Volunteer-hours" if scenario.horizon else "Volunteers here"] = lambda outcome: amount(
        hours * outcome.report.volunteers, hours * outcome.report.stderr.volunteers
    )
    # Each label breaks before its last word.
    headers = ["", "As expected", *("\n".join(label.rsplit(" ", 1)) for label, _, _ in WHAT_IFS.values())]
    return Grid(headers, [[label, *map(cell, outcomes)] for label, cell in rows.items()])


def _is_met(plan: Findings, outcome: Outcome) -> str:
    if not outcome.meets_target:
        return "no"
    lowest = min(outcome.report.on_time[task] for task in targeted(plan.scenario))
    return "yes" if lowest >= (plan.on_time or 0.0) else "borderline"
