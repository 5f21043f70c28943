"""Blocks of HTML that know their own height, and pages whose type is small enough to fit on one sheet."""

import math
from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple
from unicodedata import east_asian_width

from volconv_gym._display import Grid

# In points, inside the margins. A4 is the narrower paper and Letter the shorter, so this fits on both.
_PAGE_WIDTH, _PAGE_HEIGHT = 527, 723
_TYPE_SIZES = [quarter / 4 for quarter in range(44, 11, -1)]
_LINE = 1.3
# In ems: the width of a lookup table's first column, that of each other column, and the gap between two tables.
_LABEL_WIDTH, _COLUMN_WIDTH, _LOOKUP_GAP = 6, 3.7, 1.5
# The blocks' estimated heights follow this style, so change the two together.
_STYLE = """
@page { margin: 12mm }
body { font: 11pt/1.3 Arial, Helvetica, "Liberation Sans", sans-serif; color: #111; background: #fff;
  max-width: 200mm; margin: 2em auto; padding: 0 .8em; overflow-wrap: break-word }
section + section { margin-top: 2em; border-top: 2px dashed #999; padding-top: 2em }
h1, h2, p, ul, figure { margin: 0; padding: 0 }
header { display: flex; flex-wrap: wrap; justify-content: space-between; align-items: baseline; column-gap: 1em }
header b { font-size: 1.15em }
h1 { font-size: 1.6em; min-width: 0 }
h2 { font-size: 1.15em; margin: .7em 0 .2em; color: #17608f }
p { margin-top: .3em }
.verdict { border-left: .4em solid #2d7a3e; padding-left: .7em; margin-top: .3em }
.verdict.amber { border-color: #d99000 }
.verdict.red { border-color: #b3261e }
.verdict b { display: block; font-size: 1.2em }
ul { list-style: none; column-gap: 1em }
li { break-inside: avoid }
.scrolls { overflow-x: auto }
table { width: 100%; border-collapse: collapse }
th, td { padding: .1em 0 .1em .5em; text-align: right; vertical-align: top; border-bottom: 1px solid #ccc }
th { vertical-align: bottom; border-color: #111 }
tr > :first-child { padding-left: 0; text-align: left }
td.long { overflow-wrap: anywhere }
td span, small { display: inline-block; white-space: nowrap }
small, .small { font-size: .8em; color: #444 }
.lookup { display: flex; flex-wrap: wrap; gap: .5em 1.5em; margin-top: .4em }
.lookup > div { flex: 1 1 var(--table-width) }
.lookup td, .lookup th { padding: 0 .2em }
.lookup tr:nth-child(even) { background: #eef3f7; print-color-adjust: exact }
figure { padding-top: .6em }
figcaption span { display: inline-block; margin-left: .8em; font-size: .85em }
.plot { display: block; overflow: visible; width: calc(100% - 4em); height: 5em; margin: .6em 1.4em 1.8em 2.6em }
.plot text { font-size: .85em }
.bars { display: grid; grid-template-columns: auto 1fr auto; gap: 0 .6em; align-items: center }
.bars svg { width: 100%; height: 1.3em }
@media screen and (max-width: 600px) {
  table { font-size: .85em }
  small { display: block }
  .lookup th { font-size: .85em; padding: 0 .1em }
}
@media print {
  body { max-width: 527pt; margin: 0 auto; padding: 0 }
  section + section { break-before: page; margin: 0; border: 0; padding: 0 }
  .scrolls { overflow: visible }
}
"""


class Block(NamedTuple):
    """Some HTML, and a function from the page's width to a generous guess at the block's height, both in ems."""

    html: str
    height: Callable[[float], float]


def html_document(title: str, pages: Sequence[Sequence[Block]]) -> str:
    """The pages as one HTML file. It has no script to measure them, so each page's type size is from an estimate."""
    sizes, sections = [], []
    for number, blocks in enumerate(pages, start=1):
        sizes.append(f"#page-{number} {{ font-size: {_type_size(blocks)}pt }}")
        sections.append(
            "\n".join([f'<section id="page-{number}">', *(one.html for one in blocks), "</section>"])
        )
    body = "\n".join(sections)
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">\n<title>{escape(title)}</title>\n'
        f"<style>{_STYLE}@media print {{ {' '.join(sizes)} }}\n</style>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )


def _type_size(blocks: Sequence[Block]) -> float:
    def fits(size: float) -> bool:
        return size * sum(block.height(_PAGE_WIDTH / size) for block in blocks) <= _PAGE_HEIGHT

    return next(filter(fits, _TYPE_SIZES), _TYPE_SIZES[-1])


