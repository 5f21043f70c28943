"""The cells of a table under our names for its columns, and how their texts are compared."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import pandas as pd

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._records import Rows

# Columns that tell people apart get names that start with this.
PERSON = "person"
TIMES = ("in", "out", "arrived", "started", "ended")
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


def tidy(cell: Any) -> str:
    """A cell as one line of text, which is empty for "NA" and the like."""
    text = " ".join(str(cell).split()).strip("\u200b\ufeff'")
    return "" if text.lower() in _BLANKS else text


def key_of(text: Any) -> str:
    """Headings or labels that differ only in letter case, width, spaces or punctuation have one key."""
    folded = unicodedata.normalize("NFKC", str(text)).casefold()
    return folded if folded.isalnum() else re.sub(r"[\W_]+", "", folded)


def distinct(cells: "pd.Series[Any]") -> tuple[Array, list[str]]:
    """Each cell's place in a list of tidy texts, so that what repeats is read only once."""
    codes, values = pd.factorize(cells)
    return codes, [*map(tidy, values.tolist()), ""]  # a missing cell has the code -1


@dataclass
class Table:
    """``cells`` is indexed by the numbers that a spreadsheet shows. It never gains a column.

    Attributes:
        headings: The file's own heading of each column that was found.
        times: The columns of times that were found. Their cells are dropped once they are read, to save memory.
    """

    kind: str
    cells: pd.DataFrame
    headings: dict[str, str]
    times: frozenset[str] = frozenset()

    def __contains__(self, name: str) -> bool:
        return name in self.cells or name in self.times

    @property
    def people(self) -> list[str]:
        return [name for name in self.headings if name.startswith(PERSON)]

    def column(self, name: str, rows: Rows) -> "pd.Series[Any]":
        """A column's cell in each of ``rows``."""
        return self.cells[name].iloc[self.cells.index.get_indexer(pd.Index(rows.number))]

    def error(self, column: str, rows: Rows, problem: str) -> InputError:
        """Names the first of ``rows``."""
        return InputError(
            f"{self.kind}, row {rows.number.min()}, column {self.headings[column]!r}: {problem}."
        )
