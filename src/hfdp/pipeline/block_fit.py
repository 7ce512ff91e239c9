"""Fit a table in blocks: take a sample to search on, and then finish on every row."""

from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from hfdp._progress import Progress
from hfdp._types import Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.data.blocks import Blocks, in_blocks
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.fairness.bounds import Bound
from hfdp.fairness.strata import draw_from_strata, draw_sample, sample_sizes
from hfdp.inference.optimise.block_em import ModelledBlock, Placement, refine
from hfdp.inference.optimise.block_prices import (
    BlockPrices,
    extrapolate_prices,
    find_prices,
    table_of_choices,
)
from hfdp.inference.optimise.em import Solution
from hfdp.inference.problem import Problem
from hfdp.model.card import Card
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior
from hfdp.model.segment_rule import NaturalRule
from hfdp.pipeline.describing import ClusterTotals, Describer, count_split_ties, row_keys
from hfdp.pipeline.labelled import LabelledRows, Setup
from hfdp.preprocessing.preprocessor import Preprocessor

_HUGE = 1_500_000
"""A table of more rows is not gone over again and again."""

_LARGER_VALUES, _FEW_COLUMNS = 2_000_000, 10
"""The larger sample has this many values, or as many rows as it would with this many columns."""


@dataclass(frozen=True)
class Sample:
    """Some rows of a table in `blocks`, sorted by stratum, with their quota and the table's.

    Those of a huge table were drawn from a `larger` sample, on which EM does what else would take
    many passes over the table. Its blocks are in memory.
    """

    blocks: Blocks
    data: Dataset
    quota: Quota
    whole_quota: Quota
    larger: Blocks | None = None

    @property
    def weight(self) -> float:
        """The number of the table's rows that each of these stands for."""
        return float(self.whole_quota.starts[-1] / len(self.data))


