"""The notes of a fit, and the words for naming an option in them.

A message names a row and a column, and never quotes a cell: any cell may hold a person's name.
"""

import math
from typing import Any, TypeVar

import numpy as np

from volconv_gym._support import InputError
from volconv_gym.fitting._records import Rows

AnyRows = TypeVar("AnyRows", bound=Rows)
_THIN = 30
# A note's effect is about the share by which it may move a result. These are the marks on that scale.
SLIGHT, WEIGHTY, DISAGREEMENT, FIRST = 0.001, 0.1, 10.0, 100.0


class Notes:
    """Accounts for every row that was set aside, and for whatever else may mislead."""

    def __init__(self) -> None:
        self._effects: dict[str, float] = {}

    def add(self, text: str, effect: float) -> None:
        self._effects[text] = effect

    def ranked(self, least: float = 0.0) -> list[str]:
        """The notes with at least this effect, the weightiest first."""
        texts = [text for text, effect in self._effects.items() if effect >= least]
        return sorted(texts, key=lambda text: -self._effects[text])

    def about(self, rows: Rows, which: Any, what: str, severity: float = 1.0) -> None:
        """Note how many rows ``what`` is true of. Its effect is their share, times ``severity``."""
        numbers = np.unique(rows.number[np.asarray(which)])
        if len(numbers):
            first = f"the first is row {numbers[0]}" if len(numbers) > 1 else f"row {numbers[0]}"
            self.add(
                f"{rows.kind}: {counted(len(numbers), 'row')} ({first}) {what}.", severity * np.mean(which)
            )

    def leave_out(self, rows: AnyRows, which: Any, why: str, severity: float = 1.0) -> AnyRows:
        """The other rows."""
        if not np.any(which):
            return rows
        self.about(rows, which, f"left out: {why}", severity)
        if np.all(which):
            raise InputError("\n".join([f"{rows.kind}: no row is left to fit.", *self.ranked()]))
        return rows.where(~np.asarray(which))

    def warn_if_thin(self, what: str, count: int, unit: str) -> None:
        if count < _THIN:
            text = f"Thin data: {what} rests on only {count} {unit}. It and its error are rough."
            self.add(text, 0.2 / math.sqrt(count + 1))


def option(name: str, value: str) -> str:
    return f'--{name.replace("_", "-")} {value} ({name}="{value}" in Python)'


def column_option(name: str, heading: str | None = "HEADING") -> str:
    return f'--column "{name}={heading or ""}" (columns={{{name!r}: {heading!r}}} in Python)'


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
