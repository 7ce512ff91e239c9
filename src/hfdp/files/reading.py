"""The one place where a user's file becomes a table, whatever its format."""

import io
from pathlib import Path

import pyarrow as pa

from hfdp._messages import Note
from hfdp.files.arff import read_arff
from hfdp.files.decoding import decode
from hfdp.files.delimited import choose_delimiter, padded_cells, split_rows
from hfdp.files.formats import Format, identify
from hfdp.files.grid import lay_out
from hfdp.files.parquet import read_folder, read_parquet, to_cells
from hfdp.files.records import is_json, read_json
from hfdp.files.sources import read_bytes
from hfdp.files.statistical.columns import read_statistical
from hfdp.files.table import ReadOptions, Table
from hfdp.files.workbooks import read_workbook


def read_table(path: Path, options: ReadOptions, wanted: list[str]) -> Table:
    """Read a file, going by its content and not its name. `wanted` are column names it may have."""
    if path.is_dir():
        return read_folder(path, options)
    data = read_bytes(path)
    notes: list[Note] = []
    match found := identify(data):
        case Format.TEXT:
            return _read_text(decode(data, options.encoding, wanted, notes), options, wanted, notes)
        case Format.ARFF:
            return read_arff(decode(data, options.encoding, wanted, notes), notes)
        case Format.WORKBOOK:
            return read_workbook(data, options, wanted)
        case Format.PARQUET:
            return read_parquet(data, options)
        case Format.ARROW | Format.ORC:
            return _read_as_parquet(data, found, options)
        case _:
            return read_statistical(data, found, path, options)


def _read_text(text: str, options: ReadOptions, wanted: list[str], notes: list[Note]) -> Table:
    if is_json(text):
        return read_json(text, notes)
    delimiter = choose_delimiter(text, options.delimiter, notes)
    table = lay_out(split_rows(text, delimiter, notes), options.header_row, wanted, "line", notes)
    table.delimiter, table.padded = delimiter, padded_cells(text, delimiter)
    return table


def _read_as_parquet(data: bytes, kind: Format, options: ReadOptions) -> Table:
    """Arrow (Feather) or ORC by way of a Parquet file, so that one reader handles Arrow's types."""
    from pyarrow import parquet

    try:
        stored = _read_arrow(data, kind)
        stored.validate(full=True)
        parquet.write_table(stored, buffer := io.BytesIO())
    except (pa.ArrowException, OSError, ValueError, ImportError) as error:
        reason = " ".join(str(error).split())[:100]
        raise ValueError(
            f"The {kind.value} file cannot be read ({reason}). Get a new copy, or save it as "
            "Parquet or CSV."
        ) from None
    if not stored.num_rows:
        raise ValueError(f"The {kind.value} file has no rows. Check the file.")
    table = read_parquet(buffer.getvalue(), options)
    # Parquet keeps categories only if they are text.
    for name, column in zip(table.cells.columns, stored.columns, strict=False):
        if pa.types.is_dictionary(column.type):
            table.cells[name] = to_cells(pa.table([column], [name]), [name])[name]
    return table


def _read_arrow(data: bytes, kind: Format) -> pa.Table:
    source = pa.BufferReader(data)
    if kind is Format.ORC:
        from pyarrow import orc

        return orc.read_table(source)
    if data.startswith(b"FEA1"):
        from pyarrow import feather

        return feather.read_table(source)
    opened = pa.ipc.open_file if data.startswith(b"ARROW1") else pa.ipc.open_stream
    return opened(source).read_all()
