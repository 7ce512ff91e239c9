"""A column gets one type, whether it comes from a frame, from a file or from Dask."""

import re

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
        ["Less than 500 m", "1-5 km", "More than 5 km"],
        ["100-500 MB", "1-2 GB", "3-5 GB"],
        ["9-11 am", "1-3 pm", "4-6 pm"],
        ["No limit", "1-5 GB", "6-9 GB"],
        ["Never", "1-6 months ago", "More than 6 months ago"],
        ["1 Yes", "2 No", "3 Maybe"],
        ["1 Dull", "2 Fine", "3 Fun", "9 Was away"],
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


@pytest.mark.parametrize("on_dask", [False, True])
@pytest.mark.parametrize(
    "scale",
    [
        "1 - Beginner|2 - Able|3 - Expert",
        "1. gar nicht|2. kaum|3. teils|4. sehr",
        "Dull (1)|Fine (2)|Fun (3)",
        "1 = Not at all|2|3|4|5 = Entirely",
        "0 Not at all likely|1|2|3|4|5|6|7|8|9|10 Extremely likely",
        "Strongly disagree|2|3|4|Strongly agree",
        "Not at all|2|3|4|5|6|Through and through",
        "Very poor|2|Fair|4|Excellent",
        "none|<1|1|2|3|4|5+",
        "0|1|2|3|4|5 or more",
        "Less than a year|One to two years|Three to five years|More than five years",
        "Under 6 months|6 months to 1 year|1-2 years|3+ years",
        "Under 30 seconds|1-2 minutes|3-5 minutes",
        "1 person|2 people|3-4 people",
        "1-6 months|7-9 years|10-20 years",
        "< 1 year|1 year|2 years|10+ years",
        "Never|Once|Twice|3 or 4 times|5 times or more",
        "No children|1 child|2 children|3 or more children",
    ],
)
def test_numbered_answers_worded_brackets_and_worded_ends_are_scales(scale, on_dask):
    levels = scale.split("|")
    table = pd.DataFrame({"x": np.random.default_rng(0).permutation([*levels, "Don't know"] * 3)})
    X = dd.from_pandas(table, npartitions=2) if on_dask else table
    (column,) = read_training(X, SideInputs(), TableOptions()).schema.features
    assert (column.kind, list(column.levels)) == ("ordinal", levels)
    assert column.no_answers == ("Don't know",)
    assert (np.diff(column.values) > 0).all()


@pytest.mark.parametrize(
    "values",
    [
        ["1", "2", "3", "4", "3 x"],
        ["1", "2", "3", "4", "five-ish"],
        ["0.7", "1.35", "2.9", "14.2", "<0.5"],
        [*map(str, range(40)), "Don't know"],
        ["1", "2", "3", "99", "Don't know"],
    ],
)
def test_a_word_among_amounts_is_still_a_mistake(values):
    with pytest.raises(ValueError, match=re.escape(values[-1][-4:])):
        column_of(values)


def test_no_answer_is_missing_at_the_end_of_ordered_categories_but_not_in_the_middle():
    order = ["Refused", "Against", "Not sure", "For", "Don't know"]
    column = column_of(pd.Categorical(order, order, ordered=True))
    assert (column.levels, column.no_answers) == (tuple(order[1:4]), ("Refused", "Don't know"))
    assert column_of(order, ordinal={"x": order}).levels == tuple(order)


def test_a_guess_at_which_end_is_low_gets_a_warning_with_the_other_order():
    table = pd.DataFrame({"x": ["Excellent", "2", "3", "4", "Poor"]})
    (warning,) = read_training(table, SideInputs(), TableOptions()).warnings
    assert "ordinal={'x': ['Excellent', '2', '3', '4', 'Poor']}" in str(warning)
    options = TableOptions(None, {"ordinal": {"x": table["x"].tolist()}})
    assert not read_training(table, SideInputs(), options).warnings
