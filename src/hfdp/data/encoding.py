"""Turn a raw table into numbers, once its columns have their types."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Note, listing
from hfdp._types import Floats, Ints
from hfdp._validation import bad_cell, first_cell
from hfdp._values import find_among
from hfdp.data.columns import Column, level_key
from hfdp.data.containers import unpack
from hfdp.data.raw import RawColumn, RawTable


@dataclass(frozen=True)
class UnseenLevels(Note):
    """About new rows."""

    column: Any
    values: tuple[Any, ...]
    n_rows: int
    template = (
        "Column {column!r} has {names}, which the model did not see, in {n_rows:,} of the rows. "
        "That counts as a missing value."
    )

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.values)}


def encode(
    table: RawTable, columns: tuple[Column, ...], unseen: list[Note] | None = None
) -> Floats:
    """The table as numbers: a level's position for a category, and NaN for a missing value.

    A value that is not among its column's levels is an error. Given a list for the `unseen`, it is
    a missing value instead, and a warning is added there.
    """
    if table.matrix is not None and not any(column.levels for column in columns):
        return table.matrix
    values = np.empty((table.n_rows, len(columns)))
    for j, column in enumerate(columns):
        raw = table.column(j)
        if column.levels:
            values[:, j] = _positions(raw, column, table.argument, unseen)
        else:
            values[:, j] = raw.numbers()
    return values


def _positions(raw: RawColumn, column: Column, argument: str, unseen: list[Note] | None) -> Floats:
    codes, distinct = pd.factorize(raw.categories(column.levels + column.no_answers))
    values = distinct.tolist()
    found = find_among(map(level_key, values), column.levels + column.no_answers)
    strangers = [code for code, place in enumerate(found) if place is None]
    if strangers:
        rows = np.flatnonzero(np.isin(codes, strangers))
        if unseen is None:
            raise _not_a_level(column, values[strangers[0]], rows, argument)
        unseen.append(UnseenLevels(column.name, tuple(values[at] for at in strangers), len(rows)))
    places = np.array([*found, None], dtype=np.float64)
    places[places >= len(column.levels)] = np.nan
    return places[codes]


def _not_a_level(column: Column, value: Any, rows: Ints, argument: str) -> ValueError:
    flaw = f"the value {value!r}, which is not among its levels {list(column.levels[:12])},"
    remedy = "Replace it with one of them" + " or with a missing value" * (argument == "X")
    return bad_cell(column.name, flaw, int(rows[0]), argument, remedy)


def raw_covariates(covariates: Any) -> RawTable:
    """The argument `covariates`, which may be a single column."""
    if isinstance(covariates, RawTable):
        return covariates
    covariates = unpack(covariates, "covariates")
    if np.ndim(covariates) == 1:
        covariates = pd.DataFrame(pd.Series(covariates))
    return RawTable.of(covariates, "covariates")


def encode_covariates(table: RawTable, columns: tuple[Column, ...]) -> Floats:
    """Covariates as numbers, with an indicator for each level of a category but the first."""
    known = [column.name for column in columns]
    table = table.matched_to(columns)
    if len(table.names) != len(known):
        raise ValueError(f"covariates must have the columns {known}, as in fit, not {table.names}.")
    values = encode(table, columns)
    if cell := first_cell(np.isnan(values)):
        row, j = cell
        raise bad_cell(table.names[j], "a missing value", row, "covariates", "Fill it in")
    design = [
        x[:, None] == np.arange(1, len(column.levels)) if column.levels else x[:, None]
        for x, column in zip(values.T, columns, strict=True)
    ]
    return np.hstack(design, dtype=np.float64)


def as_covariate(column: Column) -> Column:
    """A covariate has no gaps, and each level has its own effect. So no answer is a level too."""
    if not column.no_answers:
        return column
    return Column(column.name, "nominal", column.levels + column.no_answers, named=column.named)
