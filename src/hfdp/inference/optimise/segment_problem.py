"""Fair k-means inside natural clusters whose own rule is fixed."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.inference.optimise.kmeans_problem import KMeansProblem
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior, counts
from hfdp.model.segment_rule import NaturalRule, SegmentLikelihood, with_parents


@dataclass(frozen=True)
class SegmentProblem(KMeansProblem):
    """Its likelihood is `rule.segmenting` of the `natural` one. Segment k is in `parents[k]`.

    Distances are between the numbers and the categories' indicators, in multiples of `unit`.
    """

    likelihood: SegmentLikelihood
    natural: Likelihood = field(kw_only=True)
    rule: NaturalRule = field(kw_only=True)
    parents: Ints = field(kw_only=True)
    unit: float = field(kw_only=True)

    @property
    def has_cuts(self) -> bool:
        return len(np.unique(self.parents)) < len(self.parents)

    def renumbered(self, former: Ints) -> Self:
        return replace(self, parents=self.parents[former])

    def parameters(self, moments: Floats) -> tuple[Floats, Floats]:
        components, log_weights = super().parameters(moments)
        prior = self.likelihood.prior
        prior.gaussian_parts(components).matrix[:] = 1 / self.unit
        shares, squares = _category_shares(prior, moments)
        prior.sections(components)[1][:] = (shares - squares / 2) / self.unit**2
        return with_parents(components, self.parents), log_weights

    def merit(self, moments: Floats) -> float:
        """Minus half the sum of squared distances to the centres, but for a constant."""
        prior, pooled = self.likelihood.prior, moments.sum(axis=0)
        numbers = counts(pooled)[:, None] * self.centres(moments) ** 2
        categories = prior.sections(pooled)[1] * _category_shares(prior, moments)[0]
        return float(numbers.sum() + categories.sum()) / (2 * self.unit**2)


def _category_shares(prior: ComponentPrior, moments: Floats) -> tuple[Floats, Floats]:
    """Each category's share (K, categories) of its column, and its column's squared shares."""
    starts = prior.families[1].starts
    tallies = prior.sections(moments.sum(axis=0))[1]
    if len(starts) == 1:
        return tallies, tallies

    def column_sums(values: Floats) -> Floats:
        return np.add.reduceat(values, starts[:-1], axis=1).repeat(np.diff(starts), axis=1)

    shares = tallies / np.maximum(column_sums(tallies), 1e-12)
    return shares, column_sums(shares**2)
