"""Make fair segments by the natural clusters' own rule, with cuts if they are too few."""

from itertools import pairwise

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.inference.optimise.cuts import Cutting, cut, reproducible_count
from hfdp.inference.optimise.em import Solution, climb
from hfdp.inference.optimise.segment_problem import SegmentProblem
from hfdp.inference.problem import Problem
from hfdp.model.segment_rule import NaturalRule, SegmentLikelihood
from hfdp.model.spacing import Spacing
from hfdp.preprocessing.preprocessor import Preprocessor

_SAMPLE_ROWS = 8000
_STARTS = 12

_SHARPNESS = 2.0
"""Distances are measured in this fraction of a cut's spread, as they are for `FairKMeans`."""


def segment(
    rng: np.random.Generator,
    preprocessor: Preprocessor,
    natural: Problem,
    clusters: Solution,
    quota: Quota,
    counts: range,
) -> tuple[SegmentProblem, Solution]:
    """Fair segments from `clusters` of the `natural` problem, which has no bound.

    If those are fewer than any of `counts`, they are cut into one of those numbers.
    """
    values = natural.likelihood.gaussian_values
    spacing = Spacing.learn(
        *preprocessor.reshaped_axes, values, clusters.labels, clusters.n_clusters
    )
    parameters = natural.parameters_for_new_rows(clusters.moments, exempt=quota.bound.exempt)
    rule = NaturalRule(*parameters, spacing)
    model = rule.segmenting(natural.likelihood)
    rows = _sample(rng, clusters.labels, max(_SAMPLE_ROWS, 20 * counts[0]))
    sample, parents = model.take(rows), clusters.labels[rows]
    points = _points(sample)

    count = clusters.n_clusters
    if count < counts[0]:
        count = reproducible_count(rng, points, parents, counts[0], counts[-1])
    cutting = cut(rng, points, parents, range(count, count + 1), _STARTS)[count]
    labels = cutting.labels(points, parents)
    problem = SegmentProblem(
        model,
        quota,
        natural.weight_prior._replace(price=0.0),
        count,
        fixed=True,
        weight=natural.weight,
        natural=natural.likelihood,
        rule=rule,
        parents=cutting.parents,
        unit=_unit(points, cutting, labels),
    )
    moments = sample.moments(labels, count) * (natural.weight * model.n_rows / len(rows))
    found = [
        climb(problem, moments, quota.no_prices(count), schedule, rounds)
        for schedule, rounds in ((((1.0, 30), (0.3, 10)), 10), ((), 1))
    ]
    solutions = [solution for solution in found if solution is not None]
    # Under the bound, k-means may shrink a cut to nothing. Its start is then kept.
    useful = 0.7 * min(np.bincount(labels, minlength=count).min() / len(rows), 0.25 / count)
    kept = (own for own in solutions if own.sizes.min() >= useful * own.sizes.sum())
    return problem, next(kept, max(solutions, key=lambda own: own.sizes.min()))


def _sample(rng: np.random.Generator, labels: Ints, n_rows: int) -> Ints:
    """About this many rows, sorted, with at least one of each cluster."""
    drawn = rng.permutation(len(labels))[:n_rows]
    return np.union1d(drawn, np.unique(labels, return_index=True)[1])


def _points(model: SegmentLikelihood) -> Floats:
    """The rows (N, any) as k-means sees them. A missing category is the average one."""
    points = model.points.copy()
    family, codes = model.prior.families[1], model.prior.split_values(model.values)[1]
    for own, (first, stop) in zip(codes, pairwise(model.d + family.starts), strict=True):
        marks = points[first:stop]
        marks[:, own < 0] = marks.sum(axis=1, keepdims=True) / max((own >= 0).sum(), 1)
    return np.ascontiguousarray(points.T)


def _unit(points: Floats, cutting: Cutting, labels: Ints) -> float:
    """The length of one unit of distance. Tied rows have no spread, so it has a floor."""
    within = ((points - cutting.centres[labels]) ** 2).sum(axis=1).mean() / points.shape[1]
    return float(np.sqrt(max(within, 0.02)) / _SHARPNESS)
