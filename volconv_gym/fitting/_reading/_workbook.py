"""Read a worksheet as its author sees it: with merged cells filled, and hidden rows known."""

import io
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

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


def read_workbook(kind: str, raw: bytes, wanted: str, options: Options) -> Worksheet:
    """``wanted`` is a worksheet's number or title, or empty for the one that has the table."""
    worksheet, header = _pick(kind, _load(kind, raw, data_only=False).worksheets, wanted, options)
    used = sorted(set(column_positions(kind, header.cells, options.columns, options.only).values()))
    rows = {
        row[0].row: [row[at] for at in used]
        for row in worksheet.iter_rows(min_row=header.number + 1, max_col=used[-1] + 1)
        if any(cell.value is not None for cell in row)
    }
    if formulas := [cell for row in rows.values() for cell in row if cell.data_type == "f"]:
        _put_in_results(kind, formulas, _load(kind, raw, data_only=True)[worksheet.title])
    values = [["" if cell.value is None else cell.value for cell in row] for row in rows.values()]
    cells = pd.DataFrame(values, index=list(rows), columns=used, dtype=object)
    for merged in worksheet.merged_cells.ranges:
        left, top, right, bottom = merged.bounds
        # A label that is merged across columns is a heading within the table, and no value.
        if left == right and left - 1 in used and top in rows:
            cells.loc[top:bottom, left - 1] = cells.loc[top, left - 1]
    return Worksheet(
        header, cells, [number for number, row in worksheet.row_dimensions.items() if row.hidden]
    )


def _load(kind: str, raw: bytes, data_only: bool) -> Any:
    require_extra("openpyxl", "fit", "Reading a workbook")
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles, and some of them quote a cell
            return openpyxl.load_workbook(io.BytesIO(raw), data_only=data_only)
    except (MemoryError, ImportError):
        raise
    except Exception:  # each library under the reader has errors of its own, which may quote a cell
        raise InputError(
            f"{kind}: the file is damaged, or is not an Excel workbook. Save it as .xlsx or CSV."
        ) from None


def _pick(kind: str, worksheets: Sequence[Any], wanted: str, options: Options) -> tuple[Any, Header]:
    if not worksheets:
        raise InputError(
            f'{kind}: found no worksheet, as in a file saved as "Strict Open XML". Save it as an ordinary "Excel '
            'Workbook", or as CSV.'
        )
    headers = {}
    for number, worksheet in enumerate(worksheets, start=1):
        if wanted in ("", str(number), worksheet.title):
            width = min(worksheet.max_column, _HEAD_COLUMNS)
            rows = worksheet.iter_rows(max_row=HEAD_ROWS, max_col=width, values_only=True)
            texts = (["" if cell is None else cell for cell in row] for row in rows)
            headers[number] = best_header(kind, texts, options.columns)
    if not headers:
        raise InputError(f"{kind}: the workbook has no worksheet {wanted!r}.")
    rivals = [number for number, header in headers.items() if header.quality[0]]
    if len(rivals) > 1:
        raise InputError(
            f"{kind}: the worksheets {' and '.join(map(str, rivals))} could each be the table. Put their "
            "rows on one worksheet, or add a worksheet's number to the file's name, as in "
            f"book.xlsx#{rivals[0]}."
        )
    number = max(headers, key=lambda number: headers[number].quality)
    return worksheets[number - 1], headers[number]


def _put_in_results(kind: str, formulas: list[Any], computed: Any) -> None:
    """A program that writes formulas without computing them stores no result, or stores 0 for every one."""
    from openpyxl.utils.datetime import to_excel

    results = [computed[cell.coordinate] for cell in formulas]
    are_all_zero = all((to_excel(cell.value) if cell.is_date else cell.value) == 0 for cell in results)
    for formula, result in zip(formulas, results, strict=True):
        # A result that is the empty text has no value either, but is marked as text.
        if are_all_zero or (result.value is None and result.data_type == "n"):
            stored = "the stored value 0, like all others" if are_all_zero else "no stored value"
            raise InputError(
                f"{kind}: the cell {formula.coordinate} has a formula with {stored}, so the formulas were never "
                "computed. Open the workbook in a spreadsheet program, recalculate all of it, and save it."
            )
        formula.value = result.value
