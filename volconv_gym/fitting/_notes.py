"""The notes of a fit, and the words for naming an option in them.

A message names a row and a column, and never quotes a cell: any cell may hold a person's name.
"""

from typing import Any, TypeVar

import numpy as np

from volconv_gym._support import InputError
from volconv_gym.fitting._records import Rows

AnyRows = TypeVar("AnyRows", bound=Rows)
_THIN = 30


class Notes:
    """Accounts for every row that was set aside, and for whatever else may mislead."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def add(self, text: str) -> None:
        self.texts.append(text)

    def about(self, rows: Rows, which: Any, what: str) -> None:
        """Note how many rows ``what`` is true of, and which is the first."""
        numbers = rows.number[np.asarray(which)]
        if len(numbers):
            first = f"the first is row {numbers.min()}" if len(numbers) > 1 else f"row {numbers.min()}"
            self.add(f"{rows.kind}: {counted(len(numbers), 'row')} ({first}) {what}.")

    def leave_out(self, rows: AnyRows, which: Any, why: str) -> AnyRows:
        """The other rows."""
        if not np.any(which):
            return rows
        self.about(rows, which, f"left out: {why}")
        if np.all(which):
            raise InputError("\n".join([f"{rows.kind}: no row is left to fit.", *self.texts]))
        return rows.where(~np.asarray(which))

    def warn_if_thin(self, what: str, count: int, unit: str) -> None:
        if count < _THIN:
            self.add(f"Thin data: {what} rests on only {count} {unit}. It and its error are rough.")


def option(name: str, value: str) -> str:
    return f'--{name.replace("_", "-")} {value} ({name}="{value}" in Python)'


def column_option(name: str, heading: str | None = "HEADING") -> str:
    return f'--column "{name}={heading or ""}" (columns={{{name!r}: {heading!r}}} in Python)'


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
