"""One learner's results beside others: the gap on each preset, and the score."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from volconv_gym._display import house_style, panels
from volconv_gym._support import Array
from volconv_gym.suite._protocol import reference

# In percent. The axis is linear below the first of these, and larger gaps than the second are drawn at the second.
_SMALL_GAP, _HIGHEST_GAP = 0.1, 1_000


class BudgetResult(NamedTuple):
    """One learner's results at one budget.

    Attributes:
        scores: Each seed's mean score on the presets that are shown; ``None`` if some of those presets are missing.
        gaps: For each preset, each seed's gap.
    """

    steps: int
    scores: Array | None
    gaps: dict[str, Array]


def draw(lines: dict[str, list[BudgetResult]], own: str, presets: Sequence[str]) -> Figure:
    """A line for each label. The ``own`` label gets a star if it has only one point."""
    with house_style():
        figure, (score_panel, *gap_panels) = panels(len(presets) + 1, 4, (3.1, 2.6))
        for number, (name, points) in enumerate(lines.items()):
            style: dict[str, Any] = {"color": f"C{number}", "marker": "o", "markersize": 3}
            if name == own and len(points) == 1:
                style = {"color": "black", "marker": "*", "markersize": 10}
            scores = [(one.steps, one.scores) for one in points if one.scores is not None]
            is_drawn = any(preset in one.gaps for one in points for preset in presets)
            _draw_series(score_panel, scores, np.mean, label=name if is_drawn else None, **style)
            for preset, axes in zip(presets, gap_panels, strict=True):
                gaps = [
                    (one.steps, one.gaps[preset].clip(max=_HIGHEST_GAP))
                    for one in points
                    if preset in one.gaps
                ]
                _draw_series(axes, gaps, np.median, **style)
        score_panel.set(title="score", ylabel="mean over these presets", ylim=(0, 1.05))
        for preset, axes in zip(presets, gap_panels, strict=True):
            _finish_gaps(axes, preset)
        budgets = [one.steps for points in lines.values() for one in points]
        for axes in (score_panel, *gap_panels):
            axes.set(xscale="log", xlabel="steps", xlim=(min(budgets) / 1.6, max(budgets) * 1.6))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.xaxis.set_minor_formatter(NullFormatter())
        handles = [*score_panel.get_legend_handles_labels()[0], *gap_panels[0].get_legend_handles_labels()[0]]
        figure.legend(
            handles=handles, loc="outside lower center", ncols=min(len(presets) + 1, 4), frameon=False
        )
        figure.suptitle("The mean score, the median gap, and their range over seeds", fontsize=12)
    return figure


def _draw_series(axes: Axes, points: list[tuple[int, Array]], centre: Any, **style: Any) -> None:
    points = sorted(points, key=lambda point: point[0])
    steps = [step for step, _ in points]
    axes.plot(steps, [centre(values) for _, values in points], linewidth=1.2, **style)
    lows, highs = ([end(values) for _, values in points] for end in (np.min, np.max))
    axes.vlines(steps, lows, highs, color=style["color"], alpha=0.4, linewidth=2)


def _finish_gaps(axes: Axes, preset: str) -> None:
    best = reference(preset)
    for label, cost, dashes in (("best rule", best.best_rule_cost, "--"), ("admit all", best.naive, ":")):
        axes.axhline(best.gap(cost), color="#555555", linestyle=dashes, linewidth=1, label=label)
    axes.set_yscale("symlog", linthresh=_SMALL_GAP, linscale=0.5)
    lowest, highest = axes.dataLim.intervaly
    axes.set(
        title=preset,
        ylabel=f"above the {best.kind}",
        ylim=(min(1.5 * lowest, 0) if lowest < _SMALL_GAP else lowest / 2, 2 * highest),
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, position: f"{value:g}%"))
