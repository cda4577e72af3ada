"""A workbook is read as its user sees it."""

import zipfile

import openpyxl
import pytest
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P

import twistfit

ROWS = [["force_pN", "sigma (%)", "z_nm"], [1, 0.5, 900], [1, 1, 890], [2, 2, 950]]


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    return book


@pytest.fixture
def read(tmp_path):
    def saved(book, **options):
        book.save(tmp_path / "book.xlsx")
        return twistfit.read(tmp_path / "book.xlsx", **options)[0]

    return saved


@pytest.mark.parametrize(("form", "stored"), [("0%", 0.01), ("0.000%", 0.01), ('0.0"%"', 1)])
def test_percent_formats_are_honoured_cell_by_cell(book, read, form, stored):
    book.active["B3"], book.active["B3"].number_format = stored, form
    assert read(book).sigma.tolist() == [0.005, 0.01, 0.02]


def test_a_percent_format_under_a_plain_header_stays_a_fraction(book, read):
    book.active["B1"] = "sigma"
    for row, sigma in enumerate([0.005, 0.01, 0.02], 2):
        book.active.cell(row, 2, sigma).number_format = "0.0%" if row > 2 else "General"
    assert read(book).sigma.tolist() == [0.005, 0.01, 0.02]


def test_fractions_under_a_percent_header_are_doubted(write):
    path = write("force_pN,sigma (%),z_nm\n1,0,900\n1,0.02,890\n")
    assert "--column sigma_fraction=2" in twistfit.read(path)[0].source.notices[0].message
    (data,) = twistfit.read(path, column="sigma_fraction=2")
    assert (data.sigma.tolist(), data.source.notices) == ([0, 0.02], ())


def test_a_merged_force_repeats_and_a_merged_measurement_does_not(book, read):
    book.active.merge_cells("A2:A3")
    assert read(book).force_pN.tolist() == [1, 1, 2]
    book.active.merge_cells("C2:C3")
    assert read(book).value.tolist() == [900, 950]


def test_a_header_merged_with_the_cell_above_is_read(book, read):
    sheet = book.active
    sheet.insert_rows(1)
    sheet["A1"] = "force_pN"
    sheet.merge_cells("A1:A2")
    assert read(book).force_pN.tolist() == [1, 1, 2]


def test_stored_numbers_say_nothing_of_the_decimal_mark_in_text(book, read):
    book.active["C2"], book.active["C3"] = "1,234", 890.125
    with pytest.raises(twistfit.TwistfitError, match="--decimal"):
        read(book)
    assert read(book, decimal="comma").value.tolist() == [1.234, 890.125, 950]


def test_a_read_me_needs_no_sheet_but_a_second_table_does(book, read):
    notes = book.create_sheet("Read me", 0)
    for row in (["Hat curves"], ["Salt", 150], ["Beads", 12, "Good", 7], ["force_pN", "in pN"]):
        notes.append(row)
    assert read(book).source.sheet == "Sheet"
    copy = book.copy_worksheet(book["Sheet"])
    with pytest.raises(twistfit.TwistfitError, match=r"Sheet, Sheet Copy.*--sheet"):
        read(book)
    copy.sheet_state = "hidden"
    assert read(book).source.sheet == "Sheet"
    assert read(book, sheet="sheet copy").source.sheet == "Sheet Copy"


def test_a_hidden_column_is_named_only_if_it_is_read(book, read):
    book.active.column_dimensions["E"].hidden = True
    assert read(book).source.notices == ()
    book.active.column_dimensions["C"].hidden = True
    assert "column 3 ('z_nm')" in read(book).source.notices[0].message


def test_uncalculated_formulas_matter_only_in_a_column_that_is_read(book, read, tmp_path):
    book.active["D2"] = "=C2/1000"
    assert len(read(book)) == 3
    book.active["B3"] = "=B2*2"
    with pytest.raises(twistfit.TwistfitError, match=r"row 3, column 2.*never calculated"):
        read(book)

    def with_result(result):
        path = tmp_path / "results.xlsx"
        with zipfile.ZipFile(tmp_path / "book.xlsx") as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                part = old.read(name).replace(b"<v></v>", b"<v />")
                new.writestr(name, part.replace(b"<v />", b"<v>%d</v>" % result))
        return twistfit.read(path)[0]

    assert with_result(1).sigma[1] == 0.01
    with pytest.raises(twistfit.TwistfitError, match="never calculated"):
        with_result(0)  # as XlsxWriter leaves them


def test_an_ods_sheet_keeps_its_merged_cells_percentages_and_hidden_rows(tmp_path):
    def cell(value, kind="float", **more):
        made = TableCell(valuetype=kind, **({} if kind == "string" else {"value": value}), **more)
        made.addElement(P(text=str(value)))
        return made

    table, book = Table(name="one"), OpenDocumentSpreadsheet()
    for visibility, cells in [
        ("visible", [cell(name, "string") for name in ROWS[0]]),
        ("visible", [cell(1, numberrowsspanned=2), cell(0.005, "percentage"), cell(900)]),
        ("collapse", [CoveredTableCell(), cell(1), cell(890)]),
    ]:
        table.addElement(row := TableRow(visibility=visibility))
        for one in cells:
            row.addElement(one)
    book.spreadsheet.addElement(table)
    book.save(tmp_path / "book.ods")
    (data,) = twistfit.read(tmp_path / "book.ods")
    assert (data.force_pN.tolist(), data.sigma.tolist()) == ([1, 1], [0.005, 0.01])
    assert [(n.code, "row 3." in n.message) for n in data.source.notices] == [("hidden-rows", True)]
