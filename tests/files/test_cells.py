"""Missing codes match by value, and ticked boxes are told from decimals."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from hfdp.files import inferences
from hfdp.files.parsing import FileColumn

CODED = pd.DataFrame({"a": [1.5, -99, 2.5, -99], "g": [1, 2, -99, 2]})


def excel(frame):
    frame.to_excel(buffer := io.BytesIO(), index=False)
    return buffer.getvalue()


FORMS = {
    "CSV": CODED.astype(float).to_csv(index=False),
    "two decimals": CODED.astype(float).to_csv(index=False, float_format="%.2f"),
    "decimal comma": CODED.astype(float).to_csv(index=False, sep=";", decimal=","),
    "Excel": excel(CODED),
    "JSON": CODED.to_json(orient="records"),
    "Parquet": CODED.to_parquet(),
    "Parquet decimals": CODED.map(lambda value: Decimal(f"{value:.3f}")).to_parquet(),
}


@pytest.mark.parametrize("code", ["-99", "-99.0", "-99,0"])
@pytest.mark.parametrize("form", FORMS)
def test_a_missing_code_matches_by_value(opened, form, code):
    parser = opened(FORMS[form], missing=[code])
    np.testing.assert_array_equal(parser.numbers("a"), [1.5, np.nan, 2.5, np.nan])
    assert parser.census("a").n_numbers == 2
    assert parser.categories("g").isna().tolist() == [False, False, True, False]
    assert FileColumn(parser, "g", "g").categories(None).isna().sum() == 1


def test_a_code_matches_in_single_precision(opened):
    content = pd.DataFrame({"a": np.float32([1, -99.9, -99.8])}).to_parquet()
    parser = opened(content, missing=["-99.9"])
    assert np.isnan(parser.numbers("a")).tolist() == [False, True, False]
    assert parser.column("a").absent.sum() == 1


@pytest.mark.parametrize(("code", "expected"), [("99", [99000, np.nan]), ("99000", [np.nan, 99])])
def test_a_code_is_read_with_the_files_decimal_mark(opened, code, expected):
    parser = opened("a;b\n99.000;0,5\n99;2,25\n", missing=[code])
    np.testing.assert_array_equal(parser.numbers("a"), expected)


def test_a_missing_value_is_no_level_of_an_order(opened):
    levels = ["low", "high", "-99"]
    frame = pd.DataFrame({"a": pd.Categorical(levels, levels, ordered=True)})
    census = opened(frame.to_parquet(), missing=["-99.0"]).census("a")
    assert (census.categories, census.n_words) == (["low", "high"], 2)


def test_replacing_the_usual_markers_does_no_silent_harm(opened, noted):
    text = "sex,age\nf,1\nNA,NA\nm,-99\n"
    parser = opened(text, missing=["-99"])
    np.testing.assert_array_equal(parser.numbers("age"), [1, np.nan, np.nan])
    assert parser.categories("sex").tolist() == ["f", "NA", "m"]
    assert noted(parser, inferences.MarkerKept) == [inferences.MarkerKept("sex", "NA")]
    meant = opened(text, missing=["-99", ""])
    assert meant.categories("sex").tolist() == ["f", "NA", "m"]
    assert not noted(meant, inferences.MarkerKept)


def beside(values, other="7"):
    return pd.DataFrame({"owns": values.split("/") * 3, "x": other}).to_csv(index=False, sep="\t")


@pytest.mark.parametrize(
    ("values", "other"),
    [
        ("1/2/3/1,2/2,3/1,3", "7"),
        ("1/2/3/1,2/2,3/1,3", "0,25"),
        ("1,2/2,3/1/NA", "7"),
        ("1/2/1,7", "0.25"),
        ("1/2/3/4/1,2,3", "0,25"),
        ("1/2/3/1;3", "7"),
        ("1/2/3/1, 3", "7"),
        ("1/11/12/2,11/11,12/99", "7"),
    ],
)
def test_ticked_boxes_are_categories(opened, noted, values, other):
    parser = opened(beside(values, other))
    assert parser.census("owns").n_numbers == 0
    levels = FileColumn(parser, "owns", "owns").categories(None).dropna()
    assert set(levels) == set(values.split("/")) - {"NA"}
    assert noted(parser, inferences.TickedBoxes)


@pytest.mark.parametrize(
    ("values", "other", "decimal"),
    [
        ("1/1,5/2/2,5/3,5/4", "7", None),
        ("1/1,3/1,7/2/2,3/2,7", "7", None),
        ("1,2/2,2/3", "7", None),
        ("0,1/0,2/1,2", "7", None),
        ("1,99/2,49/3", "0.25", None),
        ("3,1/4,2/2,1", "7", None),
        ("1/2/1,2", "0,25", None),
        ("1/2/3/1,2/2,3/1,3", "7", ","),
    ],
)
def test_decimals_stay_decimals(opened, values, other, decimal):
    parser = opened(beside(values, other), decimal=decimal)
    assert parser.census("owns").n_words == 0
    assert set(parser.numbers("owns")) == set(map(float, values.replace(",", ".").split("/")))


def test_ticked_boxes_prove_no_decimal_comma(opened):
    frame = pd.DataFrame({"owns": ["1", "2", "1,2", "2,3"], "income": "12,500"})
    assert set(opened(frame.to_csv(index=False)).numbers("income")) == {12500}
