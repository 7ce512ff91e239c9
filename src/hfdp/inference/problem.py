"""What every fitting method works on: the rows, the priors and the bound."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.assignment.fair import Quota
from hfdp.model.columns import ENOUGH_ROWS
from hfdp.model.likelihood import Likelihood
from hfdp.model.weights import WeightPrior, log_partition_prior


@dataclass(frozen=True)
class Problem:
    """The rows are sorted by stratum, and in random order within each.

    There are at most `most_clusters` clusters, and exactly that many if `fixed`. A subsample has
    `weight` above 1: the number of rows that each of its rows stands for.
    """

    likelihood: Likelihood
    quota: Quota
    weight_prior: WeightPrior
    most_clusters: int
    fixed: bool
    weight: float = 1.0

    tolerance: ClassVar[float] = 2e-4
    """EM stops when an iteration gains less than this for each row."""

    @property
    def n_rows(self) -> int:
        return self.likelihood.n_rows

    @property
    def fewest_clusters(self) -> int:
        return self.most_clusters if self.fixed else 1

    def parameters(self, moments: Floats) -> tuple[Floats, Floats]:
        """EM's M-step: the components, and the logs of the weights (n_ak + t_k) / (N_a + Σ t)."""
        weights = moments[:, :, 0] + log_partition_prior(self.weight_prior, moments)[1]
        return self.likelihood.typical(moments), np.log(weights / weights.sum(axis=1)[:, None])

    def merit(self, moments: Floats) -> float:
        """log p(X, partition), by which fair partitions with these moments are ranked.

        Separate components cannot tell a clustering from one in which a group has its clusters the
        other way round. That one is nonsense, so it loses a nat for each row.
        """
        model, sizes = self.likelihood, log_partition_prior(self.weight_prior, moments)[0]
        judged = len(model.prior.means) > 1 and self.n_rows >= ENOUGH_ROWS
        crossed = judged and _is_crossed(moments[:, :, : 1 + model.d])
        return sizes + model.log_marginal(moments) - crossed * self.weight * self.n_rows

    def subsample(self, rng: np.random.Generator, n_rows: int) -> Self:
        """About `n_rows` rows, in the groups' proportions, unless that would save little."""
        if self.n_rows <= 1.5 * n_rows:
            return self
        rows = draw_rows(rng, self.quota.starts, n_rows)
        return replace(
            self,
            likelihood=self.likelihood.take(rows),
            quota=self.quota.take(rows),
            weight=self.weight * self.n_rows / len(rows),
        )

    def pooled(self) -> Self:
        """The same rows with one component for each cluster, whatever the group."""
        prior = self.likelihood.prior
        if len(prior.means) == 1:
            return self
        prior = prior._replace(means=(self.quota.sizes @ prior.means / self.n_rows)[None])
        return replace(self, likelihood=replace(self.likelihood, prior=prior))


def draw_rows(rng: np.random.Generator, starts: Ints, n_rows: int) -> Ints:
    """About `n_rows` positions, sorted: each stratum's share of them, rounded up."""
    sizes = np.diff(starts)
    parts = zip(starts[:-1], sizes, np.ceil(sizes * (n_rows / starts[-1])).astype(int), strict=True)
    return np.sort(
        np.concatenate([first + rng.choice(n, m, replace=False) for first, n, m in parts])
    )


def _is_crossed(moments: Floats) -> bool:
    """Whether two clusters lie clearly one way round in a group, and the other way in the rest."""

    def gaps(sums: Floats) -> Floats:
        # The extra rows keep a cell of one or two rows from counting as a position.
        means = sums[:, :, 1:] / (sums[:, :, :1] + 3)
        return means[:, :, None] - means[:, None]

    own, rest = gaps(moments), gaps(moments.sum(axis=0) - moments)
    lengths = np.linalg.norm(own, axis=3) * np.linalg.norm(rest, axis=3)
    return bool(((own * rest).sum(axis=3) < -np.maximum(0.5 * lengths, 0.5)).any())
