"""Read the cells of a CSV file, a workbook or a DataFrame."""

import csv
import io
import json
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from volconv_gym._support import InputError, PathLike, user_path
from volconv_gym.fitting._notes import option
from volconv_gym.fitting._reading._headings import HEAD_ROWS, Header, best_header, column_positions
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._table import Table, one_line
from volconv_gym.fitting._reading._workbook import read_workbook

Source = PathLike | pd.DataFrame
MAX_ROWS, MAX_BYTES = 2_000_000, 250_000_000
_HEAD_LETTERS = 100_000


def read_table(kind: str, source: Source, options: Options) -> Table:
    """Read the columns that are used, under our names for them."""
    hidden_rows: list[int] = []
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(allow_duplicates=True) if any(source.index.names) else source
        header: Sequence[Any] = list(frame.columns)
        cells = frame.set_axis(range(len(header)), axis=1).set_axis(pd.RangeIndex(2, 2 + len(frame)))
    elif isinstance(source, str | os.PathLike):
        raw, worksheet = _content(kind, os.fspath(source))
        if raw.startswith(b"PK\3\4"):
            found, cells, hidden_rows = read_workbook(kind, raw, worksheet, options)
        else:
            found, cells = _read_csv(kind, _decoded(raw, options), options)
        header = found.cells
    else:
        raise InputError(f"{kind} must be a file's path or a DataFrame; got {type(source).__name__}")
    places = column_positions(kind, header, options.columns, options.only)
    if not 0 < len(cells) <= MAX_ROWS:
        raise InputError(f"{kind}: a table must have 1 to {MAX_ROWS:,} rows below its header.")
    headings = {name: one_line(header[at]) for name, at in places.items()}
    return Table(
        kind, cells[list(places.values())].set_axis(list(places), axis=1), header, headings, hidden_rows
    )


def _content(kind: str, name: str) -> tuple[bytes, str]:
    """A file's bytes, and the worksheet that follows a # in its name."""
    found = re.fullmatch(r"(.*\.xls[xm])#(.+)", name, re.IGNORECASE)
    path = user_path(found[1] if found else name)
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as failure:
        raise InputError(f"{kind}: {path} cannot be read: {failure.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{kind}: {path} is past the limit of {MAX_BYTES:,} bytes. Keep only the latest months."
        )
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{kind}: {path} is an old or a locked workbook. Save it as .xlsx, with no password."
        )
    return raw, found[2] if found else ""


def _decoded(raw: bytes, options: Options) -> str:
    encoding = options.encoding or json.detect_encoding(raw)
    try:
        # Bytes of an unknown code page stay distinct, and do no harm unless they are in a task's name.
        return io.TextIOWrapper(io.BytesIO(raw), encoding, errors="backslashreplace").read()
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}; try {option('encoding', 'cp1252')}") from None


def _read_csv(kind: str, text: str, options: Options) -> tuple[Header, pd.DataFrame]:
    lines = text[:_HEAD_LETTERS].split("\n")[: 2 * HEAD_ROWS]
    headers = {
        mark: best_header(kind, _record_from_each_line(lines, mark), options.columns) for mark in ",;\t|"
    }
    separator = max(headers, key=lambda mark: headers[mark].quality)
    header = headers[separator]
    used = sorted(set(column_positions(kind, header.cells, options.columns, options.only).values()))
    text = _with_ditto_marks_quoted(text.split("\n", header.number - 1)[-1], separator)
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            usecols=used,
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            nrows=MAX_ROWS + 1,
        )
    except ValueError as failure:
        found = re.search(r"row (\d+)", str(failure))
        where = f" in row {int(found[1]) + header.number}" if found else ""
        raise InputError(
            f'{kind}: the file cannot be read as CSV. Is a quotation mark (") left open{where}?'
        ) from None
    if len(cells) < text.count("\n", 0, -1):
        _refuse_swallowed_rows(kind, text, separator, header)
    numbers = pd.RangeIndex(header.number + 1, header.number + 1 + len(cells))
    return header, cells.set_axis(used, axis=1).set_axis(numbers)


def _refuse_swallowed_rows(kind: str, text: str, separator: str, header: Header) -> None:
    """A quotation mark that is left open makes one cell of all the rows up to the next such mark."""
    mark = re.escape(separator)
    lines_within_cells = 0
    for quoted in re.finditer(f'(?:^|(?<={mark})) *"(?:[^"]+|"")*+"', text, re.MULTILINE):
        cell = quoted[0]
        holds_a_row = cell.count(separator) >= len(header.cells) - 1 and re.search(
            rf'{mark}"*\d|\n"*\d', cell
        )
        if "\n" in cell and holds_a_row:
            row = header.number + text.count("\n", 0, quoted.start()) - lines_within_cells
            raise InputError(
                f'{kind}, row {row}: a quotation mark (") is left open, and hides the rows below. Close or delete it.'
            )
        lines_within_cells += cell.count("\n")


def _record_from_each_line(lines: list[str], separator: str) -> Iterator[list[str]]:
    """The CSV record that starts at each line, parsed afresh from there.

    A quoted heading may hold a line break, and a title above the header may leave a quotation mark open.
    """
    for first in range(len(lines)):
        yield next(
            csv.reader((f"{line}\n" for line in lines[first:]), delimiter=separator, skipinitialspace=True)
        )


def _with_ditto_marks_quoted(text: str, separator: str) -> str:
    """Quote each lone quotation mark. Typed for "same as above", it would open a quotation and swallow the row."""
    if '"' not in text:
        return text
    inside = f"[^{re.escape(separator)}\n]"
    mended, count = re.subn(f'"(?<!{inside}")(?!{inside})', '""""', text)
    # An odd number of marks on any line shows that some of them do close quotations.
    return mended if count and not any(line.count('"') % 2 for line in mended.split("\n")) else text
