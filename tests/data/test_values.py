"""A value means the same in any type, and one that the fit did not see is missing."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from hfdp.data.missing_codes import likely_codes
from hfdp.data.protected import encode_groups
from hfdp.data.raw import RawTable
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import TableOptions, read_training

DAYS = [datetime.date(2025, 1, day) for day in (1, 2, 3)]
ALIKE = [
    [[1, 2, 3], [1.0, 2.0, 3.0], ["1", "2", "3"], ["1.0", "2.0", "3.0"], list(map(Decimal, "123"))],
    [[2139, 10001, 501], ["02139", "10001", "00501"]],
    [[0.1, 0.2, 0.7], np.float32([0.1, 0.2, 0.7]), ["0.1", "0.2", "0.7"]],
    [[True, False, True], [1, 0, 1], [1.0, 0.0, 1.0], ["TRUE", "FALSE", "TRUE"]],
    [["a", "b", "c"], [b"a", b"b", b"c"], pd.Categorical(list("abc"), list("cxba"))],
    [[2**60, 2**60 + 1, 2**60 + 2], [str(2**60 + n) for n in range(3)]],
]


def pairs(families):
    return [(one, other) for forms in families for one in forms for other in forms]


def schema_of(values, **declared):
    return read_training(pd.DataFrame({"x": values}), SideInputs(), TableOptions(None, declared))


def placed(training, values, unseen):
    table = RawTable.of(pd.DataFrame({"x": values}))
    return training.schema.read(table, SideInputs(), unseen).X[:, 0]


@pytest.mark.parametrize(("fitted", "new"), pairs(ALIKE))
def test_a_category_is_found_in_any_type(fitted, new):
    training, unseen = schema_of(fitted, nominal=["x"]), []
    assert placed(training, new, unseen).tolist() == training.rows.X[:, 0].tolist()
    assert len(training.schema.features[0].levels) == len(set(fitted))
    assert unseen == []


@pytest.mark.parametrize(
    ("fitted", "new"), pairs([*ALIKE, [DAYS, pd.to_datetime(DAYS), list(map(str, DAYS))]])
)
def test_a_group_is_found_and_exempted_in_any_type(fitted, new):
    known = encode_groups(fitted, 3)
    assert encode_groups(new, 3).among(known.names).codes.tolist() == known.codes.tolist()
    assert len(encode_groups(fitted, 3, exempt=[new[1]]).names) == len(known.names) - 1


@pytest.mark.parametrize("new", [[True, False], ["True", "false"], ["1", "0"]])
def test_truth_values_are_the_numbers_that_a_fit_had(new):
    assert placed(schema_of([0, 1, 1]), new, []).tolist() == [1, 0]


def test_one_column_may_hold_a_value_in_two_types():
    mixed = pd.Series([1, "1", 2.0, "2", "other"] + ["other"] * 5, dtype=object)
    assert encode_groups(mixed, 10).codes[:5].tolist() == [0, 0, 1, 1, 2]
    assert schema_of(mixed).rows.X[:5, 0].tolist() == [0, 0, 1, 1, 2]


def test_texts_that_differ_stay_apart():
    training, unseen = schema_of(["01", "1", "x", "x", "x"]), []
    np.testing.assert_array_equal(placed(training, ["1", "01"], unseen), [1, 0])
    assert np.isnan(placed(training, [1], unseen)).all()


@pytest.mark.parametrize("levels", [["a", "b", "c"], ["low", "medium", "high"], ["no", "yes"]])
def test_an_unseen_level_is_missing_with_a_warning(levels):
    training, unseen = schema_of(levels), []
    found = placed(training, [levels[1], "new", "newer", "new", None], unseen)
    np.testing.assert_array_equal(found, [1, np.nan, np.nan, np.nan, np.nan])
    assert "'new', 'newer', which the model did not see, in 3 of the rows" in str(unseen[0])


def test_a_value_outside_a_declared_order_is_an_error_in_the_fit():
    with pytest.raises(ValueError, match="'xl', which is not among its levels"):
        schema_of(["s", "m", "xl"], ordinal={"x": ["s", "m", "l"]})


@pytest.mark.parametrize(
    ("ordinary", "codes"),
    [
        (range(1, 6), [99]),
        (range(1, 6), [8, 9]),
        (range(1, 6), [-1]),
        (range(11), [-9, -8, 77, 88, 99]),
        (range(1, 3), [9]),
        (range(18, 90), [999]),
        (range(18, 90), [-1]),
        (np.linspace(-20, 35), [-999]),
        (np.linspace(15, 45), [99.9]),
        (np.linspace(0, 250_000), [9_999_999]),
    ],
)
def test_codes_that_stand_apart_are_found(ordinary, codes):
    assert likely_codes(np.array([*ordinary, *codes, np.nan] * 2)) == tuple(codes)


@pytest.mark.parametrize(
    "values",
    [
        range(1, 10),
        range(-2, 3),
        range(-1, 4),
        range(100),
        np.repeat(range(-2, 12), [1, 9, 40, 70, 40, 9, 2, 9, 40, 70, 40, 9, 3, 1]),
        range(-99, 100),
        [*range(18, 92), 99],
        [0, 1, 2, 3, 4, 5, 5, 9],
        [0, 99] * 5,
        [-1, 1] * 5,
        [9.99, 19.99, 49.99, 99.99],
        [np.nan],
    ],
)
def test_ordinary_values_are_no_codes(values):
    assert likely_codes(np.array(values, dtype=float)) == ()
