"""Workbooks as people keep them: merged cells, hidden rows, formulas and Excel's own times."""

from zipfile import ZipFile

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH
from sample_records import BASE, MINUTE, note_with, numbers, sheet

import volconv_gym as vc
from volconv_gym._support import InputError

pytestmark = pytest.mark.usefixtures("quick_fits")


def workbook(table, path, edit=lambda worksheet: None, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in (list(table), *table.astype(object).where(table.notna(), None).itertuples(index=False)):
        book.active.append(list(row))
    edit(book.active)
    book.save(path)
    return path


def test_a_library_that_fails_to_import_is_not_blamed_on_the_workbook(tmp_path, monkeypatch):
    path = workbook(sheet(), tmp_path / "a.xlsx")

    def broken(*arguments, **keywords):
        raise ImportError("openpyxl is too old")

    monkeypatch.setattr(openpyxl, "load_workbook", broken)
    with pytest.raises(ImportError, match="too old"):
        vc.fit(path, base=BASE)


def test_merged_cells_hidden_rows_and_a_stray_cell(tmp_path):
    def edit(worksheet):
        for rows in sheet().groupby("group").indices.values():
            for column in "AB" if len(rows) > 1 else "":  # the group, and its time in
                worksheet.merge_cells(f"{column}{rows[0] + 2}:{column}{rows[-1] + 2}")
        worksheet.row_dimensions[5].hidden = worksheet.row_dimensions[6].hidden = True
        worksheet["XFD20000"] = " "

    path = workbook(sheet(), tmp_path / "a.xlsx", edit)
    assert numbers(path) == numbers(sheet())
    assert "2 rows (the first is row 5)" in note_with(vc.fit(path, base=BASE), "hidden")


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
@pytest.mark.parametrize("number_format", ["[h]:mm", "h:mm"])
def test_excel_times_past_midnight(epoch, number_format, tmp_path):
    late, base = sheet().dropna(subset="out"), BASE | {"opens": "19:00"}
    midnight = late["in"].dt.normalize()
    late[["in", "out"]] += pd.Timedelta(hours=10)
    late = late[late["in"].dt.hour > 0]
    days = late.assign(
        date=midnight.dt.date, **{name: (late[name] - midnight) / (1440 * MINUTE) for name in ("in", "out")}
    )

    def edit(worksheet):
        for cell in (*worksheet["B"][1:], *worksheet["C"][1:]):
            cell.number_format = number_format

    assert numbers(
        workbook(days.dropna(subset="group"), tmp_path / "a.xlsx", edit, epoch), base=base
    ) == numbers(late, base=base)


def test_a_worksheet_that_explains_the_columns_is_not_blamed(tmp_path):
    def edit(worksheet):
        key = worksheet.parent.create_sheet("key")
        key.append(["Time in", "Time out", "Group", "Size"])
        key.append(["when they came", "when they left"])

    path = workbook(sheet()[["in"]], tmp_path / "a.xlsx", edit)
    with pytest.raises(InputError, match="worksheets 1 and 2"):
        numbers(path)
    assert numbers(f"{path}#1") == numbers(sheet()[["in"]])


def test_computed_formulas_give_their_results(tmp_path):
    table = sheet().drop(columns="group").assign(size="=1+1")
    computed = [(empty, b"</f><v>2</v>") for empty in (b"</f><v></v>", b"</f><v />", b"</f><v/>")]
    assert numbers(rewritten(workbook(table, tmp_path / "a.xlsx"), *computed)) == numbers(
        table.assign(size=2)
    )


def test_a_formula_without_a_value_is_named(tmp_path):
    with pytest.raises(InputError, match="C2 has a formula with no stored value"):
        numbers(workbook(sheet().assign(out="=B2+0.1"), tmp_path / "a.xlsx"))


def rewritten(path, *changes):
    """The workbook with texts replaced in its XML, as another program would have written it."""
    with ZipFile(path) as old, ZipFile(path.with_stem("other"), "w") as new:
        for name in old.namelist():
            content = old.read(name)
            for before, after in changes:
                content = content.replace(before, after)
            new.writestr(name, content)
    return path.with_stem("other")


def test_formulas_that_were_all_stored_as_zero_are_named(tmp_path):
    path = workbook(sheet().assign(out="=B2+0.1"), tmp_path / "a.xlsx")
    zeros = [(empty, b"</f><v>0</v>") for empty in (b"</f><v></v>", b"</f><v />", b"</f><v/>")]
    with pytest.raises(InputError, match=r"C2 has a formula with the stored value 0.*never computed"):
        numbers(rewritten(path, *zeros))


def test_strict_open_xml_is_named(tmp_path):
    strict = (b"schemas.openxmlformats.org/officeDocument/2006", b"purl.oclc.org/ooxml/officeDocument")
    with pytest.raises(InputError, match="Strict Open XML"):
        numbers(rewritten(workbook(sheet(), tmp_path / "a.xlsx"), strict))
