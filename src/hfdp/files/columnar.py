"""Turn Arrow (Feather) and ORC into Parquet, so that one reader handles Arrow's types."""

import io

import pyarrow as pa

from hfdp.files.formats import Format


def as_parquet(data: bytes, kind: Format) -> bytes:
    """The same table as a Parquet file."""
    from pyarrow import parquet

    try:
        stored = _read(data, kind)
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
    return buffer.getvalue()


def _read(data: bytes, kind: Format) -> pa.Table:
    source = pa.BufferReader(data)
    if kind is Format.ORC:
        from pyarrow import orc

        return orc.read_table(source)
    if data.startswith(b"FEA1"):
        from pyarrow import feather

        return feather.read_table(source)
    opened = pa.ipc.open_file if data.startswith(b"ARROW1") else pa.ipc.open_stream
    return opened(source).read_all()
