"""Recognise the kind of each of a user's columns, and turn the table into numbers."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._types import Floats
from hfdp._validation import bad_cell, check_features, column_names
from hfdp.model.dataset import Kinds

_NUMBER = r"[$€£]?(-?\d[\d,]*(?:\.\d+)?)([kK]?)"
_RANGE = re.compile(rf"[\[(]? ?{_NUMBER} ?(?:-|–|to|, |;) ?{_NUMBER} ?[\])]?(?: ?[^\W\d]+)?")
_BELOW = re.compile(rf"(?:<=?|≤|under|below|less than|up to) ?{_NUMBER}(?: ?[^\W\d]+)?", re.I)
_ABOVE = re.compile(rf"(?:>=?|≥|over|above|more than) ?{_NUMBER}(?: ?[^\W\d]+)?", re.I)
_ALONE = re.compile(_NUMBER)
_AND_UP = re.compile(rf"{_NUMBER} ?(?:\+|(?:and|or) (?:over|above|more|older|up))", re.I)


@dataclass(frozen=True)
class Column:
    """A "numeric", "censored", "binary", "ordinal" or "nominal" column.

    `levels` are floats or text. `values` say what number each ordered level stands for.
    """

    name: Any
    kind: str = "numeric"
    levels: tuple[Any, ...] = ()
    values: tuple[float, ...] = ()
    censoring: tuple[float, float] = (-math.inf, math.inf)


def kinds_of(columns: tuple[Column, ...]) -> Kinds:
    """What the model needs to know of the columns."""
    return Kinds(
        np.array([len(column.levels) for column in columns]),
        np.array([column.kind == "nominal" for column in columns]),
        np.array([column.censoring for column in columns], dtype=np.float64).T,
    )


def as_table(X: Any, argument: str = "X") -> pd.DataFrame | Floats:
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


def recognise(
    table: pd.DataFrame | Floats,
    names: list[Any],
    ordinal: Any = None,
    nominal: Any = None,
    censored: Any = None,
) -> tuple[Column, ...]:
    """Each column as the arguments declare it, or else as its type and values suggest."""
    declared: dict[int, tuple[str, Any]] = {}
    for kind, given in (("ordinal", ordinal), ("nominal", nominal), ("censored", censored)):
        if given is None:
            continue
        if isinstance(given, str) or not np.iterable(given):
            raise ValueError(f"{kind} must name columns in a list or a dictionary, not {given!r}.")
        for name in given:
            j = _position(name, names, kind)
            if j in declared:
                raise ValueError(
                    f"Column {names[j]!r} is declared {declared[j][0]} and also {kind}. Choose one."
                )
            declared[j] = kind, given[name] if isinstance(given, Mapping) else None
    if not declared and not isinstance(table, pd.DataFrame):
        return tuple(map(Column, names))
    return tuple(
        _recognise(name, cells, *declared.get(j, (None, None)))
        for j, (name, (_, cells)) in enumerate(zip(names, pd.DataFrame(table).items(), strict=True))
    )


def _position(name: Any, names: list[Any], argument: str) -> int:
    if name in names:
        return names.index(name)
    if isinstance(name, int | np.integer) and -len(names) <= name < len(names):
        return int(name) % len(names)
    raise ValueError(f"{argument} names {name!r}, which is not among the columns {names[:20]}.")


def _key(value: Any) -> float | str:
    """The form in which a level is kept and compared."""
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else str(value)


def _recognise(name: Any, cells: pd.Series, kind: str | None, detail: Any) -> Column:
    if kind == "censored":
        return Column(name, kind, censoring=_check_censoring(name, detail))
    if pd.api.types.infer_dtype(cells).startswith(("date", "time", "period")):
        raise ValueError(
            f"Column {name!r} of X holds dates or durations. Turn it into a number, such as a "
            "count of days, or leave it out."
        )
    categorical = isinstance(cells.dtype, pd.CategoricalDtype)
    if kind is None and not categorical and _is_numeric(cells):
        return Column(name)
    levels = list(dict.fromkeys(map(_key, cells.dropna().unique())))
    if len(levels) > _limits.MAX_LEVELS:
        raise ValueError(
            f"Column {name!r} has {len(levels):,} different values, and the limit for categories "
            f"is {_limits.MAX_LEVELS}. If it is an identifier or free text, leave it out."
        )
    if kind == "nominal" or not levels:
        return Column(name, "nominal" if levels else "numeric", tuple(levels))
    if detail is None and categorical and (cells.cat.ordered or kind == "ordinal"):
        by_value = not cells.cat.ordered and None not in map(_stands_for, levels)
        detail = None if by_value else cells.cat.categories
    meanings = list(map(_stands_for, levels))
    if detail is not None:
        levels = list(dict.fromkeys(map(_key, detail)))
    elif None not in meanings and (kind or any(isinstance(level, str) for level in levels)):
        levels.sort(key=lambda level: _stands_for(level) or (0.0, 0))
    elif len(levels) <= 2:
        levels.sort(key=str)
    elif kind == "ordinal":
        raise ValueError(
            f"The order of the values of column {name!r} is not known. Give it, as in "
            f"ordinal={{{name!r}: {levels[:6]}}}."
        )
    else:
        return Column(name, "nominal", tuple(levels))
    known = [meaning[0] for meaning in map(_stands_for, levels) if meaning]
    values = known if len(known) == len(levels) else map(float, range(len(levels)))
    return Column(name, "binary" if len(levels) <= 2 else "ordinal", tuple(levels), tuple(values))


def _is_numeric(cells: pd.Series) -> bool:
    """Whether most values are numbers. What is neither those nor text fails later, as a number."""
    present = cells.dropna()
    if cells.dtype.kind in "iuf" or present.empty:
        return True
    if pd.api.types.infer_dtype(present) == "boolean":
        return False
    if isinstance(present.iloc[0], list | tuple | np.ndarray):
        raise ValueError(f"Column {cells.name!r} holds lists. Give each item a column of its own.")
    texts = present[present.map(lambda cell: isinstance(cell, str))]
    return bool(pd.to_numeric(texts, errors="coerce").isna().sum() < len(present) / 2)


def _stands_for(level: float | str) -> tuple[float, int] | None:
    """A number's or a bracket's place: its middle or its one end, and the side that it is open."""
    if isinstance(level, float):
        return level, 0
    for pattern, side in ((_RANGE, 0), (_BELOW, -1), (_ABOVE, 1), (_AND_UP, 1), (_ALONE, 0)):
        if found := pattern.fullmatch(level.strip()):
            parts = zip(found.groups()[::2], found.groups()[1::2], strict=True)
            ends = [float(digits.replace(",", "")) * (1000 if k else 1) for digits, k in parts]
            return (sum(ends) / len(ends), side) if ends == sorted(ends) else None
    return None


def _check_censoring(name: Any, limits: Any) -> tuple[float, float]:
    try:
        low, high = limits
        low, high = (
            float(-math.inf if low is None else low),
            float(math.inf if high is None else high),
        )
    except (TypeError, ValueError):
        low = high = 0.0
    if not low < high:
        raise ValueError(
            f"censored must give column {name!r} a lower and a higher limit, with None for an open "
            f"side, as in censored={{{name!r}: (0, None)}}. It gives {limits!r}."
        )
    return low, high


def encode(
    table: pd.DataFrame | Floats, columns: tuple[Column, ...], argument: str = "X"
) -> Floats:
    """The table as numbers: a level's position for a category, and NaN for a missing value."""
    if not isinstance(table, pd.DataFrame) and not any(column.levels for column in columns):
        return table
    frame, values = pd.DataFrame(table), np.empty(table.shape)
    for j, (column, (_, cells)) in enumerate(zip(columns, frame.items(), strict=True)):
        if not column.levels:
            own = (
                cells.astype(object).where(cells.notna(), np.nan)
                if cells.dtype.kind == "O"
                else cells
            )
            values[:, j] = check_features(own.to_frame(column.name), gaps=True, argument=argument)[
                :, 0
            ]
            continue
        codes, distinct = pd.factorize(cells)
        places = {level: place for place, level in enumerate(column.levels)}
        for code, value in enumerate(distinct):
            if _key(value) not in places:
                flaw = f"the value {value!r}, which is not among its levels {list(places)[:12]},"
                remedy = "Replace it with one of them or with a missing value"
                raise bad_cell(column.name, flaw, int((codes == code).argmax()), argument, remedy)
        values[:, j] = np.array([*(places[_key(value)] for value in distinct), np.nan])[codes]
    return values


