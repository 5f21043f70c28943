"""Sentences and grids of cells, shown in a terminal, as plain text or as HTML."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from typing import IO, NamedTuple

_LINE_WIDTH, _MOST_DECIMALS = 80, 7


class Grid(NamedTuple):
    """A table whose first ``labels`` columns are text. A cell's second line, such as an error, is dimmed."""

    headers: list[str]
    rows: list[list[str]]
    labels: int = 1


Part = str | Grid


def to_its_error(value: float, error: float, sign: str = "") -> tuple[str, str]:
    """A simulated figure and its error, both rounded to the error's second digit. ``sign`` may be "+"."""
    if not 0 < error < math.inf:
        return f"{value:{sign}.5g}", f"{error:g}"
    decimals = 1 - math.floor(math.log10(float(f"{error:.2g}")))
    if decimals > _MOST_DECIMALS:
        return f"{value:{sign}.5g}", f"{error:.2g}"
    places = max(decimals, 0)
    return f"{round(value, decimals) + 0.0:{sign}.{places}f}", f"{round(error, decimals):.{places}f}"


def with_blank_lines(groups: Iterable[Sequence[Part]]) -> list[Part]:
    """The groups' parts in order, with a blank line between two groups. Empty parts and groups are left out."""
    parts: list[Part] = []
    for group in groups:
        shown = [part for part in group if part]
        if parts and shown:
            parts.append("")
        parts += shown
    return parts


def show(parts: Sequence[Part], file: IO[str] | None = None) -> None:
    """Print to ``file``, or to stdout. Names are never read as markup, and a narrow terminal never cuts a number."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    # Jupyter sets FORCE_COLOR, which must not put colour codes into a string.
    console = Console(file=file, width=10_000, force_jupyter=False, color_system=None if file else "auto")
    for part in parts:
        if isinstance(part, str):
            print("\n".join(map(_wrapped, part.split("\n"))), file=file)
            continue
        columns = (
            Column(Text(name), justify="left" if at < part.labels else "right")
            for at, name in enumerate(part.headers)
        )
        table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
        for row in part.rows:
            lines = (cell.partition("\n") for cell in row)
            table.add_row(
                *(Text(first).append(line_end + second, "dim") for first, line_end, second in lines)
            )
        console.print(table)


def as_text(parts: Sequence[Part]) -> str:
    """What ``show`` prints, without colour."""
    text = io.StringIO()
    show(parts, text)
    return "\n".join(line.rstrip() for line in text.getvalue().rstrip().splitlines())


def as_html(parts: Sequence[Part]) -> str:
    """For a notebook."""
    # MathJax would read two dollar signs in a name as a formula.
    blocks = (
        f"<div>{escape(part) or '&nbsp;'}</div>" if isinstance(part, str) else _html_table(part)
        for part in parts
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def _html_table(grid: Grid) -> str:
    def line(tag: str, cells: list[str]) -> str:
        texts = (escape(cell).replace("\n", "<br>") for cell in cells)
        sides = ["left"] * grid.labels + ["right"] * len(cells)
        row = (
            f'<{tag} style="text-align:{side}">{text}</{tag}>'
            for side, text in zip(sides, texts, strict=False)
        )
        return f"<tr>{''.join(row)}</tr>"

    body = "".join(line("td", row) for row in grid.rows)
    return f"<table><thead>{line('th', grid.headers)}</thead><tbody>{body}</tbody></table>"


def _wrapped(line: str) -> str:
    return textwrap.fill(
        line, _LINE_WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
