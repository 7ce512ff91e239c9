"""Pose the search for a blind rule, for a fit or a refit."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from hfdp._types import Floats, Ints
from hfdp.data.blocks import Blocks, in_blocks
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.fairness.bounds import Bound
from hfdp.inference.optimise.em import Solution
from hfdp.inference.problem import Problem
from hfdp.model.card import floors_of
from hfdp.pipeline.preparation import likelihood_of
from hfdp.pipeline.settings import MixtureSettings
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results.predictor import Predictor
from hfdp.results.result import Result
from hfdp.segment.cuts import points_as_one_crowd
from hfdp.segment.problems import SegmentProblem
from hfdp.segment.scorecard.counting import Whole
from hfdp.segment.scorecard.search import Effort, Search

BRIEF = Effort(n_starts=4, n_tries=1)

_WEIGHT_OF_TYPES = 2.0
"""To cross a natural border costs a row twice this many times the table's variance."""


def mixture_points(
    settings: MixtureSettings,
    preprocessor: Preprocessor,
    problem: Problem,
    solution: Solution,
    data: Dataset,
) -> list[Floats]:
    """The problem's rows (axes, N) as cuts see them, but with no group's shift taken out.

    If there are natural clusters, they come first with further axes for the chances of those, so
    that the card keeps their borders.
    """
    plain = preprocessor.without_effects()
    points = points_as_one_crowd(plain, likelihood_of(settings, plain, data, diagonal=True)).T
    if isinstance(problem, SegmentProblem):
        scores = problem.likelihood.natural
    else:
        scores = problem.likelihood.scores(*problem.parameters(solution.moments))
    if len(scores) == 1:
        return [points]
    length = np.sqrt(_WEIGHT_OF_TYPES * (points.var(axis=1).sum() or 1.0))
    return [np.vstack([points, length * softmax(scores, axis=0)]), points]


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
