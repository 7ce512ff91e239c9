"""No row of a text file is lost to a quotation mark, and no header row becomes a person."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hfdp.files import inferences
from hfdp.files.delimited import split_rows


def people(n=30):
    return [[f"p{i}", "fm"[i % 2], str(20 + i), f"note {i}"] for i in range(n)]


def joined(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in [["name", "sex", "age", "note"], *rows])


def written(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


STRAYS = {
    "never closed": {(4, 0): '"Big Al'},
    "in the first row": {(0, 0): '"Big Al'},
    "in the last row": {(29, 3): '"so long'},
    "closed by inches": {(4, 0): '"Big Al', (24, 0): "tall 6' 2\""},
    "closed in the next row": {(4, 3): '"well', (5, 3): 'well"'},
    "closed in another column": {(4, 0): '"Big Al', (9, 3): '12"'},
    "closed within a cell": {(4, 0): '"Big Al', (9, 0): 'the "Boss" himself'},
    "closed in the same row": {(4, 0): '"Big Al', (4, 3): '12"'},
    "ditto marks": {(i, 3): '"' for i in range(3, 20)},
}


@pytest.mark.parametrize(("delimiter", "end"), [(",", "\n"), ("\t", "\r\n"), (";", "\r")])
@pytest.mark.parametrize("case", STRAYS)
def test_a_stray_quote_is_text(opened, noted, case, delimiter, end):
    rows = people()
    for (i, j), text in STRAYS[case].items():
        rows[i][j] = text
    parser = opened(joined(rows, delimiter, end))
    assert parser.table.cells.to_numpy().tolist() == rows
    assert parser.table.places.tolist() == list(range(2, 32))
    assert noted(parser, inferences.StrayQuotes)[0].line == min(STRAYS[case])[0] + 2


def test_a_quoted_word_keeps_its_marks(opened):
    rows = people()
    rows[3][0] = '"Big" Al'
    assert opened(joined(rows)).table.cells.to_numpy().tolist() == rows


@pytest.mark.parametrize("column", [0, 3])
@pytest.mark.parametrize(
    "text", ["two\nlines", "Flat 2\nHigh St, Leeds, 14, UK", 'a, b, c, d\n\n"e", f, g, h\n', "\n"]
)
def test_a_cell_of_several_lines_stays_whole(opened, noted, column, text):
    rows = people()
    for row in rows[::3]:
        row[column] = text
    parser = opened(written([["name", "sex", "age", "note"], *rows]))
    assert parser.table.cells.to_numpy().tolist() == rows
    assert not noted(parser, inferences.StrayQuotes)


def test_quoted_text_around_the_table_is_not_split_into_a_row(opened):
    header = 'Customers,2020\nname,"sex\n(stated)",age,note\n'
    text = header + written(people()) + '"Source: shops, web, phone, post"\n'
    assert opened(text).table.cells.to_numpy().tolist() == people()


def test_a_stray_quote_spares_a_true_cell_after_it(opened):
    rows = people()
    rows[2][3], rows[6][3] = '"well', '"two,\nlines"'
    cells = opened(joined(rows)).table.cells
    assert cells["note"][[2, 6, 7]].tolist() == ['"well', "two,\nlines", "note 7"]


@settings(max_examples=60)
@given(st.lists(st.text('ab,"\n', max_size=12), min_size=1, max_size=6), st.integers(0, 2))
def test_what_a_csv_writer_wrote_comes_back(texts, column):
    rows = [[str(i), "f"] for i in range(len(texts) + 1)]
    for row, text in zip(rows, ["x", *texts], strict=True):
        row.insert(column, text)
    assert [cells for _, cells in split_rows(written(rows), ",", [])] == rows


ANSWERS = [[str(900 + i), "fm"[i % 2], ["Yes", "No", "No"][i % 3], "Dog", ""] for i in range(20)]
FIELDS = ["ResponseId", "Q1", "Q2", "Q3", "Q4"]
QUESTIONS = ["Response ID", "Your sex", "Do you smoke, at all?", "Which pet?", "Anything else?"]
IMPORT_IDS = [f'{{"ImportId":"QID{j}"}}' for j in range(5)]


@pytest.mark.parametrize("header_row", [None, 1])
def test_qualtrics_has_three_header_rows(opened, header_row):
    table = opened(written([FIELDS, QUESTIONS, IMPORT_IDS, *ANSWERS]), header_row=header_row).table
    assert list(table.cells) == FIELDS
    assert table.cells.to_numpy().tolist() == ANSWERS
    assert table.find_all(["your sex", "Do you smoke, at all?"]) == ["Q1", "Q2"]
    assert table.labels["Q3"] == "Which pet?"


def test_qualtrics_can_be_named_by_its_questions(opened):
    table = opened(written([FIELDS, QUESTIONS, IMPORT_IDS, *ANSWERS]), header_row=2).table
    assert (list(table.cells), len(table.cells)) == (QUESTIONS, 20)


@pytest.mark.parametrize("first", ["Respondent ID", "Nummer"])
def test_surveymonkey_names_the_parts_of_a_question(opened, first):
    top = [[first, "Sex", "Smoke?", "Pets?", ""], ["", "Response", "Response", "Dog", "Cat"]]
    table = opened(written(top + ANSWERS), "Sex").table
    assert list(table.cells) == [first, "Sex", "Smoke?", "Dog", "Cat"]
    assert table.cells.to_numpy().tolist() == ANSWERS
    assert table.find("Pets? Cat") == "Cat"


def test_questions_above_words_are_a_header_in_any_export(opened):
    rows = [row[1:4] for row in [FIELDS, QUESTIONS, *ANSWERS]]
    table = opened(written(rows), "Q1").table
    assert (list(table.cells), len(table.cells)) == (FIELDS[1:4], 20)


@pytest.mark.parametrize("first", [["x", "Rarely", "Dog"], ["x", "Rarely", ""]])
def test_a_first_person_with_rare_answers_is_kept(opened, first):
    assert len(opened(written([FIELDS[1:4], first, *(r[1:4] for r in ANSWERS)])).table.cells) == 21


def test_response_may_be_an_answer(opened):
    rows = [["sex", "before", "after"], *[["f", "Response", "Response"], ["m", "None", "None"]] * 5]
    assert len(opened(written(rows)).table.cells) == 10
