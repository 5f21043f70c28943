"""A table of records, the options for reading it, and its account of every row that was set aside.

A message names a row and a column, and never quotes a cell: any cell may hold a person's name.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volconv_gym._support import Array, InputError

MINUTE, HOUR, DAY = 60, 3_600, 86_400
_BLANKS = {
    "",
    "-",
    "--",
    "–",
    "—",
    "?",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "nat",
    "<na>",
    "none",
    "null",
    "#ref!",
    "#value!",
}


class Options(NamedTuple):
    """The arguments of ``fit`` that settle how its tables are read."""

    columns: Mapping[str, str | None]
    dates: str | None
    numbers: str | None
    encoding: str | None
    timezone: str | None
    blank_ends: str


def option(name: str, value: str) -> str:
    return f'--{name.replace("_", "-")} {value} ({name}="{value}" in Python)'


def column_option(name: str, heading: str | None = "HEADING") -> str:
    return f'--column "{name}={heading or ""}" (columns={{{name!r}: {heading!r}}} in Python)'


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def tidy(cell: Any) -> str:
    """A cell as one line of text, which is empty for "NA" and the like."""
    text = " ".join(str(cell).split()).strip("\u200b\ufeff'")
    return "" if text.lower() in _BLANKS else text


def key_of(text: Any) -> str:
    """Headings or labels that differ only in letter case, width, spaces or punctuation have one key."""
    folded = unicodedata.normalize("NFKC", str(text)).casefold()
    return folded if folded.isalnum() else re.sub(r"[\W_]+", "", folded)


def distinct(cells: "pd.Series[Any] | Array") -> tuple[Array, list[str]]:
    """Each cell's place in a list of tidy texts, so that what repeats is read only once."""
    codes, values = pd.factorize(cells)
    return codes, [*map(tidy, values.tolist()), ""]  # a missing cell has the code -1


@dataclass
class Table:
    """``rows`` is indexed by the numbers that a spreadsheet shows. Times become seconds on the wall clock."""

    kind: str
    rows: pd.DataFrame
    headings: dict[str, str]
    notes: list[str] = field(default_factory=list)

    def tell(self, which: Any, what: str) -> None:
        """Note how many rows ``what`` is true of."""
        if len(found := self.rows.index[np.asarray(which)]):
            first = f"{'the first is ' * (len(found) > 1)}row {found.min()}"
            self.notes.append(f"{self.kind}: {counted(len(found), 'row')} ({first}) {what}.")

    def leave_out(self, which: Any, why: str) -> None:
        self.tell(which, f"left out: {why}")
        self.rows = self.rows[~np.asarray(which)].copy()
        if self.rows.empty:
            raise InputError("\n".join([f"{self.kind}: no row is left to fit.", *self.notes]))

    def error(self, column: str, which: Any, problem: str) -> InputError:
        row = self.rows.index[np.asarray(which)].min()
        return InputError(f"{self.kind}, row {row}, column {self.headings[column]!r}: {problem}.")
