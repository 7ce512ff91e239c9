"""A fitted model's clusters in the user's units, with their uncertainty."""

import math
import textwrap
import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Message
from hfdp._types import Floats
from hfdp.data.schema import TableSchema
from hfdp.inference.mcmc.diagnostics import Diagnostics
from hfdp.results.clusters import ClusterDraws, Clusters
from hfdp.results.formatting import floor_text, group_text, json_ready, number_text


@dataclass(frozen=True, repr=False)
class Summary:
    """What a fit found. Print it, or read its parts.

    Attributes
    ----------
    clusters : pandas.DataFrame
        One row for each cluster and quantity, with the columns ``cluster``, ``quantity``
        (``"size"``, ``"share"``, ``"centre"`` or ``"level"``), ``name`` (the group, the feature,
        or the feature and the level whose share it is), ``estimate`` (from ``labels_``),
        and the ends ``lower`` and ``upper`` of the credible interval.
    level : float
        The probability of each interval. Without draws, the ends are NaN.
    bound : str
        The bound that was asked for, such as ``"min_parity=0.95"``.
    parity, balance, divergence : float
        What ``labels_`` reaches.
    parity_interval : (float, float) or None
        The credible interval of the draws' parity.
    n_clusters_probabilities : dict or None
        The share of draws with each number of clusters.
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

    def to_dict(self) -> dict[str, Any]:
        """Give the same in plain lists, numbers and text, as JSON can hold them.

        Returns
        -------
        dict
            The attributes by name, with None for what is not finite. ``"clusters"`` is a list with
            a dictionary for each row.
        """
        fields = asdict(self) | {"clusters": self.clusters.to_dict("records")}
        del fields["bounds_divergence"]
        return json_ready(fields)

    def __repr__(self) -> str:
        table = self.clusters.assign(name=self.clusters["name"].map(group_text))
        lines = [table.dropna(axis=1, how="all").to_string(index=False, float_format=number_text)]
        if self.parity_interval:
            lines.append(f"\nlower and upper are the ends of {self.level:.0%} credible intervals.")
        lines += [textwrap.fill(line, 100) for line in (*self.changes, *self.findings())]
        if self.diagnostics:
            lines.append(textwrap.fill(self.diagnostics.verdict, 100))
        return "\n".join(lines)

    def findings(self) -> list[str]:
        """Say in words what was reached.

        Returns
        -------
        list of str
            A sentence on the bound, any on whether the segments are natural and, if there are
            draws, one on the number of clusters.
        """
        reached = f"parity {floor_text(self.parity)}, balance {floor_text(self.balance)}"
        if self.bounds_divergence:
            reached = f"divergence {self.divergence:.4g}, {reached}"
        lines: list[str] = [
            Message("Asked for {bound}. Reached {reached}.", bound=self.bound, reached=reached)
        ]
        if self.nature:
            lines.append(self.nature)
        # The number of cuts is a choice, so its draws would only seem to confirm it.
        chosen = (self.n_natural_clusters or math.inf) < self.clusters["cluster"].nunique()
        if self.n_clusters_probabilities and not chosen:
            parts = (
                f"{k}: {p:.0%}" for k, p in self.n_clusters_probabilities.items() if p >= 0.005
            )
            lines.append(f"Share of draws with each number of clusters: {', '.join(parts)}.")
        return lines


def tabulate(
    schema: TableSchema, clusters: Clusters, draws: ClusterDraws | None, level: float
) -> pd.DataFrame:
    """The `clusters` table of a summary."""
    centred = [j for j, column in enumerate(schema.features) if column.kind != "nominal"]

    def stacked(own: ClusterDraws) -> Floats:
        sizes, shares, centres = own.quantities(schema)
        return np.concatenate([sizes[:, :, None], shares, centres[:, :, centred]], axis=2)

    levels = [n / np.maximum(n.sum(axis=1, keepdims=True), 1) for n in clusters.level_counts]
    estimate = ClusterDraws(clusters.table[None], clusters.centres[None])
    values = np.hstack([stacked(estimate)[0], *levels])
    ends = np.full((2, *values.shape), np.nan)
    if draws is not None:
        with warnings.catch_warnings():
            # A cluster that no draw has, and the centre of a category, are left without intervals.
            warnings.filterwarnings("ignore", "All-NaN slice")
            found = np.nanquantile(stacked(draws), [(1 - level) / 2, (1 + level) / 2], axis=0)
        ends[:, :, : found.shape[2]] = found
    rows: list[tuple[str, Any]] = [("size", "rows")]
    rows += [("share", schema.group_names[a]) for a in schema.group_order]
    rows += [("centre", schema.features[j].name) for j in centred]
    rows += [("level", (column.name, own)) for column in schema.features for own in column.levels]
    return pd.DataFrame(
        {
            "cluster": np.repeat(np.arange(len(values)), len(rows)),
            "quantity": [quantity for quantity, _ in rows] * len(values),
            "name": pd.Series([name for _, name in rows] * len(values), dtype=object),
            "estimate": values.ravel(),
            "lower": ends[0].ravel(),
            "upper": ends[1].ravel(),
        }
    )
