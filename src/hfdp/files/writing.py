"""Write a table in the format that its file's name asks for."""

import csv
import datetime
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hfdp.files.cells import NOT_CONVERTED, column_text
from hfdp.files.numbers import read_number
from hfdp.files.parsing import CellParser
from hfdp.files.table import MISSING, tidy

_OTHER_FORMATS = re.compile(
    r"\.(xls[bm]?|ods|tsv|jsonl?|feather|arrow|orc|z?sav|dta|xpt|sas7bdat|gz|bz2|xz|zst|zip)"
)
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767
_EXACT_DIGITS = 15
_NO_AMOUNT = re.compile(r"""^(\+|['=(]|-?0\d)|[eE]""")
"""Text that reads as a number but may be a code, such as 007, +4420 or 12E3."""


def keeps_types(path: Path) -> bool:
    """Whether the name asks for a format that tells numbers from text."""
    return path.suffix.lower() in (".xlsx", ".parquet")


def is_misnamed(path: Path) -> bool:
    """Whether the name asks for a format that we read, but do not write."""
    return bool(_OTHER_FORMATS.fullmatch(path.suffix.lower()))


def write_table(path: Path, cells: pd.DataFrame) -> None:
    """As a workbook, as Parquet or else as CSV."""
    writers = {".xlsx": _write_workbook, ".parquet": _write_parquet}
    writers.get(path.suffix.lower(), write_csv)(path, cells)


def typed_cells(parser: CellParser) -> pd.DataFrame:
    """The file's cells, with numbers for each column of text that loses nothing by it."""
    cells = parser.table.own_cells
    return pd.DataFrame({name: _typed(parser, name) for name in cells})


def _typed(parser: CellParser, name: str) -> pd.Series:
    cells = parser.table.cells[name]
    if cells.dtype.kind != "O" or (column := parser.column(name)).categorical:
        return cells
    readings = []
    for text in column.values:
        reading = read_number(text)
        is_exact = sum(map(str.isdecimal, text.lstrip("-0.,"))) <= _EXACT_DIGITS or "." in text
        is_amount = reading and is_exact and not (reading.symbol or _NO_AMOUNT.search(text))
        if not (is_amount or text.casefold() in MISSING & column.markers or not text):
            return cells
        readings.append(reading)
    try:
        mark = parser.decimal_mark(column)
    except ValueError:
        return cells
    numbers = np.array([own.value(mark) if own else np.nan for own in readings])[column.codes]
    typed = pd.Series(numbers, index=cells.index)
    is_whole = (typed.dropna() % 1 == 0).all() and typed.abs().max() < 2**53
    return typed.astype("Int64") if is_whole else typed if any(readings) else cells


def _write_parquet(path: Path, cells: pd.DataFrame) -> None:
    from pyarrow import parquet

    def stored(column: pd.Series) -> Any:
        try:
            array = pa.array(column, from_pandas=True)
            parquet.write_table(pa.table([array], ["any"]).slice(0, 1), pa.MockOutputStream())
        except (pa.ArrowException, *NOT_CONVERTED):
            return pa.array(column_text(column))
        return array

    columns = [stored(column) for _, column in cells.items()]
    parquet.write_table(pa.table(columns, list(map(str, cells.columns))), path)


def _write_workbook(path: Path, cells: pd.DataFrame) -> None:
    """Text stays text, whatever a spreadsheet would make of it if it were typed in."""
    from xlsxwriter import Workbook

    if len(cells) >= _SHEET_ROWS or cells.shape[1] > _SHEET_COLUMNS:
        raise ValueError(
            f"{len(cells):,} rows of {cells.shape[1]:,} columns are more than a sheet holds. Give "
            "--out a name that ends in .csv or .parquet."
        )
    columns = [_sheet_values(name, column) for name, column in cells.items()]
    settings = {"constant_memory": True, "default_date_format": "yyyy-mm-dd hh:mm:ss"}
    with path.open("wb") as file, Workbook(file, settings | {"tmpdir": path.parent}) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        for i, row in enumerate(zip(*columns, strict=True)):
            for j, value in enumerate(row):
                if isinstance(value, str) and value:
                    sheet.write_string(i, j, value)
                else:
                    sheet.write(i, j, value)


def _sheet_values(name: Any, column: pd.Series) -> Iterator[Any]:
    """The heading and the cells. What a sheet cannot hold exactly is given as text."""
    texts = column_text(column)
    if (texts.str.len() > _CELL_LENGTH).any():
        raise ValueError(
            f"Column {name!r} has text that is longer than a sheet's cell holds. Give --out a name "
            "that ends in .csv or .parquet."
        )
    yield str(name)
    # A sheet's dates have no time zone.
    is_date = isinstance(column.dtype, np.dtype) and column.dtype.kind == "M"
    is_typed = is_date or column.dtype.kind in "biuf"
    values = column.tolist() if is_typed else texts
    for value, text in zip(values, texts, strict=True):
        if isinstance(value, datetime.datetime) and text:
            yield value if 1900 < value.year <= 9999 else text
        else:
            is_number = isinstance(value, int | float) and abs(value) < 10**_EXACT_DIGITS
            yield value if is_number else text


def _guard_formula(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    start = cell.lstrip()
    harmless = len(start) < 2 or (start[0] != "=" and read_number(tidy(start)) is not None)
    return cell if harmless else f"'{cell}"


def write_csv(path: Path, cells: pd.DataFrame) -> None:
    """Write comma-separated UTF-8, with the mark that Excel needs if it is not plain ASCII."""
    columns, plain = [], True
    header = pd.Series([str(name).rstrip() for name in cells.columns], dtype=object)
    for column in (header, *(column for _, column in cells.items())):
        text = column_text(column.reset_index(drop=True))
        if column.dtype.kind not in "iuf":
            flagged = text.str.match(r"\s*[-=+@]")
            text[flagged] = text[flagged].map(
                {v: _guard_formula(v) for v in text[flagged].unique()}
            )
            plain = plain and not text.str.contains(r"[^\x00-\x7f]").any()
        columns.append(text)
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(columns[0])
        for first in range(0, len(cells), 50_000):
            batch = (column.iloc[first : first + 50_000].tolist() for column in columns[1:])
            writer.writerows(zip(*batch, strict=True))
