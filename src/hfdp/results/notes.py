"""The warnings and remarks of a fit. A saved model keeps them by class and field name."""

from dataclasses import dataclass
from typing import Any

from hfdp._messages import LeavingOut, Note
from hfdp.data.column_types import EndsGuessed
from hfdp.data.matching import IndexDiffers, IndexInOtherOrder
from hfdp.data.missing_codes import LikelyMissingCodes
from hfdp.data.protected import ExemptNotFound
from hfdp.fairness.bounds import Bound
from hfdp.preprocessing.basis import PrincipalComponentsUsed
from hfdp.preprocessing.far_values import AboutFarValues, FarValuesMoved
from hfdp.preprocessing.recoding import WildValuesSetAside


@dataclass(frozen=True)
class NoGroups(Note):
    template = (
        "No {arg:sensitive_features} were given, so all rows are one group and nothing is being "
        "balanced."
    )


@dataclass(frozen=True)
class OneGroup(Note):
    group: Any
    template = "Only the group {group!r} is counted, so nothing is being balanced."


@dataclass(frozen=True)
class EmptyColumn(Note):
    column: Any
    template = "Column {column!r} has no values, so it plays no part."


@dataclass(frozen=True)
class CensoredColumnIsConstant(Note):
    column: Any
    template = "Censored column {column!r} does not vary within its limits. Check them."


@dataclass(frozen=True)
class EvenSizesUsed(Note):
    n_clusters: int
    template = (
        "The data do not support {arg:n_clusters={n_clusters}} distinct clusters: some would hold "
        "only a few rows. The rows were divided into segments of similar size instead, whose "
        "borders are a matter of convenience. Set {arg:g=1} to allow tiny clusters, or leave "
        "{arg:n_clusters} out to learn the number."
    )


@dataclass(frozen=True)
class MostClustersReached(Note):
    max_clusters: int
    template = (
        "The number of clusters reached {arg:max_clusters={max_clusters}}, and the data may "
        "support more. Raise {arg:max_clusters}, or set {arg:n_clusters} to the number that you "
        "can use."
    )


@dataclass(frozen=True)
class TinyGroupLimitsClusters(Note):
    """`groups` has each tiny group's size, or None where only a sample's is at hand."""

    groups: dict[Any, int | None]
    n_clusters: int
    n_supported: int
    template = (
        "A tiny group holds the number of clusters down to {n_clusters}, because each cluster "
        "needs its share of it. Without the rows of {names}, the data support {n_supported}. Join "
        "it to another group, or exempt it."
    )

    def details(self) -> dict[str, Any]:
        return {"names": _with_sizes(self.groups)}


@dataclass(frozen=True)
class TinyGroupForcesOneCluster(Note):
    groups: dict[Any, int | None]
    template = (
        "A tiny group forces one cluster, because each cluster needs its share of it: {names}. "
        "Join it to another group, or exempt it."
    )

    def details(self) -> dict[str, Any]:
        return {"names": _with_sizes(self.groups)}


@dataclass(frozen=True)
class TinyGroupSetsSizes(TinyGroupForcesOneCluster):
    template = (
        "A tiny group sets the clusters' sizes, because each needs its share of it: {names}. That "
        "puts rows outside their natural cluster. Join it to another group, or exempt it."
    )


@dataclass(frozen=True)
class SmallGroupsLimitClusters(Note):
    n_groups: int
    smallest: int
    n_clusters: int
    template = (
        "There are {n_groups} groups, the smallest of size {smallest:,}, and each cluster needs "
        "its share of every one. That holds the number of clusters down to {n_clusters}. If the "
        "protected column is a number, such as age in years, put it in a few bands; otherwise join "
        "small groups."
    )


def _with_sizes(groups: dict[Any, int | None]) -> str:
    return ", ".join(repr(name) if n is None else f"{name!r} ({n})" for name, n in groups.items())


@dataclass(frozen=True)
class TightBoundLimitsClusters(Note):
    bound: Bound
    n_clusters: int
    template = (
        "{bound} is so tight that, with whole rows, no clustering into more than {n_clusters} was "
        "found. The data may support more under a looser bound."
    )


@dataclass(frozen=True)
class BlindnessLimitsClusters(Note):
    n_clusters: int
    n_supported: int
    template = (
        "No blind rule was found that meets the bound with {n_supported} segments, so there are "
        "{n_clusters}. A looser bound may allow more."
    )


@dataclass(frozen=True)
class BlindSegmentsNotTiny(Note):
    share: float
    template = (
        "So that no segment is tiny just to meet the bound, each was kept to at least {share:.1%} "
        "of the rows, unless it is a smaller natural cluster. {arg:min_cluster_size} changes that."
    )


@dataclass(frozen=True)
class ColumnGivesGroupAway(Note):
    column: Any
    template = (
        "Column {column!r} gives a group away, so a rule that uses it is blind only in name. For "
        "one that is not, {way}."
    )

    def details(self) -> dict[str, Any]:
        return {"way": LeavingOut(self.column)}


@dataclass(frozen=True)
class RoundingLowersParity(Note):
    parity: float
    template = (
        "{arg:min_parity=1} rounds each count to whole rows, which here leaves a parity of only "
        "{parity:.3f}. To guarantee a figure, ask for one below 1, such as {arg:min_parity=0.95}."
    )


