"""One learner's results beside others: the gap on each preset, and the score."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from volconv_gym._support import Array
from volconv_gym.comparison import house_style, panels
from volconv_gym.suite._protocol import reference

if TYPE_CHECKING:
    from volconv_gym.suite._results import Results

# In percent. The axis is linear below the first, and a gap above the second is drawn there.
_SMALL_GAP, _HIGHEST_GAP = 0.1, 1_000


def draw(own: "Results", lines: dict[str, list["Results"]]) -> Figure:
    """A line for each label, through the budgets of its results."""
    styles: list[dict[str, Any]] = [
        {"color": "black", "marker": "*", "markersize": 10}
        if group == [own]
        else {"color": f"C{number}", "marker": "o", "markersize": 3}
        for number, group in enumerate(lines.values())
    ]
    with house_style():
        figure, (score_panel, *gap_panels) = panels(len(own.presets) + 1, 4, (3.1, 2.6))
        for (name, group), style in zip(lines.items(), styles, strict=True):
            # A mean over other presets would not be the same score.
            alike = [one for one in group if set(own.presets) <= set(one.presets)]
            scores = [(one.steps, _seed_means(one, own.presets)) for one in alike]
            _draw_series(score_panel, scores, np.mean, label=name, **style)
            for preset, axes in zip(own.presets, gap_panels, strict=True):
                gaps = [
                    (one.steps, np.minimum(one.gaps[preset], _HIGHEST_GAP))
                    for one in group
                    if preset in one.presets
                ]
                _draw_series(axes, gaps, np.median, **style)
        score_panel.set(title="score", ylabel="mean over these presets", ylim=(0, 1.05))
        for preset, axes in zip(own.presets, gap_panels, strict=True):
            _finish_gaps(axes, preset)
        budgets = [one.steps for group in lines.values() for one in group]
        for axes in (score_panel, *gap_panels):
            axes.set(xscale="log", xlabel="steps", xlim=(min(budgets) / 1.6, max(budgets) * 1.6))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.xaxis.set_minor_formatter(NullFormatter())
        handles = [*score_panel.get_legend_handles_labels()[0], *gap_panels[0].get_legend_handles_labels()[0]]
        figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
        figure.suptitle("After each budget: the median gap, and the range over seeds", fontsize=12)
    return figure


def _seed_means(results: "Results", presets: Sequence[str]) -> Array:
    """A run that is missing counts as its preset's mean."""
    scores = results.scores[:, [results.presets.index(preset) for preset in presets]]
    return np.asarray(np.where(np.isnan(scores), np.nanmean(scores, axis=0), scores).mean(axis=1))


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
