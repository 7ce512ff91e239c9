"""Rows in numbered groups, and their table of counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hfdp._types import Counts, Floats, Ints
from hfdp._values import find_among

_DIGITS = 2.0**38


@dataclass(frozen=True)
class Groups:
    """Each row's *stratum*, which is its group, or one past the last group if it is `exempt`.

    Groups are numbered as they first appear, so renaming them changes no result. Crossed columns
    have tuples for `names`. Where groups are uncertain, `shares` (N, r) are their probabilities
    and all rows are one stratum. Any `weights` average 1 over the rows that have any.
    """

    codes: Ints
    names: tuple[Any, ...]
    exempt: bool = False
    shares: Floats | None = None
    weights: Floats | None = None

    @property
    def sizes(self) -> Ints:
        """The number of rows in each stratum."""
        return np.bincount(self.codes, minlength=0 if self.uncertain else self.n_strata)

    @property
    def uncertain(self) -> bool:
        return self.shares is not None

    @property
    def whole_rows(self) -> bool:
        """Whether every row counts 1 in one stratum, so that rows of a stratum are alike."""
        return self.shares is None and self.weights is None

    @property
    def n_strata(self) -> int:
        return 1 if self.uncertain else len(self.names) + self.exempt

    def table(self, labels: Ints, n_clusters: int | None = None) -> Counts:
        """The table of counts n_ak, or of expected or weighted ones: groups down."""
        width = int(labels.max()) + 1 if n_clusters is None else n_clusters
        if self.shares is not None:
            return table_of(self.contributions(), labels, width)
        cells = np.bincount(self.codes * width + labels, self.weights, self.n_strata * width)
        return cells.reshape(-1, width)

    def contributions(self) -> Floats:
        """What each row adds to its cluster's column of the table, with shape (table rows, N)."""
        own = (
            np.arange(self.n_strata)[:, None] == self.codes
            if self.shares is None
            else self.shares.T
        )
        return np.ascontiguousarray(own * (1.0 if self.weights is None else self.weights))

    def with_weights(self, weights: Floats | None) -> "Groups":
        """The same rows with these relative weights, of which only the ratios matter."""
        if weights is None or weights.min() == weights.max():
            return replace(self, weights=None)
        # Rounding the last digits away keeps a change of scale from changing any result.
        digits, exponents = np.frexp(weights / weights.max())
        ratios = np.ldexp(np.round(digits * _DIGITS) / _DIGITS, exponents)
        return replace(self, weights=ratios / ratios[ratios > 0].mean())

    def take(self, rows: Ints | slice) -> "Groups":
        """The groups of some of the rows."""
        shares = None if self.shares is None else self.shares[rows]
        weights = None if self.weights is None else self.weights[rows]
        return Groups(self.codes[rows], self.names, self.exempt, shares, weights)

    def among(self, known: tuple[Any, ...]) -> "Groups":
        """The same rows, numbered by the groups that a model was fitted on, and then the exempt."""
        found = find_among(self.names, known)
        if None in found:
            raise ValueError(
                f"The rows have the group {self.names[found.index(None)]!r}, which the model did "
                f"not see. It knows {', '.join(map(repr, known[:12]))}. Use those, fit again "
                "with the new group, or make it a missing value, which is placed but not counted."
            )
        places = np.array([*found, len(known)])
        if self.shares is None:
            return Groups(places[self.codes], known, exempt=True, weights=self.weights)
        shares = np.zeros((len(self.codes), len(known)))
        shares[:, places[:-1]] = self.shares
        return Groups(self.codes, known, shares=shares, weights=self.weights)

    def without_empty_exempt(self) -> "Groups":
        """As a fit has them: with a stratum for exempt rows only if there are any."""
        return replace(self, exempt=self.exempt and bool(self.sizes[-1]))

    def as_shares(self) -> "Groups":
        """The same groups as probabilities, which no exempt row has."""
        if self.uncertain:
            return self
        shares = np.eye(len(self.names))[self.codes]
        return Groups(np.zeros_like(self.codes), self.names, shares=shares, weights=self.weights)


def table_of(contributions: Floats, labels: Ints, width: int) -> Floats:
    """The table of rows that each add their `contributions` (table rows, N) to their cluster."""
    return np.array([np.bincount(labels, own, width) for own in contributions], dtype=np.float64)


def sorted_positions(names: tuple[Any, ...]) -> list[int]:
    """The order in which to show these names."""
    try:
        return sorted(range(len(names)), key=names.__getitem__)
    except TypeError:
        return sorted(range(len(names)), key=lambda i: repr(names[i]))


def one_group(n_rows: int) -> Groups:
    """All rows together, for when no protected column is given."""
    return Groups(np.zeros(n_rows, dtype=np.int64), ("all",))
