"""A fitted model's clusters in the user's units, with their uncertainty."""

import textwrap
import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp._types import Counts, Floats
from hfdp.estimators.inputs import Layout
from hfdp.fairness import measures
from hfdp.fairness.groups import sorted_positions
from hfdp.inference.diagnostics import Diagnostics


@dataclass(frozen=True)
class Profile:
    """Tables (draw, strata, K) and centres (draw, K, d). An estimate is a single draw."""

    tables: Counts
    centres: Floats

    def quantities(self, layout: Layout) -> tuple[Floats, Floats, Floats]:
        """Sizes (draw, K), shares (draw, K, r) of the counted rows by sorted group, and centres."""
        counts = self.tables.transpose(0, 2, 1)
        counted = counts[:, :, sorted_positions(layout.group_names)]
        totals = counted.sum(axis=2, keepdims=True)
        return (
            counts.sum(axis=2).round(),
            counted / np.where(totals > 0, totals, np.nan),
            self.centres,
        )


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
    n_clusters_probabilities : dict or None
    diagnostics : Diagnostics or None
    """

    clusters: pd.DataFrame
    level: float
    bound: str
    parity: float
    balance: float
    divergence: float
    parity_interval: tuple[float, float] | None
    n_clusters_probabilities: dict[int, float] | None
    diagnostics: Diagnostics | None

    def to_dict(self) -> dict[str, Any]:
        """The same in plain lists, numbers and text, with None for what is not finite."""
        return plain(asdict(self) | {"clusters": self.clusters.to_dict("records")})

    def __repr__(self) -> str:
        table = self.clusters.assign(name=self.clusters["name"].map(group_text))
        lines = [table.dropna(axis=1, how="all").to_string(index=False, float_format=number_text)]
        if self.parity_interval:
            lines.append(f"\nlower and upper are the ends of {self.level:.0%} credible intervals.")
        lines += [textwrap.fill(line, 100) for line in self.findings()]
        if self.diagnostics:
            lines.append(textwrap.fill(self.diagnostics.verdict, 100))
        return "\n".join(lines)

    def findings(self) -> list[str]:
        """Sentences on the bound and on the number of clusters."""
        reached = f"parity {floor_text(self.parity)}, balance {floor_text(self.balance)}"
        if self.bound.startswith("epsilon"):
            reached = f"divergence {self.divergence:.4g}, {reached}"
        lines = [f"Asked for {self.bound}. Reached {reached}."]
        if self.n_clusters_probabilities:
            parts = (
                f"{k}: {p:.0%}" for k, p in self.n_clusters_probabilities.items() if p >= 0.005
            )
            lines.append(f"Share of draws with each number of clusters: {', '.join(parts)}.")
        return lines


def tabulate(
    layout: Layout,
    estimate: Profile,
    level_counts: tuple[Floats, ...],
    draws: Profile | None,
    level: float,
) -> pd.DataFrame:
    """The `clusters` table of a summary."""
    centred = [j for j, column in enumerate(layout.features) if column.kind != "nominal"]

    def stacked(profile: Profile) -> Floats:
        sizes, shares, centres = profile.quantities(layout)
        return np.concatenate([sizes[:, :, None], shares, centres[:, :, centred]], axis=2)

    levels = [n / np.maximum(n.sum(axis=1, keepdims=True), 1) for n in level_counts]
    values = np.hstack([stacked(estimate)[0], *levels])
    ends = np.full((2, *values.shape), np.nan)
    if draws is not None:
        with warnings.catch_warnings():
            # A cluster that no draw has, and the centre of a category, are left without intervals.
            warnings.filterwarnings("ignore", "All-NaN slice")
            found = np.nanquantile(stacked(draws), [(1 - level) / 2, (1 + level) / 2], axis=0)
        ends[:, :, : found.shape[2]] = found
    rows: list[tuple[str, Any]] = [("size", "rows")]
    rows += [("share", layout.group_names[a]) for a in sorted_positions(layout.group_names)]
    rows += [("centre", layout.features[j].name) for j in centred]
    rows += [("level", (column.name, own)) for column in layout.features for own in column.levels]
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


def fairness_of(table: Counts) -> tuple[float, float, float]:
    """Parity, balance and divergence."""
    return measures.parity(table), measures.balance(table), measures.divergence(table)


def group_text(name: Any) -> str:
    """A group's name, with those of crossed columns joined."""
    return " & ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def number_text(value: float) -> str:
    """Four significant digits, or a whole number with separators."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.4g}"


def floor_text(value: float) -> str:
    """Four decimals, rounded down so that fairness is never overstated."""
    return f"{np.floor(value * 1e4 + 1e-9) / 1e4:.4f}"


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
