"""The FairKMeans estimator."""

from functools import partial
from typing import Any, Self

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike

from hfdp._progress import show_progress
from hfdp._types import Seed
from hfdp._validation import check_count, check_flag, make_generator
from hfdp.estimators import centres, large
from hfdp.estimators.fitted import Rows
from hfdp.estimators.inputs import Given
from hfdp.estimators.parts import as_parts, read_any
from hfdp.estimators.settings import check_clusters, check_jobs
from hfdp.fairness.bounds import make_bound
from hfdp.inference.em import EXPLORE, REFINE, Solution, climb
from hfdp.inference.fit import best_of
from hfdp.inference.problem import Problem
from hfdp.inference.proposals import scatter
from hfdp.model.dataset import Dataset

_SEARCH_ROWS = 1500
_SAMPLE_ROWS = 16_000


class FairKMeans(centres.CentreClusterer):
    """k-means under a fairness bound, which the result is guaranteed to meet.

    Like scikit-learn's `KMeans`, it takes complete numeric columns, by default in their own units.

    Parameters
    ----------
    n_clusters : int, default=8
    min_parity, min_balance, epsilon : float, optional
        At most one; see `HFDP`. With none, `min_parity` is 0.95.
    n_init : int, default=7
        The number of k-means++ starts, each tried on a sample of the rows.
    standardize : bool, default=False
        Measure distances after dividing each column by its standard deviation.
    exempt : list, optional
        Values of `sensitive_features`, NaN among them, whose rows the bound does not count.
    n_jobs : int, optional
        Threads; -1 is all cores. It does not change the result.
    random_state : int, Generator or RandomState, optional
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    labels_, n_clusters_, cluster_centers_, parity_, balance_, fair_score_, groups_, n_split_ties_
        As in `HFDP`.
    inertia_ : float
        The sum of squared distances from the rows to their clusters' means.
    scale_ : array of shape (n_features,)
        What each column was divided by.

    Examples
    --------
    >>> model = FairKMeans(2, random_state=0)
    >>> model.fit_predict([[0], [1], [2], [9]], sensitive_features=["f", "f", "m", "m"]).tolist()
    [0, 1, 0, 1]
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        min_parity: float | None = None,
        min_balance: float | None = None,
        epsilon: float | None = None,
        n_init: int = 7,
        standardize: bool = False,
        exempt: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.min_parity = min_parity
        self.min_balance = min_balance
        self.epsilon = epsilon
        self.n_init = n_init
        self.standardize = standardize
        self.exempt = exempt
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        sensitive_features: Any = None,
        group_probabilities: Any = None,
    ) -> Self:
        """Find fair clusters. The arguments are as in `HFDP.fit`; X may be a Dask collection."""
        n_clusters, rng = (
            check_clusters("n_clusters", self.n_clusters),
            make_generator(self.random_state),
        )
        bound = make_bound(self.min_parity, self.min_balance, self.epsilon)
        check_count("n_init", self.n_init, 1)
        standardize = check_flag("standardize", self.standardize)
        n_jobs, n_rows = check_jobs(self.n_jobs), max(_SAMPLE_ROWS, 200 * n_clusters)
        given = Given(sensitive_features, group_probabilities)
        layout, data = read_any(X, given, self.exempt, {})
        self._check_layout(layout)
        with show_progress(self.verbose) as progress:
            progress.stage("Searching for clusters")
            if not isinstance(data, Dataset):
                data = data.derive(partial(centres.require_complete, layout))
            elif len(centres.require_complete(layout, data)) <= n_rows or data.groups.uncertain:
                scales = centres.column_scales(data.X, standardize)
                posed = centres.pose_table(rng, data, scales, bound, n_clusters)
                best = self._search(rng, posed.problem)
                fitted, labels = centres.conclude(rng, layout, data, scales, posed, best)
                return self._finish(X, given, fitted, Rows(labels))
            with as_parts(data, n_jobs) as parts:
                sampled = large.take_sample(rng, layout, parts, bound, n_clusters, n_rows)
                known = data if isinstance(data, Dataset) else sampled.data
                scales = centres.column_scales(known.X, standardize)
                problem, space = centres.pose_rows(
                    rng, sampled.data, scales, sampled.own_quota, n_clusters, sampled.weight
                )
                start = self._search(rng, problem)
                fitted, best, labels = large.finish(
                    rng, layout, sampled, space, problem, start, progress
                )
        return self._finish(X, given, centres.with_inertia(fitted, best, scales), Rows(labels))

    def _search(self, rng: np.random.Generator, problem: Problem) -> Solution:
        """Search on small samples, and carry the best of what they find to the whole `problem`."""
        n_rows = max(_SEARCH_ROWS, 40 * problem.most_clusters)
        found = Parallel(self.n_jobs, prefer="threads")(
            delayed(_explore)(own, problem, n_rows) for own in rng.spawn(self.n_init)
        )
        best = best_of(found)
        if problem.weight > 1:
            return best
        return best_of([climb(problem, best.moments, best.prices, REFINE, 20) or best, best])


def _explore(rng: np.random.Generator, problem: Problem, n_rows: int) -> Solution:
    sample = problem.subsample(rng, n_rows)
    best = climb(sample, *scatter(rng, sample, problem.most_clusters), EXPLORE)
    if best and sample is not problem:
        best = climb(problem, best.moments, best.prices, ((0.5, 5),))
    assert best is not None, "with a fixed number of clusters, a fair table is always found"
    return best
