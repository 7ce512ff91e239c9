"""A file as people really save it reads like the clean one, or gets a message that says why not."""

import gzip
import io
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hfdp import _limits
from hfdp.cli import grouping, table_input
from hfdp.cli.fit.roles import choose_features
from hfdp.cli.requests import ReadingFlags
from hfdp.data.column_types import type_columns
from hfdp.data.encoding import encode

from reference import damages, within_caps

CLEAN = pd.read_csv(Path(__file__).parents[2] / "examples" / "customers.csv", dtype=str).head(80)
CLEAN["sex"] = CLEAN["sex"].replace("male", "männlich")
FEATURES = ["age", "income", "visits_per_month"]
TEXT = CLEAN.to_csv(index=False)
TYPED = CLEAN.astype(dict.fromkeys(FEATURES, float))


def read(tmp_path, content, group="sex", features=FEATURES, **flags):
    path = tmp_path / "table"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    parser = table_input.open_table(path, [group, *(features or [])], ReadingFlags(**flags))
    protected = parser.table.find_all([group])
    names = choose_features(parser, features, protected, [], numeric_only=False)
    raw = table_input.raw_table(parser, names)
    X = pd.DataFrame(encode(raw, type_columns(raw, {})), columns=names)
    return X, grouping.read_groups(parser, protected, [])[0].iloc[:, 0], parser.table


def dressed(sep=",", **formats):
    changed = {name: TYPED[name].map(format_) for name, format_ in formats.items()}
    return CLEAN.assign(**changed).to_csv(index=False, sep=sep)


def german(value):
    return f"{value:,.1f}".translate(str.maketrans(",.", ".,"))


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(startrow=0, **sheets):
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(
                writer, sheet_name=name, index=False, startrow=startrow, startcol=startrow
            )
    return buffer.getvalue()


