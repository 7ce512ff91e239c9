"""k-means as a `Problem`: equal weights, one spherical covariance, and the cost as the merit."""

from dataclasses import dataclass

import numpy as np

from hfdp._types import Floats
from hfdp.assignment.fair import Quota
from hfdp.inference.problem import Problem
from hfdp.model.gaussian import NO_LEVELS, Prior
from hfdp.model.likelihood import Likelihood
from hfdp.model.weights import WeightPrior


def spherical_prior(d: int) -> Prior:
    """A prior that only tells the kernels that components are diagonal."""
    return Prior(np.zeros((1, d)), 1.0, 1.0, np.ones(d), np.zeros(d), True, NO_LEVELS)


def spheres(centres: Floats) -> Floats:
    """Components under which a row's score is minus half its squared distance from a centre."""
    n_clusters, d = centres.shape
    parts = np.zeros((n_clusters, 1)), centres, np.ones((n_clusters, d)), np.zeros((n_clusters, 2))
    return np.hstack(parts)[None]


@dataclass(frozen=True)
class KMeansProblem(Problem):
    """Its rows are scaled so that EM's temperatures are small beside the clusters' spread."""

    tolerance = 6e-3

    @classmethod
    def of(
        cls, values: Floats, quota: Quota, n_clusters: int, weight: float = 1.0
    ) -> "KMeansProblem":
        likelihood = Likelihood(spherical_prior(len(values)), values, quota.starts)
        return cls(likelihood, quota, WeightPrior(1.0, 1.0, n_clusters), n_clusters, True, weight)

    def centres(self, moments: Floats) -> tuple[Floats, Floats]:
        """The clusters' moments over all groups, and their means."""
        pooled = moments.sum(axis=0)
        return pooled, pooled[:, 1 : 1 + self.likelihood.d] / (pooled[:, :1] + 1e-12)

    def parameters(self, moments: Floats) -> tuple[Floats, Floats]:
        return spheres(self.centres(moments)[1]), np.zeros(moments.shape[:2])

    def merit(self, moments: Floats) -> float:
        d, (pooled, centres) = self.likelihood.d, self.centres(moments)
        return float((pooled[:, :1] * centres**2 - pooled[:, 1 + d : 1 + 2 * d]).sum() / 2)
