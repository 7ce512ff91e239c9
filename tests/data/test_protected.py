import numpy as np
import pandas as pd
import polars as pl
import pytest

from hfdp.data.protected import encode_groups

COLUMNS = {"sex": ["f", "m", "f", "f"], "age": [1, 1, 2, 1]}


@pytest.mark.parametrize(
    "values",
    [pd.DataFrame(COLUMNS), pl.DataFrame(COLUMNS), list(zip(*COLUMNS.values(), strict=True))],
)
def test_columns_are_crossed_and_only_combinations_that_occur_count(values):
    groups = encode_groups(values, 4)
    assert groups.names == (("f", 1), ("m", 1), ("f", 2))
    assert groups.codes.tolist() == [0, 1, 2, 0]


@pytest.mark.parametrize(
    "values",
    [
        ["b", 1, "b"],
        np.array([True, False, True]),
        pd.Categorical(["x", "z", "x"], categories=["z", "y", "x"]),
        pd.Series([2.5, 1.0, 2.5], index=[7, 3, 5]),
        pl.Series(["a", "b", "a"]),
        np.array([[3], [4], [3]]),
    ],
)
def test_any_labels_will_do(values):
    assert encode_groups(values, 3).codes.tolist() == [0, 1, 0]


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_missing_group_names_its_column_and_row(gap):
    with pytest.raises(ValueError, match=r"'sex' of sensitive_features is missing.*row 1"):
        encode_groups(pd.DataFrame({"sex": ["f", gap, "m"]}), 3)
    with pytest.raises(ValueError, match="sensitive_features is missing"):
        encode_groups(["f", gap, "m"], 3)


def test_a_column_name_is_no_column():
    with pytest.raises(ValueError, match="Pass the column itself"):
        encode_groups("sex", 3)
