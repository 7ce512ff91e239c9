"""The clusters in the user's units: as they were labelled, and in each draw."""

from dataclasses import dataclass

import numpy as np

from hfdp._types import Counts, Floats, Ints
from hfdp.data.schema import TableSchema
from hfdp.inference.mcmc.diagnostics import Diagnostics


@dataclass(frozen=True)
class Clusters:
    """The clusters as labelled.

    Attributes
    ----------
    table : array of shape (strata, K)
        The counts, or the expected counts.
    centres : array of shape (K, d)
    level_counts : tuple of arrays of shape (K, levels)
        For each column, how many of each cluster's rows have each level.
    fair_score : float
    n_split_ties : int or None
    """

    table: Counts
    centres: Floats
    level_counts: tuple[Floats, ...]
    fair_score: float
    n_split_ties: int | None


@dataclass(frozen=True)
class ClusterDraws:
    """Tables (draw, strata, K) and centres (draw, K, d). An estimate is a single draw."""

    tables: Counts
    centres: Floats

    def quantities(self, schema: TableSchema) -> tuple[Floats, Floats, Floats]:
        """Sizes (draw, K), shares (draw, K, r) of the counted rows by sorted group, and centres."""
        counts = self.tables.transpose(0, 2, 1)
        counted = counts[:, :, schema.group_order]
        totals = counted.sum(axis=2, keepdims=True)
        shares = counted / np.where(totals > 0, totals, np.nan)
        return counts.sum(axis=2).round(), shares, self.centres


@dataclass(frozen=True)
class LabelledFigures:
    """How the figures of the segments as labelled vary with the rule that labels the rows.

    `tables` (rule, strata, K) are each rule's own. The `resampled` tables and centres have their
    sampling error too, and there are several for each rule.
    """

    tables: Counts
    resampled: ClusterDraws

    def quantities(self, schema: TableSchema) -> tuple[Floats, Floats, Floats]:
        """As for `ClusterDraws`. A size is of these very rows, so it has no sampling error."""
        _, shares, centres = self.resampled.quantities(schema)
        return self.tables.sum(axis=1).round(), shares, centres


@dataclass(frozen=True)
class Uncertainty:
    """What summaries need of the draws. None of it describes a single row.

    `draws` are of the posterior's clusters, which overlap. `as_labelled` are of the segments that
    the draws' or the refits' rules make, and intervals are of those if there are any. A consensus
    has `n_moved`: how many rows the bound puts outside their likeliest cluster.
    """

    draws: ClusterDraws
    parity: Floats
    n_clusters: Ints
    diagnostics: Diagnostics
    as_labelled: LabelledFigures | None = None
    n_moved: int | None = None
