"""The one place where a user's file becomes a table, whatever its format."""

import datetime
import io
import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._messages import Note, listing
from hfdp.files import inferences
from hfdp.files.delimited import Row, choose_delimiter, split_rows
from hfdp.files.grid import lay_out
from hfdp.files.parquet import read_parquet
from hfdp.files.sources import decode, read_bytes
from hfdp.files.table import ReadOptions, Table, squeeze, tidy


def read_table(path: Path, options: ReadOptions, wanted: list[str]) -> Table:
    """Read a file, going by its content and not its name. `wanted` are column names it may have."""
    data = read_bytes(path)
    notes: list[Note] = []
    if data.startswith(b"PAR1"):
        return read_parquet(data)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        grid = _read_sheet(data, options.sheet, notes)
        return lay_out(grid, options.header_row, wanted, "row", notes)
    text = decode(data, options.encoding, notes)
    if "".join(text[:200].split()).startswith(('{"', '[{"')):
        return _read_json(text, notes)
    delimiter = choose_delimiter(text, options.delimiter, notes)
    table = lay_out(split_rows(text, delimiter), options.header_row, wanted, "line", notes)
    table.delimiter = delimiter
    return table


def _read_sheet(data: bytes, sheet: str | None, notes: list[Note]) -> Iterator[Row]:
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # The reader's own failures are not all `Exception`s.
        raise ValueError(
            f"The workbook is damaged or has a password ({error}). Save it again, or as CSV."
        ) from None
    filled = [name for name, content in sheets.items() if content.height > 1]
    chosen = [name for name in sheets if squeeze(name) == squeeze(sheet)] if sheet else filled
    tables = [name for name in chosen if sheets[name].width > 1]
    if len(tables or chosen) != 1:
        problem = f"no sheet {sheet!r}" if sheet else f"{len(filled)} sheets with data"
        raise ValueError(
            f"The workbook has {problem}. Choose from {listing(list(sheets))} with --sheet."
        )
    name = (tables or chosen)[0]
    if len(sheets) > 1 and not sheet:
        notes.append(inferences.SheetChosen(name))
    rows = sheets[name].to_python(skip_empty_area=False)
    return ((number, list(map(_lossless_text, row))) for number, row in enumerate(rows, start=1))


def _lossless_text(value: Any) -> str:
    """A typed value as text that reads back as the same value."""
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)
        # With exactly three decimals, the point could be taken for a separator of thousands.
        return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else str(value)


def _read_json(text: str, notes: list[Note]) -> Table:
    """JSON Lines, or one JSON list of records."""
    whole = text.lstrip().startswith("[")
    records: list[dict[str, Any]] = []
    places: list[int] = []
    for number, line in enumerate([text] if whole else io.StringIO(text, newline=None), start=1):
        if line.strip():
            try:
                found = json.loads(line)
            except (ValueError, RecursionError):
                found = None
            found = found if whole and found else [found]
            if not all(isinstance(record, dict) for record in found):
                raise ValueError(
                    f"Line {number} is not a whole JSON object. Put one record on each line."
                )
            records += found
            places += range(1, len(found) + 1) if whole else [number]
    # The first spelling of a name stands for the others.
    names: dict[str, str] = {}
    for key in dict.fromkeys(key for record in records for key in record):
        names.setdefault(squeeze(key), tidy(key))
    if len(names) > _limits.MAX_COLUMNS:
        raise ValueError(f"The records have more than the limit of {_limits.MAX_COLUMNS:,} fields.")
    column_of = cache(lambda key: names[squeeze(key)])
    rows = [{column_of(key): _lossless_text(v) for key, v in record.items()} for record in records]
    for row, record, place in zip(rows, records, places, strict=True):
        if len(row) < len(record):
            raise ValueError(
                f"Record {place} has two fields named alike but for case or spaces. Rename one."
            )
    cells = pd.DataFrame(rows, columns=list(names.values())).fillna("")
    return Table(cells, np.array(places), "record" if whole else "line", notes=notes)
