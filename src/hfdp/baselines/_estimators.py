"""The rivals' estimators. All minimise the k-means cost, as in the paper's comparisons."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

from hfdp._types import Floats, Ints, Seed
from hfdp._validation import check_count, check_number, make_generator
from hfdp.assignment.expected import ExpectedQuota, make_quota
from hfdp.assignment.repair import repair
from hfdp.baselines import solvers
from hfdp.data.containers import in_memory
from hfdp.data.dataset import Dataset
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import TableOptions, TrainingTable, read_training
from hfdp.estimators.base import CentreClusterer
from hfdp.estimators.kmeans import FairKMeans
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import Bound, make_bound
from hfdp.fairness.groups import Groups
from hfdp.fairness.rule import RATIO
from hfdp.inference.optimise.em import evaluate
from hfdp.pipeline.assembly import assemble
from hfdp.pipeline.kmeans_fit import set_up_kmeans
from hfdp.pipeline.labelled import label_rows
from hfdp.pipeline.ordering import fit_in_order
from hfdp.pipeline.resampling import Refitting, Resample
from hfdp.pipeline.settings import KMeansSettings, check_clusters
from hfdp.results.predictor import Predictor
from hfdp.results.result import Result


class _Baseline(CentreClusterer):
    n_clusters: int
    n_init: int
    random_state: Seed

    def _bound(self, groups: Groups) -> Bound:
        """What the method guarantees for these groups."""
        raise NotImplementedError

    def _label(self, rng: np.random.Generator, X: Floats, groups: Groups, bound: Bound) -> Ints:
        """Labels for rows that are sorted by group."""
        raise NotImplementedError

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        sensitive_features: Any = None,
        group_probabilities: Any = None,
    ) -> Self:
        """Find fair clusters.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
            Categories and missing values count as they do in `FairKMeans`.
        y : None
            Ignored.
        sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's group, in any labels. The combinations of several columns are the groups.
        group_probabilities : array or data frame of shape (n_rows, n_groups), optional
            In place of that, each row's probability of each group. Only `ProbabilisticFair` takes
            them.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        UnreachableBoundError
            If no clustering is found that meets the bound. The message says what can be met.
        """
        n_clusters = check_clusters("n_clusters", self.n_clusters)
        check_count("n_init", self.n_init, 1)
        rng = make_generator(self.random_state)
        # These methods need every row in memory, even of a Dask collection.
        X, groups, chances = in_memory(X, sensitive_features, group_probabilities)
        table = read_training(X, SideInputs(groups, chances), TableOptions())
        result = fit_in_order(rng, table, partial(self._fit_rows, n_clusters, rng))
        return self._finish(replace(result, notes=table.warnings + result.notes))

    def _fit_rows(self, n_clusters: int, rng: np.random.Generator, table: TrainingTable) -> Result:
        schema, data = table.schema, table.rows
        assert isinstance(data, Dataset)
        bound, scales = self._bound(data.groups), np.ones(len(schema.features))
        quota = make_quota(data.groups, bound)
        quota.require(schema.group_names, n_clusters)
        setup = set_up_kmeans(rng, schema, data, scales, quota, n_clusters)
        points = setup.problem.likelihood.values.T
        solution = evaluate(setup.problem, self._label(rng, points, data.groups, bound))
        return assemble(setup, label_rows(rng, setup, data, solution))

    def _settings(self) -> KMeansSettings:
        """Those of the k-means that this method makes fair."""
        plain = FairKMeans(self.n_clusters, n_init=self.n_init, random_state=self.random_state)
        return plain._settings()

    def _refit(self) -> Refitting:
        def refit(rng: np.random.Generator, sample: Resample) -> Predictor:
            table = TrainingTable(self._result.schema, sample.data)
            try:
                return self._fit_rows(self._result.n_clusters, rng, table).predictor
            except ValueError as error:
                raise ValueError(
                    f"Stability cannot be measured, as {type(self).__name__} cannot fit a resample "
                    f"of {len(sample.data)} rows. {error}"
                ) from None

        return refit

    def _kmeans(self, rng: np.random.Generator, X: Floats, weights: Any = None) -> KMeans:
        model = KMeans(self.n_clusters, n_init=self.n_init, random_state=int(rng.integers(2**31)))
        return model.fit(X, sample_weight=weights)

    def _cluster_sets(self, rng: np.random.Generator, X: Floats, sets: Ints) -> Ints:
        """The best clusters that keep each set whole: k-means on their means, weighted by size."""
        sizes = np.bincount(sets)
        if len(sizes) < self.n_clusters:
            raise ValueError(
                f"The rows form only {len(sizes)} fairlets, too few for n_clusters="
                f"{self.n_clusters}. Ask for fewer clusters."
            )
        means = np.array([np.bincount(sets, x) / sizes for x in X.T]).T
        labels: Ints = self._kmeans(rng, means, sizes).labels_.astype(np.int64)
        for k in np.flatnonzero(np.bincount(labels, minlength=self.n_clusters) == 0):
            # Sets with equal means can leave k-means short of clusters.
            labels[(labels == np.bincount(labels).argmax()).argmax()] = k
        return labels[sets]

    def _steepest(self, groups: Groups) -> int:
        """How many rows of the largest group there are to one of the smallest, rounded up."""
        if groups.uncertain:
            raise ValueError(
                f"{type(self).__name__} cannot be combined with group_probabilities. Use "
                "ProbabilisticFair."
            )
        return math.ceil(groups.sizes.max() / groups.sizes.min())


class Fairlets(_Baseline):
    """Fair clustering through fairlets, for two groups (Chierichetti et al., 2017).

    A minimum-cost flow breaks the table into stars of one row and up to t of the other group, and
    k-means then clusters the stars. The balance is at least 1/t.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    min_balance : float, optional
        t is the largest whole number for which 1/t is at least this. By default it is the smallest
        that the table allows.
    n_init : int, default=10
        The number of k-means starts.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.

    References
    ----------
    Chierichetti, Kumar, Lattanzi and Vassilvitskii, "Fair Clustering Through Fairlets", 2017.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        min_balance: float | None = None,
        n_init: int = 10,
        random_state: Seed = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.min_balance = min_balance
        self.n_init = n_init
        self.random_state = random_state

    def _bound(self, groups: Groups) -> Bound:
        most = least = self._steepest(groups)
        if len(groups.names) > 2:
            raise ValueError(
                f"Fairlets takes two groups, not {len(groups.names)}. Use MultiColour."
            )
        if self.min_balance is not None:
            most = int(1 / check_number("min_balance", self.min_balance, 1e-6, 1))
        if most < least:
            raise UnreachableBoundError(
                f"min_balance={self.min_balance} is out of reach: on this table, fairlets can "
                f"guarantee only 1/{least}. Ask for that, or use FairKMeans."
            )
        return make_bound(min_balance=1 / most)

    def _label(self, rng: np.random.Generator, X: Floats, groups: Groups, bound: Bound) -> Ints:
        sets = np.arange(len(X))
        if len(groups.names) == 2:
            few, many = sorted(np.split(np.arange(len(X)), groups.sizes[:1]), key=len)
            cost = solvers.distances(X[few], X[many])
            sets[np.concatenate([few, many])] = solvers.fairlets(cost, round(1 / bound.limit))
        return self._cluster_sets(rng, X, sets)


