"""The course of a day under each policy."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from volconv_gym._display import panels
from volconv_gym.comparison._rows import ComparisonRows
from volconv_gym.comparison._text import standing
from volconv_gym.evaluation import PROFILE_DAYS, Adapter, admission_limits
from volconv_gym.scenario import clock_label, has, periods


def draw_day(table: ComparisonRows) -> Figure:
    scenario = table.scenario
    figure, grid = panels(len(scenario.tasks) + 2, 2 if len(scenario.tasks) <= 2 else 3, (4.8, 2.9))
    *task_panels, crew_panel, limit_panel = grid
    undrawn: dict[str, list[str]] = {"no limit": [], "depends on more than the counts": []}
    for row in table.values():
        profile = row.profile
        assert profile is not None
        style = {"color": "black", "linewidth": 2.2} if row is table.reference else {"linewidth": 1.3}
        for axes, series in zip(
            [crew_panel, *task_panels], [profile.volunteers, *profile.customers.T], strict=True
        ):
            axes.plot(profile.hours, series, label=f"{row.name}: {standing(row, table)}", **style)
        limits = admission_limits(Adapter(row.policy, scenario, row._deterministic), scenario, profile)
        limit_panel.plot(
            profile.hours, np.where(np.isinf(limits), np.nan, limits), drawstyle="steps-post", **style
        )
        if np.isinf(limits).any():
            undrawn["no limit"].append(row.name + ("" if np.isinf(limits).all() else " (in its gaps)"))
        elif np.isnan(limits).all():
            undrawn["depends on more than the counts"].append(row.name)
    for task, axes in zip(scenario.tasks, task_panels, strict=True):
        present = "loads waiting or in hand" if task.makes else "customers waiting or in service"
        axes.set(title=f"{task.name}: {present}", ylabel="expected number")
    crew_panel.set(title="volunteers on site", ylabel="expected number")
    limit_panel.set(
        title="admission limit, for the commonest batch\nand the expected queues",
        ylabel="admits if fewer are on site",
    )
    limit_panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    lines = [textwrap.fill(f"{reason}: {', '.join(names)}", 60) for reason, names in undrawn.items() if names]
    clock = "hour" if scenario.opens is None else "time"
    for axes in grid:
        axes.set(xlabel=clock, xlim=(0, scenario.horizon), ylim=(0, None))
        if scenario.opens is not None:
            axes.xaxis.set_major_formatter(lambda hour, _: clock_label(scenario, hour))
        for period in periods(scenario)[1:]:
            axes.axvline(period.start, color="#dddddd", linewidth=1, zorder=0)
    limit_panel.set_xlabel("\n".join([clock, *lines]))
    figure.legend(*crew_panel.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    changes = "rates or staff" if has(scenario, "staffed") else "rates"
    if scenario.breaks:
        changes = "rates, staff or breaks"
    source = "" if row.report.exact else f", means of {PROFILE_DAYS:,} simulated days"
    figure.suptitle(
        f"{scenario.name}: the day under each policy{source} (grey lines: {changes} change)", fontsize=12
    )
    return figure
