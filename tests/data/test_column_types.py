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
    table = pd.DataFrame({"children": ["none"] * 9 + ["1", "2", "3"]})
    X = dd.from_pandas(table, npartitions=2) if on_dask else table
    assert read_training(X, SideInputs(), TableOptions()).schema.features[0].kind == "nominal"
