"""What the segmenter is given: the rows, their model, any earlier fit, and how hard to search."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import make_bound
from hfdp.model.likelihood import Likelihood
from hfdp.model.weights import WeightPrior
from hfdp.preprocessing.preprocessor import Preprocessor, recode
from hfdp.segment.problems import AdaptiveProblem

MOST_FULL_COLUMNS = 200
"""With more columns than this, full covariances are not tried unasked."""

_STILL_THERE = 0.25
"""An earlier segment is still there if it has kept this fraction of its share of the rows."""


@dataclass(frozen=True)
class Earlier:
    """Some rows' `labels` by the earlier fit, and their squared `distances` from those centres.

    `shares` are those that its segments had of its own rows, and `parents` are as in its result.
    """

    labels: Ints
    distances: Floats
    shares: Floats
    parents: Ints | None

    def _enough(self, k: int) -> float:
        return float(_STILL_THERE * self.shares[k] * len(self.labels))

    def start(self) -> Ints:
        """Labels from 0 by the segments that are still there, or by their natural clusters.

        The few rows of any other join the largest.
        """
        counts = np.bincount(self.labels, minlength=len(self.shares))
        is_there = counts >= [self._enough(k) for k in range(len(counts))]
        labels = np.where(is_there[self.labels], self.labels, counts.argmax())
        labels = labels if self.parents is None else self.parents[labels]
        return np.unique(labels, return_inverse=True)[1]

    def pieces_within(self, natural: Ints) -> Ints:
        """Labels from 0 that carry the segments into today's `natural` clusters; -1 for no piece.

        Each segment keeps its rows in the nearest cluster where it has enough. A cluster that is
        left without any is a piece of its own.
        """
        pieces, count = np.full(len(natural), -1), 0
        for k in range(len(self.shares)):
            members = self.labels == k
            sizes = np.bincount(natural[members], minlength=1)
            distances = np.bincount(natural[members], self.distances[members], 1) / sizes.clip(1)
            if sizes.max() >= self._enough(k):
                parent = np.where(sizes >= self._enough(k), distances, np.inf).argmin()
                pieces[members & (natural == parent)], count = count, count + 1
        for parent in np.setdiff1d(natural, natural[pieces >= 0]):
            pieces[natural == parent], count = count, count + 1
        return pieces


class Effort(NamedTuple):
    """The survey takes at most `n_rows` as the table, so that K cannot climb with N. It looks at up
    to `least_top` clusters even if fewer are allowed. Cuts are judged on `n_halvings` of the rows.
    """

    n_rows: int
    least_top: int
    n_halvings: int
    is_thorough: bool


THOROUGH = Effort(n_rows=5000, least_top=12, n_halvings=8, is_thorough=True)
BRIEF = Effort(n_rows=1000, least_top=0, n_halvings=3, is_thorough=False)


@dataclass(frozen=True)
class Rows:
    """`data` are sorted by stratum, and each stands for `weight` rows.

    `model` gives their likelihood, with diagonal covariances or not. `terms` make up the groups'
    shifts, as in `group_terms`. `earlier` says where an earlier fit would put any of them.
    """

    data: Dataset
    weight: float
    preprocessor: Preprocessor
    model: Callable[[Preprocessor, Dataset, bool], Likelihood]
    covariance_type: str
    weight_prior: WeightPrior
    terms: Floats | None
    earlier: Callable[[Dataset], Earlier] | None = None

    def as_table(self, rng: np.random.Generator, n_rows: int) -> Self:
        """At most about this many of them, which stand only for themselves."""
        data = self.data.take(np.sort(self.data.sample_rows(rng, n_rows)))
        groups = data.groups.with_weights(data.groups.weights)
        return replace(self, data=replace(data, groups=groups), weight=1.0)

    @property
    def shapes(self) -> list[bool]:
        """For each kind of covariance that is worth trying, whether it is diagonal."""
        if self.covariance_type != "auto":
            return [self.covariance_type == "diag"]
        is_narrow = len(self.preprocessor.centre) <= MOST_FULL_COLUMNS
        has_pairs = 1 < self.preprocessor.basis.dimensions <= len(self.data) / 2
        # Where most values are missing, or in a spike, few pairs are seen and each costs much.
        X = recode(self.data.X, self.preprocessor.kinds, self.preprocessor.recoding)[0]
        is_filled = has_pairs and np.isnan(X[:, self.preprocessor.basis.columns]).mean() < 0.5
        return [True, False] if is_narrow and is_filled else [True]

    def problem(self, diagonal: bool, slots: int) -> AdaptiveProblem:
        """Without the bound, for up to `slots` clusters."""
        given, model = self.weight_prior, self.model(self.preprocessor, self.data, diagonal)
        prior = WeightPrior(given.shape * given.slots / slots, given.rate, slots)
        quota = Quota.of(self.data.groups.sizes, make_bound(0))
        return AdaptiveProblem(model, quota, prior, min(slots, len(self.data)), False, self.weight)
