"""A column gets one type, whether it comes from a frame, from a file or from Dask."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from hfdp.cli import table_input
from hfdp.cli.requests import ReadingFlags
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import TableOptions, read_training

TABLE = pd.DataFrame(
    {
        "amount": [1.5, np.nan, 3, 4, 5, 6],
        "age": ["65+", "<18", "18-64", "<18", None, "65+"],
        "owner": ["yes", "no", "no", "yes", "no", "no"],
        "colour": ["red", "blue", "red", "green", "blue", "red"],
        "code": [7, 3, 7, 5, 3, 5],
        "stars": [3, 1, 2, 2, 3, 1],
        "size": ["m", "s", "l", "s", "m", "l"],
    }
)
DECLARED = {"nominal": ["code"], "ordinal": {"stars": None, "size": ["s", "m", "l"]}}
EXPECTED = [
    ("numeric", ()),
    ("ordinal", ("<18", "18-64", "65+")),
    ("binary", ("no", "yes")),
    ("nominal", ("red", "blue", "green")),
    ("nominal", (7, 3, 5)),
    ("ordinal", (1, 2, 3)),
    ("ordinal", ("s", "m", "l")),
]


def from_file(path):
    return table_input.raw_table(table_input.open_table(path, [], ReadingFlags()), list(TABLE))


@pytest.mark.parametrize("source", ["frame", "csv", "parquet", "dask"])
def test_every_source_gives_the_same_types_and_numbers(tmp_path, source):
    TABLE.to_csv(tmp_path / "csv", index=False)
    TABLE.to_parquet(tmp_path / "parquet")
    tables = {"frame": TABLE, "dask": dd.from_pandas(TABLE, npartitions=3)}
    X = tables[source] if source in tables else from_file(tmp_path / source)
    training = read_training(X, SideInputs(), TableOptions(declared=DECLARED))
    assert [(column.kind, column.levels) for column in training.schema.features] == EXPECTED
    rows = training.rows
    values = np.vstack(rows.map(lambda block: block.X)) if source == "dask" else rows.X
    np.testing.assert_array_equal(values[:2], [[1.5, 2, 1, 0, 0, 2, 1], [np.nan, 0, 0, 1, 1, 0, 0]])


@pytest.mark.parametrize("on_dask", [False, True])
def test_rows_and_not_different_values_decide_whether_text_is_numbers(on_dask):
    table = pd.DataFrame({"children": ["several"] * 9 + ["1", "2", "3"]})
    X = dd.from_pandas(table, npartitions=2) if on_dask else table
    assert read_training(X, SideInputs(), TableOptions()).schema.features[0].kind == "nominal"


def column_of(values, **declared):
    table = pd.DataFrame({"x": values})
    return read_training(table, SideInputs(), TableOptions(None, declared)).schema.features[0]


@pytest.mark.parametrize(
    "scale",
    [
        "Strongly disagree|Disagree|Neither agree nor disagree|Agree|Strongly agree",
        "Disagree strongly|Disagree a little|Neutral|Somewhat agree|STRONGLY_AGREE",
        "1 - Very dissatisfied|2 - Dissatisfied|3 - Neutral|4 - Satisfied",
        "Not at all likely|Not very likely|Somewhat likely|Very likely|Extremely likely",
        "Never|Rarely|Sometimes|Often|Always",
        "Never|Once a year|Monthly|A few times a week|Daily",
        "Not at all|Several days|More than half the days|Nearly every day",
        "Poor|Fair|Good|Very good|Excellent",
        "Very low|Low|Medium|High",
        "Less than $40K|$40K - $60K|$80K - $120K|$120K +",
        "Under $25,000|$25,000 to $49,999|$50,000 to under $100,000|$100,000 or more",
        "<€900|900 - 1.500 €|1.500 - 10.000 €|10.000 € and over",
        "Up to £5k|£5-20k|£20k–£1M|£1M+",
        "<1 years|1<= < 4 years|4 <= <7 years|>=7 years",
        "17 or younger|18-24 years old|25 to 64|65 years or older",
        "(-inf, 0.125]|(0.125, 2.5]|(2.5, inf]",
        "0|1|2|3-5|6+",
    ],
)
def test_a_common_scale_has_its_own_order(scale):
    levels = scale.split("|")
    column = column_of(sorted(levels, key=lambda level: level[::-1]) + levels[-1:] * 9)
    assert (column.kind, column.levels) == ("ordinal", tuple(levels))
    assert (np.diff(column.values) > 0).all()


@pytest.mark.parametrize(
    "values",
    [
        pd.Categorical(["02139", "10001", "60601"]),
        pd.Categorical(["1", "2", "3"]),
        ["02139", "10001", "60601"],
        ["02139-4307", "01001-2230", "03060-5100"],
        ["1,2", "2,3", "1,3", "1"],
        ["1-3", "2-4", "5-6"],
        ["1-2 times a week", "3-4 times a month", "5-6 times a day"],
        ["500 g", "1 kg", "2 kg"],
        ["10 Downing", "221 Baker", "4 Privet"],
        ["1 - North", "2 - South", "3 - Other"],
        ["11 - Farming", "21 - Mining", "52 - Finance"],
        ["Agree", "Often", "Poor"],
        ["Yes", "No", "Don't know"],
        ["Low", "High", "Blue"],
    ],
)
def test_what_only_looks_like_a_scale_is_nominal(values):
    assert column_of(values).kind == "nominal"


def test_no_answer_is_missing_on_a_scale_unless_the_column_is_declared_nominal():
    values = ["Agree", "Don't know", "Disagree", "Prefer not to say", "Neutral"]
    training = read_training(pd.DataFrame({"x": values}), SideInputs(), TableOptions())
    np.testing.assert_array_equal(training.rows.X[:, 0], [2, np.nan, 0, np.nan, 1])
    assert "'Prefer not to say' counts as missing" in str(training.schema.changes[0])
    assert column_of(values, nominal=["x"]).levels == tuple(values)


def test_brackets_that_share_their_one_end_stand_for_different_numbers():
    column = column_of([">50K", "<=50K"])
    assert (column.levels, column.values) == (("<=50K", ">50K"), (0, 1))