class MultiColour(_Baseline):
    """Fair clustering with any number of groups, by matching (Böhm et al., 2020).

    Each group in turn is matched to all the others at least cost, k-means clusters the matched
    sets, and the cheapest result is kept. The method is for groups of equal size, and then gives
    balance 1. Otherwise we match to the smallest group, each of its rows taking an even share.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    n_init : int, default=10
        The number of k-means starts.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.

    References
    ----------
    Böhm, Fazzone, Leonardi and Schwiegelshohn, "Fair Clustering with Multiple Colors", 2020.
    """

    def __init__(self, n_clusters: int = 8, *, n_init: int = 10, random_state: Seed = None) -> None:
        self.n_clusters = n_clusters
        self.n_init = n_init
        self.random_state = random_state

    def _bound(self, groups: Groups) -> Bound:
        return make_bound(min_balance=1 / self._steepest(groups))

    def _label(self, rng: np.random.Generator, X: Floats, groups: Groups, bound: Bound) -> Ints:
        parts = np.split(X, groups.sizes.cumsum()[:-1])
        results = []
        for smallest in (part for part in parts if len(part) == groups.sizes.min()):
            sets = [
                np.arange(len(smallest))
                if part is smallest
                else solvers.match_evenly(solvers.distances(smallest, part))
                for part in parts
            ]
            results.append(self._cluster_sets(rng, X, np.concatenate(sets)))
        return min(
            results, key=lambda z: sum(X[z == k].var(axis=0).sum() * (z == k).sum() for k in set(z))
        )


class ProbabilisticFair(_Baseline):
    """Probabilistic fair clustering, for certain or uncertain groups (Esmaeili et al., 2020).

    Ordinary k-means gives the centres, a linear program assigns rows under the bound on expected
    counts, and a flow rounds it. The method may miss the bound by a row, or empty a cluster; we
    then move the cheapest rows to mend that.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    min_parity, min_balance : float, optional
        At most one; see `HFDP`. With neither, `min_parity` is 0.95.
    n_init : int, default=10
        The number of k-means starts.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.

    References
    ----------
    Esmaeili, Brubach, Tsepenekas and Dickerson, "Probabilistic Fair Clustering", 2020.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        min_parity: float | None = None,
        min_balance: float | None = None,
        n_init: int = 10,
        random_state: Seed = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.min_parity = min_parity
        self.min_balance = min_balance
        self.n_init = n_init
        self.random_state = random_state

    def _bound(self, groups: Groups) -> Bound:
        return make_bound(self.min_parity, self.min_balance)

    def _label(self, rng: np.random.Generator, X: Floats, groups: Groups, bound: Bound) -> Ints:
        cost = cdist(self._kmeans(rng, X).cluster_centers_, X, "sqeuclidean")
        expected = make_quota(groups.as_shares(), bound)
        assert isinstance(expected, ExpectedQuota)
        # Divided rows need no rounding, so min_parity=1 is a plain ratio to them.
        rule = bound.rule(expected.totals)._replace(kind=RATIO)
        planes, _ = rule.planes(expected.totals[:, None])
        divided = solvers.relax(cost, expected.shares, planes)
        labels = repair(
            expected.rule,
            expected.shares,
            -cost,
            solvers.round_by_flow(cost, expected.shares, divided),
        )
        if labels is None:
            quota = make_quota(groups, bound)
            labels = quota.settle(
                -cost, quota.no_prices(len(cost)), expected.shares @ divided.T, must=True
            )
        assert labels is not None, "with a fixed number of clusters, a fair table is always found"
        return labels
