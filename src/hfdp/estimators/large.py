"""Fit a table in parts: search on a sample of it, and then finish on every row."""

from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from hfdp._progress import Progress
from hfdp._types import Floats, Ints
from hfdp.assignment.fair import Quota, group_starts
from hfdp.estimators import advice
from hfdp.estimators.description import Describer, Tally, row_keys, split_twins
from hfdp.estimators.fitted import Fitted, Rows
from hfdp.estimators.fitting import find_modes, own_attributes
from hfdp.estimators.inputs import Layout
from hfdp.estimators.parts import Blocks
from hfdp.estimators.posing import learn_space, make_likelihood
from hfdp.estimators.predictor import Predictor
from hfdp.estimators.settings import Settings
from hfdp.fairness.bounds import Bound
from hfdp.inference.em import Solution
from hfdp.inference.fit import best_of
from hfdp.inference.problem import Problem
from hfdp.inference.streaming import Block, Placement, add_up, refine
from hfdp.model.dataset import Dataset
from hfdp.model.likelihood import Likelihood
from hfdp.model.space import Space

_SAMPLE_ROWS = 20_000


@dataclass(frozen=True)
class Sampled:
    """A table's `quota`, and a sample of its rows, sorted by stratum, with the sample's quota."""

    parts: Any
    quota: Quota
    data: Dataset
    own_quota: Quota

    @property
    def weight(self) -> float:
        return float(self.quota.starts[-1] / len(self.data))


def take_sample(
    rng: np.random.Generator, layout: Layout, parts: Any, bound: Bound, n_clusters: int, n_rows: int
) -> Sampled:
    """Check that `n_clusters` can be fair, and draw each stratum's share of about `n_rows` rows."""
    counts = parts.counts
    sizes = counts.sum(axis=0)
    quota = Quota.of(sizes, replace(bound, exempt=len(sizes) > len(layout.group_names)))
    quota.require(layout.group_names, n_clusters)
    wanted = np.minimum(np.ceil(sizes * (n_rows / sizes.sum())), sizes).astype(np.int64)
    shares = [
        np.bincount(
            np.searchsorted(own.cumsum(), rng.choice(own.sum(), n, False), "right"), None, len(own)
        )
        for own, n in zip(counts.T, wanted, strict=True)
    ]
    pieces = parts.map(_draw, np.transpose(shares), rng.integers(2**63, size=len(counts)))
    groups = replace(pieces[0].groups, codes=np.concatenate([p.groups.codes for p in pieces]))
    X, covariates = np.vstack([p.X for p in pieces]), np.vstack([p.covariates for p in pieces])
    data = Dataset(X, groups, covariates)
    rows = np.concatenate(
        [first + np.arange(n) for first, n in zip(quota.starts, wanted, strict=False)]
    )
    return Sampled(parts, quota, data.take(data.shuffled_by_group(rng)), quota.take(rows))


def _draw(data: Dataset, wanted: Ints, seed: int) -> Dataset:
    rng, codes = np.random.default_rng(seed), data.groups.codes
    picks = [rng.choice(np.flatnonzero(codes == a), n, replace=False) for a, n in enumerate(wanted)]
    return data.take(np.concatenate(picks))


def _prepare(
    space: Space, model: Likelihood, data: Dataset, seed: int, room: Floats | None
) -> Block:
    order = data.shuffled_by_group(np.random.default_rng(seed))
    values, limits = space.transform(data.take(order))
    if room is not None:
        room[:] = values.ravel()
        values = room.reshape(values.shape)
    starts = group_starts(data.groups.sizes)
    return Block(data, replace(model, values=values, starts=starts, limits=limits), order)


def _rooms(parts: Any, width: int) -> list[Any]:
    """Slices of one array for parts in memory. Unlike many small ones, it is freed whole."""
    if not isinstance(parts, Blocks):
        return [None] * len(parts.counts)
    ends = width * parts.counts.sum(axis=1).cumsum()
    return np.split(np.empty(ends[-1]), ends[:-1])


def _label(placement: Placement, block: Block, table: Ints) -> tuple[Ints, Floats, Dataset]:
    return *placement.settle(block, table), block.data


def _tally(describer: Describer, labelled: tuple[Ints, Floats, Dataset]) -> tuple[Any, ...]:
    labels, moments, data = labelled
    return moments, *describer.tally(data, labels, moments.shape[1])


def finish(
    rng: np.random.Generator,
    layout: Layout,
    sampled: Sampled,
    space: Space,
    problem: Problem,
    start: Solution,
    progress: Progress,
) -> tuple[Fitted, Solution, Any]:
    """Take a solution of the sample to every row. Returns the model, solution and labels."""
    parts, counts = sampled.parts, sampled.parts.counts
    bare = problem.likelihood.take(np.zeros(0, dtype=np.int64))
    seeds = rng.integers(2**63, size=len(counts))
    blocks = parts.derive(partial(_prepare, space, bare), seeds, _rooms(parts, len(bare.values)))
    placement, tables = refine(problem, start, sampled.quota, blocks, counts, progress)
    labelled = blocks.derive(partial(_label, placement), tables)
    del blocks
    describer = Describer.of(layout, space, sampled.data)
    moments, *sums = add_up(labelled.map(partial(_tally, describer)))
    tally = Tally(*sums)
    if isinstance(parts, Blocks):
        labels = np.concatenate(labelled.map(itemgetter(0)))
        del labelled
        ties = split_twins(np.concatenate(parts.map(row_keys)), labels)
    else:
        labels, ties = labelled.derive(itemgetter(0)).labels(), None
    best = Solution(np.zeros(0, dtype=np.int64), moments, placement.prices, problem.merit(moments))
    predictor = Predictor.of(problem, best, space, seed=int(rng.integers(2**63)))
    notes = [
        *advice.about_columns(layout, space, tally),
        *advice.about_rounding(predictor.bound, tally.table),
    ]
    return Fitted(layout, predictor, describer.describe(tally, moments, ties), notes), best, labels


def fit_in_parts(
    rng: np.random.Generator, settings: Settings, layout: Layout, parts: Any, progress: Progress
) -> tuple[Fitted, Rows]:
    """HFDP with method="em"."""
    slots, notes = settings.weight_prior.slots, list[str]()
    required, n_rows = slots if settings.fixed else 1, max(_SAMPLE_ROWS, 200 * slots)
    sampled = take_sample(rng, layout, parts, settings.bound, required, n_rows)
    space = learn_space(settings, layout, sampled.data)
    model = make_likelihood(settings, space, sampled.data)
    most = slots if settings.fixed else sampled.quota.most_clusters(slots)
    problem = Problem(
        model, sampled.own_quota, settings.weight_prior, most, settings.fixed, sampled.weight
    )
    problem, modes = find_modes(rng, settings, problem, notes, progress)
    fitted, best, labels = finish(rng, layout, sampled, space, problem, best_of(modes), progress)
    notes += advice.about_count(rng, problem, best, layout.group_names)
    fitted = replace(
        fitted, notes=fitted.notes + notes, extras=own_attributes(problem, space, best, None)
    )
    if not isinstance(parts, Blocks):
        membership = parts.derive(fitted.predictor.probabilities).array((best.n_clusters,), float)
        return fitted, Rows(labels, membership)
    membership = np.empty((len(labels), best.n_clusters))
    parts.map(
        fitted.predictor.probabilities, np.split(membership, parts.counts.sum(axis=1).cumsum()[:-1])
    )
    return fitted, Rows(labels, membership)
