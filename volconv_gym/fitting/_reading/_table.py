"""The cells of a table under our names for its columns, and how their texts are compared."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._records import Rows

# Columns that tell people apart get names that start with this.
PERSON = "person"
# The columns of times, in the order in which they are read. The last is split off a tally's range, such as 9:00-9:30.
TIMES = ("in", "out", "arrived", "started", "ended", "gave_up", "interval_end")
# What decoding leaves of a byte that is not UTF-8.
GARBLED = re.compile(r"\\x[89a-f][0-9a-f]|\ufffd")
# A part of a heading in brackets.
REMARK = r"\([^()]*\)|\[[^\[\]]*\]"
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


def one_line(heading: Any) -> str:
    """A heading as a message shows it. A control character could steer a terminal, or break a saved file."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(heading)).split())


def number_in(text: str) -> float:
    """The number, 0 or more, that a cell holds with a decimal point or comma; otherwise NaN."""
    text = unicodedata.normalize("NFKC", text).lower()
    return float(text.replace(",", ".")) if re.fullmatch(r"\+?\d*[.,]?\d+(e[+-]?\d\d?)?", text) else math.nan


def label_key(text: Any) -> str:
    """The same key for labels that differ only in letter case or spaces. "<18" and ">18" stay different."""
    return "".join(unicodedata.normalize("NFC", str(text)).casefold().split())


def heading_key(text: Any) -> str:
    """As ``label_key``, but headings may also differ in punctuation and in the width of their letters."""
    letters = unicodedata.normalize("NFKC", str(text)).casefold()
    return "".join(letter for letter in letters if unicodedata.category(letter)[0] in "LMN")


def with_plain_plurals(heading: Any) -> str:
    """A heading with "minutes" for "minute(s)", so that its "(s)" is not taken for seconds."""
    return re.sub(r"(?i)(day|hour|hr|minute|min|second|sec) ?\(s\)", r"\1s", str(heading))


def distinct(cells: "pd.Series[Any]") -> tuple[Array, list[str]]:
    """Each cell's index into a list of the distinct tidy texts, and that list, so that each text is parsed once."""
    codes, values = pd.factorize(cells)
    return codes, [*map(tidy, values.tolist()), ""]  # a missing cell has the code -1


@dataclass
class Table:
    """The columns in use. ``cells`` is indexed by the row numbers that a spreadsheet shows.

    Attributes:
        header: The whole row of headings.
        headings: The file's own heading of each column that was found.
        hidden_rows: The numbers of the rows that a workbook does not show.
        times: The columns of times that were found. Their cells are dropped once they are read, to save memory.
    """

    kind: str
    cells: pd.DataFrame
    header: Sequence[Any]
    headings: dict[str, str]
    hidden_rows: Sequence[int]
    times: frozenset[str] = frozenset()

    def __contains__(self, name: str) -> bool:
        return name in self.cells or name in self.times

    @property
    def has_waits(self) -> bool:
        return "started" in self or "wait" in self

    @property
    def has_ends(self) -> bool:
        return any(name in self for name in ("out", "hours", "ended", "work"))

    @property
    def has_work(self) -> bool:
        return self.has_ends and (self.has_waits or "work" in self)

    @property
    def people(self) -> list[str]:
        return [name for name in self.headings if name.startswith(PERSON)]

    def column(self, name: str, rows: Rows) -> "pd.Series[Any]":
        """A column's cell in each of ``rows``."""
        return self.cells[name].iloc[self.cells.index.get_indexer(pd.Index(rows.number))]

    def error(self, column: str, rows: Rows, problem: str) -> InputError:
        """An error that names the column and the first of ``rows``."""
        return InputError(
            f"{self.kind}, row {rows.number.min()}, column {self.headings[column]!r}: {problem}."
        )
