"""Where each policy sends the volunteers, and whose customers are lost."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from volconv_gym._display import panels
from volconv_gym.comparison._rows import ComparisonRows
from volconv_gym.comparison._text import standing

_MEASURES = {
    "volunteers_by_task": ("where the volunteers go", "mean size of the crew"),
    "lost_by_task": ("who is lost", "customers who give up or find the queue full"),
}


def draw_crews(table: ComparisonRows) -> Figure:
    tasks, has_no_errors = table.scenario.tasks, all(row.report.exact for row in table.values())
    figure, grid = panels(2, 2, (5.2, max(1.2 + len(tasks) * (0.1 + 0.085 * len(table)), 3)))
    thickness = 0.8 / len(table)
    for axes, (measure, (title, label)) in zip(grid, _MEASURES.items(), strict=True):
        for number, row in enumerate(table.values()):
            report = row.report
            axes.barh(
                np.arange(len(tasks)) + (number + 0.5) * thickness - 0.4,
                getattr(report, measure),
                0.9 * thickness,
                xerr=None if has_no_errors else 1.96 * np.array(getattr(report.stderr, measure)),
                label=f"{row.name}: {standing(row, table)}",
                color="black" if row is table.reference and has_no_errors else None,
            )
        axes.set(title=title, xlabel=label, xlim=(0, None), ylim=(len(tasks) - 0.5, -0.5))
        axes.set_yticks(range(len(tasks)), [task.name for task in tasks])
    grid[1].xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(
        f"{table.scenario.name}: by task"
        + ("" if has_no_errors else " (whiskers: 95% intervals; ±: standard error)"),
        fontsize=12,
    )
    return figure
