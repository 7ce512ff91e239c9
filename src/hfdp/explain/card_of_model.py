"""The card of a model that is not blind: that of k-means itself, or one fitted to any labels.

Such a card has the group as one more column, after the features. A revised model's may be followed
by further steps.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hfdp._messages import Message
from hfdp._types import Floats, Ints
from hfdp.assignment.expected import make_quota
from hfdp.data.blocks import in_blocks
from hfdp.data.dataset import Dataset
from hfdp.exceptions import UnreachableBoundError
from hfdp.model.card import POINTS_A_LEAD, Card, Term, floors_of
from hfdp.model.card_groups import group_columns, group_kinds, with_prices
from hfdp.model.redrawing import Joining, Redrawing, Splitting, redraw
from hfdp.results.formatting import floor_text
from hfdp.results.result import Result
from hfdp.segment.scorecard.counting import Whole
from hfdp.segment.scorecard.search import Effort, Search, sample_size

_EFFORT = Effort(n_starts=0, n_tries=4, stretch=4)


def with_groups(data: Dataset) -> Floats:
    """The encoded rows, and then their groups."""
    return np.hstack([data.X, group_columns(data)])


class Cards(NamedTuple):
    """A `first` card, and the `steps` that lead from its winner to a segment."""

    first: Card
    steps: tuple[Redrawing, ...] = ()

    @property
    def all(self) -> list[Card]:
        return [self.first, *(card for step in self.steps for card in step.cards)]

    def labels(self, data: Dataset) -> Ints:
        uses_group = len(self.first.terms) > data.X.shape[1]
        winners = self.first.labels(with_groups(data) if uses_group else data.X)
        return redraw(self.steps, winners, data)


def exact_cards(result: Result) -> Cards:
    """The very rule of a blind model, or of k-means."""
    predictor = result.predictor
    return Cards(predictor.card or _card_of_kmeans(result), predictor.redrawings)


def fitted_cards(result: Result, data: Dataset, labels: Ints) -> Cards:
    """The cards nearest to these labels that meet the bound on these rows.

    Merged segments may lie far apart, where no one sum could follow them, so each keeps its own.
    """
    pieces, owners = _pieces(result, data, labels)
    if len(owners) > result.n_clusters == len(set(owners)):
        with suppress(UnreachableBoundError):
            cards = Cards(_card_of_labels(result, data, pieces, len(owners)), (Joining(owners),))
            counted, rows = data.counted()
            count = result.count(rows, cards.labels(data)[counted])
            if count is None or count.holds:
                return cards
    return Cards(_card_of_labels(result, data, labels, result.n_clusters))


def _pieces(result: Result, data: Dataset, labels: Ints) -> tuple[Ints, Ints]:
    """The rows' segments as if there had been no merges, and the segment that each is now in."""
    if not result.is_redrawn:
        return labels, np.arange(result.n_clusters)
    placed = result.unrevised.predictor.likeliest(data)
    pieces = placed.copy()
    for step in result.predictor.redrawings:
        before, placed = placed, step.labels(placed, data)
        if isinstance(step, Splitting):
            pieces = np.where(before == step.segment, pieces.max() + 1 + placed, pieces)
    _, firsts, pieces = np.unique(pieces, return_index=True, return_inverse=True)
    owners = placed[firsts]
    # A row that the rule would put elsewhere joins any piece of its own segment.
    any_piece = (owners == np.arange(result.n_clusters)[:, None]).argmax(axis=1)
    return np.where(placed == labels, pieces, any_piece[labels]), owners


def _card_of_kmeans(result: Result) -> Card:
    """Minus half the squared distance is a sum of lines, but for a constant in each row."""
    predictor, schema = result.predictor, result.schema
    points, basis = predictor.preprocessor.points, predictor.preprocessor.basis
    assert points is not None
    centres = predictor.prior.gaussian_parts(predictor.components).vector[0]
    slopes, terms = (centres * basis.projection.sum(axis=0)).T, []
    for j, column in enumerate(schema.features):
        axes = np.flatnonzero(points.columns == j)
        if column.levels:
            n_levels = len(column.levels)
            places = np.eye(n_levels) if column.kind == "nominal" else np.arange(n_levels)[:, None]
            by_level = (places - points.means[axes]) @ slopes[axes]
            terms.append(Term.of_levels(np.pad(by_level, ((0, 1), (0, 0)))))
        else:
            terms.append(Term.of_line(points.means[axes[0]], slopes[axes[0]]))
    return with_prices(Card(-(centres**2).sum(axis=1) / 2, tuple(terms)), predictor.prices, schema)


def _card_of_labels(result: Result, data: Dataset, labels: Ints, count: int) -> Card:
    counted, data = data.counted()
    used, labels = np.unique(labels[counted], return_inverse=True)
    columns, X = result.schema.features, data.X
    if len(result.schema.group_names) > 1:
        columns, X = (*columns, *group_kinds(result.schema)), with_groups(data)
    data = Dataset(X, data.as_counted or data.groups, data.covariates)
    bound = (
        result.bound
        if len(data) == result.n_counted
        else result.bound.for_sample_of(result.n_counted)
    )
    bound, rng = make_quota(data.groups, bound).bound, np.random.default_rng(0)
    drawn = data.sample_rows(rng, sample_size(len(data), len(used)))
    floors = floors_of(
        bound, len(data.groups.names), 1.0 * np.bincount(labels, data.groups.weights)
    )
    with in_blocks(data, n_jobs=1) as blocks:
        search = Search.of(columns, data.take(drawn), Whole.of(blocks), bound, floors)
        found = replace(search, guide=labels[drawn]).run(rng, _EFFORT)
    if not found.holds:
        template = (
            "No scorecard was found that meets {bound} on these rows: the best reached parity "
            "{parity}. Unlike the model, it cannot divide identical rows. Give it more rows, or "
            "fit with a looser bound, fewer segments or {arg:blind=True}."
        )
        parity = floor_text(bound.parity(bound.counted(found.table[:-1])))
        raise UnreachableBoundError(Message(template, bound=result.bound, parity=parity))
    return _among_all(found.card, used, count)


def _among_all(card: Card, used: Ints, count: int) -> Card:
    """A segment that none of the rows had is a copy of the first, and always behind it."""
    places = np.zeros(count, dtype=np.int64)
    places[used] = np.arange(len(used))
    card = card.take(places)
    return replace(card, base=card.base - POINTS_A_LEAD * ~np.isin(np.arange(count), used))
