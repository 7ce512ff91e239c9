"""Turn users' protected columns into numbered groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp._types import Ints


@dataclass(frozen=True)
class Groups:
    """The group of each row, as a position in `names`. Crossed columns have tuples for names.

    Groups are numbered as they first appear, so renaming them changes no result.
    """

    codes: Ints
    names: tuple[Any, ...]

    @property
    def sizes(self) -> Ints:
        """The number of rows in each group, N_a."""
        return np.bincount(self.codes, minlength=len(self.names))

    def table(self, labels: Ints, n_clusters: int | None = None) -> Ints:
        """The table of counts n_ak: groups down, clusters across."""
        width = int(labels.max()) + 1 if n_clusters is None else n_clusters
        cells = np.bincount(self.codes * width + labels, minlength=len(self.names) * width)
        return cells.reshape(-1, width)

    def among(self, known: tuple[Any, ...]) -> "Groups":
        """The same rows, numbered by the groups that a model was fitted on."""
        position = {name: code for code, name in enumerate(known)}
        for name in self.names:
            if name not in position:
                raise ValueError(
                    f"sensitive_features has the group {name!r}, which the model did not see. It "
                    f"knows {', '.join(map(repr, known))}. Use those, or fit again with the new "
                    "group."
                )
        return Groups(np.array([position[name] for name in self.names])[self.codes], known)


def sorted_positions(names: tuple[Any, ...]) -> list[int]:
    """The order in which to show these names."""
    try:
        return sorted(range(len(names)), key=names.__getitem__)
    except TypeError:
        return sorted(range(len(names)), key=lambda i: repr(names[i]))


def one_group(n_rows: int) -> Groups:
    """All rows together, for when no protected column is given."""
    return Groups(np.zeros(n_rows, dtype=np.int64), ("all",))


def encode_groups(
    values: Any, n_rows: int | None, *, argument: str = "sensitive_features", beside: str = "X"
) -> Groups:
    """Number the distinct values of one column, or the combinations that occur in several."""
    frame = _as_frame(values, argument)
    if n_rows is not None and len(frame) != n_rows:
        raise ValueError(
            f"{argument} has {len(frame)} rows but {beside} has {n_rows}. Give one value for "
            "each row, in the same order."
        )
    if frame.size == 0:
        raise ValueError(f"{argument} is empty. Give one value for each row.")
    columns = [_encode_column(column, argument) for _, column in frame.items()]
    if len(columns) == 1:
        return columns[0]
    codes = np.zeros(len(frame), dtype=np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column.names) + column.codes)[0]
    first = np.unique(codes, return_index=True)[1]
    return Groups(codes, tuple(tuple(c.names[c.codes[i]] for c in columns) for i in first))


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


def _encode_column(column: pd.Series, argument: str) -> Groups:
    where = f"Column {column.name!r} of {argument}" if isinstance(column.name, str) else argument
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        raise ValueError(f"{where} must hold plain values, such as text or numbers.") from None
    missing = np.flatnonzero(codes < 0)
    if missing.size:
        raise ValueError(
            f"{where} is missing in {missing.size} of {codes.size} rows, first in row "
            f"{missing[0]} (counting from 0). Drop those rows, or fill in a value such as "
            "'unknown'."
        )
    names = [name.item() if isinstance(name, np.generic) else name for name in distinct.tolist()]
    return Groups(codes.astype(np.int64), tuple(names))
