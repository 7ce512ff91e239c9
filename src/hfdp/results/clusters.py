"""The clusters in the user's units: as they were labelled, and in each draw."""

from dataclasses import dataclass

from hfdp._types import Counts, Floats, Ints
from hfdp.inference.mcmc.diagnostics import Diagnostics
from hfdp.results.shown_groups import ShownGroups
from hfdp.results.strays import Reach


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
    n_rows : array of shape (K,), or None
        With weights, the clusters' numbers of rows. Those of weight 0 are among them.
    reach : Reach or None
        Files of formats 1 and 2 have none.
    """

    table: Counts
    centres: Floats
    level_counts: tuple[Floats, ...]
    fair_score: float
    n_split_ties: int | None
    n_rows: Ints | None = None
    reach: Reach | None = None


@dataclass(frozen=True)
class ClusterDraws:
    """Tables (draw, strata, K) and centres (draw, K, d). An estimate is a single draw."""

    tables: Counts
    centres: Floats

    def quantities(self, groups: ShownGroups) -> tuple[Floats, Floats, Floats]:
        """Sizes (draw, K), shares (draw, K, groups) of the counted rows, and centres."""
        shares = groups.shares(self.tables.transpose(1, 0, 2)).transpose(1, 2, 0)
        return self.tables.sum(axis=1).round(), shares, self.centres


@dataclass(frozen=True)
class LabelledFigures:
    """How the figures of the segments as labelled vary with the rule that labels the rows.

    `tables` (rule, strata, K) are each rule's own. The `resampled` tables and centres have their
    sampling error too, and there are several for each rule.
    """

    tables: Counts
    resampled: ClusterDraws

    def quantities(self, groups: ShownGroups) -> tuple[Floats, Floats, Floats]:
        """As for `ClusterDraws`. A size is of these very rows, so it has no sampling error."""
        _, shares, centres = self.resampled.quantities(groups)
        return self.tables.sum(axis=1).round(), shares, centres


@dataclass(frozen=True)
class Uncertainty:
    """What summaries need of the draws. None of it describes a single row.

    `draws` are of the posterior's clusters, which overlap. `as_labelled` are of the segments that
    the draws' or the refits' rules make, and intervals are of those if there are any. A consensus
    has `n_moved`: how many rows the bound puts outside their likeliest cluster. A blind fit has
    no chains, so no `diagnostics`, and its draws are the refits'.
    """

    draws: ClusterDraws
    parity: Floats
    n_clusters: Ints
    diagnostics: Diagnostics | None
    as_labelled: LabelledFigures | None = None
    n_moved: int | None = None
