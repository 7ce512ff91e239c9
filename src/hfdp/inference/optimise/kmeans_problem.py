"""k-means as a `Problem`: equal weights, one spherical covariance, and the cost as the merit."""

from dataclasses import dataclass, field

import numpy as np

from hfdp._types import Floats
from hfdp.assignment.quota import Quota
from hfdp.inference.problem import Problem
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior, counts
from hfdp.model.weights import WeightPrior


@dataclass(frozen=True)
class KMeansProblem(Problem):
    """Its rows are scaled so that EM's temperatures are small beside the clusters' spread."""

    tolerance: float = field(default=6e-3, kw_only=True)

    @classmethod
    def of(
        cls, values: Floats, quota: Quota, n_clusters: int, weight: float = 1.0
    ) -> "KMeansProblem":
        gaussian = Gaussian.for_distances(len(values))
        likelihood = Likelihood(
            ComponentPrior.of(gaussian), values, quota.starts, weights=quota.weights
        )
        return cls(likelihood, quota, WeightPrior(1.0, 1.0, n_clusters), n_clusters, True, weight)

    def centres(self, moments: Floats) -> Floats:
        """The clusters' means (K, d) over all groups. That of an empty cluster is the origin."""
        pooled = moments.sum(axis=0)
        sums = self.likelihood.prior.gaussian_parts(pooled).vector
        return sums / (counts(pooled)[:, None] + 1e-12)

    def parameters(self, moments: Floats) -> tuple[Floats, Floats]:
        """Components under which a row's score is minus half its squared distance from a centre."""
        components = np.zeros((1, *moments.shape[1:]))
        parts = self.likelihood.prior.gaussian_parts(components)
        parts.vector[:] = self.centres(moments)
        parts.matrix[:] = 1.0
        return components, np.zeros(moments.shape[:2])

    def merit(self, moments: Floats) -> float:
        """Minus half the sum of squared distances from the rows to their centres."""
        pooled = moments.sum(axis=0)
        squares = self.likelihood.prior.gaussian_parts(pooled).matrix
        return float((counts(pooled)[:, None] * self.centres(moments) ** 2 - squares).sum() / 2)
