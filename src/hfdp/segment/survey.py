"""Find a table's natural clusters, and the effects of groups and covariates along with them.

The bound plays no part here. Whether clusters exist is a fact about the rows, and the groups'
effects can be told from their mix of clusters only while that mix is free to differ.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from hfdp._parallel import SpareThreads, spare_threads
from hfdp._types import Floats, Ints
from hfdp.inference.optimise import starts
from hfdp.inference.optimise.em import Solution, best_of, evaluate, settle
from hfdp.inference.problem import Problem
from hfdp.segment.candidates import Judge, Measured, Rung
from hfdp.segment.count import Weights, choice, natural_weights, price
from hfdp.segment.effects import Effects
from hfdp.segment.ladder import climb_ladders, gains, press
from hfdp.segment.rows import Effort, Rows
from hfdp.segment.twin import twin_of

_TWIN_ROWS, _TWIN_ERRORS = 1500, 2.0
_SPLITS_TRIED = 4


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

    @property
    def n_rows(self) -> int:
        return len(self.rows.data)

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
    with spare_threads(effort.n_jobs) as spare:
        search = Search(rng, max(most, effort.least_top), effort.is_thorough, spare)
        found = search.with_effects(rows)
        weights = natural_weights(found.candidates, partial(search.twin_gains, found))
    best = {
        count: (rung.ladder.problem, rung.solution.moments[:, rung.kept])
        for count, rung in found.best.items()
    }
    return Survey(found.rows if weights else rows, best, choice(weights), weights)


@dataclass(frozen=True)
class Search:
    """The steps of a survey of up to `top` clusters."""

    rng: np.random.Generator
    top: int
    is_thorough: bool
    spare: SpareThreads

    def with_effects(self, rows: Rows) -> Measured:
        """The `rows` have the effects as if there were no clusters. They are learned again inside
        the clusters, starting from those and also from none at all."""
        known = [] if rows.earlier is None else [rows.earlier(rows.data).start()]
        searched = [first := self._measure(rows, known, descends=self.is_thorough)]
        if (effects := Effects.of(rows)) is None:
            return first
        problem = first.leader.ladder.problem
        matters = partial(effects.differ, problem, first.leader.solution.moments)
        if matters(without := rows.preprocessor.without_effects()):
            searched.append(self._measure(replace(rows, preprocessor=without), _labelings(first)))
        tried = [first.best[1]]
        for found in searched:
            # Clusters that each hold one group hide its shift, so coarser ones are tried as well.
            most = len(found.leader.kept)
            counts = range(2 if self.is_thorough else max(most, 2), most + 1)
            tried += [found.best[count] for count in counts if count in found.best]
        refined = self.spare.map(lambda rung: effects.refine(problem, rung.solution.labels), tried)
        cost = price(first.candidates) * problem.n_rows
        worths = [solution.merit - cost * solution.n_clusters for _, solution in refined]
        best, solution = refined[np.argmax(np.round(worths, 6))]
        if matters(best.preprocessor):
            return self._measure(best, [solution.labels, *_labelings(searched[-1])])
        return replace(first, rows=best)

    def twin_gains(self, found: Measured, most: int) -> dict[int, float]:
        """What up to `most` clusters could gain in a twin of the rows, allowing for chance."""
        columns, seed = found.rows.preprocessor.feature_columns, self.rng.integers(2**63)
        twins = {}
        for ladder in found.ladders:
            rng = np.random.default_rng(seed)
            problem = ladder.problem.subsample(rng, _TWIN_ROWS)
            twin = twin_of(rng, problem.likelihood, columns)
            twins[ladder] = replace(problem, likelihood=twin, most_clusters=most)
        # The search is short, so it starts from the table's own clusters too.
        rungs = [rung for count, rung in found.best.items() if 1 < count <= most]
        known = [_carried(rung, twins[rung.ladder]) for rung in rungs]
        each = gains(climb_ladders(self.rng, list(twins.values()), known, self.spare))
        best = np.array([max(0, *(gain.get(k, 0) for gain in each)) for k in range(1, most + 1)])
        # Over n rows, a mean log-likelihood ratio g has a variance of about 2g / n.
        errors = np.sqrt(2 * best / problem.n_rows)
        return dict(enumerate((best + _TWIN_ERRORS * errors).tolist(), start=1))

    def _measure(self, rows: Rows, known: list[Ints], *, descends: bool = False) -> Measured:
        problems = [rows.problem(diagonal, self.top).pooled() for diagonal in rows.shapes]
        ladders = climb_ladders(self.rng, problems, known, self.spare, descends=descends)
        judge = Judge(self.rng, rows.preprocessor, problems[0].likelihood)
        found = Measured.of(rows, ladders, judge)
        if not self.is_thorough or len(found.leader.kept) == 1:
            return found
        press(self.rng, found.leader.ladder, found.leader.solution.n_clusters)
        return Measured.of(rows, ladders, judge)


def _carried(rung: Rung, twin: Problem) -> Ints:
    """Labels of the twin's rows by the rung's clusters."""
    scores = twin.likelihood.scores(*twin.parameters(rung.solution.moments))
    return np.unique(scores.argmax(axis=0), return_inverse=True)[1]


def _labelings(found: Measured) -> list[Ints]:
    return [rung.solution.labels for rung in found.best.values()]
