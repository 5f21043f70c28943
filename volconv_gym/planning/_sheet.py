"""Lay a plan out: as parts for a terminal or a notebook, and as one page to print."""

import math
from collections.abc import Callable
from html import escape
from typing import NamedTuple
from unicodedata import east_asian_width

from volconv_gym._display import Grid, Part
from volconv_gym.planning import _words as words
from volconv_gym.planning._figure import WIDTH, figure
from volconv_gym.planning._findings import Findings
from volconv_gym.planning._numbers import task_table, what_if_table

# In points, inside the margins: the width of A4 and the height of Letter, the lesser of each.
_PAGE_WIDTH, _PAGE_HEIGHT = 527, 723
_TYPE_SIZES = [quarter / 4 for quarter in range(44, 11, -1)]
_LINE = 1.3
# The heights in `_Block`s follow these rules, so change the two together.
_STYLE = """
@page { margin: 12mm }
body { font: 11pt/1.3 Arial, Helvetica, "Liberation Sans", sans-serif; color: #111; background: #fff;
  max-width: 200mm; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1, h2, p, ul { margin: 0; padding: 0 }
h1 { font-size: 1.6em }
h2 { font-size: 1.15em; margin: .7em 0 .2em; color: #17608f }
p { margin-top: .3em }
.verdict { border-left: .4em solid #2d7a3e; padding-left: .7em }
.verdict.short { border-color: #b3261e }
.verdict b { display: block; font-size: 1.2em }
ul { list-style: none; column-gap: 1em }
li { break-inside: avoid }
svg { display: block; width: 100%; max-width: 60em; margin-top: .7em }
table { width: 100%; table-layout: fixed; border-collapse: collapse }
th, td { padding: .1em 0 .1em .6em; text-align: right; vertical-align: top; border-bottom: 1px solid #ccc }
th { vertical-align: bottom; border-color: #111 }
tr > :first-child { width: 33%; padding-left: 0; text-align: left }
small { display: inline-block }
small, .small { font-size: .8em; color: #444 }
"""
_BY_TASK, _WHAT_IF = "What customers can expect", "Under this plan, if arrivals differ"


class _Block(NamedTuple):
    """Some HTML, and from the page's width to a generous guess at its height, both in ems."""

    html: str
    height: Callable[[float], float]


def as_parts(plan: Findings) -> list[Part]:
    lines, how = words.door(plan)
    sections: list[list[Part]] = [
        [*words.verdict(plan)],
        [*(f"{label}: {line}" for label, line in lines), how],
        [task_table(plan), words.worst_hour(plan)],
        [f"{_WHAT_IF}:", what_if_table(plan)],
        [*(f"Note: {note}" for note in words.notes(plan)), words.small_print(plan)],
    ]
    return [part for section in sections for part in ("", *filter(None, section))][1:]


def as_sheet(plan: Findings) -> str:
    """The page has no script to measure it, so the size of its print follows from a count of its lines."""
    title, (lines, how), (svg, height) = (
        f"Volunteer plan: {plan.scenario.name}",
        words.door(plan),
        figure(plan),
    )
    blocks = [
        _text("h1", title, 1.6),
        _verdict(plan),
        _text("h2", "At the door", 1.15, 1.1),
        _instructions(lines),
        _text("p", how),
        _Block(svg, lambda width: 0.7 + min(width, 60) * height / WIDTH),
        _text("p", words.worst_hour(plan)),
        _text("h2", _BY_TASK, 1.15, 1.1),
        _table(task_table(plan)),
        _text("h2", _WHAT_IF, 1.15, 1.1),
        _table(what_if_table(plan)),
        *(_text("p", f"Note: {note}", 0.8) for note in words.notes(plan)),
        _text("p", words.small_print(plan), 0.8),
    ]
    fitting = (
        size
        for size in _TYPE_SIZES
        if size * sum(block.height(_PAGE_WIDTH / size) for block in blocks) <= _PAGE_HEIGHT
    )
    size = next(fitting, _TYPE_SIZES[-1])
    printed = (
        f"body {{ font-size: {size}pt; max-width: {_PAGE_WIDTH}pt; margin: 0 auto; padding: 0 }} "
        f"ul {{ columns: {_columns(lines, _PAGE_WIDTH / size)} }}"
    )
    body = "\n".join(block.html for block in blocks if block.html)
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">\n<title>{escape(title)}</title>\n'
        f"<style>{_STYLE}@media print {{ {printed} }}\n</style>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )


def _ems(text: str) -> float:
    """A little more than the width of a text."""
    return sum(
        1.0 if east_asian_width(letter) in "WF" or letter in "MWmw%@…" else 0.76 if letter.isupper() else 0.5
        for letter in text
    )


def _height(text: str, width: float, size: float = 1.0) -> float:
    return size * _LINE * math.ceil(size * _ems(text) / width)


def _text(tag: str, text: str, size: float = 1.0, margins: float = 0.3) -> _Block:
    if not text:
        return _Block("", lambda width: 0.0)
    style = ' class="small"' if size < 1 else ""
    return _Block(f"<{tag}{style}>{escape(text)}</{tag}>", lambda width: margins + _height(text, width, size))


def _verdict(plan: Findings) -> _Block:
    headline, backing = words.verdict(plan)
    is_short = plan.meets_target is False or any(plan._outcome.growing)
    return _Block(
        f'<p class="verdict{" short" * is_short}"><b>{escape(headline)}</b> {escape(backing)}</p>',
        lambda width: 0.3 + _height(headline, width - 2, 1.2) + _height(backing, width - 2),
    )


def _columns(lines: list[tuple[str, str]], width: float) -> int:
    """As many as leave each instruction on one line."""
    return max(int(width // (1 + max(_ems(": ".join(line)) for line in lines))), 1)


def _instructions(lines: list[tuple[str, str]]) -> _Block:
    items = "".join(f"<li><b>{escape(label)}:</b> {escape(line)}</li>" for label, line in lines)
    return _Block(
        f"<ul>{items}</ul>",
        lambda width: (
            math.ceil(len(lines) / _columns(lines, width))
            * max(_height(": ".join(line), width) for line in lines)
        ),
    )


def _table(grid: Grid) -> _Block:
    """The first column takes a third of the width, and the others share the rest."""

    def cell(text: str) -> str:
        value, *rest = map(escape, text.split("\n"))
        return f"<td>{value}{''.join(f' <small>{line}</small>' for line in rest)}</td>"

    def height(width: float) -> float:
        widths = [width / 3] + [width * 2 / 3 / (len(grid.headers) - 1) - 0.6] * (len(grid.headers) - 1)
        return sum(0.35 + max(map(_height, row, widths)) for row in (grid.headers, *grid.rows))

    head = "".join(f"<th>{escape(header)}</th>" for header in grid.headers)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>\n" for row in grid.rows)
    return _Block(f"<table><tr>{head}</tr>\n{body}</table>", height)
