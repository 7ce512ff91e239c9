"""Writing cannot hang, and no column's type can make it fail."""

import datetime
import os
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from hfdp.files import writing
from hfdp.files.destination import Destination
from hfdp.files.parsing import CellParser
from hfdp.files.table import ReadOptions, Table


def test_a_refusal_is_taken_at_once(tmp_path, monkeypatch):
    """Windows refuses in this way, while it says that the folder can be written."""
    attempts = []

    def refuse(*args, **options):
        attempts.append(args)
        assert len(attempts) == 1
        raise PermissionError(13, "Access is denied")

    windows = type("Windows", (), {**vars(os), "name": "nt", "mkdir": refuse, "open": refuse})
    monkeypatch.setattr("tempfile._os", windows)
    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(ValueError, match=r"Cannot write in .*Access is denied"):
        Destination.claim(tmp_path, ["labels.csv"], force=False)


def test_nothing_is_left_behind(tmp_path):
    destination = Destination.claim(tmp_path, ["a"], force=False)
    with pytest.raises(FileNotFoundError), destination.staged() as scratch:
        (scratch / "b").touch()
    assert not list(tmp_path.iterdir())


def objects(value):
    return pd.Series([value, None], dtype=object)


def arrow(value, kind=None):
    stored = pa.array([value, None], kind)
    return pd.Series(stored, dtype=pd.ArrowDtype(stored.type))


NOON = datetime.datetime(2020, 1, 2, 12, tzinfo=datetime.UTC)
ODD = {
    "list": (objects([1, "é"]), '[1, "é"]'),
    "long array": (objects(np.arange(1001)), str(list(range(1001)))),
    "record": (objects({"a": np.array([b"x"]), "b": Decimal("1.5")}), '{"a": ["x"], "b": "1.5"}'),
    "bytes": (objects(b"a\xff\0"), r"a\xff\x00"),
    "bytes as categories": (objects(b"\xff").astype("category"), r"\xff"),
    "surrogate": (objects("a\ud83d"), r"a\ud83d"),
    "NUL": (pd.Series(["a\0b", None]), r"a\x00b"),
    "huge number": (objects(10**30), str(10**30)),
    "Arrow list": (arrow([1, 2]), "[1, 2]"),
    "Arrow struct": (arrow({"a": 1}), '{"a": 1}'),
    "Arrow map": (arrow([("a", 1)], pa.map_(pa.string(), pa.int8())), '[["a", 1]]'),
    "Arrow binary": (arrow(b"\xff"), r"\xff"),
    "Arrow null": (arrow(None), ""),
    "Arrow view": (arrow("a", pa.string_view()), "a"),
    "time zone": (pd.Series([NOON, None]).dt.tz_convert("Asia/Tokyo"), "2020-01-02 21:00:00+09:00"),
    "unknown time zone": (arrow(0, pa.timestamp("s", "Nowhere/Land")), "1970-01-01 00:00:00"),
    "far date": (arrow(3_000_000, pa.date32()), "10183-09-21"),
    "half floats": (pd.Series([1.5, np.nan], dtype=np.float16), "1.5"),
}


@pytest.mark.parametrize("kind", ODD)
def test_any_column_can_be_looked_at_and_written(tmp_path, opened, kind):
    column, expected = ODD[kind]
    cells = pd.DataFrame({"odd": column, "n": [1, 2]})
    assert CellParser(Table(cells, np.arange(2)), ReadOptions()).column("odd").absent[-1]
    writing.write_csv(tmp_path / "labels.csv", cells)
    first, second = opened((tmp_path / "labels.csv").read_bytes()).table.cells["odd"]
    assert first.startswith(expected)
    assert second == ""


def test_half_a_character_in_json_is_kept_as_its_escape(opened):
    table = opened(r'{"a\ud83d": "cut \ud83d", "b": ["\udc00"]}').table
    assert table.cells.to_dict("list") == {r"a\ud83d": [r"cut \ud83d"], "b": [r'["\udc00"]']}


@pytest.mark.parametrize("suffix", [".xlsx", ".PARQUET"])
def test_any_column_can_be_written_in_the_other_formats(tmp_path, opened, suffix):
    cells = pd.DataFrame({kind: column for kind, (column, _) in ODD.items()}).assign(n=[1, 2])
    writing.write_table(path := tmp_path / f"out{suffix}", cells)
    assert list(opened(path.read_bytes(), "n").table.cells) == list(cells)


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        (".xlsx", partial(pd.read_excel, engine="openpyxl", dtype=object)),
        (".parquet", pd.read_parquet),
    ],
)
def test_numbers_are_written_as_numbers_and_all_else_as_it_was(tmp_path, opened, suffix, read):
    text = (
        "zip;n;spend;card;price;note\n02139;3;1.500;4111111111111111111;12 €;=1+1\n"
        "10001;NA;2,5;4111111111111111112;13 €;http://a.example\n"
    )
    writing.write_table(path := tmp_path / f"out{suffix}", writing.typed_cells(opened(text)))
    back = read(path)
    assert back.iloc[0].tolist() == ["02139", 3, 1500, "4111111111111111111", "12 €", "=1+1"]
    assert pd.isna(back["n"][1])
    assert back["spend"][1] == 2.5
