"""What a fit leaves behind. None of it describes a single row, except `RowResults`."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hfdp._messages import Message, Note
from hfdp._types import Counts, Floats
from hfdp._validation import check_number
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.fairness import measures
from hfdp.fairness.bounds import Bound
from hfdp.results.clusters import Clusters, Uncertainty
from hfdp.results.notes import NoGroups, OneGroup, PoorMixing, UnitsMayDiffer
from hfdp.results.posterior import Posterior, frequencies
from hfdp.results.predictor import Predictor
from hfdp.results.summary import Summary, tabulate


@dataclass(frozen=True)
class RowResults:
    """The results for each row of the training table. On Dask they are Dask collections."""

    labels: Any
    membership: Any = None
    posterior: Posterior | None = None


@dataclass(frozen=True)
class MixtureDetails:
    """What only a mixture has: its prior's g and b, and any features' chances of being chosen."""

    g: float
    b: float
    feature_inclusion: Floats | None = None


@dataclass(frozen=True)
class KMeansDetails:
    """What only k-means has: its cost, and what each column was divided by."""

    inertia: float
    scales: Floats


@dataclass(frozen=True)
class Result:
    """A fitted model. `notes` are the warnings that only the fit could know to give."""

    schema: TableSchema
    predictor: Predictor
    clusters: Clusters
    details: MixtureDetails | KMeansDetails
    notes: tuple[Note, ...]
    uncertainty: Uncertainty | None = None
    rows: RowResults | None = None

    @property
    def bound(self) -> Bound:
        return self.predictor.bound

    @property
    def n_clusters(self) -> int:
        return len(self.clusters.centres)

    @property
    def n_rows(self) -> int:
        return round(self.clusters.table.sum())

    @property
    def n_exempt(self) -> int:
        return int(self.clusters.table[-1].sum()) if self.bound.exempt else 0

    @property
    def counted_table(self) -> Counts:
        """The table of counts without the exempt rows."""
        return self.bound.counted(self.clusters.table)

    @property
    def feature_inclusion(self) -> Floats | None:
        return self.details.feature_inclusion if isinstance(self.details, MixtureDetails) else None

    @property
    def warnings(self) -> list[Note]:
        """All that the user should be warned of."""
        found = list(self.notes)
        if self.schema.grouping is None:
            found.insert(0, NoGroups())
        elif len(self.schema.group_names) == 1:
            found.insert(0, OneGroup(self.schema.group_names[0]))
        if self.uncertainty and not self.uncertainty.diagnostics.converged:
            found.append(PoorMixing(self.uncertainty.diagnostics.verdict))
        return found

    @property
    def changes(self) -> list[Note]:
        """What was done to the user's values before they were clustered."""
        names = [column.name for column in self.schema.features]
        return list(self.predictor.preprocessor.changes(names))

    def without_rows(self) -> Self:
        return replace(self, rows=None)

    def membership(self, training: Dataset) -> Floats:
        """Each training row's probability of each cluster."""
        if self.rows is not None and self.rows.membership is not None:
            return self.rows.membership
        return self.predictor.probabilities(training)

    def score_rows(self, data: Dataset, *, grouped: bool) -> Floats:
        """Each row's log density, or for k-means minus its squared distance from the best centre.

        Unless the rows are `grouped`, the density is averaged over the groups.
        """
        if isinstance(self.details, KMeansDetails):
            scales = self.details.scales
            distances = [(((data.X - x) / scales) ** 2).sum(axis=1) for x in self.clusters.centres]
            return -np.min(distances, axis=0)
        sizes = self.counted_table.sum(axis=1)
        return self.predictor.log_density(data, None if grouped else sizes / sizes.sum())

    def drift(self, data: Dataset) -> list[Note]:
        """Where new rows lie so far from every cluster that their units have probably changed."""
        spreads = np.hypot.reduce(self.predictor.preprocessor.basis.loadings, axis=0, initial=0.0)
        found: list[Note] = []
        for j, column in enumerate(self.schema.features):
            values, centres = data.X[~np.isnan(data.X[:, j]), j], self.clusters.centres[:, j]
            if not column.levels and len(values) >= 10 and spreads[j] > 0:
                middle, reach = np.median(values), max(spreads[j], np.ptp(centres) / 2)
                if not centres.min() - reach <= middle <= centres.max() + reach:
                    found.append(UnitsMayDiffer(column.name, middle, centres.min(), centres.max()))
        return found

    def summary(self, level: float = 0.9) -> Summary:
        """The clusters, with intervals of this probability if there are draws."""
        level = check_number("level", level, 0, 1)
        table, uncertainty = self.counted_table, self.uncertainty
        summary = Summary(
            tabulate(self.schema, self.clusters, uncertainty.draws if uncertainty else None, level),
            level,
            Message("{bound}", bound=self.bound),
            measures.parity(table),
            measures.balance(table),
            measures.divergence(table),
            changes=tuple(Message("{change}", change=change) for change in self.changes),
            bounds_divergence=not self.bound.is_ratio,
        )
        if uncertainty is None:
            return summary
        low, high = np.quantile(uncertainty.parity, [(1 - level) / 2, (1 + level) / 2]).tolist()
        return replace(
            summary,
            parity_interval=(low, high),
            n_clusters_probabilities=frequencies(uncertainty.n_clusters),
            diagnostics=uncertainty.diagnostics,
        )
