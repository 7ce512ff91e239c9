"""Pose the search for a blind rule, for a fit or a refit, and say what would help if it fails."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from hfdp._messages import LeavingOut, Message
from hfdp._types import Floats, Ints
from hfdp.data.blocks import Blocks, in_blocks
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import Bound
from hfdp.inference.optimise.em import Solution
from hfdp.inference.problem import Problem
from hfdp.model.card import floors_of
from hfdp.pipeline.preparation import likelihood_of
from hfdp.pipeline.settings import MixtureSettings
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results.formatting import floor_text
from hfdp.results.predictor import Predictor
from hfdp.results.result import Result
from hfdp.segment.cuts import points_as_one_crowd
from hfdp.segment.problems import SegmentProblem
from hfdp.segment.scorecard.counting import Whole
from hfdp.segment.scorecard.search import Effort, Found, Search

BRIEF = Effort(n_starts=4, n_tries=1)

_WEIGHT_OF_TYPES = 2.0
"""To cross a natural border costs a row twice this many times the table's variance."""

_LOOSER = (1.0, 0.9, 0.7, 0.4)
"""The bounds that are tried for an offer, as shares of what the nearest card reached."""


def mixture_points(
    settings: MixtureSettings,
    preprocessor: Preprocessor,
    problem: Problem,
    solution: Solution,
    data: Dataset,
) -> Floats:
    """The problem's rows (axes, N) as cuts see them, but with no group's shift taken out.

    Further axes hold the chances of the natural clusters, so that the card keeps their borders.
    """
    plain = preprocessor.without_effects()
    points = points_as_one_crowd(plain, likelihood_of(settings, plain, data, diagonal=True)).T
    if isinstance(problem, SegmentProblem):
        scores = problem.likelihood.natural
    else:
        scores = problem.likelihood.scores(*problem.parameters(solution.moments))
    if len(scores) == 1:
        return points
    length = np.sqrt(_WEIGHT_OF_TYPES * (points.var(axis=1).sum() or 1.0))
    return np.vstack([points, length * softmax(scores, axis=0)])


def pose(
    schema: TableSchema,
    sample: Dataset,
    blocks: Blocks,
    bound: Bound,
    points: Floats,
    count: int,
    guide: Ints | None,
) -> Search:
    """`guide` labels are those that a mixture gave the sample, with the help of its groups."""
    sizes = np.ones(count) if guide is None else np.bincount(guide, sample.groups.weights, count)
    floors = floors_of(bound, len(schema.group_names), sizes * 1.0)
    search = Search.of(schema.features, sample, Whole.of(blocks), bound, floors)
    return replace(search, points=points, guide=guide)


def refit_blindly(
    rng: np.random.Generator,
    result: Result,
    data: Dataset,
    points: Floats,
    count: int,
    guide: Ints | None = None,
) -> Predictor:
    """The result's rule with the card of these rows, or the nearest to one. It only places rows."""
    bound = result.bound.for_sample_of(result.n_counted)
    with in_blocks(data, n_jobs=1) as blocks:
        found = pose(result.schema, data, blocks, bound, points, count, guide).run(rng, BRIEF)
    prices = np.zeros((len(result.predictor.prices), count))
    return replace(result.predictor, card=found.card, prices=prices)


def group_proxies(schema: TableSchema, search: Search) -> Floats:
    """For each column, how much of a group's variance it explains alone."""
    if len(schema.group_names) == 1:
        return np.zeros(len(schema.features))
    shares = search.sample.group_shares().toarray().T
    return search.basis.foretold(search.sample.X, np.vstack(search.bound.promised(shares)))


def not_found(
    rng: np.random.Generator, schema: TableSchema, search: Search, nearest: Found
) -> UnreachableBoundError:
    """A number of segments or a bound is offered only once a card has been found for it."""
    bound, count = search.bound, search.count
    looser = _first_found(rng, (replace(search, bound=b) for b in _offers(bound, nearest)))
    fewer = _first_found(rng, _with_fewer(schema, search))
    ways = []
    if fewer:
        ways.append(Message("One was found with {arg:n_clusters={k}}.", k=fewer[0].count))
    if looser:
        ways.append(Message("One was found with {offer}.", offer=looser[0].bound))
    if not ways:
        ways.append(Message("Fewer segments or a looser bound may help, or more columns."))
    proxies = group_proxies(schema, search)
    if len(proxies) > 1 and proxies.any():
        name = schema.features[proxies.argmax()].name
        template = "The groups differ most in column {name!r}, so it may help to {way}."
        ways.append(Message(template, name=name, way=LeavingOut(name)))
    template = "No blind rule was found that meets {bound} with {count} segments. {reached}"
    reached = _reached(search, [nearest, *(looser[1:] if looser else ())])
    message = Message(template, bound=bound, count=count, reached=reached)
    for way in ways:
        message = Message("{so_far} {way}", so_far=message, way=way)
    return UnreachableBoundError(message)


def _reached(search: Search, tried: list[Found]) -> Message:
    bound, floors = search.bound, np.floor(search.floors * search.whole.totals[:-1].sum())
    tables = [found.table[:-1] for found in tried]
    filled = [table for table in tables if (table.sum(axis=0) >= np.maximum(floors, 1e-9)).all()]
    if filled:
        best = max(bound.parity(bound.counted(table)) for table in filled)
        return Message("The best reached parity {parity}.", parity=floor_text(best))
    template = (
        "The best reached parity {parity}, but only with a segment of {size:,.0f} rows. Identical "
        "rows cannot be divided, and {arg:min_cluster_size} says how small a segment may be."
    )
    parity = floor_text(bound.parity(bound.counted(tables[0])))
    return Message(template, parity=parity, size=tried[0].table[-1].min())


def _offers(bound: Bound, nearest: Found) -> Iterator[Bound]:
    """Looser bounds of the same kind, with few digits."""
    met = bound.measure(nearest.table[:-1])
    if not bound.is_ratio:
        loosest = max(met, 2 * bound.limit) if math.isfinite(met) else 100 * bound.limit
        yield from (bound.suggest(loosest / share**4) for share in _LOOSER)
        return
    limits = (math.floor(100 * share * min(met, 0.99 * max(bound.limits))) for share in _LOOSER)
    yield from (bound.at(limit / 100) for limit in dict.fromkeys(limits) if limit > 0)


def _with_fewer(schema: TableSchema, search: Search) -> Iterator[Search]:
    limits, count = search.bound.size_limits, search.count
    for fewer in dict.fromkeys([count - 1, count // 2, 2]):
        if 2 <= fewer < count and (limits is None or fewer in limits.counts(search.whole.n_rows)):
            floors = floors_of(search.bound, len(schema.group_names), np.ones(fewer))
            yield replace(search, floors=floors, guide=None, earlier=None)


def _first_found(
    rng: np.random.Generator, searches: Iterator[Search]
) -> tuple[Search, Found] | None:
    tried = ((search, search.run(rng, BRIEF)) for search in searches)
    return next((pair for pair in tried if pair[1].holds), None)
