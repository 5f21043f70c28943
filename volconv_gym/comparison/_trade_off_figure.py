"""Waiting customers against idle volunteers, for simulated policies."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volconv_gym._display import panels
from volconv_gym.comparison._rows import ComparisonRows, Row
from volconv_gym.comparison._text import standing

_MARKERS = "osD^vP*Xph"
_MOST_TASK_PANELS = 4


def draw_trade_off(table: ComparisonRows) -> Figure:
    tasks = table.scenario.tasks
    figure, grid = panels(len(tasks), _MOST_TASK_PANELS, (4.6, 3.8))
    for index, (task, axes) in enumerate(zip(tasks, grid, strict=True)):
        for number, row in enumerate(table.values()):
            report = row.report
            axes.errorbar(
                report.idle,
                math.nan if report.unstable else report.waiting_time[index],
                xerr=1.96 * report.stderr.idle,
                yerr=0.0 if report.unstable else 1.96 * report.stderr.waiting_time[index],
                marker=_MARKERS[number % len(_MARKERS)],
                linestyle="none",
                markerfacecolor="none",
                markersize=7,
                label=f"{row.name}: {standing(row, table)}",
            )
        _fit_trade_off(axes, [row for row in table.values() if not row.report.unstable], index)
        axes.set(title=task.name, xlabel="idle volunteers", ylabel="mean wait, hours")
    figure.legend(
        *grid[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=min(len(grid), 2),
        frameon=False,
    )
    errors = "whiskers: 95% intervals; ±: standard error"
    figure.suptitle(f"{table.scenario.name}: waiting against idle volunteers\n({errors})", fontsize=12)
    return figure


def _fit_trade_off(axes: Axes, rows: list[Row], task: int) -> None:
    """Zoom in on the contenders. A rule far from them, as admit-all is, gets a line of text in its place."""
    least = min((row.report.cost for row in rows), default=0.0)
    near = [
        row for row in rows if row.report.cost <= 2 * least and math.isfinite(row.report.waiting_time[task])
    ]
    if not near:
        return
    points = np.array([(row.report.idle, row.report.waiting_time[task]) for row in near])
    margin = 0.25 * np.ptp(points, axis=0) + 0.05 * points.max(axis=0) + 1e-9
    low, high = np.maximum(points.min(axis=0) - margin, 0), points.max(axis=0) + 2 * margin
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    outside = [
        f"{row.name}: {row.report.idle:.3g} idle, {row.report.waiting_time[task]:.2g} h"
        for row in rows
        if not (low[0] <= row.report.idle <= high[0] and low[1] <= row.report.waiting_time[task] <= high[1])
    ]
    if outside:
        text = "\n".join(["off the chart", *outside])
        axes.text(0.98, 0.98, text, transform=axes.transAxes, ha="right", va="top", color="#555555")
