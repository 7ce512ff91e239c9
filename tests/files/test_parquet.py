"""A Parquet folder is read as pandas and Spark would read it, or refused by a file's name."""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from hfdp.files import parquet_folder
from hfdp.files.parquet_folder import ParquetFolder
from hfdp.files.reading import read_table
from hfdp.files.table import ReadOptions

ROWS = pd.DataFrame({"n": range(12), "x": np.arange(12) / 4, "sex": ["f", "m", "m"] * 4})


def save(folder, files):
    """`files` are frames, or bytes, by name."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        data = content if isinstance(content, bytes) else content.to_parquet()
        (folder / name).write_bytes(data)
    return folder


def read(path, **options):
    return read_table(Path(path), ReadOptions(**options), [])


def test_every_file_counts_whatever_it_is_called(tmp_path):
    names = ["000001_0", "b.PARQUET", "deep/er/c.snappy.pq", "part.2.csv", "part.10.csv"]
    files = dict(zip(names, (ROWS[2 * at :][:2] for at in range(5)), strict=True))
    skipped = ["_SUCCESS", ".b.PARQUET.crc", "_temporary/0/a.parquet", ".hidden/a.parquet"]
    save(tmp_path, files | dict.fromkeys(skipped, ROWS))
    save(tmp_path, {"no rows": ROWS[:0][["x"]], "no bytes": b""})
    (tmp_path / "deep/back").symlink_to(tmp_path)
    table = read(tmp_path)
    assert table.cells.to_dict("list") == ROWS[:10].to_dict("list")
    assert list(map(str, table.notes)) == ["Skipped 'no bytes', of 0 bytes."]
    assert table.where(5) == "row 2 of deep/er/c.snappy.pq"


def test_subfolders_give_columns(tmp_path):
    rows = ROWS.assign(sex=["f", "a/b =c", None] * 4, year=[2020, 2021] * 6, _zip=["007", "7"] * 6)
    keys = ["sex", "year", "_zip"]
    parquet.write_to_dataset(pa.table(rows), tmp_path, partition_cols=keys)
    assert (tmp_path / "sex=__HIVE_DEFAULT_PARTITION__").is_dir()
    cells = read(tmp_path).cells.sort_values("n")
    assert cells.fillna({"sex": ""}).to_dict("list") == rows.fillna("").to_dict("list")


def test_files_may_differ_in_order_and_in_compatible_types(tmp_path):
    narrow = ROWS[:4].astype({"n": "int8", "x": "float32", "sex": "category"})
    whole = ROWS[4:8].assign(x=[1, 2, 3, 4])[["sex", "x", "n"]]
    cells = read(save(tmp_path, {"a": narrow, "b": whole, "c": ROWS[8:].assign(sex=None)})).cells
    assert cells.n.tolist() == ROWS.n.tolist()
    assert cells.x.tolist() == [*ROWS.x[:4], 1, 2, 3, 4, *ROWS.x[8:]]
    assert cells.sex.fillna("").tolist() == [*ROWS.sex[:8], *[""] * 4]


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"b.pq": ROWS[["n", "x"]]}, "b.pq lacks the column 'sex', which a.pq has"),
        ({"b.pq": ROWS.assign(y=1)}, "a.pq lacks the column 'y', which b.pq has"),
        ({"year=1/b.pq": ROWS}, "a.pq lacks the column 'year'"),
        ({"b.pq": ROWS.astype({"x": str})}, "'x' is .*string in b.pq"),
        ({"b.pq": ROWS.assign(x=2**60 + 1)}, "'x' is int64 in b.pq"),
        ({"README.md": b"Rows of 2020"}, "README.md is not a Parquet file"),
        ({"b.pq": ROWS.to_parquet()[:-9]}, "b.pq is damaged"),
        ({"_delta_log/0.json": b"{}"}, "Delta Lake"),
        ({"2020/_delta_log/0.json": b"{}"}, "2020 is a Delta Lake"),
        ({"metadata/v1.metadata.json": b"{}"}, "Iceberg"),
        ({".hoodie/hoodie.properties": b"a"}, "Hudi"),
        ({"a.pq": ROWS[:0]}, "no rows"),
        ({"a.pq": b""}, "holds no Parquet file"),
    ],
)
def test_a_folder_that_is_no_single_table_is_refused_by_name(tmp_path, files, said):
    with pytest.raises(ValueError, match=said):
        read(save(tmp_path, {"a.pq": ROWS} | files))


def test_a_part_of_a_logged_table_is_refused_too(tmp_path):
    save(tmp_path, {"data/year=1/a.pq": ROWS, "metadata/v1.metadata.json": b"{}"})
    with pytest.raises(ValueError, match="Iceberg"):
        read(tmp_path / "data/year=1")


INDEXED = {
    "unnamed": (ROWS.iloc[[0, 1, 2, 3, 4, 5, 9, 6, 11]], ["__index_level_0__"]),
    "named": (ROWS.set_index("x"), ["x"]),
    "a named range": (ROWS.rename_axis("person"), ["person"]),
    "two levels": (ROWS.set_index(["sex", "n"]), ["sex", "n"]),
}


@pytest.mark.parametrize("name", INDEXED)
def test_a_saved_index_is_kept_and_known(tmp_path, name):
    rows, row_names = INDEXED[name]
    first = ROWS[:6] if name == "unnamed" else rows.iloc[:6]
    save(tmp_path, {"whole": rows, "parts/a": first, "parts/b": rows.iloc[6:]})
    for table in (read(tmp_path / "whole"), read(tmp_path / "parts")):
        assert table.row_names == row_names
        assert table.cells.set_index(row_names).index.tolist() == rows.index.tolist()
    folder = ParquetFolder.open(tmp_path / "parts")
    restored = pa.concat_tables(piece.read(folder.schema) for piece in folder.pieces).to_pandas()
    pd.testing.assert_frame_equal(restored, rows)


def test_a_range_that_no_longer_fits_the_rows_is_no_index(tmp_path):
    stored = pa.table(ROWS.rename_axis("person"))
    assert json.loads(stored.schema.metadata[b"pandas"])["index_columns"][0]["stop"] == 12
    parquet.write_table(stored[3:], tmp_path / "a")
    assert list(read(tmp_path / "a").cells) == list(ROWS)


def test_a_large_file_is_cut_between_its_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_folder, "PIECE_ROWS", 5)
    ROWS.rename_axis("person").to_parquet(tmp_path / "a", row_group_size=3)
    folder = ParquetFolder.open(tmp_path / "a")
    people = [piece.read(folder.schema)["person"].to_pylist() for piece in folder.pieces]
    assert people == [[0, 1, 2, 3, 4, 5], [6, 7, 8, 9, 10, 11]]


def test_options_for_text_are_said_to_be_unused(tmp_path):
    notes = read(save(tmp_path, {"a": ROWS}) / "a", delimiter=";", header_row=0).notes
    assert [note.option for note in notes] == ["delimiter", "header_row"]


def test_sparks_far_timestamps_are_kept_in_a_folder_too(tmp_path):
    moments = [datetime.datetime(9999, 12, 31), datetime.datetime(2024, 1, 1, 0, 0, 0, 1)]
    table = pa.table({"until": pa.array(moments, pa.timestamp("us"))})
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    parquet.write_table(table, tmp_path / "part.parquet", **options)
    assert read_table(tmp_path, ReadOptions(), []).cells["until"].tolist() == moments


def test_arrow_keeps_the_order_of_categories_that_are_numbers(tmp_path):
    grades = pd.Categorical([1, 5, 2], [5, 2, 1], ordered=True)
    pd.DataFrame({"grade": grades}).to_feather(tmp_path / "t")
    assert read_table(tmp_path / "t", ReadOptions(), []).cells["grade"].dtype == grades.dtype
