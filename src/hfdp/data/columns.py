"""What kind of column each of a table's is."""

import math
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from hfdp._types import Floats, Ints, Mask
from hfdp._values import as_text

GAUSSIAN_KINDS = ("numeric", "censored", "ordinal", "binary")
"""The kinds that the Gaussian family models. Every other kind has a family of its own."""


@dataclass(frozen=True)
class Column:
    """A "numeric", "censored", "binary", "ordinal" or "nominal" column.

    `levels` are floats or text. `values` say what number each ordered level stands for.
    `no_answers` are values such as "Don't know", which count as missing on an ordered scale. A
    column of an array is not `named`, and has its position for a name.
    """

    name: Any
    kind: str = "numeric"
    levels: tuple[Any, ...] = ()
    values: tuple[float, ...] = ()
    censoring: tuple[float, float] = (-math.inf, math.inf)
    no_answers: tuple[str, ...] = ()
    named: bool = True


@dataclass(frozen=True)
class Kinds:
    """The same for all d columns at once.

    `levels` counts each column's levels, and is 0 for numbers. `censoring` (2, d) has the limits at
    which each is cut off, or ∓∞.
    """

    names: tuple[str, ...]
    levels: Ints
    censoring: Floats

    @classmethod
    def of(cls, columns: tuple[Column, ...]) -> Self:
        return cls(
            tuple(column.kind for column in columns),
            np.array([len(column.levels) for column in columns]),
            np.array([column.censoring for column in columns], dtype=np.float64).T,
        )

    def named(self, *kinds: str) -> Mask:
        """Which columns are of one of these kinds."""
        return np.array([name in kinds for name in self.names])

    @property
    def gaussian(self) -> Mask:
        return self.named(*GAUSSIAN_KINDS)

    @property
    def nominal(self) -> Mask:
        return self.named("nominal")

    @property
    def ordered(self) -> Mask:
        """Which columns have levels in an order."""
        return self.named("ordinal", "binary")

    @property
    def censored(self) -> Mask:
        return np.isfinite(self.censoring[0]) | np.isfinite(self.censoring[1])


def level_key(value: Any) -> float | str:
    """The form in which a level is kept and compared."""
    if not isinstance(value, Real | Decimal) or isinstance(value, bool):
        return as_text(value)
    # A long code would lose its last digits as a float.
    return str(value) if isinstance(value, Integral) and abs(int(value)) > 2**53 else float(value)


def as_numbers(X: Floats, columns: tuple[Column, ...]) -> Floats:
    """Encoded rows with each ordered level replaced by the number that it stands for."""
    ordered = [j for j, column in enumerate(columns) if column.values]
    X = X.copy() if ordered else X
    for j in ordered:
        codes = np.nan_to_num(X[:, j], nan=-1).astype(np.int64)
        X[:, j] = np.array([*columns[j].values, np.nan])[codes]
    return X
