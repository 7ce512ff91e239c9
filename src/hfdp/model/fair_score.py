"""The fair-score: a clustering's log joint density under one fixed prior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from hfdp._types import Floats, Ints, Mask
from hfdp.model.components import label_moments, log_marginal
from hfdp.model.families.gaussian.family import Gaussian, pack
from hfdp.model.moments import ComponentPrior, counts
from hfdp.model.prior_choices import MEAN_PRECISION, SCALE
from hfdp.model.standing import weighted_moments

COMPONENTS = ("shifted", "separate", "shared")


@dataclass(frozen=True)
class FairScorer:
    """Works the score out from moments, which may be added up over the blocks of a table.

    They are of the `kept` columns about `centre` and in `units`, only to keep rounding error small.
    Constant columns have no density, and are left out.
    """

    kept: Mask
    centre: Floats
    units: Floats

    @classmethod
    def of(cls, X: Floats) -> "FairScorer":
        ranges = np.ptp(X, axis=0)
        return cls(ranges > 0, X.mean(axis=0)[ranges > 0], ranges[ranges > 0])

    def moments(
        self,
        X: Floats,
        codes: Ints,
        n_groups: int,
        labels: Ints,
        width: int,
        weights: Floats | None = None,
    ) -> Floats:
        """The moments of each group in each cluster."""
        values = np.ascontiguousarray(X.T[self.kept])
        values -= self.centre[:, None]
        values /= self.units[:, None]
        prior, one_stratum = _prior(self.centre, self.units, 1), np.array([0, len(X)])
        cells = codes * width + labels
        if weights is None:
            moments = label_moments(prior, values, one_stratum, cells, n_groups * width)
            return moments.reshape(n_groups, width, -1)
        order = np.argsort(cells, kind="stable")
        starts = np.searchsorted(cells[order], np.arange(n_groups * width + 1))
        in_order = np.ascontiguousarray(values[:, order])
        moments = weighted_moments(prior, in_order, starts, weights[None, order].copy())
        return moments.reshape(n_groups, width, -1)

    def score(self, moments: Floats, components: str = "separate") -> float:
        """The fair-score without its bound."""
        table, layout = counts(moments), _prior(self.centre, self.units, 1)
        overall = layout.gaussian_parts(moments.sum(axis=(0, 1)) / table.sum())
        one, other = layout.gaussian.pairs
        mean = overall.vector
        variances = overall.matrix[one == other] - mean**2
        if components == "shifted":
            moments = _shifted(layout, moments, mean)
        prior = _prior(mean, variances, len(table) if components == "separate" else 1)
        density = log_marginal(prior, moments) - table.sum() * np.log(self.units).sum()
        return float(density + xlogy(table, table / table.sum()).sum())


def _prior(mean: Floats, variances: Floats, n_cells: int) -> ComponentPrior:
    scale = pack(SCALE * np.diag(variances), diagonal=False)
    means = np.tile(mean, (n_cells, 1))
    return ComponentPrior.of(
        Gaussian(means, MEAN_PRECISION, len(mean) + 2.0, scale, 0 * scale, diagonal=False)
    )


def _shifted(prior: ComponentPrior, moments: Floats, mean: Floats) -> Floats:
    """The moments after each group's mean has been moved to `mean`."""
    moments = moments.copy()
    sizes, parts = counts(moments)[..., None], prior.gaussian_parts(moments)
    sums, products = parts.vector, parts.matrix
    one, other = prior.gaussian.pairs
    shifts = mean - sums.sum(axis=1, keepdims=True) / sizes.sum(axis=1, keepdims=True)
    products += sums[..., one] * shifts[..., other]
    sums += sizes * shifts
    products += shifts[..., one] * sums[..., other]
    return moments
