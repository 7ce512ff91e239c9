"""Make fair segments by the natural clusters' own rule, with cuts if they are too few."""

from dataclasses import replace

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.inference.optimise.em import Schedule, Solution, climb
from hfdp.inference.problem import Problem
from hfdp.model.moments import counts
from hfdp.model.segment_rule import NaturalRule
from hfdp.model.spacing import Spacing
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.segment.count import USEFUL_MOST, Weights, choice, cut_weights
from hfdp.segment.cuts import USEFUL_SHARE, Cutting, agreements, cut, cut_as_before, points_of
from hfdp.segment.problems import SegmentProblem
from hfdp.segment.valleys import TINY

SAMPLE_ROWS = 8000
_STARTS = 12
_COPIES = 3

_SPILL = 0.1
"""A cluster that is over the largest size by this share of it sheds those rows uncut."""
SCHEDULE: Schedule = ((1.0, 30), (0.3, 10))

MOST_SHRINKAGE = 0.7
"""Under the bound, the smallest cut must keep this share of a useful size, or of its own."""

SHARPNESS = 2.0
"""Distances are measured in this fraction of a cut's spread, as they are for `FairKMeans`."""


def segment_by_rule(
    rng: np.random.Generator,
    preprocessor: Preprocessor,
    natural: Problem,
    clusters: Solution,
    quota: Quota,
    wanted: range,
    n_halvings: int,
    pieces: Ints | None,
) -> tuple[SegmentProblem, Solution, Weights]:
    """Fair segments from `clusters` of the `natural` problem, which has no bound.

    If those are fewer than any that are `wanted`, they are cut into one of those numbers, by the
    weights that `n_halvings` of the rows give. Cuts start from the rows' earlier `pieces` instead,
    if there is a wanted number of those.
    """
    values = natural.likelihood.gaussian_values
    spacing = Spacing.learn(preprocessor, values, clusters.labels, clusters.n_clusters)
    of_clusters = natural.rule_for_new_rows(clusters.moments, exempt=quota.bound.exempt)
    rule = NaturalRule(of_clusters.components, of_clusters.log_weights, spacing)
    model = rule.segmenting(natural.likelihood)
    rows = _sample(rng, clusters.labels, max(SAMPLE_ROWS, 20 * wanted[0]))
    sample, parents = model.take(rows), clusters.labels[rows]
    points = points_of(sample, spacing)
    drawn = by_weight(rng, sample.weights, parents)
    typical = points[drawn], parents[drawn]

    weights: Weights = {}
    cutting = None if pieces is None else cut_as_before(*typical, pieces[rows][drawn])
    if cutting is None or len(cutting.parents) not in wanted:
        count, n_tiny = max(clusters.n_clusters, wanted[0]), _count_tiny(clusters)
        most = min(wanted[-1], max(USEFUL_MOST, count + 2), len(rows) // 10)
        if clusters.n_clusters < count < most:
            # Where rows stand for several, halves must be as large as those of all would be.
            copies = max(min(round(natural.weight), SAMPLE_ROWS // len(rows)), 1)
            as_all = typical[0].repeat(copies, axis=0), typical[1].repeat(copies)
            agreed = agreements(rng, *as_all, range(count, most + 1), n_halvings)
            weights = cut_weights(agreed, fewest_useful=3 + n_tiny)
            count = choice(weights)
        cutting = cut(rng, *typical, range(count, count + 1), _STARTS, largest_share(quota))[count]
    count, labels = len(cutting.parents), cutting.labels(points, parents)
    problem = SegmentProblem(
        model,
        quota,
        natural.weight_prior,
        count,
        fixed=True,
        weight=natural.weight,
        natural=natural.likelihood,
        rule=rule,
        parents=cutting.parents,
        unit=_unit(points, cutting, labels),
    )
    moments = sample.moments(labels, count) * (natural.weight * model.n_rows / len(rows))
    return *_climb(problem, moments), weights


def counts_wanted(
    fewest: int, most: int, clusters: Solution, quota: Quota, *, fixed: bool
) -> range:
    """The numbers of segments that would do, given these natural clusters."""
    if not fixed and fewest > 1:
        # A tiny cluster beside one crowd is not the division that a minimum asks for.
        fewest += _count_tiny(clusters)
    if not fixed and (largest := largest_share(quota)) < 1:
        # A cluster that is too large is better cut than emptied into the others.
        pieces = np.ceil(clusters.sizes / clusters.sizes.sum() / largest - _SPILL).clip(1)
        fewest = max(fewest, int(pieces.sum()))
    return range(min(fewest, most), most + 1)


def _count_tiny(clusters: Solution) -> int:
    return int((clusters.sizes < TINY * clusters.sizes.sum()).sum())


def _climb(problem: SegmentProblem, moments: Floats) -> tuple[SegmentProblem, Solution]:
    """Fair k-means from these moments, and the problem that it solved.

    If it shrinks a cut too far, that problem holds their centres, for new rows too.
    """
    prices = problem.quota.no_prices(problem.most_clusters)
    climbed = climb(problem, moments, prices, SCHEDULE, rounds=10)
    assert climbed is not None, "with a fixed number of clusters, a fair table is always found"
    sizes = counts(moments).sum(axis=0)
    if climbed.sizes.min() >= MOST_SHRINKAGE * min(sizes.min(), USEFUL_SHARE * sizes.mean()):
        return problem, climbed
    held = replace(problem, held_at=moments)
    unmoved = climb(held, moments, prices, ())
    if unmoved is None or unmoved.sizes.min() <= climbed.sizes.min():
        return problem, climbed
    return held, unmoved


def _sample(rng: np.random.Generator, labels: Ints, n_rows: int) -> Ints:
    """About this many rows, sorted, with at least one of each cluster."""
    drawn = rng.permutation(len(labels))[:n_rows]
    return np.union1d(drawn, np.unique(labels, return_index=True)[1])


def by_weight(rng: np.random.Generator, weights: Floats | None, parents: Ints) -> Ints | slice:
    """Rows in proportion to their weights, for k-means without weights. Each parent has some."""
    if weights is None:
        return slice(None)
    copies = np.floor(_COPIES * weights / weights.mean() + rng.random(len(weights)))
    copies[np.bincount(parents, copies)[parents] == 0] = 1
    return np.arange(len(weights)).repeat(copies.astype(np.int64))


def largest_share(quota: Quota) -> float:
    """The greatest share of the rows that a cluster may have."""
    rule = quota.rule
    if not rule.is_sized:
        return 1.0
    totals = np.append(quota.totals, quota.n_rows)[: rule.sizing.shape[1]]
    return float(rule.most / (rule.sizing[0] @ totals))


def _unit(points: Floats, cutting: Cutting, labels: Ints) -> float:
    """The length of one unit of distance. Tied rows have no spread, so it has a floor."""
    within = ((points - cutting.centres[labels]) ** 2).sum(axis=1).mean() / points.shape[1]
    return float(np.sqrt(max(within, 0.02)) / SHARPNESS)
