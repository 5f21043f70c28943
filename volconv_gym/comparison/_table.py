"""The result of a comparison: rows to read, print, plot and save."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from volconv_gym._display import Part, document, finite, house_style, png
from volconv_gym._support import InputError
from volconv_gym.comparison._results import Tabular, problem_data, row_data
from volconv_gym.comparison._rows import ComparisonRows
from volconv_gym.comparison._text import comparison_parts, preset_parts
from volconv_gym.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Tabular, ComparisonRows):
    """The result of ``compare``: its rows by name. It prints as a table, in a notebook too.

    Attributes:
        scenario: The scenario or the model that was compared on.
        reference: What gaps are measured from, with its ``name`` and ``cost``: the optimum's row, even if it
            is not shown; else the lower bound; else the row of the best tuned rule; else the first row.
        notes: Why rows are missing, if any are. Each row's report has notes of its own.
    """

    FILES = (*Tabular.FILES, "figure.png")

    def plot(self, x: str | None = None, y: str | None = None) -> "Figure":
        """A matplotlib figure of what each policy does over two counts, fading where little time is spent.

        ``x`` and ``y`` name counts of the model. A scenario has its tasks, ``"customers"``, ``"volunteers"``, each
        ``"<task> crew"`` and ``"stock"``. A count that is left out is chosen for you. With neither, a scenario that
        has crews, a day, or simulated rows gets a figure that suits it better.
        """
        from volconv_gym.comparison._crew_figure import draw_crews
        from volconv_gym.comparison._day_figure import draw_day
        from volconv_gym.comparison._map_figure import draw_maps
        from volconv_gym.comparison._trade_off_figure import draw_trade_off

        if not self:
            raise InputError("the comparison has no rows to draw; give a policy or a baseline")
        with house_style():
            if isinstance(self.scenario, Scenario) and x is None and y is None:
                if self.scenario.assigned:
                    return draw_crews(self)
                if self.scenario.horizon is not None:
                    return draw_day(self)
                if not all(row.report.exact for row in self.values()):
                    return draw_trade_off(self)
            return draw_maps(self, x, y)

    def to_dict(self) -> dict[str, Any]:
        """The content of ``results.json``."""
        return document("comparison", **self._data())

    def _data(self) -> dict[str, Any]:
        reference = self.reference
        return {
            **problem_data(self.scenario),
            **self._settings,
            "reference": reference and reference.name,
            "reference_cost": reference and finite(reference.cost),
            "rows": [row_data(row, self._yardstick) for row in self.values()],
            "notes": list(self.notes),
        }

    def _contents(self) -> list[bytes | str]:
        return [*super()._contents(), png(self.plot())]

    def _parts(self) -> list[Part]:
        return comparison_parts(self)


class PresetComparisons(Tabular, Mapping[str, Comparison]):
    """The result of ``compare_presets``: a ``Comparison`` for each preset. It prints and saves as one table."""

    def __init__(self, tables: Mapping[str, Comparison]) -> None:
        self._tables = dict(tables)

    def __getitem__(self, preset: str) -> Comparison:
        return self._tables[preset]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def to_dict(self) -> dict[str, Any]:
        """The content of ``results.json``."""
        return document("suite", comparisons=[table._data() for table in self.values()])

    def _parts(self) -> list[Part]:
        return preset_parts(list(self.values()))
