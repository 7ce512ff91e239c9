"""What the segmenter is given: the rows with their model, and how hard to search."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hfdp._types import Floats
from hfdp.assignment.quota import Quota
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import make_bound
from hfdp.model.likelihood import Likelihood
from hfdp.model.weights import WeightPrior
from hfdp.preprocessing.preprocessor import Preprocessor, recode
from hfdp.segment.earlier import Earlier
from hfdp.segment.problems import AdaptiveProblem

MOST_FULL_COLUMNS = 200
"""With more columns than this, full covariances are not tried unasked."""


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
