"""An earlier fit, as a later one on other rows sees it and takes over its segments' numbers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from hfdp._messages import Message, listing
from hfdp._types import Floats, Ints
from hfdp._values import find_among
from hfdp.data.columns import Column, as_numbers
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.groups import Groups
from hfdp.inference.matching import overlap
from hfdp.results.lineage import Lineage
from hfdp.results.renumbering import reordered
from hfdp.results.result import Result
from hfdp.segment.rows import Earlier

_LEAST_OVERLAP = 0.3
"""Two segments can be the same if they share this much of the smaller one's rows."""

_FURTHEST_MOVE = 3.0
"""The centre may have moved this many standard deviations, or half way to the nearest other."""

_LEAST_SPREAD = 0.1
"""A segment's standard deviation counts as at least this share of the table's."""


@dataclass(frozen=True)
class Previous:
    """The earlier `result`. Its feature j is the column `places[j]` of today's `schema`."""

    result: Result
    schema: TableSchema
    places: list[int]

    @classmethod
    def of(cls, result: Result, schema: TableSchema) -> Self:
        """Raises ValueError unless today's table has all of its features."""
        names = [column.name for column in result.schema.features]
        places = find_among(names, [column.name for column in schema.features])
        lacking = [name for name, place in zip(names, places, strict=True) if place is None]
        if lacking:
            template = (
                "The {arg:previous} model was fitted on {names}, which this fit lacks. Add them to "
                "its features, or fit without {arg:previous}."
            )
            raise ValueError(Message(template, names=listing(lacking)))
        return cls(result.without_rows(), schema, [at for at in places if at is not None])

    def place(self, data: Dataset) -> Earlier:
        """Where the earlier fit would put today's rows."""
        rows, predictor = self.as_it_was(data), self.result.predictor
        try:
            labels = predictor.assign_sample(rows, self.result.n_counted)
        except UnreachableBoundError:
            labels = predictor.likeliest(rows)
        points, centres = self.points(data)
        spreads = np.sqrt(mean_of_known((points - mean_of_known(points)) ** 2))
        offsets = (points - centres[labels]) / np.where(spreads > 0, spreads, np.inf)
        sizes = self.result.sizes
        return Earlier(
            labels, np.nansum(offsets**2, axis=1), sizes / sizes.sum(), self.result.parents
        )

    def points(self, data: Dataset) -> tuple[Floats, Floats]:
        """The rows and the earlier centres in the user's units, with an axis for each category."""
        result, X = self.result, self._features(data)
        numbers, recoding = (
            as_numbers(X, result.schema.features),
            result.predictor.preprocessor.recoding,
        )
        # The centres leave wild values out. Many at once are rather a new segment.
        if recoding is not None:
            wild = recoding.wild(X)
            numbers = np.where(wild & (wild.mean(axis=0) < 0.005), np.nan, numbers)
        rows, centres = [], []
        for j, column in enumerate(result.schema.features):
            x, counts = numbers[:, [j]], result.clusters.level_counts[j]
            if column.kind == "nominal":
                rows.append(np.where(np.isnan(x), np.nan, x == np.arange(len(column.levels))))
                centres.append(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))
            else:
                rows.append(x)
                centres.append(result.clusters.centres[:, [j]])
        return np.hstack(rows), np.hstack(centres)

    def as_it_was(self, data: Dataset) -> Dataset:
        """Today's rows as the earlier fit would have encoded them."""
        covariates = data.covariates
        if self.schema.covariates != self.result.schema.covariates:
            usual = self.result.predictor.preprocessor.covariate_effects.means
            covariates = np.tile(usual, (len(data), 1))
        return Dataset(self._features(data), self._groups(data.groups), covariates)

    def _features(self, data: Dataset) -> Floats:
        pairs = zip(self.places, self.result.schema.features, strict=True)
        return np.column_stack(
            [_recoded(data.X[:, j], self.schema.features[j], then) for j, then in pairs]
        )

    def _groups(self, groups: Groups) -> Groups:
        """A group that the earlier fit did not have is exempt there."""
        then, r = self.result.schema, len(self.result.schema.group_names)
        found = find_among(groups.names, then.group_names)
        places = np.array([*(r if at is None else at for at in found), r])
        if not then.uncertain:
            codes = groups.codes if groups.shares is None else groups.shares.argmax(axis=1)
            return Groups(places[codes], then.group_names, exempt=True)
        sizes = self.result.counted_table.sum(axis=1)
        as_then = np.vstack([np.eye(r), sizes / sizes.sum()])[places]
        shares = as_then[groups.codes] if groups.shares is None else groups.shares @ as_then[:-1]
        return Groups(np.zeros_like(groups.codes), then.group_names, shares=shares)


def _recoded(x: Floats, now: Column, then: Column) -> Floats:
    """A value that the column could not have had then is missing."""
    if not (now.levels or then.levels):
        return x
    known = ~np.isnan(x)
    distinct, places = np.unique(x[known], return_inverse=True)
    values = [now.levels[int(at)] for at in distinct] if now.levels else distinct.tolist()
    if then.levels:
        values = find_among(values, then.levels)
    recoded = np.full(len(x), np.nan)
    recoded[known] = np.array([None if isinstance(v, str) else v for v in values], float)[places]
    return recoded


def mean_of_known(points: Floats) -> Floats:
    """Each column's mean, or NaN without a warning where it has no value."""
    counts = (~np.isnan(points)).sum(axis=0)
    return np.nansum(points, axis=0) / np.where(counts > 0, counts, np.nan)


def find_partners(result: Result, previous: Previous, data: Dataset, labels: Ints) -> Ints:
    """The earlier segment that each of the result's is, or -1, from some labelled rows."""
    then = previous.result
    shared = overlap(labels, previous.place(data).labels, result.n_clusters, then.n_clusters)
    new_sizes, earlier_sizes = shared.sum(axis=1, keepdims=True), shared.sum(axis=0)
    jaccards = shared / np.maximum(new_sizes + earlier_sizes - shared, 1)
    # The earlier rule puts a new segment's rows somewhere too, so overlap alone proves nothing.
    moves = _moves(*previous.points(data), labels, result.n_clusters, then.sizes)
    could_be = (moves <= 1) & (shared >= _LEAST_OVERLAP * np.minimum(new_sizes, earlier_sizes))
    worths = np.where(could_be, jaccards * np.exp(-(moves**2)), 0.0)

    partners = np.full(result.n_clusters, -1)
    for k, partner in zip(*linear_sum_assignment(worths, maximize=True), strict=True):
        if worths[k, partner] > 0:
            partners[k] = partner
    return partners


def keep_numbers(result: Result, then: Result, partners: Ints) -> Result:
    """The result with the numbers and names of the earlier segments that are still there."""
    numbers, n_new = then.numbers[partners], int((partners < 0).sum())
    numbers[partners < 0] = then.n_issued + np.arange(n_new)
    lineage = Lineage(np.sort(numbers), then.numbers, then.sizes, then.n_issued + n_new)
    names = {number: name for number, name in then.names.items() if number in numbers}
    return replace(reordered(result, numbers.argsort()), lineage=lineage, names=names)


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
    for k, rows in enumerate(members):
        variances = np.fmax(mean_of_known(squares[labels == k]), least)
        by_chance = points.shape[1] * (1 / max(len(rows), 1) + 1 / earlier_sizes)
        moves[k] = np.nansum((means[k] - centres) ** 2 / variances, axis=1) - by_chance
    return np.sqrt(moves.clip(0) / allowed)
