"""The notes of a fit, and the words for naming an option in them.

A message names a row and a column, and never quotes a cell: any cell may hold a person's name.
"""

import math
from typing import Any, TypeVar

import numpy as np

from volconv_gym._support import InputError
from volconv_gym.fitting._records import Rows

AnyRows = TypeVar("AnyRows", bound=Rows)
# An estimate from fewer events than this gets a note.
_FEW_EVENTS = 30
# A note's effect is roughly the share by which it may move a result. Notes are ranked by it.
MINOR, MAJOR = 0.001, 0.1
# These two rank above any such share.
DISAGREEMENT, DAYS_DIFFER = 10.0, 100.0


class Notes:
    """Accounts for every row that was set aside, and for whatever else may mislead."""

    def __init__(self) -> None:
        self._effects: dict[str, float] = {}

    def copy(self) -> "Notes":
        notes = Notes()
        notes._effects = dict(self._effects)
        return notes

    def add(self, text: str, effect: float) -> None:
        self._effects[text] = effect

    def ranked(self, least: float = 0.0) -> list[str]:
        """The notes with at least this effect, the largest effect first."""
        texts = [text for text, effect in self._effects.items() if effect >= least]
        return sorted(texts, key=lambda text: -self._effects[text])

    def about(self, rows: Rows, which: Any, sentence: str, severity: float = 1.0) -> None:
        """Add a note that counts the rows in the mask ``which``, if there are any.

        ``sentence`` says what is true of each such row. The note's effect is their share of all rows × ``severity``.
        """
        numbers = np.unique(rows.number[np.asarray(which)])
        if not len(numbers):
            return
        if len(numbers) == 1:
            place = f"row {numbers[0]}"
        else:
            place = f"{len(numbers):,} rows (the first is row {numbers[0]})"
        self.add(f"{rows.kind}, {place}: {sentence}.", severity * np.mean(which))

    def leave_out(self, rows: AnyRows, which: Any, sentence: str, severity: float = 1.0) -> AnyRows:
        """Return the rows that are not in the mask ``which``, and add a note about those that are."""
        if not np.any(which):
            return rows
        self.about(rows, which, sentence, severity)
        if np.all(which):
            raise InputError("\n".join([f"{rows.kind}: no row is left to fit.", *self.ranked()]))
        return rows.where(~np.asarray(which))

    def warn_if_thin(self, what: str, count: int, noun: str) -> None:
        """Add a note if the estimate of ``what`` rests on few events."""
        if count < _FEW_EVENTS:
            text = f"Thin data: the estimate of {what} rests on only {counted(count, noun)}, so it is rough."
            self.add(text, 0.2 / math.sqrt(count + 1))


def option(name: str, value: str) -> str:
    """How to give an option, both to the command and in Python."""
    return f'--{name.replace("_", "-")} {value} ({name}="{value}" in Python)'


def column_option(name: str, heading: str | None = "HEADING") -> str:
    """How to name a column, both to the command and in Python. With ``None``, how to ignore it."""
    return f'--column "{name}={heading or ""}" (columns={{{name!r}: {heading!r}}} in Python)'


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