def encode_covariates(
    covariates: Any, columns: tuple[Column, ...] | None
) -> tuple[Floats, tuple[Column, ...]]:
    """Covariates as numbers, with an indicator for each level of a category, and their columns."""
    if np.ndim(covariates) == 1:
        covariates = pd.DataFrame(pd.Series(covariates))
    table = as_table(covariates, "covariates")
    names = column_names(covariates, table.shape[1])
    columns = recognise(table, names) if columns is None else columns
    known = [column.name for column in columns]
    named = all(isinstance(name, str) for name in names + known)
    if len(names) != len(known) or (named and names != known):
        raise ValueError(f"covariates must have the columns {known}, as in fit, not {names}.")
    values = encode(table, columns, "covariates")
    for row, j in np.argwhere(np.isnan(values))[:1]:
        raise bad_cell(names[j], "a missing value", row, "covariates", "Fill it in")
    parts = [
        x[:, None] == np.arange(1, len(column.levels)) if column.levels else x[:, None]
        for x, column in zip(values.T, columns, strict=True)
    ]
    return np.hstack(parts, dtype=np.float64), columns


def as_numbers(X: Floats, columns: tuple[Column, ...]) -> Floats:
    """Encoded rows with each ordered level replaced by the number that it stands for."""
    ordered = [j for j, column in enumerate(columns) if column.values]
    X = X.copy() if ordered else X
    for j in ordered:
        codes = np.nan_to_num(X[:, j], nan=-1).astype(np.int64)
        X[:, j] = np.array([*columns[j].values, np.nan])[codes]
    return X
