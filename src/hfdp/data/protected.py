"""Turn users' protected columns into numbered groups."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Message
from hfdp._types import Ints
from hfdp._validation import check_length, column_names
from hfdp.fairness.groups import Groups


def encode_groups(
    values: Any,
    n_rows: int | None,
    *,
    exempt: Any = None,
    argument: str = "sensitive_features",
    beside: str = "X",
) -> Groups:
    """Number the distinct values of one column, or the combinations that occur in several.

    A row is exempt if `exempt` lists one of its values, or their combination.
    """
    frame = _as_frame(values, argument)
    check_length(argument, len(frame), n_rows, beside)
    if frame.size == 0:
        raise ValueError(f"{argument} is empty. Give one value for each row.")
    if exempt is not None and (isinstance(exempt, str) or not np.iterable(exempt)):
        raise ValueError(f"exempt must be a list of group values, as in exempt=[{exempt!r}].")
    excused = [] if exempt is None else list(exempt)
    gaps_allowed = any(pd.isna(value) is True for value in excused)
    excused = [value for value in excused if pd.isna(value) is not True]
    columns = [_encode_column(column, argument, gaps_allowed) for _, column in frame.items()]
    codes, names = columns[0]
    if len(columns) > 1:
        for more, distinct in columns[1:]:
            codes = pd.factorize(codes * len(distinct) + more)[0]
        first = np.unique(codes, return_index=True)[1]
        names = [tuple(distinct[own[row]] for own, distinct in columns) for row in first]
    parts = [(name, *name) if len(columns) > 1 else (name,) for name in names]
    counted = np.array([not any(p is None or p in excused for p in part) for part in parts])
    if counted.all():
        return Groups(codes, tuple(names))
    places = np.where(counted, counted.cumsum() - 1, counted.sum())
    return Groups(places[codes], tuple(compress(names, counted)), exempt=True)


def encode_probabilities(values: Any, n_rows: int | None) -> Groups:
    """Groups from `group_probabilities`, which has a column for each of them."""
    try:
        shares = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.ndim != 2 or shares.size == 0:
        raise ValueError(
            Message(
                "{arg:group_probabilities} must be a table of numbers, with a row for each row of "
                "X and a column for each group."
            )
        )
    check_length("group_probabilities", len(shares), n_rows)
    wrong = ~((shares >= 0).all(axis=1) & (abs(shares.sum(axis=1) - 1) <= 1e-4))
    if wrong.any():
        raise ValueError(
            Message(
                "Row {position} of {arg:group_probabilities} (counting from 0) is {values}. Each "
                "row must be numbers from 0 to 1 that add up to 1: divide it by its sum, or drop "
                "it.",
                position=wrong.argmax(),
                values=shares[wrong.argmax()].tolist(),
            )
        )
    used = shares.sum(axis=0) > 0
    names = tuple(compress(column_names(values, len(used)), used))
    return Groups(np.zeros(len(shares), dtype=np.int64), names, shares=shares[:, used])


def _as_frame(values: Any, argument: str) -> pd.DataFrame:
    if isinstance(values, pd.DataFrame):
        return values
    if isinstance(values, pd.Series):
        return values.to_frame(values.name or 0)
    # A plain list goes through `object`, or NumPy would turn 1 and NaN beside text into text.
    array = np.asarray(values, dtype=None if hasattr(values, "__array__") else object)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{argument} must hold one value for each row, in one column or several, not "
            f"{repr(values)[:40]}. Pass the column itself, as in table['sex']."
        )
    return pd.DataFrame(array, columns=getattr(values, "columns", None))


def _encode_column(column: pd.Series, argument: str, gaps_allowed: bool) -> tuple[Ints, list[Any]]:
    """Each row's position among the distinct values, in which None stands for a missing one."""
    where = Message("{arg:{argument}}", argument=argument)
    if isinstance(column.name, str):
        where = Message("Column {name!r} of {source}", name=column.name, source=where)
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        template = "{where} must hold plain values, such as text or numbers."
        raise ValueError(Message(template, where=where)) from None
    missing = np.flatnonzero(codes < 0)
    if missing.size and not gaps_allowed:
        way = ", or leave them out of the bound with exempt=[np.nan]"
        way = "" if argument == "labels" else way
        raise ValueError(
            f"{where} is missing in {missing.size} of {codes.size} rows, first in row "
            f"{missing[0]} (counting from 0). Fill in a value or drop those rows{way}."
        )
    names = [name.item() if isinstance(name, np.generic) else name for name in distinct.tolist()]
    if missing.size:
        return np.where(codes < 0, len(names), codes), [*names, None]
    return codes, names