@dataclass(frozen=True)
class RuleMissesBound(Note):
    """The rule for new rows, on the rows of the fit: the `figure` that it reaches in a `measure`.

    The `cause` is "ties", "weights" or "borders".
    """

    measure: str
    figure: float
    cause: str
    template = (
        "The labels meet the bound, but predict gives the same rows {reached}, because {reason}. "
        "To keep the bound on new rows, place them together with {arg:fair=True}."
    )

    def details(self) -> dict[str, Any]:
        reached = f"a {self.measure} of {self.figure:.3f}"
        if self.measure == "size":
            reached = f"a cluster of size {self.figure:,.0f}"
        reasons = {
            "ties": "it cannot divide identical rows between clusters as the fit did",
            "weights": "it does not look at a row's weight as the fit did",
            "borders": "it cannot follow the fit in every row near a border",
        }
        return {"reached": reached, "reason": reasons[self.cause]}


@dataclass(frozen=True)
class FewRowsDominate(AboutFarValues):
    """`counts` has, for each column, how many values hold most of its variance."""

    template = (
        "A few values lie so far from all others that they decide the distances ({where}). k-means "
        "may spend its clusters on them. Check them, take a logarithm, or use HFDP, as with "
        "{arg:method='em'}."
    )


@dataclass(frozen=True)
class FullCovariances(Note):
    template = "Numeric columns may be correlated within a cluster ({arg:covariance_type='full'})."


@dataclass(frozen=True)
class DiagonalCovariances(Note):
    template = (
        "Numeric columns were taken as independent within a cluster ({arg:covariance_type='diag'})."
    )


@dataclass(frozen=True)
class PoorMixing(Note):
    verdict: str
    template = "{verdict}"


@dataclass(frozen=True)
class MovedByBound(Note):
    n_rows: int
    template = "To meet the bound, {rows} outside {their} likeliest cluster."

    def details(self) -> dict[str, Any]:
        if self.n_rows == 1:
            return {"rows": "1 row is", "their": "its"}
        return {"rows": f"{self.n_rows:,} rows are", "their": "their"}


@dataclass(frozen=True)
class CertaintyOfDraws(Note):
    template = (
        "They are of the posterior's clusters, which overlap, so they can lie beside the figures "
        "for the rows as labelled. {arg:estimate='consensus'} gives labels that they belong to."
    )


@dataclass(frozen=True)
class CertaintyOfRules(Note):
    template = (
        "They show how each figure varies with the borders that the posterior allows. A row's "
        "probability is the share of the posterior's fair clusterings that put it there."
    )


@dataclass(frozen=True)
class CertaintyOfFixedRule(Note):
    template = (
        "They show how each figure varies with the borders that resamples give. A row's "
        "probability is the share of fair clusterings that put it there, given these clusters."
    )


@dataclass(frozen=True)
class CertaintyOfCuts(Note):
    template = (
        "They show how each figure varies with the borders that resamples give. A row's "
        "probability is the share of those that put it in its segment."
    )


@dataclass(frozen=True)
class FoundOnSample(Note):
    n_sampled: int
    n_rows: int
    template = (
        "The clusters were found on a sample of {n_sampled:,} rows, which can miss a very small "
        "one. All {n_rows:,} rows were then placed, and the bound holds for all of them."
    )


@dataclass(frozen=True)
class FlagsWouldHelp(Note):
    """From the command, which knows the protected columns as they were in the file."""

    flags: str
    effect: str
    template = "To make the groups large enough, add {flags}. That {effect}."


@dataclass(frozen=True)
class RowsShareIdentifier(Note):
    """From the command, which sees the columns that are no features."""

    column: str
    n_values: int
    n_rows: int
    template = (
        "Column {column!r} has only {n_values:,} different values in {n_rows:,} rows, so rows may "
        "not be people. The bound counts rows, and one person's can get different segments. To "
        "segment people, make one row for each."
    )


@dataclass(frozen=True)
class SavedText(Note):
    """A warning from a file of format 1, which kept only the words."""

    text: str
    template = "{text}"


BOUND_LIMITS = (
    BlindnessLimitsClusters,
    SmallGroupsLimitClusters,
    TightBoundLimitsClusters,
    TinyGroupForcesOneCluster,
    TinyGroupLimitsClusters,
)
"""The warnings that the bound, and not the data, decided the number of clusters."""

SAVED_NOTES: tuple[type[Note], ...] = (
    BlindnessLimitsClusters,
    CensoredColumnIsConstant,
    ColumnGivesGroupAway,
    EmptyColumn,
    EndsGuessed,
    EvenSizesUsed,
    ExemptNotFound,
    FarValuesMoved,
    FewRowsDominate,
    FlagsWouldHelp,
    IndexDiffers,
    IndexInOtherOrder,
    LikelyMissingCodes,
    MostClustersReached,
    PrincipalComponentsUsed,
    RoundingLowersParity,
    RowsShareIdentifier,
    RuleMissesBound,
    SavedText,
    SmallGroupsLimitClusters,
    TightBoundLimitsClusters,
    TinyGroupForcesOneCluster,
    TinyGroupLimitsClusters,
    TinyGroupSetsSizes,
    WildValuesSetAside,
)
"""Those that `Result.notes` may hold. The others are worked out when they are asked for."""
