"""Checks of users' numbers and feature tables, with errors that say what to change."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import ColumnOf, Message
from hfdp._types import Floats, Seed


def must_be(name: str, wanted: str, value: Any) -> ValueError:
    """The error for an argument whose value is not what is `wanted`."""
    template = "{arg:{name}} must be {wanted}, not {value}."
    return ValueError(Message(template, name=name, wanted=wanted, value=repr(value)))


def check_count(name: str, value: Any, least: int) -> int:
    """Return `value`, which must be a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise must_be(name, f"a whole number of at least {least}", value)
    return int(value)


def check_number(
    name: str, value: Any, low: float, high: float = math.inf, *, above: bool = False
) -> float:
    """Return `value`, which must be finite, at most `high`, and at least (or `above`) `low`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > low if above else number >= low) and number <= high:
            return number
    wanted = f"above {low:g}" if above else f"of at least {low:g}"
    if high < math.inf:
        wanted = f"from {low:g} to {high:g}"
    raise must_be(name, f"a number {wanted}", value)


def check_level(level: Any) -> float:
    """Return the probability of an interval, which can be neither 0 nor 1."""
    if isinstance(level, Real) and 0 < float(level) < 1:
        return float(level)
    raise must_be("level", "a probability between 0 and 1, such as 0.9", level)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return `value`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise must_be(name, f"one of {', '.join(map(repr, choices))}", value)
    return value


def check_flag(name: str, value: Any) -> bool:
    """Return `value`, which must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise must_be(name, "True or False", value)
    return bool(value)


def check_length(name: str, length: int, n_rows: int | None, beside: str = "X") -> None:
    """Raise an error unless an argument has `n_rows` rows."""
    if n_rows is not None and length != n_rows:
        raise ValueError(
            f"{name} has {length} rows but {beside} has {n_rows}. Give one value for each row, in "
            "the same order."
        )


def make_generator(random_state: Seed) -> np.random.Generator:
    """A generator of our own, seeded from `random_state`. NumPy's global state is never used."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**31, size=4))
    if random_state is not None:
        check_count("random_state", random_state, 0)
    return np.random.default_rng(random_state)


def column_names(X: Any, n_columns: int) -> list[Any]:
    """The names of a data frame's columns, or else their positions."""
    return list(getattr(X, "columns", range(n_columns)))


def check_features(X: Any, *, gaps: bool = False, argument: str = "X") -> Floats:
    """Return X as a float64 matrix, which may share its memory and must not be changed.

    It is finite, except that with `gaps` it may have NaN.
    """
    values = _as_matrix(X, argument)
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(values.sum()):
            return values
    flaws = {"an infinite value": np.isinf} | ({} if gaps else {"a missing value (NaN)": np.isnan})
    for flaw, found in flaws.items():
        if cell := first_cell(found(values)):
            row, j = cell
            raise bad_cell(column_names(X, values.shape[1])[j], flaw, row, argument)
    return values


def _as_matrix(X: Any, argument: str) -> Floats:
    # The command has only frames of plain numbers, and so need not wait for scikit-learn to load.
    dtypes = list(X.dtypes) if isinstance(X, pd.DataFrame) and not X.empty else []
    if dtypes and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return X.to_numpy(np.float64)
    from sklearn.utils import check_array

    try:
        return check_array(X, dtype=np.float64, ensure_all_finite=False, input_name=argument)
    except (ValueError, TypeError):
        _name_text(X, argument)
        raise


def first_cell(flagged: np.ndarray) -> tuple[int, int] | None:
    """The row and the column of the first cell that is flagged, if any is."""
    if not flagged.any():
        return None
    return divmod(int(flagged.argmax()), flagged.shape[1])


def _name_text(X: Any, argument: str) -> None:
    """Raise an error that names the cell, if text stopped the conversion."""
    cells = np.asarray(X, dtype=object)
    if cells.ndim != 2:
        return
    for name, column in zip(column_names(X, cells.shape[1]), cells.T, strict=True):
        for row, cell in enumerate(column):
            if isinstance(cell, str | bytes):
                try:
                    float(cell)
                except ValueError:
                    raise bad_cell(name, f"the text {str(cell)!r}", row, argument) from None


def bad_cell(
    column: Any, flaw: str, row: int, argument: str, remedy: str = "Replace it with a number"
) -> ValueError:
    """The error for one cell of a table."""
    return ValueError(
        Message(
            "{column} has {flaw} in {row:{position}}. {remedy}, drop the row, or leave the column "
            "out.",
            column=ColumnOf(column, argument),
            flaw=flaw,
            position=row,
            remedy=remedy,
        )
    )
