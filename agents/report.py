"""A sweep's summary table and learning curves."""

import io
import math
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

Record = dict[str, Any]
Baselines = dict[str, dict[str, float]]


def _by_variant(records: list[Record], scenario: str) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for record in records:
        if record["scenario"] == scenario:
            groups.setdefault(record["variant"], []).append(record)
    return groups


def _measure(costs: Any, baselines: Baselines) -> Any:
    """The percent above optimal where the optimum is known, and otherwise the cost."""
    return (
        100 * (np.asarray(costs) / baselines["optimal"]["cost"] - 1)
        if "optimal" in baselines
        else np.asarray(costs)
    )


def summary_markdown(records: list[Record], references: dict[str, Baselines]) -> str:
    algorithm = records[0]["algorithm"]
    lines = [
        f"# {algorithm.upper()} on the suite",
        "",
        f"Written by `python agents/train_{algorithm}.py`. Percentages are exact gaps to the optimum.",
        "Other figures are simulated costs ± their standard error.",
        "",
        "| scenario | policy | seeds | steps | median | best | worst | longest run |",
        "|---|---|--:|--:|--:|--:|--:|--:|",
    ]
    for scenario, baselines in references.items():
        form = "{:.3f}%" if "optimal" in baselines else "{:.4f} ± {:.4f}"
        for variant, group in _by_variant(records, scenario).items():
            values = _measure([record["cost"] for record in group], baselines)
            ranked = [form.format(values[at], group[at]["stderr"]) for at in np.argsort(values)]
            median = form.format(np.median(values), np.median([record["stderr"] for record in group]))
            steps, seconds = group[0]["curve"][-1][0], max(record["seconds"] for record in group)
            lines.append(
                f"| {scenario} | {algorithm.upper()}, {variant} | {len(group)} | {steps / 1e6:.1f}M "
                f"| {median} | {ranked[0]} | {ranked[-1]} | {seconds:.0f} s |"
            )
        for name, score in baselines.items():
            if name != "optimal":
                value = form.format(_measure(score["cost"], baselines), score["stderr"])
                lines.append(f"| {scenario} | {name} | | | {value} | | | |")
    return "\n".join([*lines, "", f"![Learning curves]({algorithm}.png)", ""])


def curves_png(records: list[Record], references: dict[str, Baselines]) -> bytes:
    lines = math.ceil(len(references) / 4)
    columns = math.ceil(len(references) / lines)
    figure = Figure(figsize=(max(3.7 * columns, 8.5), 3.3 * lines + 0.4), layout="constrained")
    for number, (scenario, baselines) in enumerate(references.items(), start=1):
        axes = figure.add_subplot(lines, columns, number, title=scenario, xlabel="steps")
        _draw_curves(axes, _by_variant(records, scenario), baselines)
    figure.suptitle(f"{records[0]['algorithm'].upper()} while it learns: the median and range over seeds")
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def _draw_curves(axes: Axes, groups: dict[str, list[Record]], baselines: Baselines) -> None:
    for variant, group in groups.items():
        curves = np.array([record["curve"] for record in group], float)
        # An unstable policy has an infinite cost, and is drawn off the top.
        steps, values = curves[0, :, 0], np.minimum(_measure(curves[..., 1], baselines), 1e4)
        axes.plot(steps, np.median(values, axis=0), label=variant)
        axes.fill_between(steps, values.min(axis=0), values.max(axis=0), alpha=0.2, linewidth=0)
    rules = {
        name: float(_measure(score["cost"], baselines))
        for name, score in baselines.items()
        if name != "optimal"
    }
    for (name, value), style in zip(rules.items(), cycle(["--", ":", "-.", "-"])):
        axes.axhline(value, color="#555555", linestyle=style, linewidth=1, label=name)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(FuncFormatter(lambda value, position: ""))
    if "optimal" in baselines:
        axes.set(yscale="log", ylabel="above optimal")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, position: f"{value:g}%"))
        axes.yaxis.set_minor_formatter(FuncFormatter(lambda value, position: ""))
    else:
        best = min(rules.values())
        axes.set(ylabel="simulated cost per hour", ylim=(0.92 * best, 1.35 * best))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(fontsize=8, framealpha=0.85, edgecolor="none")
