"""Read the cells of a CSV file, a workbook or a DataFrame."""

import csv
import io
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from itertools import islice
from typing import Any

import pandas as pd

from volconv_gym._support import InputError, PathLike, require_extra, user_path
from volconv_gym.fitting._notes import option
from volconv_gym.fitting._reading._headings import choose, lacking, matches
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._table import Table
from volconv_gym.scenario import encoding_of

Source = PathLike | pd.DataFrame
MAX_ROWS, MAX_BYTES = 2_000_000, 250_000_000
_HEAD_ROWS, _HEAD_LETTERS = 50, 100_000


def read_table(kind: str, source: Source, options: Options) -> Table:
    """The columns that are used, under our names."""
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(allow_duplicates=True) if any(source.index.names) else source
        header: Sequence[Any] = list(frame.columns)
        places = choose(kind, header, options.columns)
        cells, above = frame.set_axis(range(len(header)), axis=1), 1
    elif isinstance(source, str | os.PathLike):
        raw, worksheet = _content(kind, os.fspath(source))
        is_workbook = raw.startswith(b"PK\3\4")
        cells, header, above = (
            _workbook(kind, raw, worksheet, options) if is_workbook else _text(kind, raw, options)
        )
        places = choose(kind, header, options.columns)
    else:
        raise InputError(f"{kind} must be a file's path or a DataFrame; got {type(source).__name__}")
    if not 0 < len(cells) <= MAX_ROWS:
        raise InputError(f"{kind}: a table must have 1 to {MAX_ROWS:,} rows below its header.")
    rows = cells[list(places.values())].set_axis(list(places), axis=1)
    rows.index = pd.RangeIndex(above + 1, above + 1 + len(rows))
    return Table(kind, rows, {name: str(header[at]).strip() for name, at in places.items()})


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
        raise InputError(f"{kind}: {path} is past the limit of {MAX_BYTES:,} bytes. Keep the latest months.")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{kind}: {path} is an old or a locked workbook. Save it as .xlsx, with no password."
        )
    return raw, found[2] if found else ""


def _header(kind: str, rows: Iterable[Sequence[Any]], options: Options) -> tuple[Any, Sequence[Any], int]:
    """How well the likeliest header fits, that header, and its row number."""
    ranked = [((False, 0), (), 0)] + [
        ((not lacking(kind, found), len(found)), row, number)
        for number, row in enumerate(islice(rows, _HEAD_ROWS), start=1)
        if (found := matches(kind, row, options.columns))
    ]
    return max(ranked, key=lambda entry: entry[0])


def _text(kind: str, raw: bytes, options: Options) -> tuple[pd.DataFrame, Sequence[Any], int]:
    try:
        # Bytes of an unknown code page stay distinct, and do no harm unless they are in a task's name.
        text = raw.decode(options.encoding or encoding_of(raw), errors="backslashreplace").lstrip("\ufeff")
    except LookupError:
        raise InputError(
            f"there is no encoding {options.encoding!r}; try {option('encoding', 'cp1252')}"
        ) from None
    text = (
        text.replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .replace("\0", "")
        .rstrip("\x1a")
    )
    lines = text[:_HEAD_LETTERS].split("\n")[:_HEAD_ROWS]
    by_separator = {
        mark: _header(
            kind, (next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in lines), options
        )
        for mark in ",;\t|"
    }
    separator = max(by_separator, key=lambda mark: by_separator[mark][0])
    _, header, above = by_separator[separator]
    used = set(choose(kind, header, options.columns).values())
    body = io.BytesIO(text.split("\n", above - 1)[-1].encode())
    del text
    try:
        cells = pd.read_csv(
            body,
            sep=separator,
            usecols=sorted(used),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            nrows=MAX_ROWS + 1,
        )
    except ValueError as failure:
        where = f" in row {int(found[1]) + above}" if (found := re.search(r"row (\d+)", str(failure))) else ""
        raise InputError(f'{kind}: this is no CSV table. Is a quotation mark (") left open{where}?') from None
    return cells.set_axis(sorted(used), axis=1), header, above


def _workbook(
    kind: str, raw: bytes, wanted: str, options: Options
) -> tuple[pd.DataFrame, Sequence[Any], int]:
    require_extra("openpyxl", "fit", "Reading a workbook")
    try:
        with warnings.catch_warnings(), closing(pd.ExcelFile(io.BytesIO(raw), engine="openpyxl")) as book:
            warnings.simplefilter("ignore")  # about styles, and some quote a cell

            def read(number: int, rows: int) -> pd.DataFrame:
                return pd.read_excel(book, number - 1, header=None, dtype=object, na_filter=False, nrows=rows)

            headers = {
                number: _header(kind, read(number, _HEAD_ROWS).to_numpy().tolist(), options)
                for number, title in enumerate(book.sheet_names, start=1)
                if wanted in ("", str(number), title)
            }
            if not headers:
                raise InputError(f"{kind}: the workbook has no worksheet {wanted!r}.")
            fitting = [number for number, (rank, _, _) in headers.items() if rank[0]]
            if len(fitting) > 1:
                raise InputError(
                    f"{kind}: the worksheets {' and '.join(map(str, fitting))} could each be the table. Put them on "
                    f"one, or add its number to the file's name, as in book.xlsx#{fitting[0]}."
                )
            number = max(headers, key=lambda number: headers[number][0])
            _, header, above = headers[number]
            return read(number, above + MAX_ROWS + 1).iloc[above:], header, above
    except (InputError, MemoryError):
        raise
    except Exception:  # each library under the reader has errors of its own, which may quote a cell
        raise InputError(
            f"{kind}: the file is damaged, or no Excel workbook. Save it as .xlsx or CSV."
        ) from None
