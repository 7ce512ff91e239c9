"""A problem as it was posed, and the user's rows once its solution has labelled them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.data.blocks import Blocks
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.inference.mcmc.alignment import ranks_by_size
from hfdp.inference.optimise.block_prices import BlockPrices
from hfdp.inference.optimise.em import Solution
from hfdp.inference.problem import Problem
from hfdp.model.card import Card
from hfdp.pipeline.describing import ClusterTotals, Describer, count_split_ties, row_keys
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.segment.segmenter import Segmentation


@dataclass(frozen=True)
class Setup:
    """A problem, and how it was made from the user's table.

    For k-means, `scales` are what the columns were divided by. The adaptive model's problem is that
    of its `segmentation`. The plain model's `n_supported` is as in `MixtureDetails`. The bound
    needs at least `fewest` clusters. A blind rule is learned on `n_sampled` rows.
    """

    schema: TableSchema
    preprocessor: Preprocessor
    problem: Problem
    scales: Floats | None = None
    segmentation: Segmentation | None = None
    n_supported: int | None = None
    fewest: int = 1
    n_sampled: int | None = None


@dataclass(frozen=True)
class LabelledRows:
    """The table's `rows`, their `labels`, and sums over all of them.

    The clusters are numbered by falling size, in `solution` too, and had the numbers `former` in
    the problem. `seed` breaks ties in `assign`. The solution of a table in blocks has no labels to
    make the rule for new rows from, so its `block_prices` come with it. The labels of a blind fit
    are those of its `card`. `at_hand` are the rows in memory: all, or a sample.
    """

    rows: Dataset | Blocks
    labels: Any
    solution: Solution
    describer: Describer
    totals: ClusterTotals
    n_split_ties: int | None
    seed: int
    former: Ints
    at_hand: Dataset
    block_prices: BlockPrices | None = None
    card: Card | None = None


def label_rows(
    rng: np.random.Generator, setup: Setup, rows: Dataset, solution: Solution
) -> LabelledRows:
    """From a solution of the whole table in memory. `block_fit` does the same for blocks."""
    solution, former = _by_falling_size(solution)
    labels = solution.labels
    describer = Describer.of(setup.schema.features, setup.preprocessor, rows)
    totals = describer.totals(rows, labels, solution.n_clusters)
    ties = count_split_ties(row_keys(rows), labels)
    seed = int(rng.integers(2**63))
    return LabelledRows(rows, labels, solution, describer, totals, ties, seed, former, rows)


def _by_falling_size(solution: Solution) -> tuple[Solution, Ints]:
    """The solution renumbered, and its clusters' former numbers.

    Of two clusters of one size, the one with the earlier row comes first.
    """
    firsts = np.unique(solution.labels, return_index=True)[1]
    ranks = ranks_by_size(solution.sizes.round() * len(solution.labels) - firsts)
    back = ranks.argsort()
    moments, prices = solution.moments.take(back, axis=1), solution.prices.take(back, axis=1)
    return Solution(ranks[solution.labels], moments, prices, solution.merit), back