HEADER, BODY = TEXT.split("\n", 1)
FORMS = {
    "clean": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": TEXT.encode("utf-16-be"),
    "code page": TEXT.encode("cp1252"),
    "old line ends": TEXT.replace("\n", "\r"),
    "decimal commas": dressed(";", visits_per_month=german),
    "points for thousands": dressed(";", visits_per_month=german, income=lambda v: german(v)[:-2]),
    "commas for thousands": dressed(income="{:,.0f}".format),
    "spaces for thousands": dressed(income=lambda v: f"{v:,.0f}".replace(",", "\u202f")),
    "signs": dressed(income="${:,.2f}".format, visits_per_month="{} %".format),
    "euros": dressed(";", income=lambda v: f"{german(v)} €"),
    "title": f"Customers, by segment\nExported today\n\n{TEXT}",
    "padded title": f"Customers,,,,,\n,,,,,\n{TEXT}",
    "declared delimiter": "sep=|\n" + TEXT.replace(",", "|"),
    "two headers": f",X1,X2,X3,X4,X5\n{TEXT}",
    "units row": f"{HEADER}\n,,,years,EUR,n\n{BODY}",
    "blank rows": "\n" + TEXT.replace("\n", "\n,,,,,\n\n", 9),
    "stray spaces": TEXT.replace(",", " , "),
    "names in capitals": f"{HEADER.upper()}\n{BODY}",
    "groups in capitals": TEXT.replace("female", " FEMALE", 5),
    "trailing delimiters": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "row names": TEXT.removeprefix("customer_id,"),
    "total": f"{TEXT}Total,,,3600,4000000,900\n",
    "remark": f"{TEXT}\nFigures are synthetic\n",
    "repeated header": TEXT.replace("\n00040", f"\n{HEADER}\n00040"),
    "unclosed quote": TEXT.replace("\n00070", '\n"00070'),
    "padded with NUL": TEXT.replace("female", "female\0\0"),
    "full stops": TEXT.replace("female", "female.", 2),
    "JSON in a code fence": f"```json\n{TYPED.to_json(orient='records', indent=1)}\n```\n",
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(**{"a.csv": TEXT, "__MACOSX/._a.csv": "x"}),
    "Excel": workbook(data=TYPED),
    "Excel with a margin": workbook(2, notes=pd.DataFrame(), data=TYPED),
    "Parquet": TYPED.astype({"sex": "category", "age": int}).to_parquet(),
    "JSON Lines": TYPED.to_json(orient="records", lines=True),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_file(tmp_path, form):
    X, groups, _ = read(tmp_path, FORMS[form])
    np.testing.assert_array_equal(X, TYPED[FEATURES])
    assert groups.tolist() == CLEAN["sex"].tolist()


def test_a_file_without_a_header_loses_no_row(tmp_path):
    X, _, table = read(tmp_path, BODY, "column_2", ["column_4", "column_5"])
    np.testing.assert_array_equal(X, TYPED[FEATURES[:2]])
    assert "no header row" in str(table.notes[0])


def test_what_is_no_feature_is_left_out_and_said(tmp_path):
    extra = {"joined": "2020-03-01", "comment": [f"called on day {i}" for i in range(80)], "x": ""}
    frame = CLEAN.drop(columns="region").assign(**extra)
    X, _, table = read(tmp_path, frame.to_csv(index=False), features=None)
    assert list(X) == FEATURES
    for said in ("identifiers: 'customer_id'", "dates: 'joined'", "free text or codes: 'comment'"):
        assert said in " ".join(map(str, table.notes))


AMBIGUOUS = dressed(";", income=lambda v: german(v)[:-2], visits_per_month=round)
FIRST_INCOME = f",{CLEAN['income'][0]},"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (AMBIGUOUS, "'income'.*line 2.*--decimal"),
        (TEXT.replace(FIRST_INCOME, ",lots,", 1), "'income'.*'lots' on line 2"),
        (TEXT.replace(FIRST_INCOME, ",inf,", 1), "'income' has an infinite value on line 2"),
        (TEXT.replace(FIRST_INCOME, ",5%,", 1), "mixes units"),
        (TEXT.replace(FIRST_INCOME, ",5,000,", 1), "Line 2 has 7 cells"),
        (TEXT[:-12], "Line 81 has [45] cells"),
        (TEXT.replace("\n00070", '\n"cut short\n00070'), "line 71 is never closed"),
        (TEXT.replace("income", "incme"), "Did you mean 'incme'"),
        (TEXT.replace("region", "Age"), "2 columns are called 'age'"),
        (HEADER, "no rows"),
        ("", "no table"),
        (bytes(range(256)), "not a table"),
        (gzip.compress(TEXT.encode())[:-20], "damaged"),
        (zipped(a=TEXT, b=TEXT), "2 files"),
        (workbook(a=TYPED, b=TYPED), "'a', 'b' with --sheet"),
        (TYPED.to_parquet()[:-9], "damaged"),
        ('[{"sex": "f"},\n{"sex" "m"}]', "mistake on line 2"),
        (workbook(a=TYPED[:0]), "no sheet with rows"),
        ('{"sex": "f"}\n{"sex"', "Line 2"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_the_flags_settle_what_was_ambiguous(tmp_path):
    assert (read(tmp_path, AMBIGUOUS, decimal=",")[0]["income"] == TYPED["income"]).all()
    assert len(read(tmp_path, workbook(a=TYPED, b=TYPED[:9]), sheet="B")[0]) == 9
    assert "NA" in set(read(tmp_path, TEXT.replace("female", "NA"), missing=["?"])[1])


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_UNPACKED_BYTES", len(TEXT) // 2)
    with pytest.raises(ValueError, match="limit"):
        read(tmp_path, gzip.compress(TEXT.encode()))


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.sampled_from(
        ["clean", "UTF-16", "two headers", "gzip", "zip", "Excel", "Parquet", "JSON Lines"]
    ),
    damages,
)
def test_a_damaged_table_gets_a_clear_error_or_is_read(tmp_path_factory, form, damage):
    content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    outcome = within_caps(read, tmp_path_factory.mktemp("damaged"), damage(content))
    if isinstance(outcome, ValueError):
        assert type(outcome) is ValueError
        assert re.fullmatch(r"[A-Z0-9].*[.?,]", str(outcome), re.DOTALL)
    elif form in ("gzip", "zip"):
        np.testing.assert_array_equal(outcome[0], TYPED[FEATURES])
    elif form != "Parquet":
        # Text has no checksum, but a row that the damage did not touch must be as it was.
        rows = set(outcome[0].itertuples(index=False, name=None))
        assert len(rows - set(TYPED[FEATURES].itertuples(index=False, name=None))) <= 2


@pytest.mark.parametrize("odd", ["F,,", "X,?,?", ",,7"])
@pytest.mark.parametrize("last", [False, True])
def test_a_sparse_row_at_either_end_is_data(tmp_path, odd, last):
    rows = ["M,40,50", "F,30,80", "M,35,60"]
    lines = ["sex,age,income", *([*rows, "", odd] if last else [odd, *rows])]
    assert len(read(tmp_path, "\n".join(lines), features=["age", "income"])[0]) == 4


@pytest.mark.parametrize("decimal", [None, ","])
def test_typed_numbers_are_not_read_again_as_text(tmp_path, decimal):
    frame = pd.DataFrame({"sex": list("fmfm"), "a": [1.125, 2.375, 3, 4], "b": ["62,5", "1,0"] * 2})
    for content in (workbook(data=frame), frame.to_json(orient="records", lines=True)):
        X = read(tmp_path, content, features=["a", "b"], decimal=decimal)[0]
        assert X.to_numpy().tolist() == [[1.125, 62.5], [2.375, 1], [3, 62.5], [4, 1]]


def test_a_code_is_the_same_with_or_without_decimals(tmp_path):
    groups = read(tmp_path, "sex,age\n1,5\n1,6\n1.0,7\n10,8\n", features=["age"])[1]
    assert groups.tolist() == ["1", "1", "1", "10"]


def test_a_sheet_with_a_stray_cell_in_the_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "sex", 1
    book.save(buffer := io.BytesIO())
    with pytest.raises(ValueError, match="XFD1048576, past the limit"):
        read(tmp_path, buffer.getvalue())
