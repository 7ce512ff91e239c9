"""A table's columns before they are typed, wherever they come from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._types import Floats
from hfdp._validation import check_features
from hfdp.data.columns import Column
from hfdp.data.containers import as_array, plain_cells, unpack
from hfdp.data.matching import check_names, match_names

_TRUE, _FALSE = ("True", "true", "TRUE"), ("False", "false", "FALSE")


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

    @cached_property
    def _plain(self) -> pd.Series:
        return plain_cells(self.cells)

    def census(self) -> Census:
        cells = self._plain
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
        if present.empty or inferred in ("boolean", "interval"):
            return len(present)
        if isinstance(present.iloc[0], list | tuple | np.ndarray):
            raise ValueError(
                f"Column {self.name!r} holds lists. Give each item a column of its own."
            )
        if inferred != "string":
            present = present[present.map(lambda cell: isinstance(cell, str | Enum))].map(str)
        texts = present.value_counts()
        if are_padded_codes(texts.index):
            return len(present)
        return int(texts[pd.isna(pd.to_numeric(texts.index, errors="coerce"))].sum())

    def numbers(self) -> Floats:
        cells = self._plain
        if cells.dtype.kind == "O":
            cells = cells.astype(object).where(cells.notna(), np.nan)
            cells = cells.mask(cells.isin(_TRUE), 1).mask(cells.isin(_FALSE), 0)
        frame = cells.to_frame().set_axis([self.name], axis=1)
        return check_features(frame, gaps=True, argument=self.argument)[:, 0]

    def categories(self, known: Sequence[Any] | None) -> pd.Series:
        return self._plain


def are_padded_codes(texts: Iterable[str]) -> bool:
    """Whether these different texts are digits of one length, some with a zero in front.

    Postcodes are written so, and amounts are not. Months and hours have only two digits.
    """
    width, padded = 0, False
    for count, text in enumerate(texts):
        width = width or len(text)
        if len(text) != width or not text.isdecimal() or count >= _limits.MAX_LEVELS:
            return False
        padded = padded or text[0] == "0"
    return padded and width > 2


@dataclass(frozen=True)
class RawTable:
    """The table that was passed as `argument`: its `columns`, a `matrix` of floats, or both.

    Unless it is `named`, its `names` are its columns' positions.
    """

    names: list[Any]
    n_rows: int
    columns: Sequence[RawColumn] = ()
    matrix: Floats | None = None
    argument: str = "X"
    named: bool = True

    @classmethod
    def of(cls, X: Any, argument: str = "X") -> Self:
        """Any array or frame in memory. A matrix of floats is not copied."""
        if isinstance(X, cls):
            return X
        X = unpack(X, argument)
        named = isinstance(X, pd.DataFrame)
        if not named and not _holds_objects(X):
            matrix = check_features(X, gaps=True, argument=argument)
            return cls(list(range(matrix.shape[1])), len(matrix), (), matrix, argument, named)
        frame = X if named else pd.DataFrame(as_array(X).astype(object))
        check_names(list(frame.columns), argument)
        columns = [FrameColumn(name, cells, argument) for name, cells in frame.items()]
        plain = frame.empty or all(map(_is_plain_number, frame.dtypes))
        numbers = check_features(frame, gaps=True, argument=argument) if plain else None
        return cls(list(frame.columns), len(frame), columns, numbers, argument, named)

    def column(self, j: int) -> RawColumn:
        if self.matrix is None or self.columns:
            return self.columns[j]
        return FrameColumn(self.names[j], pd.Series(self.matrix[:, j]), self.argument)

    def matched_to(self, columns: Sequence[Column]) -> Self:
        """The same table in the order of a model's `columns`, if both have names."""
        if not (self.named and all(column.named for column in columns)):
            return self
        known = [column.name for column in columns]
        order = match_names(self.names, known, self.argument)
        if order is None:
            return self
        if order == sorted(order):
            return replace(self, names=known)
        matrix = None if self.matrix is None else self.matrix[:, order]
        return replace(self, names=known, columns=list(map(self.column, order)), matrix=matrix)


def _holds_objects(X: Any) -> bool:
    """Whether an array-like is a table of something other than plain numbers."""
    array = np.asarray(X)
    return array.ndim == 2 and array.dtype.kind in "bOSUT"


def _is_plain_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "iufc"
