"""What a fit leaves behind. None of it describes a single row, except `RowResults`."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from hfdp._messages import Note
from hfdp._types import Counts, Floats, Ints, Mask
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.fairness import measures
from hfdp.fairness.bounds import Bound
from hfdp.fairness.counting import Count
from hfdp.inference.mcmc.draws import flatten
from hfdp.model.card import floors_of
from hfdp.model.segment_rule import parents_of
from hfdp.results.clusters import Clusters, Uncertainty
from hfdp.results.formatting import titled
from hfdp.results.lineage import Lineage
from hfdp.results.nature import (
    CutsByWeight,
    MoreThanFound,
    NaturalButUneven,
    Revised,
    describe_nature,
)
from hfdp.results.notes import (
    BOUND_LIMITS,
    BlindSegmentsNotTiny,
    DiagonalCovariances,
    FoundOnSample,
    FullCovariances,
    NoGroups,
    OneGroup,
    PoorMixing,
)
from hfdp.results.posterior import Posterior
from hfdp.results.predictor import Predictor
from hfdp.results.reference import Reference
from hfdp.results.shown_groups import ShownGroups
from hfdp.results.strays import in_doubt


@dataclass(frozen=True)
class RowResults:
    """The results for each row of the training table. On Dask they are Dask collections."""

    labels: Any
    membership: Any = None
    posterior: Posterior | None = None
    moved_by_bound: Mask | None = None

    def take(self, rows: Ints) -> "RowResults":
        """The same with the rows in another order. What is large is moved in place."""
        if self.posterior is not None:
            for draw in flatten(self.posterior.labels):
                if draw.any():
                    draw[:] = draw[rows]
        for column in () if self.membership is None else self.membership.T:
            column[:] = column.copy()[rows]
        moved = None if self.moved_by_bound is None else self.moved_by_bound[rows]
        return replace(self, labels=self.labels[rows], moved_by_bound=moved)


@dataclass(frozen=True)
class MixtureDetails:
    """What only a mixture has: its prior's g and b, and any features' chances of being chosen.

    `n_supported` is the number of natural clusters that the data show. The plain model gives it
    only if it was made to have more. They are `overruled` if the bound would have undone them.
    The `adaptive` model has `count_weights` for the numbers of segments, if those decided it.
    """

    g: float
    b: float
    feature_inclusion: Floats | None = None
    n_supported: int | None = None
    overruled: bool = False
    adaptive: bool = False
    count_weights: dict[int, float] | None = None


@dataclass(frozen=True)
class KMeansDetails:
    """What only k-means has: its cost, and what each column was divided by.

    Segments that were merged or split have their own `centres`, as points after that division.
    """

    inertia: float
    scales: Floats
    centres: Floats | None = None


@dataclass(frozen=True)
class Result:
    """A fitted model. `notes` are the warnings that only the fit could know to give.

    `n_sampled` is the number of rows on which its clusters were found, if that was not all.
    Labels here are always positions, from 0 without gaps. Users know the clusters by `numbers`,
    and some of those have `names`. If its `edits` merged or split any, it keeps the clusters as
    they were `fitted`. Files of formats 1 and 2 have no `reference`.
    """

    schema: TableSchema
    predictor: Predictor
    clusters: Clusters
    details: MixtureDetails | KMeansDetails
    notes: tuple[Note, ...]
    uncertainty: Uncertainty | None = None
    rows: RowResults | None = None
    n_sampled: int | None = None
    lineage: Lineage | None = None
    names: dict[int, str] = field(default_factory=dict)
    edits: tuple[Note, ...] = ()
    fitted: Clusters | None = None
    reference: Reference | None = None

    @property
    def bound(self) -> Bound:
        return self.predictor.bound

    @property
    def n_clusters(self) -> int:
        return len(self.clusters.centres)

    @property
    def numbers(self) -> Ints:
        """Each cluster's number: its position, unless it follows an earlier fit."""
        return np.arange(self.n_clusters) if self.lineage is None else self.lineage.numbers

    @property
    def n_issued(self) -> int:
        """No new segment may have a number below this."""
        return self.n_clusters if self.lineage is None else self.lineage.n_issued

    @property
    def all_names(self) -> dict[int, str]:
        return {k: self.names.get(k, f"Segment {k}") for k in self.numbers.tolist()}

    @property
    def titles(self) -> list[str]:
        """Each cluster's number, with its name if it was given one."""
        return [titled(k, self.names) for k in self.numbers.tolist()]

    def called(self, k: int) -> str:
        """The cluster at this position, as part of a sentence."""
        number = int(self.numbers[k])
        return f"segment {number}" + (f" ({self.names[number]})" if number in self.names else "")

    @property
    def since_previous(self) -> pd.DataFrame | None:
        return self.lineage and self.lineage.changes(self.sizes)

    @property
    def is_redrawn(self) -> bool:
        return self.fitted is not None

    @property
    def unrevised(self) -> "Result":
        """The model before any merge or split, as far as it places rows."""
        if self.fitted is None:
            return self
        predictor = replace(self.predictor, redrawings=())
        return Result(self.schema, predictor, self.fitted, self.details, self.notes)

    @property
    def sizes(self) -> Floats:
        return self.clusters.table.sum(axis=0).round() * 1.0

    @property
    def is_adaptive(self) -> bool:
        return isinstance(self.details, MixtureDetails) and self.details.adaptive

    @property
    def is_blind(self) -> bool:
        return self.predictor.is_blind

    @property
    def n_natural_clusters(self) -> int | None:
        """None for k-means, which does not ask."""
        if isinstance(self.details, KMeansDetails):
            return None
        if self.is_adaptive:
            return self.predictor.components.shape[1]
        return self.details.n_supported or self.unrevised.n_clusters

    @property
    def has_cuts(self) -> bool:
        is_split = any(step.cards for step in self.predictor.redrawings)
        return is_split or (
            self.parents is not None and self.n_natural_clusters != len(self.parents)
        )

    @property
    def is_natural(self) -> bool:
        """Whether the adaptive model found every border to be a natural one."""
        return self.is_adaptive and not (self.has_cuts or self.is_redrawn)

    @property
    def parents(self) -> Ints | None:
        """The natural cluster of each segment as it was fitted, if a fixed rule made those."""
        segments = self.predictor.segments
        return None if segments is None else parents_of(segments)

    @property
    def nature(self) -> Note | None:
        """Whether the segments are natural. The plain model speaks of that only if they are not."""
        if isinstance(self.details, KMeansDetails) or self.details.n_supported is None:
            return None
        if self.is_redrawn:
            return Revised(self.details.n_supported)
        if not self.is_adaptive:
            return MoreThanFound(self.n_clusters, self.details.n_supported)
        if self.n_clusters == 1 and any(isinstance(note, BOUND_LIMITS) for note in self.notes):
            return None
        if self.schema.column_weights is not None and self.details.n_supported > 1:
            return CutsByWeight(self.n_clusters, self.details.n_supported)
        if self.details.overruled and self.n_clusters == self.details.n_supported:
            return NaturalButUneven(self.n_clusters)
        return describe_nature(self.numbers, self.details.n_supported, self.parents)

    @property
    def is_weighted(self) -> bool:
        """Whether the table's counts are other than the clusters' numbers of rows."""
        return self.clusters.n_rows is not None

    @property
    def row_counts(self) -> Floats:
        return self.sizes if self.clusters.n_rows is None else self.clusters.n_rows * 1.0

    @property
    def n_rows(self) -> int:
        return round(self.row_counts.sum()) if self.is_weighted else self.n_counted

    @property
    def n_counted(self) -> int:
        """The rows that have any weight."""
        return round(self.clusters.table.sum())

    @property
    def parity(self) -> float:
        """Of the groups that the bound is on. So are the next two."""
        return self.bound.parity(self.counted_table)

    @property
    def balance(self) -> float:
        return min(map(measures.balance, self.bound.promised(self.counted_table)))

    @property
    def divergence(self) -> float:
        return max(map(measures.divergence, self.bound.promised(self.counted_table)))

    @property
    def shown_groups(self) -> ShownGroups:
        return ShownGroups(self.schema, self.bound)

    @property
    def n_exempt(self) -> int:
        return round(self.clusters.table[-1].sum()) if self.bound.exempt else 0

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
        diagnostics = self.uncertainty.diagnostics if self.uncertainty else None
        if diagnostics and diagnostics.worrying:
            found.append(PoorMixing(diagnostics.verdict))
        return found

    @property
    def changes(self) -> list[Note]:
        """What was done to the user's values before they were clustered."""
        names = [column.name for column in self.schema.features]
        preprocessor, gaussian = self.predictor.preprocessor, self.predictor.prior.gaussian
        if self.is_blind:
            preprocessor = preprocessor.without_effects()
        found = [*self.schema.changes, *self.schema.about_weights, *preprocessor.changes(names)]
        if self.is_adaptive and gaussian.n_features > 1:
            found.append(DiagonalCovariances() if gaussian.diagonal else FullCovariances())
        return found + self._of_search

    @property
    def main_changes(self) -> list[Note]:
        """Those of the `changes` that a user is told without asking."""
        preprocessor, names = self.predictor.preprocessor, list(self.schema.feature_types)
        found = self.schema.changes
        if preprocessor.recoding:
            found += preprocessor.recoding.changes(names)
        if preprocessor.points:
            found += preprocessor.changes(names)
        return found + self._of_search

    @property
    def _of_search(self) -> list[Note]:
        found: list[Note] = [FoundOnSample(self.n_sampled, self.n_rows)] if self.n_sampled else []
        if self.is_blind and (count := self.unrevised.n_clusters) > 1:
            floor = floors_of(self.bound, len(self.schema.group_names), np.ones(count))[0]
            found += [BlindSegmentsNotTiny(floor)] if floor else []
        return found

    @property
    def feature_types(self) -> dict[Any, str]:
        """Each column's kind. The adaptive model takes any column of two values as binary."""
        types, recoding = self.schema.feature_types, self.predictor.preprocessor.recoding
        two_valued = recoding.two_valued if recoding else []
        return {name: "binary" if j in two_valued else types[name] for j, name in enumerate(types)}

    def without_rows(self) -> Self:
        return replace(self, rows=None)

    def membership(self, training: Dataset) -> Floats:
        """Each training row's probability of each cluster."""
        if self.rows is not None and self.rows.membership is not None:
            return self.rows.membership
        return self.predictor.probabilities(training)

    def strays(self, X: Floats) -> Mask:
        """Which encoded rows fit no segment. A value that the model sets aside does not count."""
        reach, recoding = self.clusters.reach, self.predictor.preprocessor.recoding
        if reach is None:
            return np.zeros(len(X), dtype=bool)
        X = np.where(recoding.wild(X), np.nan, X) if recoding else X
        return reach.strays(self.predictor.preprocessor.far_values.apply(X), self.clusters.centres)

    def count(self, data: Dataset, labels: Ints) -> Count | None:
        """Any rows with these labels, against the bound. None if they have no groups to compare."""
        count = Count.of(self.bound, data.as_counted or data.groups, labels)
        return count if len(count.names) >= min(2, len(self.schema.group_names)) else None

    def new_probabilities(self, data: Dataset) -> Floats:
        """Each new row's probability of each cluster."""
        return in_doubt(self.predictor.probabilities(data), self.strays(data.X))

    def score_rows(self, data: Dataset, *, grouped: bool) -> Floats:
        """Each row's log density, or for k-means minus its squared distance from the best centre.

        Unless the rows are `grouped`, the density is averaged over the groups.
        """
        if isinstance(self.details, KMeansDetails):
            return -(self.distances(data.X).min(axis=1) ** 2)
        sizes = self.counted_table.sum(axis=1)
        return self.predictor.log_density(data, None if grouped else sizes / sizes.sum())

    def distances(self, X: Floats) -> Floats:
        """For k-means: how far encoded rows are from each centre, with shape (N, K)."""
        predictor, details = self.predictor, self.details
        points, loadings = predictor.preprocessor.points, predictor.preprocessor.basis.loadings
        assert points is not None
        assert isinstance(details, KMeansDetails)
        scales = details.scales[points.columns]
        if (centres := details.centres) is None:
            centres = predictor.prior.gaussian_parts(predictor.components).vector[0]
            centres = centres * loadings.sum(axis=1) / scales
        found: Floats = cdist(points.place(X) / scales, centres)
        return found
