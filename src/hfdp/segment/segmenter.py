"""From a table's rows to its fair segments. Fits, refits and comparisons all call `segment`.

If the natural clusters are enough and survive the bound, they are fitted under it like any mixture.
Otherwise their rule is fixed, they are cut if more segments are wanted, and the rows are placed
fairly by that rule.

Natural clusters do not depend on the columns' scales, so no weight of a feature could move them.
With such weights the whole table is cut, and the natural clusters only suggest into how many.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hfdp._types import Counts, Floats, Mask
from hfdp.assignment.quota import Quota
from hfdp.inference.matching import adjusted_rand
from hfdp.inference.optimise.em import Solution, settle
from hfdp.inference.optimise.starts import delete
from hfdp.inference.problem import Problem
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.segment.by_rule import counts_wanted, segment_by_rule
from hfdp.segment.count import Weights, choice
from hfdp.segment.rows import Effort, Rows
from hfdp.segment.survey import Survey, survey
from hfdp.segment.valleys import TINY

_SAME_CLUSTERS = 0.7
"""Natural clusters survive the bound if the fair ones have this adjusted Rand index with them."""

FEW_MOVED = 0.03
"""If the bound moves more than this share of the rows out of their own cluster, that is said."""


class Wanted(NamedTuple):
    """From `fewest` to `most` segments. A `fixed` number counts tiny ones too."""

    fewest: int
    most: int
    fixed: bool

    @classmethod
    def exactly(cls, count: int) -> "Wanted":
        return cls(count, count, fixed=True)


@dataclass(frozen=True)
class Segmentation:
    """Fair segments: the `solution` of a `problem` in which all that was learned is fixed.

    The problem has their rule, and says whether they are cuts. They were made from the natural
    `clusters`, of which the bound may have `moved_many` rows. `weights` are those of other numbers.
    """

    problem: Problem
    solution: Solution
    survey: Survey
    clusters: Solution
    weights: Weights
    moved_many: bool = False

    @property
    def preprocessor(self) -> Preprocessor:
        return self.survey.rows.preprocessor

    @property
    def count_weights(self) -> Weights | None:
        """None unless they decided the number, which the user or the bound may have."""
        decided = self.weights and choice(self.weights) == self.solution.n_clusters
        return self.weights if decided else None


def segment(
    rng: np.random.Generator,
    rows: Rows,
    quota: Quota,
    wanted: Wanted,
    effort: Effort,
    start: Survey | None = None,
    *,
    by_rule: bool = False,
) -> Segmentation:
    """Segments of the `rows` that meet their `quota`.

    The natural clusters are searched for, unless a `start` has them. `by_rule` fixes their rule
    even where they could be fitted under the bound.
    """
    found = start or survey(rng, rows, wanted.most, effort)
    is_steered = rows.preprocessor.column_weights is not None
    n_natural = min(found.n_natural, wanted.most)
    natural, diagonal = found.clusters(rng, 1 if is_steered else n_natural)
    rows = replace(rows, preprocessor=found.rows.preprocessor)
    free = rows.problem(diagonal, max(rows.weight_prior.slots, wanted.most))
    clusters = settle(free, natural.moments * (rows.weight * len(rows.data) / natural.sizes.sum()))
    weights = {} if wanted.fixed else _within(found.weights, wanted)

    earlier = None if rows.earlier is None else rows.earlier(rows.data)
    n_carried = earlier.pieces_within(clusters.labels).max() + 1 if earlier else 0
    if is_steered and n_natural >= max(wanted.fewest, 2) and not 1 < n_carried <= wanted.most:
        wanted = Wanted.exactly(n_natural)
    counts = counts_wanted(*wanted[:2], clusters, quota, fixed=wanted.fixed)
    by_rule |= clusters.n_clusters < counts[0] or clusters.n_clusters < n_carried <= counts[-1]
    # No sampler of the clusters themselves takes weights, so with those they are a fixed rule.
    if not by_rule and quota.weights is None:
        bounded = replace(free, quota=quota, most_clusters=clusters.n_clusters, fixed=True)
        fair = settle(bounded, clusters.moments)
        if _survive(clusters, fair):
            settled = bounded.settled_at(fair.moments)
            fair = replace(fair, merit=settled.merit(fair.moments))
            return Segmentation(settled, fair, found, clusters, weights)

    while True:
        problem, fair, of_cuts = segment_by_rule(
            rng,
            rows.preprocessor,
            free.settled_at(clusters.moments),
            clusters,
            quota,
            counts_wanted(*wanted[:2], clusters, quota, fixed=wanted.fixed),
            effort.n_halvings,
            None if earlier is None else earlier.pieces_within(clusters.labels),
        )
        withered = _withered(np.bincount(problem.parents, fair.sizes), clusters.sizes)
        if not withered.any():
            break
        clusters = settle(free, delete(clusters, int(withered.argmax())).moments)
    moved_many = bool(np.mean(problem.parents[fair.labels] != clusters.labels) > FEW_MOVED)
    weights = of_cuts if problem.has_cuts else weights
    return Segmentation(problem, fair, found, clusters, weights, moved_many)


def _within(weights: Weights, wanted: Wanted) -> Weights:
    kept = {k: weight for k, weight in weights.items() if wanted.fewest <= k <= wanted.most}
    total = sum(kept.values())
    return {k: weight / total for k, weight in kept.items()} if total > 0.5 else {}


def _withered(fair_sizes: Counts, natural_sizes: Floats) -> Mask:
    """Which clusters the bound has left tiny. One that is nearly all of one group may be."""
    return fair_sizes < np.minimum(TINY * natural_sizes.sum(), natural_sizes / 2)


def _survive(clusters: Solution, fair: Solution) -> bool:
    """Whether natural `clusters` are still to be seen in what the bound made of them."""
    if _withered(np.sort(fair.sizes), np.sort(clusters.sizes)).any():
        return False
    return adjusted_rand(fair.labels, clusters.labels) >= _SAME_CLUSTERS
