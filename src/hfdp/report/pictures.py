"""The report's pictures, each as the address of an image in which nothing can run."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from string import ascii_uppercase
from typing import Any

import numpy as np

from hfdp._types import Counts, Ints
from hfdp.explain.fairness_cost import FairnessCost
from hfdp.explain.row_map import RowMap
from hfdp.report import drawing
from hfdp.results.result import Result
from hfdp.results.summary import Summary

_SEGMENT_COLOURS = (*drawing.COLOURS[:6], "#7B3294", "#8C510A", "#666666", "#99A81E")


def segment_colour(number: int) -> str:
    """It goes by the segment's number, so that it stays the same from one month to the next."""
    return _SEGMENT_COLOURS[number % len(_SEGMENT_COLOURS)]


def map_picture(rows: RowMap, numbers: Ints) -> str:
    return _picture(5.6, 4.0, partial(_draw_map, rows, numbers))


def _draw_map(rows: RowMap, numbers: Ints, ax: Any) -> None:
    """Each segment's number stands at its middle, so colour is not all that tells them apart."""
    drawing.prepare_axes(ax)
    # Rows with the same values would hide each other.
    jitter = 0.004 * np.ptp(rows.points, axis=0).max() or 0.01
    points = rows.points + jitter * np.random.default_rng(0).normal(size=rows.points.shape)
    colours = [segment_colour(number) for number in numbers[rows.labels]]
    ax.scatter(*points.T, s=9, c=colours, alpha=0.55, linewidths=0)
    for k in np.unique(rows.labels):
        ring = {"boxstyle": "circle", "fc": "white", "ec": segment_colour(numbers[k]), "lw": 2}
        middle = np.median(points[rows.labels == k], axis=0)
        ax.text(*middle, numbers[k], ha="center", va="center", weight="bold", bbox=ring)
    across, up = (" and ".join(map(drawing.literal, names)) for names in rows.axes)
    ax.set(xticks=[], yticks=[], xlabel=across and f"mainly {across}", ylabel=up and f"mainly {up}")


def count_picture(summary: Summary) -> str:
    return _picture(4.3, 2.2, partial(drawing.draw_n_clusters, summary))


def share_pictures(result: Result, cost: FairnessCost | None) -> list[str]:
    """The groups against the bound, and the same for a fit that ignores them, on one scale."""
    tables: list[tuple[Counts, list[Any]]] = [(result.clusters.table, result.numbers.tolist())]
    if cost is not None:
        blind = cost.blind[0]
        tables.append((blind.table, [_letter(k) for k in range(blind.n_clusters)]))
    lowest = min(np.nanmin(drawing.relative_levels(result, table)) for table, _ in tables)
    lowest = min(lowest, *(result.bound.limits if result.bound.is_ratio else [1]))
    margin = 0.06 * (1 - lowest) + 0.002
    n_groups, count = len(result.shown_groups.names), max(len(names) for _, names in tables)
    height = min(1.1 + 0.1 * min(n_groups, 20) + count * (0.22 + 0.025 * n_groups), 8)

    def draw(table: Counts, names: list[Any], ax: Any) -> None:
        drawing.draw_shares(result, table, names, ax).set_xlim(lowest - margin, 1 + margin)

    return [_picture(4.3, height, partial(draw, *own)) for own in tables]


def _letter(k: int) -> str:
    return ascii_uppercase[k % 26] + (str(k // 26) if k >= 26 else "")


def _picture(width: float, height: float, draw: Callable[[Any], Any]) -> str:
    import matplotlib

    # The reader's browser sets the text, so it may have letters that Matplotlib's font lacks.
    settings = {
        "svg.fonttype": "none",
        "svg.hashsalt": "hfdp",
        "font.size": 9.5,
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not|constrained_layout")
        figure, image = drawing.new_figure(width, height), io.BytesIO()
        draw(figure.add_subplot())
        figure.savefig(
            image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
        )
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
