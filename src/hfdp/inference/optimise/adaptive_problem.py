"""The adaptive model while it is searched, when its prior still follows the clusters."""

from dataclasses import dataclass

from hfdp._types import Floats
from hfdp.inference.problem import Problem
from hfdp.model.likelihood import Likelihood
from hfdp.model.shared_shape import pool, shape_penalty, shared_prior, typical_under_shared, whiten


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

    def whiten(self, moves: Floats, moments: Floats) -> Floats:
        """Moves (any, d) of the Gaussian features, in standard deviations within these clusters."""
        prior = self.likelihood.prior
        return whiten(prior.gaussian, pool(prior, moments), moves)

    def settled_at(self, moments: Floats) -> Problem:
        """The problem with its prior fixed for good, so that chains have one target."""
        model = self.likelihood_at(moments)
        return Problem(
            model, self.quota, self.weight_prior, self.most_clusters, self.fixed, self.weight
        )
