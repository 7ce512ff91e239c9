"""Find a table's natural clusters, and the effects of groups and covariates along with them.

The bound plays no part here. Whether clusters exist is a fact about the rows, and the groups'
effects can be told from their mix of clusters only while that mix is free to differ.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.inference.optimise import starts
from hfdp.inference.optimise.em import Solution, best_of, evaluate, settle
from hfdp.inference.problem import Problem
from hfdp.model.shared_shape import pool, whiten
from hfdp.preprocessing.effects import EffectFitter
from hfdp.preprocessing.preprocessor import Prepared, Preprocessor
from hfdp.segment.candidates import Measured
from hfdp.segment.count import Weights, choice, natural_weights, price
from hfdp.segment.ladder import Search, climb_ladders
from hfdp.segment.rows import Effort, Rows
from hfdp.segment.twin import twin_gains

_SPLITS_TRIED = 4

_MATERIAL = 0.5
"""An effect could change the clusters if it is this many of their standard deviations."""

_EFFECT_ROUNDS = 3


@dataclass(frozen=True)
class Survey:
    """What some `rows` showed: the `best` clusters of each number, and the natural number.

    Clusters are kept as their moments, with the problem that those are of. The rows' preprocessor
    has the effects that go with the natural clusters.
    """

    rows: Rows
    best: dict[int, tuple[Problem, Floats]]
    n_natural: int
    weights: Weights

    @classmethod
    def given(cls, rows: Rows, diagonal: bool, labels: Ints, n_natural: int = 1) -> Self:
        """One that searches for nothing, but takes the clusters of these labels."""
        present, labels = np.unique(labels, return_inverse=True)
        count, n_natural = len(present), max(n_natural, len(present))
        problem = rows.problem(diagonal, max(rows.weight_prior.slots, n_natural)).pooled()
        return cls(rows, {count: (problem, evaluate(problem, labels).moments)}, n_natural, {})

    def clusters(self, rng: np.random.Generator, wanted: int) -> tuple[Solution, bool]:
        """The best with this many, merged or split if need be, and whether they are diagonal."""
        problem, moments = self.best[min(self.best, key=lambda k: (abs(k - wanted), -k))]
        found = settle(problem, moments)
        while found.n_clusters > wanted:
            found = settle(problem, starts.merge(problem, found).moments)
        while found.n_clusters < min(wanted, problem.n_rows):
            tried = [starts.split(rng, problem, found) for _ in range(_SPLITS_TRIED)]
            found = best_of([settle(problem, start.moments) for start in tried])
        return found, problem.likelihood.prior.gaussian.diagonal


def survey(rng: np.random.Generator, rows: Rows, most: int, effort: Effort) -> Survey:
    """Compare up to `most` clusters, or as many more as the `effort` says."""
    rows = rows.as_table(rng, effort.n_rows)
    found = search(rng, rows, max(most, effort.least_top), is_thorough=effort.is_thorough)
    weights = natural_weights(found.candidates, partial(twin_gains, rng, found))
    best = {
        count: (rung.ladder.problem, rung.solution.moments[:, rung.kept])
        for count, rung in found.best.items()
    }
    return Survey(found.rows if weights else rows, best, choice(weights), weights)


def search(rng: np.random.Generator, rows: Rows, top: int, *, is_thorough: bool) -> Measured:
    """The candidates with up to `top` clusters.

    The `rows` have the effects as if there were no clusters. They are learned again inside the
    clusters, starting from those and also from none at all.
    """

    def measure(rows: Rows, known: list[Ints], how: Search) -> Measured:
        problems: list[Problem] = [rows.problem(shape, top).pooled() for shape in rows.shapes]
        return Measured.of(rng, rows, climb_ladders(rng, problems, known, how))

    known = [] if rows.earlier is None else [rows.earlier(rows.data).start()]
    first = measure(rows, known, Search.FROM_BOTH_ENDS if is_thorough else Search.FROM_BELOW)
    searched = [first]
    if (effects := Effects.of(rows)) is None:
        return first
    problem = first.leader.ladder.problem
    matters = partial(effects.differ, problem, first.leader.solution.moments)
    if matters(without := rows.preprocessor.without_effects()):
        unshifted = replace(rows, preprocessor=without)
        searched.append(measure(unshifted, first.labelings, Search.FROM_BELOW))
    tried = [first.best[1]]
    for found in searched:
        # Clusters that each hold one group hide its shift, so coarser ones are tried as well.
        most = len(found.leader.kept)
        counts = range(2 if is_thorough else max(most, 2), most + 1)
        tried += [found.best[count] for count in counts if count in found.best]
    inside = (effects.within(rung.solution.labels) for rung in tried)
    if len(searched) == 1 and not any(map(matters, inside)):
        # No effect could move these clusters, so they need not be fitted again.
        leaders = effects.within(first.leader.solution.labels)
        return replace(first, rows=replace(rows, preprocessor=leaders))
    refined = [effects.refine(problem, rung.solution.labels) for rung in tried]
    cost = price(first.candidates) * problem.n_rows
    worths = [solution.merit - cost * solution.n_clusters for _, solution in refined]
    best, solution = refined[np.argmax(np.round(worths, 6))]
    if matters(best.preprocessor):
        return measure(best, [solution.labels, *searched[-1].labelings], Search.NO_FURTHER)
    return replace(first, rows=best)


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

    def within(self, labels: Ints) -> Preprocessor:
        """The preprocessor with the effects that show inside these clusters."""
        limits, labels = self.prepared.limits, np.unique(labels, return_inverse=True)[1]
        if not labels.any():
            return self.rows.preprocessor
        known = None if limits is None else np.isfinite(limits).sum(axis=2) > 0
        more = self.fitter.fit(self.prepared.gaussian.T, known, labels)
        return self.rows.preprocessor.with_more_effects(*more)

    def refine(self, like: Problem, labels: Ints) -> tuple[Rows, Solution]:
        """From `labels`, fit the effects to the clusters and the clusters to them, in turn."""
        diagonal, slots = like.likelihood.prior.gaussian.diagonal, like.weight_prior.slots
        for _ in range(_EFFECT_ROUNDS):
            labels = np.unique(labels, return_inverse=True)[1]
            rows = replace(self.rows, preprocessor=self.within(labels))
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
