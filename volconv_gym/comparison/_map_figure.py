"""What each policy does over two counts, and where the time is spent."""

from itertools import cycle, product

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

_FIRST_OPTION = "#d95f02"
_OTHER_OPTIONS = ("#1f5f99", "#1b9e77", "#7b3294", "#e7298a", "#8c6d31", "#17becf", "#bcbd22", "#252525")
# The share of the time in a cell, and how strong its colour then is.
_SHARES, _STRENGTHS = (1e-5, 1e-3, 3e-2), (0.1, 0.5, 1.0)
# The axes end where no policy spends more than this share of its time further out.
_BEYOND_THE_AXES = 1e-5


def draw_maps(table: ComparisonRows, x: str | None, y: str | None) -> Figure:
    """A panel for each policy. Decisions with different options each get a line of panels."""
    every = [choices_in(row, table.scenario) for row in table.values()]
    x, y = counts_to_draw(every, table.scenario, x, y)
    kinds, others = list(every[0].chances) or [("no decision",)], cycle(_OTHER_OPTIONS)
    colours = {options: [_FIRST_OPTION, *(next(others) for _ in options[1:])] for options in kinds}
    figure, grid = panels(len(kinds) * len(table), 4 if len(kinds) == 1 else len(table), (3.0, 2.6))
    ends = [max(_reach(choices, name) for choices in every) + 0.5 for name in (x, y)]
    for (options, (row, choices)), axes in zip(
        product(kinds, zip(table.values(), every, strict=True)), grid, strict=True
    ):
        image = _image(choices, x, y, options, colours[options])
        axes.imshow(image, origin="lower", aspect="auto", interpolation="nearest")
        axes.set(xlabel=x, ylabel=y, xlim=(-0.5, ends[0]), ylim=(-0.5, ends[1]))
        name = f"{row.name}, median of {len(row.seeds)} seeds" if len(row.seeds) > 1 else row.name
        axes.set_title(f"{name}\n{standing(row, table)}", fontsize=9)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True))
    key = [
        Patch(color=colour, label=name)
        for kind in kinds
        for name, colour in zip(kind, colours[kind], strict=True)
    ]
    for share, strength in zip(_SHARES, _STRENGTHS, strict=True):
        key.append(Patch(facecolor="black", alpha=strength, label=f"{100 * share:g}% of the time"))
    figure.legend(handles=key, loc="outside lower center", ncols=min(len(key), len(table) + 3), frameon=False)
    figure.suptitle(f"{table.scenario.name}: what each policy does, and where the time is spent", fontsize=12)
    return figure


def _reach(choices: Choices, name: str) -> int:
    further_out = np.bincount(choices.counts[name], choices.time)[::-1].cumsum()
    return max(int(np.sum(further_out > _BEYOND_THE_AXES)), 2) - 1


def _image(choices: Choices, x: str, y: str, options: tuple[str, ...], colours: list[str]) -> Array:
    """A cell mixes its options' colours. The floor gives one that is never visited the plain mean of its states."""
    chances = choices.chances.get(options, np.ones((1, 1)))
    taken = np.stack([by_cell(choices, x, y, (choices.time + 1e-30) * chance) for chance in chances], axis=-1)
    asked = taken.sum(axis=-1, keepdims=True)
    mixed = taken / (asked + 1e-300) @ np.array([to_rgb(colour) for colour in colours])
    strength = np.interp(np.log(by_cell(choices, x, y, choices.time) + 1e-30), np.log(_SHARES), _STRENGTHS)
    return np.dstack([mixed.clip(0, 1), np.where(asked[..., 0] > 0, strength, 0)])
