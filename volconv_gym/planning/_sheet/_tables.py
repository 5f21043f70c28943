"""A plan's tables: by task, beside other rules, and under other arrivals."""

import math
from collections.abc import Callable

from volconv_gym._display import Grid
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import Outcome, demand_tasks, tasks_with_target, what_ifs
from volconv_gym.planning._sheet._formats import (
    LONGEST_NAME,
    amount,
    duration,
    percent,
    short_name,
    those_who,
    who_comes,
)
from volconv_gym.scenario import has, items_used

_UNSETTLED = "not settled"


def _on_time(outcome: Outcome, task: int) -> str:
    if math.isnan(share := outcome.report.on_time[task]):
        return "–"
    if outcome.unsettled:
        return _UNSETTLED
    return "falls to 0%" if outcome.growing[task] else percent(share, outcome.report.stderr.on_time[task])


def _wait(outcome: Outcome, task: int) -> str:
    if outcome.unsettled:
        return _UNSETTLED
    hours, error = outcome.report.waiting_time[task], outcome.report.stderr.waiting_time[task]
    return "keeps growing" if outcome.growing[task] else amount(60 * hours, 60 * error, unit=" min")


def _cost(outcome: Outcome) -> str:
    if outcome.unsettled:
        return _UNSETTLED
    return (
        "keeps growing" if any(outcome.growing) else amount(outcome.report.cost, outcome.report.stderr.cost)
    )


def _hours_label(plan: PlanData) -> str:
    return "Volunteer-hours" if plan.scenario.horizon else "Volunteers here"


def _by_columns(columns: dict[str, list[str]]) -> Grid:
    return Grid(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def task_table(plan: PlanData) -> Grid:
    scenario, outcome, report, errors = plan.scenario, plan._outcome, plan.report, plan.report.stderr
    tasks, every = scenario.tasks, range(len(scenario.tasks))
    names = [
        task.name if len(task.name) <= LONGEST_NAME else f"{task.name} ({number})"
        for number, task in enumerate(tasks, start=1)
    ]
    columns = {"Task": [f"{names[task]} (loads)" if tasks[task].makes else names[task] for task in every]}
    if tasks_with_target(scenario):
        columns["Target wait"] = [
            "–" if task.target_wait is None else duration(task.target_wait) for task in tasks
        ]
        columns["On time"] = [_on_time(outcome, task) for task in every]
    columns["Average wait"] = [_wait(outcome, task) for task in every]
    columns["Leave unserved"] = list(map(percent, report.lost_by_task, errors.lost_by_task))
    if scenario.horizon:
        columns["Still here at closing"] = list(map(amount, report.left_at_close, errors.left_at_close))
    return _by_columns(columns)


def trade_off_table(plan: PlanData) -> Grid:
    """The plan beside other limits, the other kind of door, and the centre's present limit."""
    rows = [*plan._trade_off, *filter(None, (plan._other_door, plan._today))]
    outcomes = [outcome for _, outcome in rows]
    columns = {"": [label for label, _ in rows], _hours_label(plan): [amount(*one.hours) for one in outcomes]}
    if plan.on_time is None:
        columns["Cost"] = list(map(_cost, outcomes))
    if tasks_with_target(plan.scenario):
        columns["On time"] = [_on_time(one, one.worst_task or 0) for one in outcomes]
    if bad_days := [percent(*one.bad_day) for one in outcomes if one.bad_day]:
        columns["On time on\na bad day"] = bad_days
    if good_days := [percent(*one.good_days) for one in outcomes if one.good_days]:
        columns["Days on\ntarget"] = good_days
    return _by_columns(columns)


def what_if_table(plan: PlanData) -> Grid:
    scenario, has_volunteers = plan.scenario, has(plan.scenario, "volunteers")
    changes, in_demand = what_ifs(scenario), demand_tasks(scenario)
    keys = [key for key, what_if in changes.items() if has_volunteers or what_if.volunteers == 1]
    outcomes = [plan._outcome, *(plan._what_ifs[key] for key in keys)]
    reports, rows = [outcome.report for outcome in outcomes], []

    def worst(label: str, cell: Callable[[Outcome, int], str], tasks: list[int]) -> list[str]:
        """A row with the worst task of each column. The task is named once if it is the same in all columns."""
        cells, names = list(map(cell, outcomes, tasks)), [short_name(scenario, task) for task in tasks]
        if len(set(tasks)) == 1:
            return [f"{label}: {names[0]}", *cells]
        return [
            f"{label}, in the worst task",
            *(f"{text}\n{name}" for text, name in zip(cells, names, strict=True)),
        ]

    if plan.on_time is not None:
        rows.append(["Target met?", *(_is_met(plan, outcome) for outcome in outcomes)])
    if tasks_with_target(scenario):
        rows.append(worst("On time", _on_time, [outcome.worst_task or 0 for outcome in outcomes]))
    slowest = [_slowest(outcome, in_demand) for outcome in outcomes]
    rows.append(worst("Average wait", _wait, slowest))
    leaving = f"{those_who(scenario, in_demand).capitalize()} leave unserved"
    rows.append([leaving, *(percent(*outcome.unserved) for outcome in outcomes)])
    if scenario.horizon:
        staying = f"{who_comes(scenario, in_demand).capitalize()} still here at closing"
        rows.append([staying, *(amount(*outcome.left) for outcome in outcomes)])
    if any(items_used(scenario)):
        empty = (percent(report.out_of_stock, report.stderr.out_of_stock) for report in reports)
        rows.append(["Time with an empty shelf", *empty])
    turned_away = (percent(report.rejected_share, report.stderr.rejected_share) for report in reports)
    if has_volunteers:
        rows.append(["Volunteers turned away", *turned_away])
        rows.append([_hours_label(plan), *(amount(*outcome.hours) for outcome in outcomes)])
    # Each label breaks before its last word.
    labels = ("\n".join(changes[key].label.rsplit(" ", 1)) for key in keys)
    return Grid(["", "As expected", *labels], rows)


def _slowest(outcome: Outcome, tasks: list[int]) -> int:
    return max(tasks, key=lambda task: (outcome.growing[task], outcome.report.waiting_time[task]))


def _is_met(plan: PlanData, outcome: Outcome) -> str:
    if not outcome.meets_target:
        return "no"
    if outcome.unsettled:
        return "cannot tell"
    return "borderline" if outcome.on_time.value < (plan.on_time or 0.0) else "yes"