def take_sample(
    rng: np.random.Generator,
    schema: TableSchema,
    blocks: Blocks,
    bound: Bound,
    n_rows: int,
) -> Sample:
    """Draw each stratum's share of about `n_rows` rows."""
    sizes = blocks.counts.sum(axis=0)
    quota = Quota.of(sizes, replace(bound, exempt=len(sizes) > len(schema.group_names)))
    wanted = sample_sizes(sizes, n_rows)
    n_larger = max(_LARGER_VALUES // max(len(schema.features), _FEW_COLUMNS), 2 * n_rows)
    if sizes.sum() <= max(_HUGE, 4 * n_larger):
        return Sample(blocks, _draw(rng, blocks, wanted), quota.on_sample(wanted), quota)
    larger = _draw(rng, blocks, sample_sizes(sizes, n_larger))
    with in_blocks(larger.take(rng.permutation(len(larger))), n_jobs=1) as in_memory:
        data = _draw(rng, in_memory, wanted)
    return Sample(blocks, data, quota.on_sample(wanted), quota, in_memory)


def _draw(rng: np.random.Generator, blocks: Blocks, wanted: Ints) -> Dataset:
    """So many rows of each stratum, sorted by stratum and otherwise in random order."""
    counts = blocks.counts
    sizes = counts.sum(axis=0)
    # A draw over the whole table decides only how many rows each block gives, which is little to
    # send. The block then draws them itself.
    by_block = [
        np.bincount(np.searchsorted(of_blocks.cumsum(), drawn, "right"), minlength=len(counts))
        for of_blocks, drawn in zip(counts.T, draw_from_strata(rng, sizes, wanted), strict=True)
    ]
    seeds = rng.integers(2**63, size=len(counts))
    data = Dataset.concatenate(blocks.map(_draw_rows, np.transpose(by_block), seeds))
    return data.take(data.shuffled_by_stratum(rng))


def _draw_rows(data: Dataset, wanted: Ints, seed: int) -> Dataset:
    drawn = draw_sample(np.random.default_rng(seed), data.groups.sizes, wanted)
    return data.take(data.sorted_by_stratum()[drawn])


def label_blocks(
    rng: np.random.Generator, setup: Setup, sample: Sample, start: Solution, progress: Progress
) -> LabelledRows:
    """Take a solution of the sample to every row."""
    blocks, problem = sample.blocks, setup.problem
    modelled = _in_model(rng, setup, blocks.in_pieces())
    larger = None if sample.larger is None else _in_model(rng, setup, sample.larger)
    placement, tables, former = refine(
        problem, start, sample.whole_quota, modelled, progress, larger
    )
    labelled = modelled.derive(partial(_label, placement), tables)

    describer = Describer.of(setup.schema.features, setup.preprocessor, sample.data)
    near = None if larger is None else placement
    moments, measured, *sums = labelled.total(partial(_sum_up, describer, near))
    labels = labelled.derive(itemgetter(0)).labels()
    del labelled

    # The rule for new rows has the labels' own components, and so needs prices of its own.
    final = Placement(*problem.renumbered(former).parameters(moments), placement.prices)
    table, prices = tables.sum(axis=0), None
    if not sample.whole_quota.moves_rows:
        prices = BlockPrices(0 * placement.prices, table)
    elif larger is not None:
        prices = extrapolate_prices(larger, final, table, placement, measured)
    prices = prices or find_prices(modelled, final, table)
    del modelled, larger

    ties = None
    if blocks.in_memory:
        ties = count_split_ties(np.concatenate(blocks.map(row_keys)), labels)
    best, seed = _solution_of(problem, moments), int(rng.integers(2**63))
    found = labels, best, describer, ClusterTotals(*sums), ties
    return LabelledRows(blocks, *found, seed, former, sample.data, prices)


def label_blocks_by_card(
    rng: np.random.Generator, setup: Setup, sample: Sample, card: Card, sizes: Floats
) -> LabelledRows:
    """The same for a blind fit, whose `card` gives the segments these `sizes`."""
    blocks, former = sample.blocks, np.argsort(-sizes, kind="stable")
    card = card.take(former)
    labelled = _in_model(rng, setup, blocks.in_pieces()).derive(partial(_label_by_card, card))
    describer = Describer.of(setup.schema.features, setup.preprocessor, sample.data)
    moments, _, *sums = labelled.total(partial(_sum_up, describer, None))
    labels = labelled.derive(itemgetter(0)).labels()
    best, seed = _solution_of(setup.problem, moments), int(rng.integers(2**63))
    found = labels, best, describer, ClusterTotals(*sums), 0
    return LabelledRows(blocks, *found, seed, former, sample.data, card=card)


def _solution_of(problem: Problem, moments: Floats) -> Solution:
    no_labels, no_prices = np.zeros(0, dtype=np.int64), problem.quota.no_prices(moments.shape[1])
    return Solution(no_labels, moments, no_prices, problem.merit(moments))


def _in_model(rng: np.random.Generator, setup: Setup, rows: Blocks) -> Blocks:
    model, rule = setup.problem.mixture, setup.problem.fixed_rule
    prepare = partial(_prepare, setup.preprocessor, model.prior, model.tails, model.selecting, rule)
    seeds = rng.integers(2**63, size=len(rows.counts))
    return rows.derive(prepare, seeds, rows.rooms(len(setup.problem.likelihood.values)))


def _prepare(
    preprocessor: Preprocessor,
    prior: ComponentPrior,
    tails: float,
    selecting: bool,
    rule: NaturalRule | None,
    data: Dataset,
    seed: int,
    room: Floats | None,
) -> ModelledBlock:
    order = data.shuffled_by_stratum(np.random.default_rng(seed))
    model = Likelihood.of(prior, preprocessor.transform(data.take(order)), tails, selecting)
    if rule is not None:
        model = rule.segmenting(model)
    if room is not None:
        room[:] = model.values.ravel()
        model = replace(model, values=room.reshape(model.values.shape))
    return ModelledBlock(data, model, order)


_Labelled = tuple[Ints, Floats, ModelledBlock]


def _label(placement: Placement, block: ModelledBlock, table: Ints) -> _Labelled:
    return *placement.settle(block, table), block


def _label_by_card(card: Card, block: ModelledBlock) -> _Labelled:
    labels = card.labels(block.data.X)
    return labels, block.likelihood.fitted_moments(labels[block.order], len(card.base), None), block


def _sum_up(describer: Describer, near: Placement | None, labelled: _Labelled) -> tuple[Any, ...]:
    """A block's moments, what its rows choose under any rule that is `near`, and its totals."""
    labels, moments, block = labelled
    (chosen,) = (0,) if near is None else table_of_choices(near, block)
    return moments, chosen, *describer.totals(block.data, labels, moments.shape[1])
