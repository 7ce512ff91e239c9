"""A user's rows once they are numbers, and what kind each column is."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hfdp._types import Floats, Ints, Mask
from hfdp.fairness.groups import Groups


@dataclass(frozen=True)
class Kinds:
    """For each column: its number of `levels`, or 0 if it is numeric; whether those are `nominal`
    or in order; and in `censoring` (2, d) the limits at which it is cut off, or ∓∞."""

    levels: Ints
    nominal: Mask
    censoring: Floats

    @classmethod
    def numeric(cls, n_columns: int) -> "Kinds":
        censoring = np.repeat([[-np.inf], [np.inf]], n_columns, axis=1)
        return cls(np.zeros(n_columns, dtype=np.int64), np.zeros(n_columns, dtype=bool), censoring)


@dataclass(frozen=True)
class Dataset:
    """`X` (N, d) has a level's position for a category, and NaN for a missing value.

    `covariates` (N, c) are complete numbers, and there may be none.
    """

    X: Floats
    groups: Groups
    covariates: Floats

    def __len__(self) -> int:
        return len(self.X)

    def take(self, rows: Ints | slice) -> "Dataset":
        return Dataset(self.X[rows], self.groups.take(rows), self.covariates[rows])

    def memberships(self) -> sparse.csr_array:
        """Each row's probability of each group, with shape (N, r). An exempt row has none."""
        groups, n_groups = self.groups, len(self.groups.names)
        if groups.shares is not None:
            return sparse.csr_array(groups.shares)
        entries = 1.0 * (groups.codes < n_groups), np.minimum(groups.codes, n_groups - 1)
        return sparse.csr_array((*entries, np.arange(len(self) + 1)), (len(self), n_groups))

    def shuffled_by_group(self, rng: np.random.Generator) -> Ints:
        """An order of the rows: by stratum, then at random, so that position never breaks a tie."""
        shuffled = rng.permutation(len(self))
        return shuffled[np.argsort(self.groups.codes[shuffled].astype(np.int16), kind="stable")]
