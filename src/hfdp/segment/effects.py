"""The effects of groups and covariates, as they are inside clusters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.inference.optimise.em import Solution, evaluate, settle
from hfdp.inference.problem import Problem
from hfdp.model.shared_shape import pool, whiten
from hfdp.preprocessing.effects import EffectFitter
from hfdp.preprocessing.preprocessor import Prepared, Preprocessor
from hfdp.segment.rows import Rows

_MATERIAL = 0.5
"""An effect could change the clusters if it is this many of their standard deviations."""

_ROUNDS = 3


@dataclass(frozen=True)
class Effects:
    """The `rows` have the effects as if there were no clusters, and are `prepared` under those."""

    rows: Rows
    prepared: Prepared
    fitter: EffectFitter

    @classmethod
    def of(cls, rows: Rows) -> Self | None:
        """None if there is no effect to learn."""
        data, overall = rows.data, rows.preprocessor
        has_shifts = len(data.groups.names) > 1 and (rows.terms is None or rows.terms.any())
        if not (overall.basis.dimensions and (has_shifts or data.covariates.size)):
            return None
        return cls(rows, overall.transform(data), EffectFitter.of(data, rows.terms))

    def refine(self, like: Problem, labels: Ints) -> tuple[Rows, Solution]:
        """From `labels`, fit the effects to the clusters and the clusters to them, in turn."""
        diagonal, slots = like.likelihood.prior.gaussian.diagonal, like.weight_prior.slots
        rows, limits = self.rows, self.prepared.limits
        known = None if limits is None else np.isfinite(limits).sum(axis=2) > 0
        for _ in range(_ROUNDS):
            labels = np.unique(labels, return_inverse=True)[1]
            if labels.any():
                more = self.fitter.fit(self.prepared.gaussian.T, known, labels)
                rows = replace(rows, preprocessor=self.rows.preprocessor.with_more_effects(*more))
            problem = rows.problem(diagonal, slots).pooled()
            solution = settle(problem, evaluate(problem, labels).moments)
            if np.array_equal(solution.labels, labels):
                break
            labels = solution.labels
        return rows, solution

    def differ(self, problem: Problem, moments: Floats, other: Preprocessor) -> bool:
        """Whether another preprocessor's effects differ enough to matter to clusters like these."""
        data, overall, prior = self.rows.data, self.rows.preprocessor, problem.likelihood.prior
        moves: Floats = (overall.origins(data) - other.origins(data)) @ overall.basis.projection
        whitened = whiten(prior.gaussian, pool(prior, moments), moves - moves.mean(axis=0))
        n_effects = len(data.groups.names) - 1 + data.covariates.shape[1]
        beyond_chance = ((whitened**2).sum() - n_effects * moves.shape[1]) / len(data)
        # Two groups of one size that are a distance apart are each half of it from their middle.
        return bool(beyond_chance > (_MATERIAL / 2) ** 2)
