"""A fitted model's clusters in the user's units, with their uncertainty."""

import math
import textwrap
import warnings
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Message
from hfdp._types import Floats, Ints
from hfdp.inference.mcmc.diagnostics import Diagnostics
from hfdp.results.clusters import ClusterDraws, Clusters, LabelledFigures, Uncertainty
from hfdp.results.formatting import floor_text, group_text, json_ready, number_text, titled
from hfdp.results.lineage import SincePrevious
from hfdp.results.notebook import as_html
from hfdp.results.notes import MovedByBound
from hfdp.results.shown_groups import ShownGroups, about_attributes
from hfdp.results.side_by_side import side_by_side


@dataclass(frozen=True, repr=False)
class Summary:
    """What a fit found. Print it, or read its parts.

    Attributes
    ----------
    clusters : pandas.DataFrame
        One row for each cluster and quantity, with the columns ``cluster``, ``quantity``
        (``"size"``, ``"share"``, ``"centre"`` or ``"level"``), ``name`` (the group, the feature,
        or the feature and the level whose share it is), ``estimate`` (from ``labels_``),
        and the ends ``lower`` and ``upper`` of its interval. With weights there is also
        ``"weight"``, the size with weights that average 1, and all but ``"size"`` are weighted.
    level : float
        The probability of each interval. Without draws, the ends are NaN.
    bound : str
        The bound that was asked for, such as ``"min_parity=0.95"``.
    parity, balance, divergence : float
        What ``labels_`` reaches; with ``protect="each"``, in the worst protected column.
    parity_interval : (float, float) or None
        The interval of that parity.
    n_clusters_probabilities : dict or None
        The share of draws with each number of clusters. The adaptive model's all have its own.
    diagnostics : Diagnostics or None
        Whether the chains agree.
    changes : tuple of str
        What was done to the columns' values before they were clustered.
    bounds_divergence : bool
        Whether `bound` is on the divergence, and not on a ratio.
    n_natural_clusters : int or None
        How many natural clusters the segments are made from. None for k-means.
    nature : str or None
        A sentence on whether the segments are natural clusters or cuts.
    certainty : str or None
        Where the probabilities and intervals come from, if there are intervals.
    n_moved_by_bound : int or None
        For a consensus, how many rows the bound puts outside their likeliest cluster.
    by_fixed_rule : bool
        Whether the draws take the segments' rule, and so their number, as given.
    since_previous : pandas.DataFrame or None
        After a fit with ``previous=``, a row for each segment of either fit: ``rows_before``,
        ``rows``, ``share_before``, ``share``, and a ``change`` of "appeared", "went", "grew",
        "shrank" or "steady".
    attributes : pandas.DataFrame or None
        With ``protect="each"``, every protected ``column``'s ``bound``, ``parity`` and ``balance``.
    worst_crossing : dict or None
        With that too, the ``group`` of crossed values that is least represented in a ``cluster``,
        its ``n_rows`` and its ``parity`` there. That is not promised.
    n_clusters_weights : dict or None
        How plausible each number of segments is, if the adaptive model chose it. It chose the one
        with the most weight.
    number_is_given : bool
        Whether the draws take the number of segments as given.
    names : dict
        The names that `hfdp.revise` gave segments, by their numbers.
    edits : tuple of str
        What `hfdp.revise` did, in its order.
    """

    clusters: pd.DataFrame
    level: float
    bound: str
    parity: float
    balance: float
    divergence: float
    parity_interval: tuple[float, float] | None = None
    n_clusters_probabilities: dict[int, float] | None = None
    diagnostics: Diagnostics | None = None
    changes: tuple[str, ...] = ()
    bounds_divergence: bool = False
    n_natural_clusters: int | None = None
    nature: str | None = None
    certainty: str | None = None
    n_moved_by_bound: int | None = None
    by_fixed_rule: bool = False
    since_previous: pd.DataFrame | None = None
    attributes: pd.DataFrame | None = None
    worst_crossing: dict[str, Any] | None = None
    n_clusters_weights: dict[int, float] | None = None
    number_is_given: bool = False
    names: dict[int, str] = field(default_factory=dict)
    edits: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Give the same in plain lists, numbers and text, as JSON can hold them.

        Returns
        -------
        dict
            The attributes by name, with None for what is not finite. ``"clusters"`` is a list with
            a dictionary for each row.
        """
        fields = asdict(self) | {"clusters": self.clusters.to_dict("records")}
        if self.since_previous is not None:
            fields["since_previous"] = self.since_previous.reset_index().to_dict("records")
        if self.attributes is not None:
            fields["attributes"] = self.attributes.to_dict("records")
        del fields["bounds_divergence"], fields["by_fixed_rule"], fields["number_is_given"]
        return json_ready(fields)

    def __repr__(self) -> str:
        table = self.clusters.assign(
            cluster=[titled(number, self.names) for number in self.clusters["cluster"]],
            name=self.clusters["name"].map(group_text),
        )
        lines = [table.dropna(axis=1, how="all").to_string(index=False, float_format=number_text)]
        if self.parity_interval:
            ends = f"lower and upper are the ends of {self.level:.0%} intervals. {self.certainty}"
            lines += ["", textwrap.fill(ends, 100)]
        lines += [textwrap.fill(line, 100) for line in (*self.changes, *self._conclusions())]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        intervals = [f"The small figures are {self.level:.0%} intervals."]
        notes = [*(intervals if self.parity_interval else []), *self.changes]
        titles = [titled(number, self.names) for number in self.clusters["cluster"].unique()]
        return as_html(self._conclusions(), titles, side_by_side(self.clusters), notes)

    def _conclusions(self) -> list[str]:
        # No figure of cuts comes from the chains, so their agreement would only seem to vouch.
        if self.diagnostics and not (self.by_fixed_rule and self._has_cuts):
            return [*self.findings(), self.diagnostics.verdict]
        return self.findings()

    @property
    def _has_cuts(self) -> bool:
        return (self.n_natural_clusters or math.inf) < self.clusters["cluster"].nunique()

    def findings(self) -> list[str]:
        """Say in words what was reached.

        Returns
        -------
        list of str
            A sentence on the bound; any on the rows that it moved, on whether the segments are
            natural, on edits and on a previous fit; and any on how sure their number is.
        """
        reached = f"parity {floor_text(self.parity)}, balance {floor_text(self.balance)}"
        if self.bounds_divergence:
            reached = f"divergence {self.divergence:.4g}, {reached}"
        lines: list[str] = [
            Message("Asked for {bound}. Reached {reached}.", bound=self.bound, reached=reached)
        ]
        lines += about_attributes(self.attributes, self.worst_crossing)
        if self.n_moved_by_bound:
            lines.append(str(MovedByBound(self.n_moved_by_bound)))
        if self.nature:
            lines.append(self.nature)
        lines += self.edits
        if self.since_previous is not None:
            lines.append(str(SincePrevious(self.since_previous)))
        if self.n_clusters_weights:
            lines.append(f"Weight of each number of segments: {_shares(self.n_clusters_weights)}.")
        # Where the number is a choice, its draws would only seem to confirm it.
        elif self.n_clusters_probabilities and not (self._has_cuts or self.number_is_given):
            shares = _shares(self.n_clusters_probabilities)
            lines.append(f"Share of draws with each number of clusters: {shares}.")
        return lines


def _shares(shares: dict[int, float]) -> str:
    return ", ".join(f"{count}: {share:.0%}" for count, share in shares.items() if share >= 0.005)


def interval_ends(draws: Floats, level: float, *, few: bool) -> Floats:
    """The two ends of a central interval, along the first axis.

    The usual quantiles of a `few` draws lie too far in. Weibull's hold a new one as often as said.
    """
    if draws.size == 0:
        return np.empty((2, *draws.shape[1:]))
    with warnings.catch_warnings():
        # A cluster that no draw has, and the centre of a category, are left without intervals.
        warnings.filterwarnings("ignore", "All-NaN slice")
        probabilities = [(1 - level) / 2, (1 + level) / 2]
        return np.nanquantile(draws, probabilities, axis=0, method="weibull" if few else "linear")


def tabulate(
    groups: ShownGroups,
    clusters: Clusters,
    numbers: Ints,
    uncertainty: Uncertainty | None,
    level: float,
) -> pd.DataFrame:
    """The `clusters` table of a summary."""
    schema = groups.schema
    centred = [j for j, column in enumerate(schema.features) if column.kind != "nominal"]

    def figures(source: ClusterDraws | LabelledFigures) -> list[Floats]:
        sizes, shares, centres = source.quantities(groups)
        return [sizes[:, :, None], shares, centres[:, :, centred]]

    levels = [n / np.maximum(n.sum(axis=1, keepdims=True), 1e-300) for n in clusters.level_counts]
    estimate = ClusterDraws(clusters.table[None], clusters.centres[None])
    values = np.hstack([*(figure[0] for figure in figures(estimate)), *levels])
    ends = np.full((2, *values.shape), np.nan)
    if uncertainty is not None:
        few = uncertainty.as_labelled is not None
        drawn = figures(uncertainty.as_labelled or uncertainty.draws)
        found = np.concatenate([interval_ends(figure, level, few=few) for figure in drawn], axis=2)
        ends[:, :, : found.shape[2]] = found
    rows: list[tuple[str, Any]] = [("size", "rows")]
    if clusters.n_rows is not None:
        rows.append(("weight", "weighted rows"))
        values = np.insert(values, 0, clusters.n_rows, axis=1)
        ends = np.insert(ends, 0, np.nan, axis=2)
    rows += [("share", name) for name in groups.names]
    rows += [("centre", schema.features[j].name) for j in centred]
    for column in schema.features:
        rows += [("level", (column.name, value)) for value in column.levels]
    return pd.DataFrame(
        {
            "cluster": numbers.repeat(len(rows)),
            "quantity": [quantity for quantity, _ in rows] * len(values),
            "name": pd.Series([name for _, name in rows] * len(values), dtype=object),
            "estimate": values.ravel(),
            "lower": ends[0].ravel(),
            "upper": ends[1].ravel(),
        }
    )
