"""Find the natural clusters of a table, and what the adaptive model learns along with them.

The bound plays no part here. Whether clusters exist is a fact about the rows, and the groups'
effects can be told from their mix of clusters only while that mix is free to differ.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hfdp._parallel import SpareThreads, spare_threads
from hfdp._types import Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import make_bound
from hfdp.fairness.strata import draw_sample, sample_sizes
from hfdp.inference.optimise.adaptive_problem import AdaptiveProblem
from hfdp.inference.optimise.em import evaluate
from hfdp.inference.optimise.survey import Explored, Survey, settle, survey
from hfdp.model.weights import WeightPrior
from hfdp.pipeline.preparation import MOST_FULL_COLUMNS, group_design, likelihood_of
from hfdp.pipeline.settings import MixtureSettings
from hfdp.preprocessing.effects import EffectFitter
from hfdp.preprocessing.preprocessor import Preprocessor

_SURVEY_ROWS = 5000
"""The survey takes at most this many rows as the table, so K cannot climb with N."""

_LADDER_TOP, _HEADROOM = 10, 2
"""The survey goes to at least this many clusters, and this many further to see the gains stop."""

_MATERIAL = 0.5
"""An effect could change the clusters if it is this many of their standard deviations."""

_EFFECT_ROUNDS = 3


@dataclass(frozen=True)
class Natural:
    """What a survey found under a `preprocessor`."""

    preprocessor: Preprocessor
    found: Survey

    @property
    def n_clusters(self) -> int:
        return self.found.solution.n_clusters

    @property
    def diagonal(self) -> bool:
        return self.found.problem.likelihood.prior.gaussian.diagonal


def find_natural(
    rng: np.random.Generator,
    settings: MixtureSettings,
    preprocessor: Preprocessor,
    data: Dataset,
    most: int,
) -> Natural:
    """At most `most` clusters of rows that are sorted by stratum.

    The `preprocessor` has the effects of groups and covariates as if there were no clusters. They
    are learned again inside the clusters, starting from those and also from none at all.
    """
    if len(data) > _SURVEY_ROWS:
        sizes = data.groups.sizes
        data = data.take(np.sort(draw_sample(rng, sizes, sample_sizes(sizes, _SURVEY_ROWS))))
        data = replace(data, groups=data.groups.with_weights(data.groups.weights))
    previous = settings.previous
    earlier = None if previous is None else previous.place(data).start(previous.result.parents)
    with spare_threads(settings.n_jobs) as spare:
        return _with_effects(_Surveyor(rng, settings, data, most, earlier, spare), preprocessor)


def _with_effects(surveyor: "_Surveyor", preprocessor: Preprocessor) -> Natural:
    """Survey the rows, and learn the effects along with the clusters."""
    settings, data = surveyor.settings, surveyor.data
    first = surveyor.survey(preprocessor)
    if not (data.covariates.size or (settings.shift and len(data.groups.names) > 1)):
        return first
    fitter = EffectFitter.of(data, group_design(settings, data))
    starts, without = [first], preprocessor.without_effects()
    if _differ(first, without, data):
        starts.append(surveyor.survey(without, first.found.explored))
    # Clusters that each hold one group hide its shift, so coarser ones are tried as well.
    pairs = [
        (start, labels)
        for start in starts
        for labels in (start.found.solution.labels, *start.found.coarser)
    ]
    refine = partial(surveyor.refine, overall=preprocessor, fitter=fitter)
    refined = surveyor.spare.map(refine, *zip(*pairs, strict=True))
    price = min(start.found.price for start in starts) * len(data)
    worths = [own.found.solution.merit - price * own.n_clusters for own in refined]
    chosen = np.argmax(np.round(worths, 6))
    start, best = pairs[chosen][0], refined[chosen]
    if _differ(best, start.preprocessor, data):
        start = surveyor.survey(best.preprocessor, start.found.explored)
    elif best.n_clusters == start.n_clusters:
        return best
    return surveyor.refine(start, start.found.solution.labels, preprocessor, fitter)


@dataclass(frozen=True)
class _Surveyor:
    rng: np.random.Generator
    settings: MixtureSettings
    data: Dataset
    most: int
    start: Ints | None
    spare: SpareThreads

    def problem(self, preprocessor: Preprocessor, diagonal: bool) -> AdaptiveProblem:
        model = likelihood_of(self.settings, preprocessor, self.data, diagonal)
        quota, given = Quota.of(self.data.groups.sizes, make_bound(0)), self.settings.weight_prior
        slots = max(given.slots, _LADDER_TOP) + _HEADROOM
        prior = WeightPrior(given.shape * given.slots / slots, given.rate, slots)
        return AdaptiveProblem(model, quota, prior, min(slots, len(self.data)), False).pooled()

    def survey(self, preprocessor: Preprocessor, explored: Explored = ()) -> Natural:
        d, wanted = preprocessor.basis.dimensions, self.settings.covariance_type
        shapes = [wanted == "diag"]
        if wanted == "auto":
            narrow = len(preprocessor.centre) <= MOST_FULL_COLUMNS
            shapes = [True, False] if narrow and 1 < d <= len(self.data) / 2 else [True]
        problems = [self.problem(preprocessor, diagonal) for diagonal in shapes]
        found = survey(self.rng, problems, self.most, self.start, explored, self.spare)
        return Natural(preprocessor, found)

    def refine(
        self, natural: Natural, labels: Ints, overall: Preprocessor, fitter: EffectFitter
    ) -> Natural:
        """From `labels`, fit the effects to the clusters and the clusters to them, in turn."""
        rows = overall.transform(self.data)
        known = None if rows.limits is None else np.isfinite(rows.limits).sum(axis=2) > 0
        for _ in range(_EFFECT_ROUNDS):
            preprocessor = overall
            if labels.any():
                preprocessor = overall.with_more_effects(
                    *fitter.fit(rows.gaussian.T, known, labels)
                )
            problem = self.problem(preprocessor, natural.diagonal)
            solution = settle(problem, evaluate(problem, labels).moments)
            natural = Natural(
                preprocessor, replace(natural.found, problem=problem, solution=solution)
            )
            if np.array_equal(solution.labels, labels):
                break
            labels = solution.labels
        return natural


def _differ(natural: Natural, other: Preprocessor, data: Dataset) -> bool:
    """Whether another preprocessor's effects would move the rows enough to matter to these."""
    own = natural.preprocessor
    moves: Floats = (own.origins(data) - other.origins(data)) @ own.basis.projection
    problem, moments = natural.found.problem, natural.found.solution.moments
    whitened = problem.whiten(moves - moves.mean(axis=0), moments)
    n_effects = len(data.groups.names) - 1 + data.covariates.shape[1]
    beyond_chance = ((whitened**2).sum() - n_effects * moves.shape[1]) / len(data)
    # Two groups of one size that are a distance apart are each half of it from their middle.
    return bool(beyond_chance > (_MATERIAL / 2) ** 2)
