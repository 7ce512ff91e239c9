"""Turn a raw table into numbers, once its columns have their types."""

from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Message
from hfdp._types import Floats
from hfdp._validation import bad_cell, first_cell
from hfdp.data.columns import Column, level_key
from hfdp.data.raw import RawColumn, RawTable


def encode(table: RawTable, columns: tuple[Column, ...]) -> Floats:
    """The table as numbers: a level's position for a category, and NaN for a missing value."""
    if table.matrix is not None and not any(column.levels for column in columns):
        return table.matrix
    values = np.empty((table.n_rows, len(columns)))
    for j, column in enumerate(columns):
        raw = table.column(j)
        values[:, j] = _positions(raw, column, table.argument) if column.levels else raw.numbers()
    return values


def _positions(raw: RawColumn, column: Column, argument: str) -> Floats:
    codes, distinct = pd.factorize(raw.categories(column.levels))
    places = {level: place for place, level in enumerate(column.levels)}
    for code, value in enumerate(distinct):
        if level_key(value) not in places:
            flaw = f"the value {value!r}, which is not among its levels {list(places)[:12]},"
            remedy = "Replace it with one of them or with a missing value"
            raise bad_cell(column.name, flaw, int((codes == code).argmax()), argument, remedy)
    return np.array([*(places[level_key(value)] for value in distinct), np.nan])[codes]


def raw_covariates(covariates: Any) -> RawTable:
    """The argument `covariates`, which may be a single column."""
    if not isinstance(covariates, RawTable) and np.ndim(covariates) == 1:
        covariates = pd.DataFrame(pd.Series(covariates))
    return RawTable.of(covariates, "covariates")


def encode_covariates(table: RawTable, columns: tuple[Column, ...]) -> Floats:
    """Covariates as numbers, with an indicator for each level of a category but the first."""
    names, known = table.names, [column.name for column in columns]
    named = all(isinstance(name, str) for name in names + known)
    if len(names) != len(known) or (named and names != known):
        raise ValueError(f"covariates must have the columns {known}, as in fit, not {names}.")
    values = encode(table, columns)
    if cell := first_cell(np.isnan(values)):
        row, j = cell
        raise bad_cell(names[j], "a missing value", row, "covariates", "Fill it in")
    design = [
        x[:, None] == np.arange(1, len(column.levels)) if column.levels else x[:, None]
        for x, column in zip(values.T, columns, strict=True)
    ]
    return np.hstack(design, dtype=np.float64)


def require_numeric(columns: tuple[Column, ...]) -> None:
    """Raise an error at the first column that k-means cannot take."""
    for column in columns:
        if column.kind != "numeric":
            raise ValueError(
                Message(
                    "Column {name!r} is {kind}, and k-means needs numbers. Leave it out, or use "
                    "HFDP, as with {arg:method='em'}.",
                    name=column.name,
                    kind=column.kind,
                )
            )


def require_complete(values: Floats, columns: tuple[Column, ...]) -> None:
    """Raise an error at the first missing value, which k-means cannot take."""
    # The sum is a quick test that needs no second array.
    if np.isnan(values.sum()) and (cell := first_cell(np.isnan(values))):
        row, j = cell
        remedy = Message("k-means needs them all: use {arg:method='em'}, fill it in")
        raise bad_cell(columns[j].name, "a missing value (NaN)", row, "X", remedy)
