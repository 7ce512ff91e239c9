"""Whatever holds a user's table, as a pandas frame or an array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hfdp import _limits
from hfdp._values import as_text


def is_dask(X: Any) -> bool:
    return hasattr(X, "__dask_graph__")


def in_memory(*arguments: Any) -> tuple[Any, ...]:
    """The arguments with any Dask collections computed, each in an order that can be repeated."""
    if not any(map(is_dask, arguments)):
        return arguments
    from hfdp.data.dask_partitions import computed

    return tuple(computed(own) if is_dask(own) else own for own in arguments)


def unpack(X: Any, argument: str) -> Any:
    """A pandas frame or series if X has names or types of its own, and otherwise an array-like."""
    if isinstance(X, pd.DataFrame | pd.Series):
        return X
    if is_dask(X):
        return in_memory(X)[0]
    if hasattr(type(X), "collect"):
        raise ValueError(f"{argument} is a lazy frame. Call .collect() on it first.")
    if sparse.issparse(X):
        return _dense(X, argument)
    if isinstance(X, Mapping):
        return _frame_of_columns(X, argument)
    if isinstance(X, np.ndarray):
        return _plain_array(X)
    if isinstance(X, pd.MultiIndex):
        return X.to_frame(index=False)
    if isinstance(X, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(X)
    if isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X):
        return pd.DataFrame(list(X))
    if hasattr(type(X), "to_pandas"):
        return X.to_pandas()
    if hasattr(type(X), "__arrow_c_stream__"):
        import pyarrow as pa

        return pa.table(X).to_pandas()
    return X


def as_array(values: Any) -> np.ndarray:
    """A plain list goes through `object`, or NumPy would turn 1 and NaN beside text into text."""
    return np.asarray(values, dtype=None if hasattr(values, "__array__") else object)


def _dense(X: Any, argument: str) -> np.ndarray:
    needed, present = 8.0 * np.prod(X.shape, dtype=float), _limits.available_memory()
    # A fit keeps a few copies of its table.
    if present is not None and 4 * needed > present:
        raise ValueError(
            f"{argument} is sparse, and would take {needed / 1e9:,.1f} GB once it is dense, which "
            "is too much to fit here. Reduce its columns first, as with TruncatedSVD."
        )
    dense: np.ndarray = X.toarray()
    return dense


def _frame_of_columns(columns: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    """Columns are put side by side by position. They keep an index only if all agree on it."""
    unpacked = {name: unpack(own, argument) for name, own in columns.items()}
    if any(np.ndim(own) != 1 for own in unpacked.values()):
        raise ValueError(f"{argument} is a dictionary, so it must give each name a column.")
    if len(set(map(len, unpacked.values()))) > 1:
        raise ValueError(f"The columns of {argument} differ in length. Give each every row.")
    indexes = [own.index for own in columns.values() if isinstance(own, pd.Series)]
    if not all(own.equals(indexes[0]) for own in indexes):
        raise ValueError(
            f"The columns of {argument} have different indexes. Put them in one data frame, which "
            "lines them up."
        )
    frame = pd.DataFrame({name: pd.Series(own).array for name, own in unpacked.items()})
    return frame.set_axis(indexes[0]) if indexes else frame


def _plain_array(X: np.ndarray) -> Any:
    if X.dtype.names:
        return pd.DataFrame({name: _plain_array(X[name]) for name in X.dtype.names})
    if np.ma.isMaskedArray(X):
        kind = np.float64 if X.dtype.kind in "iuf" else object
        return np.where(np.ma.getmaskarray(X), np.nan, np.asarray(X, dtype=kind))
    return np.asarray(X)


def index_of(X: Any) -> pd.Index | None:
    """The labels of the rows, if the user's container has them."""
    if isinstance(X, Mapping):
        return next((own.index for own in X.values() if isinstance(own, pd.Series)), None)
    return X.index if isinstance(X, pd.DataFrame | pd.Series) else None


def plain_cells(cells: pd.Series) -> pd.Series:
    """A column in one of the types that pandas has always had, with the same values."""
    if isinstance(cells.dtype, pd.SparseDtype):
        cells = cells.sparse.to_dense()
    if isinstance(cells.dtype, pd.ArrowDtype):
        import pyarrow as pa

        cells = pa.array(cells).to_pandas().set_axis(cells.index)
    if cells.dtype.kind == "S" or cells.dtype == object:
        inferred = pd.api.types.infer_dtype(cells)
        if inferred == "bytes":
            return cells.map(as_text, na_action="ignore")
        if inferred == "decimal":
            return cells.where(cells.notna(), np.nan).astype(np.float64)
    return cells
