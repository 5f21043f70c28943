"""The result of a comparison: rows to read, print, plot and save."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volconv_gym._support import PathLike
from volconv_gym._support.files import check_destination, write_together
from volconv_gym.baselines import LowerBound
from volconv_gym.comparison import _results, _text
from volconv_gym.comparison._canvas import png
from volconv_gym.comparison._display import Part, Shown
from volconv_gym.comparison._rows import Row, Yardstick
from volconv_gym.scenario import Scenario, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Results(Shown):
    """What one comparison and those of all presets share."""

    FILES: tuple[str, ...] = _results.TABLE_FILES

    def to_dict(self) -> dict[str, Any]:
        """The content of ``results.json``."""
        raise NotImplementedError

    def to_records(self) -> list[dict[str, Any]]:
        """A flat dict for each row, with the columns of ``results.csv``: ``pandas.DataFrame(table.to_records())``."""
        return _results.records(self.to_dict())

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write ``results.json``, ``results.csv`` and, for one scenario, ``figure.png``: all of them or none."""
        paths = [Path(folder) / name for name in self.FILES]
        check_destination(paths, overwrite)
        write_together(dict(zip(paths, self._contents(), strict=True)))

    def _contents(self) -> list[bytes | str]:
        return list(_results.table_files(self.to_dict()))


class Comparison(_Results, Mapping[str, Row]):
    """The result of ``compare``: its rows by name. It prints as a table, in a notebook too.

    Attributes:
        scenario: What was compared on.
        reference: What gaps are measured from, with its ``name`` and ``cost``: the optimum's row, even if it
            is not shown; else the lower bound; else the row of the best tuned rule; else the first row.
        notes: Why rows are missing, if any are. Each row's report has notes of its own.
    """

    FILES = (*_results.TABLE_FILES, "figure.png")

    def __init__(
        self,
        scenario: Scenario,
        rows: Sequence[Row],
        reference: Row | LowerBound | None,
        notes: Sequence[str],
        settings: dict[str, Any],
    ) -> None:
        self.scenario, self.notes, self._settings = scenario, tuple(notes), settings
        self._rows = {row.name: _measured(row, reference or rows[0]) for row in rows}
        self._yardstick: Yardstick = "bound" if isinstance(reference, LowerBound) else "row"
        if reference is not None and settings["method"] == "exact":
            self._yardstick = "optimal"
        reference = reference or next(iter(rows), None)
        self.reference = (
            self._rows.get(reference.name, reference) if isinstance(reference, Row) else reference
        )

    def __getitem__(self, name: str) -> Row:
        if name not in self._rows:
            raise KeyError(f"there is no row named {name!r}. {suggest(str(name), self._rows)}")
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def plot(self) -> "Figure":
        """A matplotlib figure: where each policy admits, the course of a day, or waiting against idling."""
        from volconv_gym.comparison._figures import draw

        return draw(self)

    def to_dict(self) -> dict[str, Any]:
        """The content of ``results.json``."""
        return _results.document("comparison", **self._data())

    def _data(self) -> dict[str, Any]:
        reference = self.reference
        return {
            "scenario": self.scenario.to_dict(),
            **self._settings,
            "reference": reference and reference.name,
            "reference_cost": reference and _results.finite(reference.cost),
            "rows": [_results.row_data(row, self._yardstick) for row in self.values()],
            "notes": list(self.notes),
        }

    def _contents(self) -> list[bytes | str]:
        return [*super()._contents(), png(self.plot())]

    def _parts(self) -> list[Part]:
        return _text.comparison_parts(self)


class PresetComparisons(_Results, Mapping[str, Comparison]):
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
        return _results.document("suite", comparisons=[table._data() for table in self.values()])

    def _parts(self) -> list[Part]:
        return _text.preset_parts(list(self.values()))


def _measured(row: Row, reference: Row | LowerBound) -> Row:
    best = reference.report if isinstance(reference, Row) else reference
    return replace(row, gap=row.report.gap(best), difference=row.report.difference(best))
