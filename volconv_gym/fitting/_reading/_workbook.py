"""Read a worksheet as its author sees it: with merged cells filled, and hidden rows known."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple
from xml.etree.ElementTree import iterparse

import pandas as pd

from volconv_gym._support import InputError, require_extra
from volconv_gym.fitting._reading._headings import HEAD_ROWS, Header, best_header, column_positions
from volconv_gym.fitting._reading._options import Options

# A stray cell far to the right must not make every row that wide.
_HEAD_COLUMNS = 1_024


class Worksheet(NamedTuple):
    """``cells`` has the columns in use, by position, and the rows that are not empty, by row number."""

    header: Header
    cells: pd.DataFrame
    hidden_rows: list[int]


class _Markup(NamedTuple):
    """What openpyxl leaves out when it streams a worksheet. Cells are named as in "B7" and "B7:B9"."""

    merged: list[str]
    hidden_rows: list[int]
    formulas_without_value: list[str]


def read_workbook(kind: str, raw: bytes, wanted: str, options: Options, most_rows: int) -> Worksheet:
    """``wanted`` is a worksheet's number or title, or empty for the one that has the table."""
    require_extra("openpyxl", "fit", "Reading a workbook")
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are about styles, and some of them quote a cell
            with closing(openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)) as book:
                worksheet, header = _pick(kind, book.worksheets, wanted, options)
                return _read(kind, worksheet, header, options, most_rows)
    except (InputError, MemoryError, ImportError):
        raise
    except Exception:  # each library under the reader has errors of its own, which may quote a cell
        raise InputError(
            f"{kind}: the file is damaged, or is not an Excel workbook. Save it as .xlsx or CSV."
        ) from None


def _pick(kind: str, worksheets: Sequence[Any], wanted: str, options: Options) -> tuple[Any, Header]:
    headers = {}
    for number, worksheet in enumerate(worksheets, start=1):
        if wanted in ("", str(number), worksheet.title):
            worksheet.reset_dimensions()  # a file may state any size
            rows = worksheet.iter_rows(max_row=HEAD_ROWS, max_col=_HEAD_COLUMNS, values_only=True)
            headers[number] = best_header(kind, map(_without_blank_end, rows), options.columns)
    if not headers:
        raise InputError(f"{kind}: the workbook has no worksheet {wanted!r}.")
    number = max(headers, key=lambda number: headers[number].quality)
    # A worksheet competes with the best one only if it has at least two of our columns, or as many as the best.
    enough = min(headers[number].quality, (True, 2))
    rivals = [number for number, header in headers.items() if header.quality[0] and header.quality >= enough]
    if len(rivals) > 1:
        raise InputError(
            f"{kind}: the worksheets {' and '.join(map(str, rivals))} could each be the table. Put their "
            "rows on one worksheet, or add a worksheet's number to the file's name, as in "
            f"book.xlsx#{rivals[0]}."
        )
    return worksheets[number - 1], headers[number]


def _without_blank_end(row: Sequence[Any]) -> list[Any]:
    length = max((at + 1 for at, cell in enumerate(row) if cell is not None), default=0)
    return ["" if cell is None else cell for cell in row[:length]]


def _read(kind: str, worksheet: Any, header: Header, options: Options, most_rows: int) -> Worksheet:
    from openpyxl.utils import range_boundaries

    used = sorted(set(column_positions(kind, header.cells, options.columns, options.only).values()))
    rows = dict(_rows(worksheet, header.number + 1, used, most_rows))
    markup = _markup(worksheet)
    for name in markup.formulas_without_value:
        column, row, _, _ = range_boundaries(name)
        if column - 1 in used and row > header.number:
            raise InputError(
                f"{kind}: the cell {name} has a formula with no stored value. Open the workbook in a spreadsheet "
                "program and save it, so that its formulas are computed."
            )
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=used, dtype=object)
    for name in markup.merged:
        left, top, right, bottom = range_boundaries(name)
        # A label that is merged across columns is a heading within the table, and no value.
        if left == right and left - 1 in used and top in rows:
            cells.loc[top:bottom, left - 1] = rows[top][used.index(left - 1)]
    return Worksheet(header, cells, markup.hidden_rows)


def _rows(worksheet: Any, first: int, used: list[int], most_rows: int) -> Iterator[tuple[int, list[Any]]]:
    found = 0
    for number, row in enumerate(
        worksheet.iter_rows(min_row=first, max_col=used[-1] + 1, values_only=True), first
    ):
        if row.count(None) < len(row) and found <= most_rows:
            found += 1
            yield number, ["" if row[at] is None else row[at] for at in used]


def _markup(worksheet: Any) -> _Markup:
    found, row = _Markup([], [], []), 0
    with worksheet._get_source() as source:
        for _, element in iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                found.merged.append(element.attrib["ref"])
            elif tag == "c" and len(element) and element[0].tag.endswith("}f"):
                # A formula whose result is the empty text is marked as text.
                if not element.findtext("{*}v") and element.get("t") != "str" and element.get("r"):
                    found.formulas_without_value.append(element.attrib["r"])
            elif tag == "row":
                row = int(element.get("r", row + 1))
                if element.get("hidden") in ("1", "true"):
                    found.hidden_rows.append(row)
                element.clear()
    return found
