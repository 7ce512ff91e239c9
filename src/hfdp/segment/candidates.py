"""Measure the rungs of the ladders, for the rule that chooses among them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward

from hfdp._types import Ints
from hfdp.inference.matching import adjusted_rand
from hfdp.inference.optimise.em import Solution
from hfdp.inference.optimise.search import Ladder
from hfdp.model.likelihood import Likelihood
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.segment.count import Candidate, choice, natural_weights, worths
from hfdp.segment.cuts import divide, points_as_one_crowd
from hfdp.segment.ladder import gains
from hfdp.segment.rows import Rows
from hfdp.segment.valleys import TINY, Parting, parting, smoothed_points

_WITNESS_ROWS = 1000


class Rung(NamedTuple):
    """A `solution` on a `ladder`, and which of its clusters are `kept`."""

    ladder: Ladder
    solution: Solution
    kept: Ints


class _Judge:
    """What the rungs are held against: the rows' valleys, and k-means and Ward's method.

    Those are so unlike a mixture that clusters which they find too are seldom a quirk of the model.
    """

    def __init__(self, rng: np.random.Generator, preprocessor: Preprocessor, model: Likelihood):
        # Whether there are natural clusters is a fact about the rows, whatever is to count most.
        points = points_as_one_crowd(replace(preprocessor, column_weights=None), model)
        self._rows = rng.permutation(model.n_rows)[:_WITNESS_ROWS]
        self._points = points[self._rows].round(9)
        self._tree = ward(self._points) if model.n_rows > 1 else None
        self._witnesses: dict[int, list[Ints]] = {}
        self._rng, self._smoothed = rng, smoothed_points(rng, model)

    def support(self, rung: Rung) -> float:
        count, labels = len(rung.kept), rung.solution.labels[self._rows]
        if count not in self._witnesses:
            by_kmeans = divide(self._rng, self._points, count, n_starts=4, even=False).labels
            by_ward = fcluster(self._tree, count, "maxclust").astype(np.int64)
            self._witnesses[count] = [by_kmeans, by_ward]
        return float(np.mean([adjusted_rand(labels, theirs) for theirs in self._witnesses[count]]))

    def without_strays(self, solution: Solution) -> Ints:
        """The clusters to keep. Tiny ones that do not stand apart are only the edges of others."""
        is_kept = solution.sizes >= max(TINY * solution.sizes.sum(), 2.5)
        large = np.flatnonzero(is_kept)
        for k in np.flatnonzero(~is_kept):
            pairs = ((int(k), int(other)) for other in large)
            is_kept[k] = self.least_parting(solution, pairs) > Parting.NOTHING
        return np.flatnonzero(is_kept)

    def least_parting(self, solution: Solution, pairs: Iterable[tuple[int, int]]) -> Parting:
        members = [self._smoothed[solution.labels == k] for k in range(solution.n_clusters)]
        least = Parting.GAP
        for one, other in pairs:
            if not (least := min(least, parting(members[one], members[other]))):
                break
        return least


@dataclass(frozen=True)
class Measured:
    """The `ladders` of some `rows`. Their `rungs` of several clusters are the `candidates`."""

    rows: Rows
    ladders: list[Ladder]
    rungs: list[Rung]
    candidates: list[Candidate]

    @classmethod
    def of(cls, rng: np.random.Generator, rows: Rows, ladders: list[Ladder]) -> Self:
        judge = _Judge(rng, rows.preprocessor, ladders[0].problem.likelihood)
        every = [
            (Rung(ladder, solution, judge.without_strays(solution)), gain[count])
            for ladder, gain in zip(ladders, gains(ladders), strict=True)
            for count, solution in sorted(ladder.rungs.items())
        ]
        divided = [(rung, gain) for rung, gain in every if len(rung.kept) > 1]
        candidates = []
        for rung, gain in divided:
            count = len(rung.kept)
            # Valleys count only where no other clustering does better with as few clusters.
            is_best = all(gain >= other for rival, other in divided if len(rival.kept) <= count)
            pairs = combinations(rung.kept, 2)
            least = judge.least_parting(rung.solution, pairs) if is_best else Parting.NOTHING
            candidates.append(Candidate(count, gain, judge.support(rung), least))
        return cls(rows, ladders, [rung for rung, _ in divided], candidates)

    @cached_property
    def best(self) -> dict[int, Rung]:
        """The rung of most worth for each number of clusters, from one up."""
        simplest = max(self.ladders, key=lambda ladder: round(ladder.rungs[1].merit, 6))
        best = {1: Rung(simplest, simplest.rungs[1], np.arange(1))}
        for at in np.argsort(-np.array(worths(self.candidates)), kind="stable"):
            best.setdefault(self.candidates[at].n_clusters, self.rungs[at])
        return best

    @property
    def labelings(self) -> list[Ints]:
        return [rung.solution.labels for rung in self.best.values()]

    @property
    def leader(self) -> Rung:
        """The rung that would be taken if the twin gained nothing."""
        return self.best[choice(natural_weights(self.candidates, lambda _: {}))]

    @property
    def leading_gain(self) -> float:
        """What the `leader` gains over one cluster, in nats a row."""
        leader = self.leader
        return gains(self.ladders)[self.ladders.index(leader.ladder)][leader.solution.n_clusters]
