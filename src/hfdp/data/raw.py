"""A table's columns before they are typed, wherever they come from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from hfdp._types import Floats
from hfdp._validation import check_features, column_names


@dataclass(frozen=True)
class Census:
    """What a column holds, apart from missing values.

    `categories` are those that its own type lists, if it has such a type, which may be `ordered`.
    """

    n_numbers: int
    n_words: int
    categories: Sequence[Any] | None = None
    ordered: bool = False
    dates: bool = False

    @property
    def mostly_numbers(self) -> bool:
        return self.n_words == 0 or self.n_numbers > self.n_words


class RawColumn(Protocol):
    """A column of a frame, of a file or of a Dask collection. It decides nothing of its type."""

    @property
    def name(self) -> Any: ...

    def census(self) -> Census: ...

    def numbers(self) -> Floats:
        """Each row's number, or NaN. Raises ValueError, naming the cell, if one is no number."""

    def categories(self, known: Sequence[Any] | None) -> pd.Series:
        """Each row's value as a category, spelled as among the `known` ones where that applies."""


@dataclass(frozen=True)
class FrameColumn:
    """A column in memory, of the table that was passed as `argument`."""

    name: Any
    cells: pd.Series
    argument: str = "X"

    def census(self) -> Census:
        cells = self.cells
        if cells.dtype.kind in "iuf":
            return Census(int(cells.count()), 0)
        present = cells.dropna()
        if pd.api.types.infer_dtype(cells).startswith(("date", "time", "period")):
            return Census(0, len(present), dates=True)
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return Census(0, len(present), list(cells.cat.categories), bool(cells.cat.ordered))
        n_words = self._count_words(present)
        return Census(len(present) - n_words, n_words)

    def _count_words(self, present: pd.Series) -> int:
        """What is neither text nor a truth value counts as a number, and fails later as one."""
        inferred = pd.api.types.infer_dtype(present)
        if present.empty or inferred == "boolean":
            return len(present)
        if isinstance(present.iloc[0], list | tuple | np.ndarray):
            raise ValueError(
                f"Column {self.name!r} holds lists. Give each item a column of its own."
            )
        if inferred != "string":
            present = present[present.map(lambda cell: isinstance(cell, str))]
        texts = present.value_counts()
        return int(texts[pd.isna(pd.to_numeric(texts.index, errors="coerce"))].sum())

    def numbers(self) -> Floats:
        cells = self.cells
        if cells.dtype.kind == "O":
            cells = cells.astype(object).where(cells.notna(), np.nan)
        return check_features(cells.to_frame(self.name), gaps=True, argument=self.argument)[:, 0]

    def categories(self, known: Sequence[Any] | None) -> pd.Series:
        return self.cells


@dataclass(frozen=True)
class RawTable:
    """The table that was passed as `argument`: its `columns`, or a plain `matrix` of floats."""

    names: list[Any]
    n_rows: int
    columns: Sequence[RawColumn] = ()
    matrix: Floats | None = None
    argument: str = "X"

    @classmethod
    def of(cls, X: Any, argument: str = "X") -> Self:
        """Any array or frame in memory. A matrix of floats is not copied."""
        if isinstance(X, cls):
            return X
        table = _matrix_or_frame(X, argument)
        names = column_names(X, table.shape[1])
        if not isinstance(table, pd.DataFrame):
            return cls(names, len(table), matrix=table, argument=argument)
        pairs = zip(names, table.items(), strict=True)
        columns = [FrameColumn(name, cells, argument) for name, (_, cells) in pairs]
        return cls(names, len(table), columns, argument=argument)

    def column(self, j: int) -> RawColumn:
        if self.matrix is None:
            return self.columns[j]
        return FrameColumn(self.names[j], pd.Series(self.matrix[:, j]), self.argument)


def _matrix_or_frame(X: Any, argument: str) -> pd.DataFrame | Floats:
    """A matrix of floats if X is plainly one, and otherwise a pandas frame."""
    if hasattr(type(X), "collect"):
        raise ValueError(f"{argument} is a lazy frame. Call .collect() on it first.")
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    if hasattr(X, "to_pandas") and hasattr(X, "columns"):
        X = X.to_pandas()
    if isinstance(X, pd.DataFrame):
        plain = X.empty or all(dtype.kind in "iufc" for dtype in X.dtypes)
        return check_features(X, gaps=True, argument=argument) if plain else X
    if hasattr(X, "toarray") or np.ndim(X) != 2 or np.asarray(X).dtype.kind not in "bOSU":
        return check_features(X, gaps=True, argument=argument)
    return pd.DataFrame(X)
