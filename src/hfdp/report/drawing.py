"""Draw results on Matplotlib axes. Groups differ in shape as well as in colour."""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from hfdp._messages import shorten
from hfdp._types import Counts
from hfdp.results.formatting import group_text, number_text, titled
from hfdp.results.result import Result
from hfdp.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv"
_MOST_NAMED = 20


def new_figure(width: float, height: float) -> "Figure":
    """A figure that needs no window and leaves pyplot's state alone."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def prepare_axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: Any) -> str:
    """A user's text, which Matplotlib would otherwise read as mathematics between dollar signs."""
    return shorten("".join(filter(str.isprintable, group_text(name))), 32).replace("$", r"\$")


def _clusters_down(ax: "Axes", names: Sequence[Any]) -> None:
    places = range(0, len(names), 1 + len(names) // 30)
    ax.set(ylim=(len(names) - 0.5, -0.5), ylabel="segment")
    ax.set_yticks(
        places, [literal(textwrap.shorten(str(names[at]), 22, placeholder="…")) for at in places]
    )


def relative_levels(result: Result, table: Counts) -> Counts:
    """Each group's rate in each cluster over the highest there; under `min_balance`, its count."""
    return result.shown_groups.relative_levels(table)


def draw_shares(
    result: Result, table: Counts, segments: Sequence[Any], ax: "Axes | None"
) -> "Axes":
    """`plot_shares` for any table of the model's groups, whose `segments` have these names."""
    ax = prepare_axes(ax)
    bound, names = result.bound, result.shown_groups.names
    rates = relative_levels(result, table)
    offsets = np.linspace(-0.3, 0.3, len(names) + 2)[1:-1]
    for k in range(1, rates.shape[1], 2):
        ax.axhspan(k - 0.5, k + 0.5, color="#f3f3f3", linewidth=0, zorder=0)
    handles = [
        ax.plot(
            rates[at],
            np.arange(rates.shape[1]) + offsets[at],
            _MARKERS[at % 5],
            ms=5,
            color=COLOURS[at % 7],
        )[0]
        for at in range(len(names))
    ]
    labels = list(map(literal, names))
    if len(names) > _MOST_NAMED:
        handles, labels = [], []
    limits = sorted(set(bound.limits) - {0}) if bound.is_ratio else []
    for limit, dashes in zip(limits, cycle(["--", ":", "-."])):
        handles.append(ax.axvline(limit, color="#333333", linestyle=dashes, linewidth=1))
        labels.append(f"bound, {limit:g}")
    ax.set_xlabel(f"group's {bound.compares} relative to the highest in the segment", loc="right")
    _clusters_down(ax, segments)
    columns = 3 if max(map(len, labels), default=0) <= 12 else 2
    ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(-0.1, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=0.8,
        handletextpad=0.3,
    )
    return ax


def draw_centres(summary: Summary, feature: Any, ax: "Axes | None") -> "Axes":
    """`plot_centres` from a summary that is at hand."""
    centres = summary.clusters[summary.clusters["quantity"] == "centre"]
    rows = centres[centres["name"] == feature]
    if rows.empty:
        raise ValueError(
            f"feature must be one of {centres['name'].unique().tolist()}, not {feature!r}."
        )
    ax = prepare_axes(ax)
    places = np.arange(len(rows))
    ax.hlines(places, rows["lower"], rows["upper"], color=COLOURS[5], linewidth=4)
    ax.plot(rows["estimate"], places, "o", color=COLOURS[0], ms=5)
    ax.set_xlabel(f"mean {literal(feature)}")
    ax.locator_params(axis="x", nbins=4)
    ax.xaxis.set_major_formatter(lambda value, _: number_text(value))
    _clusters_down(ax, [titled(number, summary.names) for number in rows["cluster"]])
    return ax


def draw_n_clusters(summary: Summary, ax: "Axes | None") -> "Axes":
    """`plot_n_clusters` from a summary that is at hand."""
    weights = summary.n_clusters_weights
    shares = summary.n_clusters_probabilities
    if weights:
        shares = {count: weight for count, weight in weights.items() if weight >= 0.005}
    if shares is None:
        raise ValueError("There are no draws to plot. Fit with method='gibbs'.")
    ax, counts = prepare_axes(ax), range(max(min(shares) - 2, 1), max(shares) + 3)
    bars = ax.bar(list(shares), list(shares.values()), color=COLOURS[0], width=0.7)
    ax.bar_label(bars, [f"{share:.0%}" if share >= 0.005 else "<1%" for share in shares.values()])
    ax.set(
        xticks=counts, xlim=(counts[0] - 0.5, counts[-1] + 0.5), ylim=(0, 1.12), yticks=[0, 0.5, 1]
    )
    ax.set(xlabel="number of clusters", ylabel="weight" if weights else "share of draws")
    return ax
