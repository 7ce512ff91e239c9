"""What every fitting method works on: the rows, the priors and the bound."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from hfdp._limits import ENOUGH_ROWS
from hfdp._types import Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.fairness.strata import draw_sample, sample_sizes
from hfdp.model.likelihood import ROW_COST, Likelihood
from hfdp.model.moments import counts
from hfdp.model.segment_rule import NaturalRule
from hfdp.model.spacing import Spacing
from hfdp.model.weights import WeightPrior, likeliest_log_weights, log_partition_prior


class RuleForNewRows(NamedTuple):
    """The fields of the same names in a `Predictor`."""

    components: Floats
    log_weights: Floats
    segments: Floats | None = None
    spacing: Spacing | None = None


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

    tolerance: float = field(default=2e-4, kw_only=True)
    """EM stops when an iteration gains less than this for each row."""

    least_share: float = field(default=0.0, kw_only=True)
    """EM leaves a row out of a cluster's moments if that has less than this share of it."""

    whitened_starts: ClassVar[bool] = False
    """Whether half of the starts are cut on whitened columns."""

    @property
    def n_rows(self) -> int:
        return self.likelihood.n_rows

    @property
    def fewest_clusters(self) -> int:
        return self.most_clusters if self.fixed else 1

    @property
    def has_cuts(self) -> bool:
        """Whether some of the clusters are pieces of one natural cluster."""
        return False

    @property
    def fixed_rule(self) -> NaturalRule | None:
        """The rule that places the rows, if the clusters are no longer fitted to them."""
        return None

    @property
    def sweep_cost(self) -> float:
        """The work of a chain's sweep for each row and cluster. A fixed rule scores rows once."""
        return self.likelihood.row_cost if self.fixed_rule is None else ROW_COST

    @property
    def mixture(self) -> Likelihood:
        """The rows under the model that new rows are scored by."""
        return self.likelihood

    def mixture_moments(self, moments: Floats) -> Floats:
        """Those of the `mixture`'s clusters, given a solution's."""
        return moments

    def row_means(self, moments: Floats) -> Floats:
        """The clusters' means in the `mixture`'s space."""
        return self.likelihood.prior.row_means(moments)

    def size_prior(self, moments: Floats) -> tuple[float, Floats]:
        """The prior log probability of a partition with these moments, and its likeliest t."""
        return log_partition_prior(self.weight_prior, np.ascontiguousarray(counts(moments)))

    def likelihood_at(self, moments: Floats) -> Likelihood:
        """The model by which clusters with these moments are fitted and judged."""
        return self.likelihood

    def components(self, moments: Floats) -> Floats:
        """The typical components of clusters with these moments."""
        return self.likelihood_at(moments).typical(moments)

    def parameters(self, moments: Floats) -> tuple[Floats, Floats]:
        """EM's M-step: the components, and the logs of the weights."""
        moments = np.ascontiguousarray(moments)
        log_weights = likeliest_log_weights(self.weight_prior, counts(moments).copy())
        return self.components(moments), log_weights

    def rule_for_new_rows(self, moments: Floats, *, exempt: bool) -> RuleForNewRows:
        """`parameters` with a last stratum for exempt rows, unless the fit has `exempt` ones.

        New rows may be exempt though none was in the fit. They are treated as the average.
        """
        components, log_weights = self.parameters(moments)
        if exempt:
            return RuleForNewRows(components, log_weights)
        pooled = self.pooled().parameters(moments.sum(axis=0, keepdims=True))
        if len(components) > 1:
            components = np.vstack([components, pooled[0]])
        return RuleForNewRows(components, np.vstack([log_weights, pooled[1]]))

    def renumbered(self, former: Ints) -> Self:
        """The problem once cluster k is the one that had the number `former[k]`."""
        return self

    def merit(self, moments: Floats) -> float:
        """log p(X, partition), by which fair partitions with these moments are ranked.

        Separate components cannot tell a clustering from one in which a group has its clusters the
        other way round. That one is nonsense, so it loses a nat for each row.
        """
        merit = self.size_prior(moments)[0] + self.likelihood_at(moments).log_marginal(moments)
        return merit - self.is_crossed(moments) * self.weight * self.n_rows

    def is_crossed(self, moments: Floats) -> bool:
        prior = self.likelihood.prior
        judged = prior.n_cells > 1 and self.n_rows >= ENOUGH_ROWS
        return judged and _is_crossed(prior.gaussian_parts(moments).vector, counts(moments))

    def subsample(self, rng: np.random.Generator, n_rows: int) -> Self:
        """About `n_rows` rows, in the groups' proportions, unless that would save little."""
        if self.n_rows <= 1.5 * n_rows:
            return self
        sizes = self.quota.sizes
        rows = np.sort(draw_sample(rng, sizes, sample_sizes(sizes, n_rows)))
        return replace(
            self,
            likelihood=self.likelihood.take(rows),
            quota=self.quota.take(rows),
            weight=self.weight * self.n_rows / len(rows),
        )

    def pooled(self) -> Self:
        """The same rows with one component for each cluster, whatever the group."""
        prior = self.likelihood.prior
        if prior.n_cells == 1:
            return self
        mean = self.quota.sizes @ prior.gaussian.means / self.n_rows
        prior = prior.with_gaussian(means=mean[None])
        return replace(self, likelihood=replace(self.likelihood, prior=prior))


def _is_crossed(sums: Floats, table: Floats) -> bool:
    """Whether two clusters lie clearly one way round in a group, and the other way in the rest."""

    def gaps(sums: Floats, table: Floats) -> Floats:
        # The extra rows keep a cell of one or two rows from counting as a position.
        means = sums / (table[:, :, None] + 3)
        return means[:, :, None] - means[:, None]

    inside = gaps(sums, table)
    rest = gaps(sums.sum(axis=0) - sums, table.sum(axis=0) - table)
    lengths = np.linalg.norm(inside, axis=3) * np.linalg.norm(rest, axis=3)
    return bool(((inside * rest).sum(axis=3) < -np.maximum(0.5 * lengths, 0.5)).any())
