"""Give a fit's segments the numbers that they had in an earlier one."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from hfdp._types import Floats, Ints
from hfdp.data.dataset import Dataset
from hfdp.inference.matching import overlap
from hfdp.pipeline.previous import Previous, mean_of_known
from hfdp.results.lineage import Lineage
from hfdp.results.renumbering import reordered
from hfdp.results.result import Result

_LEAST_OVERLAP = 0.3
"""Two segments can be the same if they share this much of the smaller one's rows."""

_FURTHEST_MOVE = 3.0
"""The centre may have moved this many standard deviations, or half way to the nearest other."""

_LEAST_SPREAD = 0.1
"""A segment's standard deviation counts as at least this share of the table's."""


def keep_numbers(result: Result, previous: Previous, data: Dataset, labels: Ints) -> Result:
    """The result with a lineage, found from some of its rows and their `labels`."""
    then = previous.result
    shared = overlap(labels, previous.place(data).labels, result.n_clusters, then.n_clusters)
    own_sizes, earlier_sizes = shared.sum(axis=1, keepdims=True), shared.sum(axis=0)
    jaccards = shared / np.maximum(own_sizes + earlier_sizes - shared, 1)
    # The earlier rule puts a new segment's rows somewhere too, so overlap alone proves nothing.
    moves = _moves(*previous.points(data), labels, result.n_clusters, then.sizes)
    could_be = (moves <= 1) & (shared >= _LEAST_OVERLAP * np.minimum(own_sizes, earlier_sizes))
    worths = np.where(could_be, jaccards * np.exp(-(moves**2)), 0.0)

    numbers = np.full(result.n_clusters, -1)
    for k, partner in zip(*linear_sum_assignment(worths, maximize=True), strict=True):
        if worths[k, partner] > 0:
            numbers[k] = then.numbers[partner]
    n_issued = then.lineage.n_issued if then.lineage else then.n_clusters
    n_new = int((numbers < 0).sum())
    numbers[numbers < 0] = n_issued + np.arange(n_new)
    lineage = Lineage(np.sort(numbers), then.numbers, then.sizes, n_issued + n_new)
    return replace(reordered(result, numbers.argsort()), lineage=lineage)


def _moves(
    points: Floats, centres: Floats, labels: Ints, n_clusters: int, earlier_sizes: Floats
) -> Floats:
    """How far each segment (down) is from each earlier centre, over the most that is allowed."""
    members = [points[labels == k] for k in range(n_clusters)]
    means = np.array(list(map(mean_of_known, members)))
    squares = (points - means[labels]) ** 2
    overall = mean_of_known((points - mean_of_known(points)) ** 2)
    least = np.fmax(mean_of_known(squares), _LEAST_SPREAD**2 * overall)
    least = np.where(least > 0, least, np.inf)
    apart = np.nansum((centres[:, None] - centres) ** 2 / least, axis=2)
    nearest = np.where(np.eye(len(centres)), np.inf, apart).min(axis=1)
    allowed = np.maximum(_FURTHEST_MOVE**2, np.nan_to_num(nearest, posinf=0.0) / 4)
    moves = np.empty((n_clusters, len(centres)))
    for k, own in enumerate(members):
        variances = np.fmax(mean_of_known(squares[labels == k]), least)
        by_chance = points.shape[1] * (1 / max(len(own), 1) + 1 / earlier_sizes)
        moves[k] = np.nansum((means[k] - centres) ** 2 / variances, axis=1) - by_chance
    return np.sqrt(moves.clip(0) / allowed)
