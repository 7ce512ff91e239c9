"""The adaptive model's two problems: to find the natural clusters, and to place rows by them."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.inference.optimise.kmeans_problem import KMeansProblem
from hfdp.inference.problem import Problem, RuleForNewRows
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior, counts
from hfdp.model.segment_rule import NaturalRule, SegmentLikelihood, with_parents
from hfdp.model.shared_shape import pool, shape_penalty, shared_prior, typical_under_shared


@dataclass(frozen=True)
class AdaptiveProblem(Problem):
    """Each clustering is judged under the shared shape that suits it best.

    The likelihood's own prior is the base from which that is learned.
    """

    whitened_starts = True

    def likelihood_at(self, moments: Floats) -> Likelihood:
        prior = self.likelihood.prior
        gaussian = shared_prior(prior, moments)
        if self.likelihood.selecting:
            # Means that may be close together would make it cost nothing to choose a noise column.
            gaussian = gaussian._replace(mean_precision=prior.gaussian.mean_precision)
        learned = prior._replace(families=(gaussian, *prior.families[1:]))
        return self.likelihood.with_prior(learned)

    def components(self, moments: Floats) -> Floats:
        if self.likelihood.selecting:
            return super().components(moments)
        return typical_under_shared(self.likelihood.prior, moments)

    def merit(self, moments: Floats) -> float:
        prior = self.likelihood.prior
        return super().merit(moments) - shape_penalty(prior.gaussian, pool(prior, moments))

    def settled_at(self, moments: Floats) -> Problem:
        """The problem with its prior fixed for good, so that chains have one target."""
        model = self.likelihood_at(moments)
        return Problem(
            model, self.quota, self.weight_prior, self.most_clusters, self.fixed, self.weight
        )


@dataclass(frozen=True)
class SegmentProblem(KMeansProblem):
    """Fair k-means inside natural clusters whose own `rule` is fixed.

    Its likelihood is `rule.segmenting` of the `natural` one. Segment k is in `parents[k]`.
    Distances are between the numbers and the categories' indicators, in multiples of `unit`.
    The centres follow their rows, unless they are held at those of the moments `held_at`.
    """

    likelihood: SegmentLikelihood
    natural: Likelihood = field(kw_only=True)
    rule: NaturalRule = field(kw_only=True)
    parents: Ints = field(kw_only=True)
    unit: float = field(kw_only=True)
    held_at: Floats | None = field(default=None, kw_only=True)

    @property
    def has_cuts(self) -> bool:
        return len(np.unique(self.parents)) < len(self.parents)

    @property
    def fixed_rule(self) -> NaturalRule:
        return self.rule

    @property
    def mixture(self) -> Likelihood:
        return self.natural

    def mixture_moments(self, moments: Floats) -> Floats:
        best = self.likelihood.natural.argmax(axis=0)
        return self.weight * self.natural.fitted_moments(best, self.parents.max() + 1, None)

    def row_means(self, moments: Floats) -> Floats:
        spacing = self.rule.spacing
        return super().row_means(moments) * spacing.spreads / spacing.stretches

    def rule_for_new_rows(self, moments: Floats, *, exempt: bool) -> RuleForNewRows:
        rule, segments = self.rule, self.parameters(moments)[0]
        return RuleForNewRows(rule.components, rule.log_weights, segments, rule.spacing)

    def renumbered(self, former: Ints) -> Self:
        held_at = None if self.held_at is None else self.held_at.take(former, axis=1)
        return replace(self, parents=self.parents[former], held_at=held_at)

    def parameters(self, moments: Floats) -> tuple[Floats, Floats]:
        moments = moments if self.held_at is None else self.held_at
        components, log_weights = super().parameters(moments)
        prior = self.likelihood.prior
        prior.gaussian_parts(components).matrix[:] = 1 / self.unit
        shares, squares = _category_shares(prior, moments)
        prior.sections(components)[1][:] = (
            self._category_weights * (shares - squares / 2) / self.unit**2
        )
        return with_parents(components, self.parents), log_weights

    def merit(self, moments: Floats) -> float:
        """Minus half the sum of squared distances to the centres, but for a constant."""
        prior, pooled = self.likelihood.prior, moments.sum(axis=0)
        numbers = counts(pooled)[:, None] * self.centres(moments) ** 2
        categories = prior.sections(pooled)[1] * _category_shares(prior, moments)[0]
        return float(numbers.sum() + (self._category_weights * categories).sum()) / (
            2 * self.unit**2
        )

    @property
    def _category_weights(self) -> Floats:
        return self.rule.spacing.category_weights(self.likelihood.prior.families[1].starts)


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
