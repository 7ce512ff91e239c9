"""A sheet reads as it looks on the screen."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hfdp.files import inferences

ROWS = [["f" if i < 10 else "m", 20 + i, 2139 + i] for i in range(20)]
TEXTS = [list(map(str, row)) for row in ROWS]


def sheet_of(*top):
    sheet = openpyxl.Workbook().active
    for row in [*(top or [["sex", "age", "zip"]]), *ROWS]:
        sheet.append(row)
    return sheet


def saved(sheet, *merges):
    for cells in merges:
        sheet.merge_cells(cells)
    sheet.parent.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_a_merged_cell_is_in_every_row_that_it_covers(opened, noted):
    parser = opened(saved(sheet_of(), "A2:A11", "A12:A30"))
    assert parser.table.cells.to_numpy().tolist() == TEXTS
    assert noted(parser, inferences.MergedCellsFilled)


def test_a_row_merged_with_an_empty_one_is_one_person(opened):
    sheet = sheet_of()
    sheet.insert_rows(3)
    assert opened(saved(sheet, "A2:A3", "B2:B3", "C2:C3")).table.cells.to_numpy().tolist() == TEXTS


@pytest.mark.parametrize("wanted", [[], ["sex"], ["sex", "age"]])
def test_merged_headers_name_their_columns(opened, wanted):
    sheet = sheet_of(["Our customers"], ["sex", "Details"], [None, "age", "zip"])
    cells = opened(saved(sheet, "A1:C1", "A2:A3", "B2:C2"), *wanted).table.cells
    assert (list(cells), cells.to_numpy().tolist()) == (["sex", "age", "zip"], TEXTS)


def test_one_heading_over_two_columns_names_both(opened):
    cells = opened(saved(sheet_of(["sex", "score"]), "B1:C1")).table.cells
    assert list(cells) == ["sex", "score", "score_2"]


def test_a_frame_with_two_levels_each_way_keeps_its_rows_and_names(opened):
    index = pd.MultiIndex.from_product([["f", "m"], range(6)], names=["sex", "person"])
    columns = pd.MultiIndex.from_product([["before", "after"], ["a", "b"]])
    pd.DataFrame(np.arange(48).reshape(12, 4), index, columns).to_excel(buffer := io.BytesIO())
    parser = opened(buffer.getvalue(), "sex")
    assert parser.categories("sex").tolist() == list("ffffffmmmmmm")
    assert parser.numbers(parser.table.find("after b")).tolist() == list(range(3, 48, 4))


def test_a_heading_across_the_table_is_no_person(opened):
    sheet = sheet_of()
    sheet.insert_rows(12)
    sheet["A12"] = "Men"
    assert opened(saved(sheet, "A12:C12")).table.cells.to_numpy().tolist() == TEXTS


@pytest.mark.parametrize("far", ["XFD1048576", "A1048576", "XFD3", "CZ900000", "H300"])
def test_a_far_cell_is_no_part_of_the_table(opened, far):
    sheet = sheet_of()
    sheet[far].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")
    table = opened(saved(sheet)).table
    assert table.cells.to_numpy().tolist() == TEXTS
    assert "stray" not in str(table.notes[0])
    sheet[far] = 7
    table = opened(saved(sheet)).table
    assert table.cells.to_numpy().tolist() == TEXTS
    assert "stray" in str(table.notes[0])


def test_whole_rows_after_a_long_gap_are_kept(opened):
    sheet = sheet_of()
    sheet["A3000"], sheet["B3000"], sheet["C3000"] = "f", 50, 1
    assert len(opened(saved(sheet)).table.cells) == 21


def test_error_cells_are_missing_and_said(opened, noted):
    sheet = sheet_of()
    sheet["B2"], sheet["B5"], sheet["A6"] = "#DIV/0!", "#N/A", "#REF!"
    as_text = "\n".join(",".join(map(str, row)) for row in sheet.values)
    for content in (saved(sheet), as_text):
        parser = opened(content, missing=["-99"])
        assert np.flatnonzero(np.isnan(parser.numbers("age"))).tolist() == [0, 3]
        assert set(parser.categories("sex").dropna()) == {"f", "m"}
        assert noted(parser, inferences.ErrorCells) == [
            inferences.ErrorCells("age", 2, ("#DIV/0!", "#N/A")),
            inferences.ErrorCells("sex", 1, ("#REF!",)),
        ]


def test_a_formula_that_was_never_worked_out_is_said(opened):
    sheet = sheet_of()
    sheet["B4"] = "=B3+1"
    assert inferences.FormulasWithoutResult(1) in opened(saved(sheet)).table.notes


@pytest.mark.parametrize(
    ("pattern", "shown"),
    [("00000", "02139"), (r"000\-0000", "000-2139"), ("00", "2139"), ("0.00", "2139")],
)
def test_zeros_that_a_format_shows_are_kept(opened, pattern, shown):
    sheet = sheet_of()
    sheet["C3"], sheet["C4"] = 1.5, "7"
    for cell in sheet["C"]:
        cell.number_format = pattern
    sheet.parent.create_sheet("empty", 0)
    assert opened(saved(sheet)).table.cells["zip"][:3].tolist() == [shown, "1.5", "7"]


def test_opendocument_has_merges_errors_and_zeros_too(opened):
    def cell(shown, more='office:value-type="string"'):
        return f"<table:table-cell {more}><text:p>{shown}</text:p></table:table-cell>"

    error = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    rows = [
        cell("sex") + cell("zip"),
        cell("f", 'office:value-type="string" table:number-rows-spanned="2"')
        + cell("02139", 'office:value-type="float" office:value="2139"'),
        "<table:covered-table-cell/>" + cell("#DIV/0!", error),
    ]
    spaces = " ".join(f'xmlns:{n}="urn:{n}"' for n in ("office", "table", "text", "calcext"))
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="a">{body}</table:table>'
            "</office:document-content>",
        )
    cells = opened(buffer.getvalue()).table.cells
    assert cells.to_numpy().tolist() == [["f", "02139"], ["f", "#DIV/0!"]]


def test_a_hidden_sheet_is_read_only_if_it_is_asked_for(opened):
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as book:
        for name in ("People", "Lists"):
            pd.DataFrame({name: [1, 2], "b": [3, 4]}).to_excel(book, sheet_name=name, index=False)
        book.sheets["Lists"].sheet_state = "hidden"
    assert "People" in opened(content.getvalue()).table.cells
    assert "Lists" in opened(content.getvalue(), sheet="lists").table.cells
