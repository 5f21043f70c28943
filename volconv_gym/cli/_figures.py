"""The figure of a comparison: policy maps, the trade-off, or the day."""

import io
import math
import warnings

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from volconv_gym._support import Array
from volconv_gym.cli._comparison import Comparison, Row
from volconv_gym.evaluation import PROFILE_DAYS, admission_boundary, admission_map
from volconv_gym.scenario import periods

_REJECT_TO_ADMIT = LinearSegmentedColormap.from_list("decision", ["#d95f02", "#8c8c8c", "#1f5f99"])
_RAREST_DECADE = -5
_FAINTEST = 0.1
_MARKERS = "osD^vP*Xph"
_MOST_TASK_PANELS = 4


def figure_png(comparison: Comparison) -> bytes:
    # Dollar signs in a name are not mathematics, and a letter that the font lacks is no reason to warn.
    style = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if comparison.scenario.horizon is not None:
            figure = _day(comparison)
        else:
            figure = _maps(comparison) if comparison.reference.report.exact else _trade_off(comparison)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()


def _panels(count: int, most_columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    lines = math.ceil(count / most_columns)
    columns = math.ceil(count / lines)
    figure = Figure(figsize=(max(size[0] * columns, 7), size[1] * lines + 0.8), layout="constrained")
    return figure, [figure.add_subplot(lines, columns, number + 1) for number in range(count)]


def _maps(comparison: Comparison) -> Figure:
    figure, panels = _panels(len(comparison.rows) + 1, 5, (2.7, 2.3))
    for row, axes in zip(comparison.rows, panels, strict=False):
        admitted, visits = admission_map(row.policy, comparison.scenario, row.deterministic)
        axes.imshow(
            _shaded(admitted, np.log10(visits)), origin="lower", aspect="auto", interpolation="nearest"
        )
        gap = row.report.gap(comparison.reference.report)
        has_gap = row is not comparison.reference and math.isfinite(gap)
        axes.set_title(
            f"{row.name}\n"
            + (f"{max(gap, 0):.3f}% above optimal" if has_gap else f"cost {row.report.cost:.5g}")
        )
        axes.set(xlabel="customers present", ylabel="volunteers on site")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True))
    shares, decades = np.meshgrid(np.linspace(0, 1, 64), np.linspace(_RAREST_DECADE, -1, 64))
    key = panels[-1]
    key.imshow(_shaded(shares, decades), origin="lower", aspect="auto", extent=(0, 1, _RAREST_DECADE, -1))
    key.set(title="key", xlabel="batches at the door", ylabel="share of time in the cell")
    key.set_xticks([0, 0.5, 1], ["rejected", "half", "admitted"])
    key.set_yticks([_RAREST_DECADE, -3, -1], ["0.001%", "0.1%", "10%"])
    key.set_box_aspect(0.9)
    figure.suptitle(
        f"{comparison.scenario.name}: where each policy admits (blue) and rejects (orange)", fontsize=12
    )
    return figure


def _shaded(admitted: Array, decade: Array) -> Array:
    image = np.asarray(_REJECT_TO_ADMIT(admitted))
    image[..., 3] = np.interp(decade, [_RAREST_DECADE, -1.5], [_FAINTEST, 1.0])
    return image


def _trade_off(comparison: Comparison) -> Figure:
    tasks = comparison.scenario.tasks
    figure, panels = _panels(len(tasks), _MOST_TASK_PANELS, (4.6, 3.8))
    for index, (task, axes) in enumerate(zip(tasks, panels, strict=True)):
        for number, row in enumerate(comparison.rows):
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
                label=f"{row.name}: " + ("unstable" if report.unstable else f"cost {report.cost:.3f}"),
            )
        _fit_trade_off(axes, [row for row in comparison.rows if not row.report.unstable], index)
        axes.set(title=task.name, xlabel="idle volunteers", ylabel="mean wait, hours")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(
        f"{comparison.scenario.name}: waiting against idle volunteers, with 95% intervals", fontsize=12
    )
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


def _day(comparison: Comparison) -> Figure:
    scenario = comparison.scenario
    figure, panels = _panels(len(scenario.tasks) + 2, 2 if len(scenario.tasks) <= 2 else 3, (4.8, 2.9))
    *queue_panels, crew_panel, boundary_panel = panels
    profiles = [(row, row.profile) for row in comparison.rows if row.profile is not None]
    most = (
        scenario.volunteers.max_on_site
        or math.ceil(max(profile.means[:, 0].max() for _, profile in profiles)) + 5
    )
    for row, profile in profiles:
        is_reference = row is comparison.reference
        style = {"color": "black", "linewidth": 2.2} if is_reference else {"linewidth": 1.3}
        for axes, series in zip([crew_panel, *queue_panels], profile.means.T, strict=True):
            axes.plot(profile.hours, series, label=f"{row.name}: cost {row.report.cost:.2f}", **style)
        boundary_panel.plot(profile.hours, admission_boundary(row.policy, scenario, profile, most), **style)
    for task, axes in zip(scenario.tasks, queue_panels, strict=True):
        axes.set(title=f"queue: {task.name}", ylabel="expected customers")
    crew_panel.set(title="volunteers on site", ylabel="expected volunteers")
    boundary_panel.set(
        title="admission boundary: commonest batch, expected queues", ylabel="admits while fewer on site than"
    )
    boundary_panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in panels:
        axes.set(xlabel="hour", xlim=(0, scenario.horizon), ylim=(0, None))
        for period in periods(scenario)[1:]:
            axes.axvline(period.start, color="#dddddd", linewidth=1, zorder=0)
    figure.legend(*crew_panel.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    source = "" if comparison.reference.report.exact else f", means of {PROFILE_DAYS:,} simulated days"
    figure.suptitle(
        f"{scenario.name}: the day under each policy{source} (grey lines: rates change)", fontsize=12
    )
    return figure