def _ems(text: str) -> float:
    """A little more than the width of a text."""

    def width(letter: str) -> float:
        if east_asian_width(letter) in "WF" or letter in "MWmw%@…":
            return 1.0
        return 0.76 if letter.isupper() else 0.5

    return sum(map(width, text))


def text_height(text: str, width: float, size: float = 1.0) -> float:
    return size * _LINE * math.ceil(size * _ems(text) / width)


def title(text: str, date: str) -> Block:
    return Block(
        f"<header><h1>{escape(text)}</h1> <b>{escape(date)}</b></header>",
        lambda width: 1.6 * _LINE * math.ceil((1.6 * _ems(text) + 1 + 1.15 * _ems(date)) / width),
    )


def heading(text: str) -> Block:
    return Block(f"<h2>{escape(text)}</h2>", lambda width: 1.1 + text_height(text, width, 1.15))


def paragraph(text: str) -> Block:
    return Block(f"<p>{escape(text)}</p>", lambda width: 0.3 + text_height(text, width))


def small_paragraph(text: str) -> Block:
    return Block(f'<p class="small">{escape(text)}</p>', lambda width: 0.3 + text_height(text, width, 0.8))


def boxed(headline: str, texts: Sequence[str], colour: str) -> Block:
    paragraphs = [paragraph(text) for text in texts]
    return Block(
        f'<div class="verdict {colour}"><b>{escape(headline)}</b> {" ".join(one.html for one in paragraphs)}</div>',
        lambda width: (
            0.3 + text_height(headline, width - 2, 1.2) + sum(one.height(width - 2) for one in paragraphs)
        ),
    )


def labelled_lines(lines: Sequence[tuple[str, str]]) -> Block:
    """A list, in as many columns as leave each entry on one line."""
    longest = max((": ".join(line) for line in lines), key=_ems)
    column_width = math.ceil(_ems(longest))
    items = "".join(f"<li><b>{escape(label)}:</b> {escape(line)}</li>" for label, line in lines)

    def height(width: float) -> float:
        columns = max((width + 1) // (column_width + 1), 1)
        return math.ceil(len(lines) / columns) * text_height(longest, width)

    return Block(f'<ul style="columns: {column_width}em">{items}</ul>', height)


def table(grid: Grid) -> Block:
    """A table. Its height assumes that the first column gets a third of the width; a browser may give it more."""

    def height(width: float) -> float:
        others = len(grid.headers) - 1
        widths = [width / 3] + [width * 2 / 3 / others - 0.5] * others
        return sum(0.35 + max(map(text_height, row, widths)) for row in (grid.headers, *grid.rows))

    return Block(_table_html(grid, [escape(header) for header in grid.headers]), height)


def lookup_tables(grids: Sequence[Grid]) -> Block:
    """Narrow tables with short cells, side by side where there is room."""
    tables = (
        _table_html(grid, [escape(one).replace("\n", "<br>") for one in grid.headers]) for grid in grids
    )
    table_width = math.ceil(_LABEL_WIDTH + _COLUMN_WIDTH * (len(grids[0].headers) - 1))
    header_lines = max(len(header.split()) for grid in grids for header in grid.headers)

    def height(width: float) -> float:
        side_by_side = max((width + _LOOKUP_GAP) // (table_width + _LOOKUP_GAP), 1)
        return math.ceil(len(grids) / side_by_side) * (0.6 + 1.42 * (header_lines + len(grids[0].rows)))

    return Block(
        f'<div class="lookup" style="--table-width: {table_width}em">{"".join(tables)}</div>', height
    )


def _table_html(grid: Grid, headers: list[str]) -> str:
    def label_cell(text: str) -> str:
        # Only a word that could never fit a phone may break in the middle.
        is_long = any(_ems(word) > 8 for word in text.split())
        return f'<td class="long">{escape(text)}</td>' if is_long else f"<td>{escape(text)}</td>"

    def cell(text: str) -> str:
        value, *rest = map(escape, text.split("\n"))
        return f"<td><span>{value}</span>{''.join(f' <small>{line}</small>' for line in rest)}</td>"

    head = "".join(f"<th>{header}</th>" for header in headers)
    body = "".join(f"<tr>{label_cell(label)}{''.join(map(cell, rest))}</tr>\n" for label, *rest in grid.rows)
    return f'<div class="scrolls"><table><tr>{head}</tr>\n{body}</table></div>'
