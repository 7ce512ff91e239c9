"""Fit a table in blocks: take a sample to search on, and then finish on every row."""

from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from hfdp._progress import Progress
from hfdp._types import Floats, Ints
from hfdp.assignment.quota import Quota, fill_table
from hfdp.data.blocks import Blocks
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.fairness.bounds import Bound
from hfdp.fairness.strata import draw_from_strata, draw_sample, sample_sizes
from hfdp.inference.optimise.block_em import ModelledBlock, Placement, add_up, refine
from hfdp.inference.optimise.em import Solution
from hfdp.inference.optimise.segment_problem import SegmentProblem
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior
from hfdp.model.segment_rule import NaturalRule
from hfdp.pipeline.describing import ClusterTotals, Describer, count_split_ties, row_keys
from hfdp.pipeline.labelled import LabelledRows, Setup
from hfdp.preprocessing.preprocessor import Preprocessor


@dataclass(frozen=True)
class Sample:
    """Some rows of a table in `blocks`, sorted by stratum, with their quota and the table's."""

    blocks: Blocks
    data: Dataset
    quota: Quota
    whole_quota: Quota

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
    counts = blocks.counts
    sizes = counts.sum(axis=0)
    quota = Quota.of(sizes, replace(bound, exempt=len(sizes) > len(schema.group_names)))
    wanted = sample_sizes(sizes, n_rows)
    # A draw over the whole table decides only how many rows each block gives, which is little to
    # send. The block then draws them itself.
    by_block = [
        np.bincount(np.searchsorted(own.cumsum(), drawn, "right"), minlength=len(counts))
        for own, drawn in zip(counts.T, draw_from_strata(rng, sizes, wanted), strict=True)
    ]
    seeds = rng.integers(2**63, size=len(counts))
    data = Dataset.concatenate(blocks.map(_draw_rows, np.transpose(by_block), seeds))
    data = data.take(data.shuffled_by_stratum(rng))
    return Sample(blocks, data, quota.on_sample(wanted), quota)


def _draw_rows(data: Dataset, wanted: Ints, seed: int) -> Dataset:
    drawn = draw_sample(np.random.default_rng(seed), data.groups.sizes, wanted)
    return data.take(data.sorted_by_stratum()[drawn])


def label_blocks(
    rng: np.random.Generator, setup: Setup, sample: Sample, start: Solution, progress: Progress
) -> LabelledRows:
    """Take a solution of the sample to every row."""
    blocks, problem = sample.blocks, setup.problem
    model, rule = problem.likelihood, None
    if isinstance(problem, SegmentProblem):
        model, rule = problem.natural, problem.rule
    seeds = rng.integers(2**63, size=len(blocks.counts))
    prepare = partial(_prepare, setup.preprocessor, model.prior, model.tails, model.selecting, rule)
    modelled = blocks.derive(prepare, seeds, blocks.rooms(len(problem.likelihood.values)))
    placement, tables, former, prices = refine(
        problem, start, sample.whole_quota, modelled, progress
    )
    labelled = modelled.derive(partial(_label, placement), tables)
    del modelled

    describer = Describer.of(setup.schema.features, setup.preprocessor, sample.data)
    moments, *sums = add_up(labelled.map(partial(_sum_up, describer)))
    labels = labelled.derive(itemgetter(0)).labels()
    del labelled
    ties = None
    if blocks.in_memory:
        ties = count_split_ties(np.concatenate(blocks.map(row_keys)), labels)
    own = np.zeros(0, dtype=np.int64)
    if sample.weight == 1:
        # In a small table one row can change a cluster enough to outdate the prices. With labels,
        # the rule for new rows gets prices of its own.
        final = problem.renumbered(former)
        scores = final.likelihood.scores(*final.parameters(moments))
        own = fill_table(scores, final.quota.starts, tables.sum(axis=0), placement.prices)[0]
    best = Solution(own, moments, prices, problem.merit(moments))
    totals, seed = ClusterTotals(*sums), int(rng.integers(2**63))
    return LabelledRows(blocks, labels, best, describer, totals, ties, seed, former)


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


def _label(placement: Placement, block: ModelledBlock, table: Ints) -> tuple[Ints, Floats, Dataset]:
    return *placement.settle(block, table), block.data


def _sum_up(describer: Describer, labelled: tuple[Ints, Floats, Dataset]) -> tuple[Any, ...]:
    labels, moments, data = labelled
    return moments, *describer.totals(data, labels, moments.shape[1])
