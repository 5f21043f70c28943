"""The fitted model beside the records."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from volconv_gym._display import house_style, panels
from volconv_gym.fitting._measured import Curve
from volconv_gym.fitting._records import HOUR, OpeningHours

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RECORDED, _FITTED = "0.72", "C0"
_TITLE_WIDTH = 34


def draw(name: str, curves: Sequence[Curve], hours: OpeningHours) -> "Figure":
    with house_style():
        figure, all_axes = panels(len(curves), 4, (3.3, 2.6))
        for axes, curve in zip(all_axes, curves, strict=True):
            if curve.unit == "share":
                _lengths(axes, curve)
            else:
                _day(axes, curve, hours)
            axes.set_title(
                textwrap.fill(curve.title, _TITLE_WIDTH), loc="left", fontsize=9, fontweight="bold"
            )
            axes.set_ylim(bottom=0)
        figure.suptitle(textwrap.fill(f"{name}: the fitted model beside the records", 70))
        legend = max(
            (axes.get_legend_handles_labels() for axes in all_axes), key=lambda entries: len(entries[0])
        )
        figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _lengths(axes: "Axes", curve: Curve) -> None:
    longest = curve.x[min(int(np.sum(curve.recorded > 0.002)), len(curve.x) - 1)]
    factor, unit = (60, "minutes") if longest < 2 else (1, "hours")
    x = factor * np.append(0, curve.x)
    axes.fill_between(x, np.append(1, curve.recorded), color=_RECORDED, linewidth=0)
    axes.plot(x, np.append(1, curve.fitted), color=_FITTED)
    axes.set(xlabel=unit, ylabel="share that lasts longer", xlim=(0, factor * longest or 1))


def _day(axes: "Axes", curve: Curve, hours: OpeningHours) -> None:
    if len(curve.x) == len(curve.fitted):
        axes.fill_between(curve.x, curve.recorded, color=_RECORDED, linewidth=0)
        axes.plot(curve.x, curve.fitted, color=_FITTED)
    else:
        axes.stairs(curve.recorded, curve.x, fill=True, color=_RECORDED, label="records")
        axes.stairs(curve.fitted, curve.x, baseline=None, color=_FITTED, linewidth=1.5, label="fitted")
    if curve.errors is not None:
        middles = (curve.x[1:] + curve.x[:-1]) / 2
        axes.errorbar(
            middles, curve.fitted, 2 * curve.errors, fmt="none", color=_FITTED, label="two standard errors"
        )
    length = hours.length / HOUR
    ticks = np.arange(0, length + 1e-9, np.ceil(length / 4))
    axes.set_xticks(ticks, [hours.label(tick * HOUR) for tick in ticks])
    axes.set(ylabel=curve.unit, xlim=(0, length))
