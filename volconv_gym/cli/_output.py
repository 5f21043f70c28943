"""What a command has to say, and how it reaches the terminal."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

from rich.console import Console
from rich.measure import Measurement
from rich.table import Table


class Output(NamedTuple):
    """``data`` is printed with ``--json``; otherwise ``parts`` are, in order."""

    data: dict[str, Any]
    parts: Sequence[str | Table]

    def show(self) -> None:
        for part in self.parts:
            if isinstance(part, str):
                print(part)
            else:
                print_table(part)


def print_table(table: Table) -> None:
    """Names are never read as markup, and a narrow terminal never cuts a number."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not any(column.overflow == "fold" for column in table.columns):
        needed = Measurement.get(console, console.options.update_width(10_000), table).maximum
        console.width = max(console.width, needed)
    console.print(table)


def status(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
