"""A user's rows once they are numbers."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hfdp._types import Floats, Ints
from hfdp.fairness.groups import Groups
from hfdp.fairness.strata import draw_sample, sample_sizes


@dataclass(frozen=True)
class Dataset:
    """`X` (N, d) has a level's position for a category, and NaN for a missing value.

    `covariates` (N, c) are complete numbers, and there may be none. New rows may have a crossing
    that the fit did not see. `groups` then has the nearest that it did, and
    `as_counted` their own.
    """

    X: Floats
    groups: Groups
    covariates: Floats
    as_counted: Groups | None = None

    def __len__(self) -> int:
        return len(self.X)

    def take(self, rows: Ints | slice) -> "Dataset":
        as_counted = self.as_counted and self.as_counted.take(rows)
        return Dataset(
            _rows_of(self.X, rows), self.groups.take(rows), self.covariates[rows], as_counted
        )

    @classmethod
    def concatenate(cls, pieces: list["Dataset"]) -> "Dataset":
        """The rows of several pieces of one table, whose groups are certain."""
        codes = np.concatenate([piece.groups.codes for piece in pieces])
        return cls(
            np.vstack([piece.X for piece in pieces]),
            replace(pieces[0].groups, codes=codes),
            np.vstack([piece.covariates for piece in pieces]),
        )

    def counted(self) -> tuple[Ints | slice, "Dataset"]:
        """Where the rows with any weight are, and those rows."""
        weights = self.groups.weights
        if weights is None or weights.all():
            return slice(None), self
        rows = np.flatnonzero(weights)
        data = self.take(rows)
        groups = data.groups.with_weights(weights[rows]).without_empty_exempt()
        as_counted = data.as_counted and replace(data.as_counted, weights=groups.weights)
        return rows, replace(data, groups=groups, as_counted=as_counted)

    def all_in_group(self, a: int) -> "Dataset":
        """The same rows, as if every one were in this group."""
        groups = replace(self.groups, codes=np.full(len(self), a), shares=None)
        return replace(self, groups=groups.as_shares() if self.groups.uncertain else groups)

    def without_groups(self) -> "Dataset":
        """The same rows, of which none is counted."""
        names, weights = self.groups.names, self.groups.weights
        return replace(
            self, groups=Groups(np.full(len(self), len(names)), names, True, None, weights)
        )

    def group_shares(self) -> sparse.csr_array:
        """Each row's probability of each group, with shape (N, r). An exempt row has none."""
        groups, n_groups = self.groups, len(self.groups.names)
        if groups.shares is not None:
            return sparse.csr_array(groups.shares)
        entries = 1.0 * (groups.codes < n_groups), np.minimum(groups.codes, n_groups - 1)
        return sparse.csr_array((*entries, np.arange(len(self) + 1)), (len(self), n_groups))

    def sorted_by_stratum(self) -> Ints:
        """An order of the rows: by stratum, and otherwise as they are."""
        return np.argsort(self.groups.codes.astype(np.int16), kind="stable")

    def sample_rows(self, rng: np.random.Generator, n_rows: int) -> Ints:
        """The positions of about this many rows, with each stratum's share, or else of all."""
        if len(self) <= n_rows:
            return np.arange(len(self))
        sizes = self.groups.sizes
        return self.sorted_by_stratum()[draw_sample(rng, sizes, sample_sizes(sizes, n_rows))]

    def shuffled_by_stratum(self, rng: np.random.Generator) -> Ints:
        """An order of the rows: by stratum, then at random, so that position never breaks a tie."""
        shuffled = rng.permutation(len(self))
        return shuffled[np.argsort(self.groups.codes[shuffled].astype(np.int16), kind="stable")]


def _rows_of(X: Floats, rows: Ints | slice) -> Floats:
    """`X[rows]`. For many positions, `take` is several times as fast, though it may copy X."""
    if isinstance(rows, np.ndarray) and rows.dtype.kind == "i" and 2 * len(rows) > len(X):
        return X.take(rows, axis=0)
    return X[rows]
