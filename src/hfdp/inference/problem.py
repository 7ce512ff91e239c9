"""What every fitting method works on: the rows, the priors and the bound."""

from dataclasses import dataclass, replace

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.fairness.bounds import Bound
from hfdp.fairness.groups import Groups
from hfdp.fairness.rule import Rule
from hfdp.model.gaussian import Prior, label_moments, log_marginal
from hfdp.model.weights import WeightPrior, log_partition_prior


@dataclass(frozen=True)
class Problem:
    """`values` (d, N) are sorted by group, and in random order within each group.

    With `required`, a fair table with the number of clusters that the user asked for, that number
    is fixed. Otherwise it is at most `most_clusters`. A subsample has `weight` above 1: the number
    of rows that each of its rows stands for.
    """

    values: Floats
    starts: Ints
    prior: Prior
    weight_prior: WeightPrior
    bound: Bound
    rule: Rule
    most_clusters: int
    required: Ints | None
    weight: float = 1.0

    @property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    @property
    def n_rows(self) -> int:
        return self.values.shape[1]

    @property
    def fewest_clusters(self) -> int:
        return 1 if self.required is None else self.most_clusters

    def moments(self, labels: Ints) -> Floats:
        """The moments of each group in each cluster."""
        width = int(labels.max()) + 1
        return self.weight * label_moments(self.prior, self.values, self.starts, labels, width)

    def merit(self, moments: Floats) -> float:
        """log p(X, partition), by which fair partitions with these moments are ranked.

        Separate components cannot tell a clustering from one in which a group has its clusters the
        other way round. That one is nonsense, so it loses a nat for each row.
        """
        sizes = log_partition_prior(self.weight_prior, moments[:, :, 0])[0]
        crossed = len(self.prior.means) > 1 and _is_crossed(moments[:, :, : 1 + len(self.values)])
        return sizes + log_marginal(self.prior, moments) - crossed * self.weight * self.n_rows

    def subsample(self, rng: np.random.Generator, n_rows: int) -> "Problem":
        """About `n_rows` rows, in the groups' proportions, unless that would save little."""
        if self.n_rows <= 1.5 * n_rows:
            return self
        sizes = np.ceil(self.sizes * (n_rows / self.n_rows)).astype(np.int64)
        parts = zip(self.starts[:-1], self.sizes, sizes, strict=True)
        rows = np.concatenate([first + rng.choice(n, m, replace=False) for first, n, m in parts])
        return replace(
            self,
            values=np.ascontiguousarray(self.values[:, rows]),
            starts=group_starts(sizes),
            rule=self.rule._replace(scale=self.rule.scale * sizes / self.sizes),
            weight=self.n_rows / len(rows),
        )

    def pooled(self) -> "Problem":
        """The same rows with one component for each cluster, whatever the group."""
        if len(self.prior.means) == 1:
            return self
        mean = self.sizes @ self.prior.means / self.n_rows
        return replace(self, prior=self.prior._replace(means=mean[None]))


def _is_crossed(moments: Floats) -> bool:
    """Whether two clusters lie clearly one way round in a group, and the other way in the rest."""

    def gaps(sums: Floats) -> Floats:
        # The extra rows keep a cell of one or two rows from counting as a position.
        means = sums[:, :, 1:] / (sums[:, :, :1] + 3)
        return means[:, :, None] - means[:, None]

    own, rest = gaps(moments), gaps(moments.sum(axis=0) - moments)
    lengths = np.linalg.norm(own, axis=3) * np.linalg.norm(rest, axis=3)
    return bool(((own * rest).sum(axis=3) < -np.maximum(0.5 * lengths, 0.5)).any())


def group_starts(sizes: Ints) -> Ints:
    """Where each group begins, and where the last one ends, once rows are sorted by group."""
    return np.concatenate([[0], np.cumsum(sizes)])


def shuffle_by_group(rng: np.random.Generator, groups: Groups) -> Ints:
    """An order of the rows: by group, then at random, so that position never breaks a tie."""
    shuffled = rng.permutation(len(groups.codes))
    return shuffled[np.argsort(groups.codes[shuffled], kind="stable")]
