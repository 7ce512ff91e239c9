"""What FairKMeans and the baselines share: clusters that are just their centres."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import pdist, squareform

from hfdp._types import Floats, Ints
from hfdp._validation import bad_cell
from hfdp.assignment.expected import make_quota
from hfdp.assignment.fair import Quota
from hfdp.estimators import advice
from hfdp.estimators.base import GROUPS, FairClusterer
from hfdp.estimators.description import Describer, row_keys, split_twins
from hfdp.estimators.fitted import Fitted
from hfdp.estimators.inputs import Layout
from hfdp.estimators.posing import Posed
from hfdp.estimators.predictor import Predictor
from hfdp.fairness.bounds import Bound
from hfdp.inference import proposals
from hfdp.inference.em import Solution
from hfdp.inference.kmeans import KMeansProblem
from hfdp.model.dataset import Dataset
from hfdp.model.space import Space


class CentreClusterer(FairClusterer):
    """Takes complete numeric columns, and measures distances."""

    __metadata_request__fit: ClassVar = GROUPS

    inertia_: float
    scale_: Floats

    def _check_layout(self, layout: Layout) -> None:
        for column in layout.features:
            if column.kind != "numeric":
                raise ValueError(
                    f"Column {column.name!r} is {column.kind}, and k-means needs numbers. Leave it "
                    "out, or use HFDP, as with method='em'."
                )

    def _check_rows(self, data: Dataset) -> Dataset:
        return require_complete(self._fitted.layout, data)

    def _probabilities(self, data: Dataset) -> Floats:
        """Those of equal, round Gaussians with the spread that the clusters have."""
        unit = self._fitted.predictor.space.loadings[0, 0] / self.scale_[0]
        variance = self.inertia_ / (self._fitted.clusters.table.sum() * len(self.scale_)) / unit**2
        return self._fitted.predictor.probabilities(data, temperature=max(variance, 1e-6))

    def _score_rows(self, data: Dataset, grouped: bool) -> Floats:
        distances = [
            (((data.X - centre) / self.scale_) ** 2).sum(axis=1) for centre in self.cluster_centers_
        ]
        return -np.min(distances, axis=0)


def require_complete(layout: Layout, data: Dataset) -> Dataset:
    """Return `data`, which must have no missing value."""
    for row, j in np.argwhere(np.isnan(data.X))[:1] if np.isnan(data.X.sum()) else ():
        flaw, remedy = (
            "a missing value (NaN)",
            "k-means needs them all: use method='em', fill it in",
        )
        raise bad_cell(layout.features[j].name, flaw, row, "X", remedy)
    return data


def column_scales(X: Floats, standardize: bool) -> Floats:
    """What each column is divided by before distances are measured."""
    if not standardize:
        return np.ones(X.shape[1])
    return np.array([x.std() if np.ptp(x) else 1.0 for x in X.T])


def pose_rows(
    rng: np.random.Generator,
    data: Dataset,
    scales: Floats,
    quota: Quota,
    n_clusters: int,
    weight: float = 1.0,
) -> tuple[KMeansProblem, Space]:
    """The problem for sorted rows, in units of half the spread within ordinary k-means clusters."""
    centre, units = data.X.mean(axis=0), scales * ((np.ptp(data.X, axis=0) / scales).max() or 1.0)
    values = np.ascontiguousarray(((data.X - centre) / units).T)
    rough = KMeansProblem.of(values, quota, n_clusters).subsample(rng, 50 * n_clusters)
    moments = proposals.scatter(rng, rough, n_clusters).moments
    within = -2 * rough.merit(moments) / values.size
    # Tied rows have no spread, but the bound may still have to move them between clusters.
    gaps = squareform(pdist(rough.centres(moments)[1], "sqeuclidean"))
    spacing = np.median(np.where(gaps > 1e-12, gaps, np.inf).min(axis=1))
    spread = np.sqrt(max(within, min(spacing / 12, values.var() / (2 * n_clusters)))) / 2 or 1.0
    space = Space.plain(centre, units * spread, len(data.groups.names))
    return KMeansProblem.of(values / spread, quota, n_clusters, weight), space


def pose_table(
    rng: np.random.Generator, data: Dataset, scales: Floats, bound: Bound, n_clusters: int
) -> Posed:
    """Raises ValueError if the bound is out of reach."""
    order = data.shuffled_by_group(rng)
    quota = make_quota(data.groups.take(order), bound)
    quota.require(data.groups.names, n_clusters)
    return Posed(*pose_rows(rng, data.take(order), scales, quota, n_clusters), order)


def conclude(
    rng: np.random.Generator,
    layout: Layout,
    data: Dataset,
    scales: Floats,
    posed: Posed,
    solution: Solution,
) -> tuple[Fitted, Ints]:
    """The fitted model of a solution, and its labels in the user's order."""
    best, labels = posed.by_falling_size(solution)
    describer = Describer.of(layout, posed.space, data)
    tally = describer.tally(data, labels, best.n_clusters)
    clusters = describer.describe(tally, best.moments, split_twins(row_keys(data), labels))
    predictor = Predictor.of(posed.problem, best, posed.space, seed=int(rng.integers(2**63)))
    notes = list(advice.about_rounding(predictor.bound, clusters.table))
    return with_inertia(Fitted(layout, predictor, clusters, notes), best, scales), labels


def with_inertia(fitted: Fitted, best: Solution, scales: Floats) -> Fitted:
    """Add `scale_`, and `inertia_`: the sum of squared distances to the clusters' means."""
    unit = float(fitted.predictor.space.loadings[0, 0] / scales[0])
    return replace(
        fitted, extras={"inertia_": max(-2 * best.merit, 0.0) * unit * unit, "scale_": scales}
    )
