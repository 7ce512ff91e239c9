"""Checks of users' numbers and feature tables, with errors that say what to change."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from hfdp._types import Floats, Seed


def check_count(name: str, value: Any, least: int) -> int:
    """Return `value`, which must be a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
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
    raise ValueError(f"{name} must be a number {wanted}, not {value!r}.")


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return `value`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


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


def check_features(X: Any) -> Floats:
    """Return X as a finite float64 matrix, which may share its memory and must not be changed."""
    from sklearn.utils import check_array

    if any(dtype.kind in "mM" for dtype in getattr(X, "dtypes", ()) if hasattr(dtype, "kind")):
        name = next(name for name, dtype in X.dtypes.items() if dtype.kind in "mM")
        raise ValueError(
            f"Column {name!r} of X holds dates or durations. Turn it into a number, such as a "
            "count of days, or leave it out."
        )
    try:
        values: Floats = check_array(X, dtype=np.float64, ensure_all_finite=False, input_name="X")
    except (ValueError, TypeError):
        _name_bad_cell(X)
        raise
    for flaw, found in (("a missing value (NaN)", np.isnan), ("an infinite value", np.isinf)):
        rows, columns = np.nonzero(found(values))
        if rows.size:
            raise _bad_cell(column_names(X, values.shape[1])[columns[0]], flaw, rows[0])
    return values


def _name_bad_cell(X: Any) -> None:
    """Raise an error that names the cell, if text or a missing value stopped the conversion."""
    import pandas as pd

    cells = np.asarray(X, dtype=object)
    if cells.ndim != 2:
        return
    for name, column in zip(column_names(X, cells.shape[1]), cells.T, strict=True):
        for row, cell in enumerate(column):
            if cell is pd.NA:
                raise _bad_cell(name, "a missing value (NaN)", row) from None
            if isinstance(cell, str | bytes):
                try:
                    float(cell)
                except ValueError:
                    raise _bad_cell(name, f"the text {str(cell)!r}", row) from None


def _bad_cell(column: Any, flaw: str, row: int) -> ValueError:
    return ValueError(
        f"Column {column!r} of X has {flaw} in row {row} (counting from 0). Replace it with a "
        "number, drop the row, or leave the column out."
    )
