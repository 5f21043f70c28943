"""Read a worksheet as its author sees it: with merged cells filled, and hidden rows known."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple
from xml.etree.ElementTree import iterparse
from zipfile import ZipFile

import pandas as pd

from volconv_gym._support import InputError, require_extra
from volconv_gym.fitting._reading._headings import HEAD_ROWS, Header, best_header, column_positions
from volconv_gym.fitting._reading._options import Options

# A stray cell far to the right must not make every row that wide.
_HEAD_COLUMNS = 1_024
_STRICT_NAMESPACE, _HEAD_BYTES = b"purl.oclc.org/ooxml", 10_000


class Worksheet(NamedTuple):
    """``cells`` has the columns in use, by position, and the rows that are not empty, by row number."""

    header: Header
    cells: pd.DataFrame
    hidden_rows: list[int]


class _Markup(NamedTuple):
    """What openpyxl leaves out when it streams a worksheet. Cells are named as in "B7" and "B7:B9"."""

    merged: list[str]
    hidden_rows: list[int]
    formulas: dict[str, str | None]  # the value that each has stored, if any


def read_workbook(kind: str, raw: bytes, wanted: str, options: Options, most_rows: int) -> Worksheet:
    """``wanted`` is a worksheet's number or title, or empty for the one that has the table."""
    require_extra("openpyxl", "fit", "Reading a workbook")
    import openpyxl

    try:
        _refuse_strict_format(kind, raw)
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


def _refuse_strict_format(kind: str, raw: bytes) -> None:
    """openpyxl opens such a file, and finds no worksheet in it."""
    with ZipFile(io.BytesIO(raw)) as archive, archive.open("_rels/.rels") as relations:
        if _STRICT_NAMESPACE in relations.read(_HEAD_BYTES):
            raise InputError(
                f'{kind}: the workbook was saved as "Strict Open XML", which cannot be read. Save it as an ordinary '
                '"Excel Workbook", or as CSV.'
            )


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
    _refuse_uncomputed(kind, markup.formulas, used, header.number)
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=used, dtype=object)
    for name in markup.merged:
        left, top, right, bottom = range_boundaries(name)
        # A label that is merged across columns is a heading within the table, and no value.
        if left == right and left - 1 in used and top in rows:
            cells.loc[top:bottom, left - 1] = rows[top][used.index(left - 1)]
    return Worksheet(header, cells, markup.hidden_rows)


def _refuse_uncomputed(kind: str, formulas: dict[str, str | None], used: list[int], header_row: int) -> None:
    """A program that writes formulas without computing them stores no value, or stores 0 for every one."""
    from openpyxl.utils import coordinate_to_tuple

    are_all_zero = set(formulas.values()) == {"0"}
    for name, value in formulas.items():
        if value is not None and not are_all_zero:
            continue
        row, column = coordinate_to_tuple(name)
        if column - 1 in used and row > header_row:
            stored = "the stored value 0, like all others" if are_all_zero else "no stored value"
            raise InputError(
                f"{kind}: the cell {name} has a formula with {stored}, so the formulas were never computed. Open "
                "the workbook in a spreadsheet program, recalculate all of it, and save it, or save it as CSV."
            )


def _rows(worksheet: Any, first: int, used: list[int], most_rows: int) -> Iterator[tuple[int, list[Any]]]:
    found = 0
    for number, row in enumerate(
        worksheet.iter_rows(min_row=first, max_col=used[-1] + 1, values_only=True), first
    ):
        if row.count(None) < len(row) and found <= most_rows:
            found += 1
            yield number, ["" if row[at] is None else row[at] for at in used]


def _markup(worksheet: Any) -> _Markup:
    found, row = _Markup([], [], {}), 0
    with worksheet._get_source() as source:
        for _, element in iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                found.merged.append(element.attrib["ref"])
            elif tag == "c" and len(element) and element[0].tag.endswith("}f"):
                # A formula whose result is the empty text is marked as text.
                blank = "" if element.get("t") == "str" else None
                if name := element.get("r"):
                    found.formulas[name] = element.findtext("{*}v") or blank
            elif tag == "row":
                row = int(element.get("r", row + 1))
                if element.get("hidden") in ("1", "true"):
                    found.hidden_rows.append(row)
                element.clear()
    return found
