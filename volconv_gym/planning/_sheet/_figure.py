"""The manager's figure: the course of a day or, if there is none, a bar for each task."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from volconv_gym._display import house_style, svg
from volconv_gym.baselines import Schedule
from volconv_gym.evaluation import Profile
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import tasks_with_target
from volconv_gym.planning._sheet._formats import short_name, target_percent, who_comes
from volconv_gym.scenario import Scenario, clock_label, periods

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The lines also differ in their dashes, for a printer without colour.
_TASK_DASHES = ("-", "--", "-.")


def figure(plan: PlanData) -> str:
    """As inline SVG."""
    from matplotlib.figure import Figure

    with house_style():
        drawing = Figure(figsize=(9, 2))
        if plan._profile is None:
            _bars(drawing.add_axes((0.05, 0.2, 0.94, 0.66)), plan)
        else:
            people, customers = (drawing.add_axes((left, 0.26, 0.43, 0.62)) for left in (0.04, 0.55))
            _people(people, plan, plan._profile)
            _customers(customers, plan, plan._profile)
            for axes in (people, customers):
                _through_the_day(axes, plan.scenario)
        return svg(drawing)


def _people(axes: "Axes", plan: PlanData, profile: Profile) -> None:
    rule, end = plan.rule, profile.hours[-1]
    axes.set_title("People on site", loc="left")
    axes.plot(profile.hours, profile.volunteers, linewidth=2.5, label="volunteers, on average")
    if isinstance(rule, Schedule) and any(rule.limit) and not rule.one_more_per:
        limits = np.array(rule.limit, float)
        axes.stairs(limits, [*rule.from_hour, end], baseline=None, color="black", label="limit")
    staff = {period.start: sum(period.staff) for period in periods(plan.scenario)}
    if any(staff.values()):
        axes.stairs(
            list(staff.values()), [*staff, end], baseline=None, color="grey", linestyle=":", label="staff"
        )


def _customers(axes: "Axes", plan: PlanData, profile: Profile) -> None:
    shares = 100 * np.array(plan.report.on_time_by_hour)
    if not np.isfinite(shares).any():
        axes.set_title(f"{who_comes(plan.scenario).capitalize()} waiting or being served", loc="left")
        axes.plot(profile.hours, profile.customers.sum(axis=1), label="all tasks, on average")
        return
    rows = {short_name(plan.scenario, task): shares[task] for task in tasks_with_target(plan.scenario)}
    if len(rows) > len(_TASK_DASHES):
        rows = {"best task": np.fmax.reduce(shares), "worst task": np.fmin.reduce(shares)}
    edges = [*range(shares.shape[1]), profile.hours[-1]]
    for (name, row), dashes in zip(rows.items(), _TASK_DASHES, strict=False):
        # matplotlib leaves a label that starts with an underscore out of the legend.
        axes.stairs(row, edges, baseline=None, linewidth=2, linestyle=dashes, label=f" {name}")
    if plan.on_time is not None:
        axes.axhline(100 * plan.on_time, color="black", linestyle=":", label="target for the day")
    axes.set_title("On time, %, by hour of arrival", loc="left")
    axes.set_ylim(top=104)


def _through_the_day(axes: "Axes", scenario: Scenario) -> None:
    end = scenario.horizon or 1.0
    axes.set_xlim(0, end)
    axes.set_ylim(bottom=0)
    if scenario.opens is not None and end <= 24:
        axes.xaxis.set_major_formatter(lambda hour, _: clock_label(scenario, hour))
        axes.locator_params(axis="x", nbins=6, steps=[1, 2, 3, 5, 6, 10])
    else:
        axes.xaxis.set_major_formatter("{x:g} h")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=4, frameon=False, columnspacing=1)


def _bars(axes: "Axes", plan: PlanData) -> None:
    """Each task's share on time if there is a target, and otherwise its mean wait. A growing queue has no bar."""
    report = plan.report
    if plan.on_time is None:
        axes.set_title("Average wait, minutes", loc="left")
        heights = 60 * np.array(report.waiting_time)
    else:
        axes.set_title(f"On time, %. The line is the target of {target_percent(plan.on_time)}", loc="left")
        axes.axhline(100 * plan.on_time, color="black", linestyle=":")
        heights = 100 * np.array(report.on_time)
    tasks = range(len(heights))
    axes.bar(tasks, np.where(plan._outcome.growing, np.nan, heights), width=0.6, color="#9cc7e4")
    names = [textwrap.fill(short_name(plan.scenario, task), 120 // len(tasks)) for task in tasks]
    axes.set_xticks(tasks, names)
    axes.set_xlim(-1, len(tasks))
