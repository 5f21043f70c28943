"""The sheet's HTML and its style. The file needs no other, and has no script."""

from collections.abc import Sequence
from html import escape

from volconv_gym._display import Grid, Part

# With more rows than this, the door's table is set in smaller type, so that it stays on its page.
_MOST_LARGE_ROWS = 12
_STYLE = """
@page { margin: 12mm }
body { font: 11pt/1.3 Arial, Helvetica, "Liberation Sans", sans-serif; color: #111; background: #fff;
  max-width: 200mm; margin: 2em auto; padding: 0 .8em; overflow-wrap: break-word }
section + section { margin-top: 2em; border-top: 2px dashed #999; padding-top: 2em }
h1, h2, p, figure { margin: 0 }
header { display: flex; flex-wrap: wrap; justify-content: space-between; align-items: baseline; column-gap: 1em }
h1 { font-size: 1.6em; min-width: 0 }
h2 { font-size: 1.15em; margin: .7em 0 .2em; color: #17608f; break-after: avoid }
p { margin-top: .3em }
.verdict { border-left: .4em solid #2d7a3e; padding-left: .7em; margin: .5em 0 }
.verdict.amber { border-color: #d99000 }
.verdict.red { border-color: #b3261e }
.verdict b { display: block; font-size: 1.2em }
.scrolls { overflow-x: auto; break-inside: avoid }
table { width: 100%; border-collapse: collapse }
th, td { padding: .1em 0 .1em .5em; text-align: right; vertical-align: top; border-bottom: 1px solid #ccc }
th { vertical-align: bottom; border-color: #111 }
.label { text-align: left }
tr > :first-child { padding-left: 0 }
td > span, small { display: inline-block; white-space: nowrap }
small, .small { font-size: .8em; color: #444 }
figure svg { width: 100%; height: auto; margin-top: .6em }
#door { font-size: 13pt }
.rule { font-size: 1.7em; font-weight: bold; margin: .6em 0 .3em }
.limits { font-size: 1.5em; margin-bottom: .6em }
.limits.long { font-size: 1em }
.order { font-size: 1.25em; font-weight: bold; margin: .8em 0 .6em }
@media screen and (max-width: 600px) {
  #door { font-size: 10pt }
  #manager table { font-size: .85em }
  small { display: block }
}
@media print {
  body { max-width: none; margin: 0; padding: 0 }
  section + section { break-before: page; margin: 0; border: 0; padding: 0 }
  #manager { font-size: 8pt; line-height: 1.2 }
  .scrolls { overflow: visible }
}
"""


def html_document(title: str, door: Sequence[str], manager: Sequence[str]) -> str:
    """Each page is a list of blocks of HTML."""
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            *('<section id="door">', *door, "</section>"),
            *('<section id="manager">', *manager, "</section>"),
            "</body>\n</html>\n",
        ]
    )


def title(text: str, date: str) -> str:
    return f"<header><h1>{escape(text)}</h1> <b>{escape(date)}</b></header>"


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, kind: str = "") -> str:
    """``kind`` is a class of the style."""
    if not text:
        return ""
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def boxed(headline: str, texts: Sequence[str], colour: str) -> str:
    return f'<div class="verdict {colour}"><b>{escape(headline)}</b> {" ".join(map(paragraph, texts))}</div>'


def block(part: Part) -> str:
    return _table(part, "scrolls") if isinstance(part, Grid) else paragraph(part)


def limits(grid: Grid) -> str:
    return _table(grid, "limits long" if len(grid.rows) > _MOST_LARGE_ROWS else "limits")


def _table(grid: Grid, kind: str) -> str:
    def cell(column: int, text: str) -> str:
        if column < grid.labels:
            return f'<td class="label">{escape(text)}</td>'
        value, *rest = map(escape, text.split("\n"))
        return f"<td><span>{value}</span>{''.join(f' <small>{line}</small>' for line in rest)}</td>"

    head = "".join(
        f'<th class="label">{escape(text)}</th>' if column < grid.labels else f"<th>{escape(text)}</th>"
        for column, text in enumerate(grid.headers)
    )
    body = "".join(f"<tr>{''.join(cell(*entry) for entry in enumerate(row))}</tr>\n" for row in grid.rows)
    return f'<div class="{kind}"><table><tr>{head}</tr>\n{body}</table></div>'
