"""Where each policy admits and rejects, on an exact scenario without a horizon."""

import math

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from volconv_gym._display import panels
from volconv_gym._support import Array
from volconv_gym.comparison._rows import ComparisonRows

_REJECT_TO_ADMIT = LinearSegmentedColormap.from_list("decision", ["#d95f02", "#8c8c8c", "#1f5f99"])
_RAREST_DECADE = -5
_FAINTEST = 0.1


def draw_maps(table: ComparisonRows) -> Figure:
    figure, grid = panels(len(table) + 1, 5, (2.7, 2.3))
    for row, axes in zip(table.values(), grid, strict=False):
        assert row._admissions is not None
        admitted, visits = row._admissions
        axes.imshow(
            _shaded(admitted, np.log10(visits)), origin="lower", aspect="auto", interpolation="nearest"
        )
        has_gap = table._yardstick == "optimal" and row is not table.reference and math.isfinite(row.gap)
        axes.set_title(
            f"{row.name}\n"
            + (f"{round(row.gap, 3) + 0.0:.3f}% above optimal" if has_gap else f"cost {row.report.cost:.5g}")
        )
        axes.set(xlabel="customers present", ylabel="volunteers on site")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True))
    shares, decades = np.meshgrid(np.linspace(0, 1, 64), np.linspace(_RAREST_DECADE, -1, 64))
    key = grid[-1]
    key.imshow(_shaded(shares, decades), origin="lower", aspect="auto", extent=(0, 1, _RAREST_DECADE, -1))
    key.set(title="key", xlabel="batches at the door", ylabel="share of time in the cell")
    key.set_xticks([0, 0.5, 1], ["rejected", "half", "admitted"])
    key.set_yticks([_RAREST_DECADE, -3, -1], ["0.001%", "0.1%", "10%"])
    key.set_box_aspect(0.9)
    figure.suptitle(
        f"{table.scenario.name}: where each policy admits (blue) and rejects (orange)", fontsize=12
    )
    return figure


def _shaded(admitted: Array, decade: Array) -> Array:
    image = np.asarray(_REJECT_TO_ADMIT(admitted))
    image[..., 3] = np.interp(decade, [_RAREST_DECADE, -1.5], [_FAINTEST, 1.0])
    return image
