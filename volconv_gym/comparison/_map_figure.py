"""What each policy does over two counts, and where the time is spent."""

from itertools import cycle

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from volconv_gym._display import panels
from volconv_gym._support import Array
from volconv_gym.comparison._choices import by_cell, choices_in, counts_to_draw
from volconv_gym.comparison._rows import ComparisonRows
from volconv_gym.comparison._text import standing
from volconv_gym.evaluation import Choices
from volconv_gym.models import is_day

_FIRST_OPTION = "#d95f02"
_OTHER_OPTIONS = ("#1f5f99", "#1b9e77", "#7b3294", "#e7298a", "#8c6d31", "#17becf", "#bcbd22", "#252525")
# The share of the time in a cell, and how strong its colour then is.
_SHARES, _STRENGTHS = (1e-5, 1e-3, 3e-2), (0.1, 0.5, 1.0)
# An axis reaches this many times as far as the count within which each policy spends all but 1% of its time.
_MARGIN, _TAIL = 1.5, 0.01
_STRIPES = 10


def draw_maps(table: ComparisonRows, x: str | None, y: str | None) -> Figure:
    """A panel for each policy. Decisions with different options each get their own line of panels, and counts."""
    every = [choices_in(row, table.scenario) for row in table.values()]
    kinds, others = list(every[0].chances) or [("no decision",)], cycle(_OTHER_OPTIONS)
    columns = min(len(table), 4) if len(kinds) == 1 else len(table)
    figure, grid = panels(len(kinds) * len(table), columns, (3.3, 2.7))
    key, places = [], iter(grid)
    for options in kinds:
        colours = [_FIRST_OPTION, *(next(others) for _ in options[1:])]
        key += [Patch(color=colour, label=name) for name, colour in zip(options, colours, strict=True)]
        counts = counts_to_draw(every, options, table.scenario, x, y)
        xlim, ylim = ((-0.5, max(_reach(choices, name) for choices in every) + 0.5) for name in counts)
        for row, choices in zip(table.values(), every, strict=True):
            axes, image = next(places), _image(choices, *counts, options, colours)
            extent = (-0.5, image.shape[1] - 0.5, -0.5, image.shape[0] / _STRIPES - 0.5)
            axes.imshow(image, origin="lower", aspect="auto", interpolation="nearest", extent=extent)
            axes.set(xlabel=counts[0], ylabel=counts[1], xlim=xlim, ylim=ylim)
            name = (
                f"{row.name} (drawn: the median of {len(row.seeds)} seeds)"
                if len(row.seeds) > 1
                else row.name
            )
            axes.set_title(f"{name}\n{standing(row, table)}", fontsize=9)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(5, integer=True))
    # On a day, batches come more often in some hours than in others.
    whole = "decisions" if is_day(table.scenario) else "time"
    for share, strength in zip(_SHARES, _STRENGTHS, strict=True):
        key.append(Patch(facecolor="black", alpha=strength, label=f"{100 * share:g}% of the {whole}"))
    figure.legend(handles=key, loc="outside lower center", ncols=2 * columns - 1, frameon=False)
    figure.suptitle(
        f"{table.scenario.name}: actions by their share of each cell, and time spent", fontsize=12
    )
    return figure


def _reach(choices: Choices, name: str) -> int:
    further_out = np.bincount(choices.counts[name], choices.time)[::-1].cumsum()
    return min(round(_MARGIN * np.sum(further_out > _TAIL)), len(further_out) - 1)


def _image(choices: Choices, x: str, y: str, options: tuple[str, ...], colours: list[str]) -> Array:
    """Each cell is split into stripes, which the options share by how often they are taken there.

    The floor gives a cell that is never visited the plain mean of its states.
    """
    chances = choices.chances.get(options, np.ones((1, 1)))
    taken = np.cumsum([by_cell(choices, x, y, (choices.time + 1e-30) * chance) for chance in chances], axis=0)
    middles = 1 - (np.arange(_STRIPES)[:, None] + 0.5) / _STRIPES  # so that the first option is on top
    option = (taken[:, :, None] < middles * taken[-1, :, None]).sum(axis=0).reshape(-1, taken.shape[2])
    strength = np.interp(np.log(by_cell(choices, x, y, choices.time) + 1e-30), np.log(_SHARES), _STRENGTHS)
    opacity = np.where(taken[-1] > 0, strength, 0).repeat(_STRIPES, axis=0)
    return np.dstack([np.array([to_rgb(colour) for colour in colours])[option], opacity])
