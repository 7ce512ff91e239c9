"""Make fair segments by the natural clusters' own rule, with cuts if they are too few."""

from itertools import pairwise

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.inference.optimise.cuts import (
    USEFUL_SHARE,
    Cutting,
    cut,
    cut_as_before,
    reproducible_count,
)
from hfdp.inference.optimise.em import Schedule, Solution, climb
from hfdp.inference.optimise.segment_problem import SegmentProblem
from hfdp.inference.problem import Problem
from hfdp.model.moments import counts
from hfdp.model.segment_rule import NaturalRule, SegmentLikelihood
from hfdp.model.separation import TINY
from hfdp.model.spacing import Spacing
from hfdp.preprocessing.preprocessor import Preprocessor

_SAMPLE_ROWS = 8000
_STARTS = 12
_HALVINGS = 6
_COPIES = 3

_SPILL = 0.1
"""A cluster that is over the largest size by this share of it sheds those rows uncut."""
_SCHEDULE: Schedule = ((1.0, 30), (0.3, 10))

_MOST_SHRINKAGE = 0.7
"""Under the bound, the smallest cut must keep this share of a useful size, or of its own."""

_SHARPNESS = 2.0
"""Distances are measured in this fraction of a cut's spread, as they are for `FairKMeans`."""


def segment(
    rng: np.random.Generator,
    preprocessor: Preprocessor,
    natural: Problem,
    clusters: Solution,
    quota: Quota,
    wanted: range,
    n_halvings: int = _HALVINGS,
    pieces: Ints | None = None,
) -> tuple[SegmentProblem, Solution]:
    """Fair segments from `clusters` of the `natural` problem, which has no bound.

    If those are fewer than any that are `wanted`, they are cut into one of those numbers: the one
    that reproduces best over `n_halvings` of the rows. Cuts start from the rows' earlier `pieces`
    instead, if there is a wanted number of those.
    """
    values = natural.likelihood.gaussian_values
    spacing = Spacing.learn(
        *preprocessor.reshaped_axes, values, clusters.labels, clusters.n_clusters
    )
    parameters = natural.parameters_for_new_rows(clusters.moments, exempt=quota.bound.exempt)
    rule = NaturalRule(*parameters, spacing)
    model = rule.segmenting(natural.likelihood)
    rows = _sample(rng, clusters.labels, max(_SAMPLE_ROWS, 20 * wanted[0]))
    sample, parents = model.take(rows), clusters.labels[rows]
    points = _points(sample)
    drawn = _by_weight(rng, sample.weights)

    cutting = (
        None
        if pieces is None
        else cut_as_before(points[drawn], parents[drawn], pieces[rows][drawn])
    )
    if cutting is None or len(cutting.parents) not in wanted:
        count = clusters.n_clusters
        if count < wanted[0]:
            count = reproducible_count(rng, points[drawn], parents[drawn], wanted, n_halvings)
        counts, largest = range(count, count + 1), largest_share(quota)
        cutting = cut(rng, points[drawn], parents[drawn], counts, _STARTS, largest)[count]
    count, labels = len(cutting.parents), cutting.labels(points, parents)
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
    return problem, _climb(problem, moments)


def counts_wanted(
    fewest: int, most: int, clusters: Solution, quota: Quota, *, fixed: bool
) -> range:
    """The numbers of segments that would do, given these natural clusters."""
    if not fixed and fewest > 1:
        # A tiny cluster beside one crowd is not the division that a minimum asks for.
        fewest += int((clusters.sizes < TINY * clusters.sizes.sum()).sum())
    if not fixed and (largest := largest_share(quota)) < 1:
        # A cluster that is too large is better cut than emptied into the others.
        pieces = np.ceil(clusters.sizes / clusters.sizes.sum() / largest - _SPILL).clip(1)
        fewest = max(fewest, int(pieces.sum()))
    return range(min(fewest, most), most + 1)


def _climb(problem: SegmentProblem, moments: Floats) -> Solution:
    """Fair k-means from these moments. If it shrinks a cut too far, their centres are kept."""
    prices = problem.quota.no_prices(problem.most_clusters)
    climbed = climb(problem, moments, prices, _SCHEDULE, rounds=10)
    assert climbed is not None, "with a fixed number of clusters, a fair table is always found"
    sizes = counts(moments).sum(axis=0)
    if climbed.sizes.min() >= _MOST_SHRINKAGE * min(sizes.min(), USEFUL_SHARE * sizes.mean()):
        return climbed
    unmoved = climb(problem, moments, prices, ()) or climbed
    return max(climbed, unmoved, key=lambda own: own.sizes.min())


def _sample(rng: np.random.Generator, labels: Ints, n_rows: int) -> Ints:
    """About this many rows, sorted, with at least one of each cluster."""
    drawn = rng.permutation(len(labels))[:n_rows]
    return np.union1d(drawn, np.unique(labels, return_index=True)[1])


def _by_weight(rng: np.random.Generator, weights: Floats | None) -> Ints | slice:
    """Every row in proportion to its weight, and at least once, for k-means without weights."""
    if weights is None:
        return slice(None)
    copies = np.floor(_COPIES * weights / weights.mean() + rng.random(len(weights)))
    rows = np.arange(len(weights))
    return rows.repeat(np.maximum(copies, 1).astype(np.int64))


def largest_share(quota: Quota) -> float:
    """The greatest share of the rows that a cluster may have."""
    rule = quota.rule
    if not rule.is_sized:
        return 1.0
    totals = np.append(quota.totals, quota.n_rows)[: rule.sizing.shape[1]]
    return float(rule.most / (rule.sizing[0] @ totals))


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
