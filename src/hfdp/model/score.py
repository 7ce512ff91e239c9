"""The fair-score: a clustering's log joint density under one fixed prior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from hfdp._types import Floats, Ints, Mask
from hfdp.assignment.fair import group_starts
from hfdp.model.gaussian import NO_LEVELS, Prior, label_moments, log_marginal, pack
from hfdp.model.priors import MEAN_PRECISION, SCALE

COMPONENTS = ("shifted", "separate", "shared")


@dataclass(frozen=True)
class Scorer:
    """Works the score out from sums, which may be added up over parts of a table.

    Sums are of the `kept` columns about `centre` and in `units`, only to keep rounding error small.
    Constant columns have no density, and are left out.
    """

    kept: Mask
    centre: Floats
    units: Floats

    @classmethod
    def of(cls, X: Floats) -> "Scorer":
        ranges = np.ptp(X, axis=0)
        return cls(ranges > 0, X.mean(axis=0)[ranges > 0], ranges[ranges > 0])

    def _prior(self, mean: Floats, variances: Floats, cells: int) -> Prior:
        scale, freedom = pack(SCALE * np.diag(variances), diagonal=False), len(mean) + 2.0
        means = np.tile(mean, (cells, 1))
        return Prior(means, MEAN_PRECISION, freedom, scale, 0 * scale, False, NO_LEVELS)

    def sums(self, X: Floats, codes: Ints, n_groups: int, labels: Ints, width: int) -> Floats:
        """The moments of each group in each cluster."""
        values = np.ascontiguousarray(((X[:, self.kept] - self.centre) / self.units).T)
        prior, starts = self._prior(self.centre, self.units, 1), group_starts(np.array([len(X)]))
        moments = label_moments(prior, values, starts, codes * width + labels, n_groups * width)
        return moments.reshape(n_groups, width, -1)

    def score(self, moments: Floats, components: str = "separate") -> float:
        """The fair-score without its bound."""
        d, table = len(self.centre), moments[:, :, 0]
        rows, columns = np.tril_indices(d)
        mean, squares = np.split(moments.sum(axis=(0, 1))[1:-2] / table.sum(), [d])
        variances = squares[rows == columns] - mean**2
        if components == "shifted":
            moments = moments.copy()
            counts, sums, products = np.split(moments[:, :, :-2], [1, 1 + d], axis=2)
            shifts = mean - sums.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
            products += sums[..., rows] * shifts[..., columns]
            sums += counts * shifts
            products += shifts[..., rows] * sums[..., columns]
        prior = self._prior(mean, variances, len(table) if components == "separate" else 1)
        density = log_marginal(prior, moments) - table.sum() * np.log(self.units).sum()
        return float(density + xlogy(table, table / table.sum()).sum())
