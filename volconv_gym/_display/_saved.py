"""Results as JSON and CSV."""

import csv
import io
import json
import math
import platform
import sys
from importlib.metadata import version
from typing import Any

from volconv_gym._display._text import Part, as_html, as_text
from volconv_gym._support import PathLike, __version__, user_path
from volconv_gym._support.files import check_destination, write_together

FORMAT_VERSION = 1


def document(kind: str, **content: Any) -> dict[str, Any]:
    """``content`` with its format, that format's version, and the versions of the packages."""
    versions = {"volconv-gym": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("gymnasium", "numpy", "scipy", "numba")}
    if "stable_baselines3" in sys.modules:
        versions |= {name: version(name) for name in ("stable-baselines3", "torch")}
    return {"format": f"volconv-{kind}", "version": FORMAT_VERSION, **content, "versions": versions}


def finite(value: float) -> float | None:
    """JSON has no infinity and no NaN, so those become ``None``."""
    return value if math.isfinite(value) else None


class Saved:
    """A result that prints as its ``_parts``, in a terminal and in a notebook, and is saved as JSON and CSV."""

    FILES: tuple[str, ...] = ("results.json", "results.csv")
    _JSON_INDENT: int | None = 2

    def _parts(self) -> list[Part]:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The content of ``results.json``."""
        raise NotImplementedError

    def to_records(self) -> list[dict[str, Any]]:
        """A flat dict for each row, with the columns of ``results.csv``, as ``pandas.DataFrame`` takes them."""
        raise NotImplementedError

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write ``results.json``, ``results.csv`` and, for one comparison, ``figure.png``: all of them or none."""
        paths = [user_path(folder) / name for name in self.FILES]
        check_destination(paths, overwrite)
        write_together(dict(zip(paths, self._contents(), strict=True)))

    def _columns(self, records: list[dict[str, Any]]) -> list[str]:
        return list(dict.fromkeys(column for record in records for column in record))

    def _contents(self) -> list[bytes | str]:
        records, text = self.to_records(), io.StringIO()
        writer = csv.DictWriter(text, self._columns(records))
        writer.writeheader()
        writer.writerows({column: _no_formula(cell) for column, cell in row.items()} for row in records)
        return [json.dumps(self.to_dict(), indent=self._JSON_INDENT, allow_nan=False) + "\n", text.getvalue()]

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())


def _no_formula(cell: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
