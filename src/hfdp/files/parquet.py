"""Read Parquet into a table."""

from typing import Any

import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp.files.grid import unique
from hfdp.files.table import Table, tidy


def read_parquet(data: bytes) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        n_rows, n_columns = file.metadata.num_rows, file.metadata.num_columns
        too_large = (
            n_columns > _limits.MAX_COLUMNS or n_rows * n_columns > _limits.MAX_UNPACKED_BYTES / 4
        )
        if not too_large:
            stored = file.read()
            stored.validate(full=True)
            columns = [_from_arrow(column) for column in stored.columns]
            names = unique([tidy(name) for name in stored.column_names])
    except (pa.ArrowException, OSError, ValueError) as error:
        reason = " ".join(str(error).split())[:100]
        raise ValueError(f"The Parquet file is damaged ({reason}). Get a new copy.") from None
    if too_large:
        raise ValueError(
            f"{n_rows:,} rows of {n_columns:,} columns are past the limit for one file in memory. "
            "Keep only the columns that you need."
        )
    cells = pd.DataFrame(dict(zip(names, columns, strict=True)))
    if cells.empty:
        raise ValueError("The Parquet file has no rows. Check the file.")
    return Table(cells, np.arange(1, len(cells) + 1), "row")


def _from_arrow(column: Any) -> pd.Series:
    """Whole numbers stay whole and exact, even beside missing values."""
    import pyarrow as pa

    exact = pa.types.is_integer(column.type)
    return pd.Series(column, dtype=pd.ArrowDtype(column.type)) if exact else column.to_pandas()
