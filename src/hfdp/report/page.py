"""The HTML report: one page that needs no network and runs no script."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import LIBRARY, Note, Terms, word
from hfdp._types import Counts, Ints
from hfdp._version import __version__
from hfdp.explain.comparison import JUDGED_ROWS
from hfdp.explain.explanation import N_BRIEF_REFITS, Explanation
from hfdp.explain.fairness_cost import FairnessCost
from hfdp.explain.row_map import RowMap
from hfdp.report import drawing, heat_map
from hfdp.report.tables import LeastCertain, comparison_table, segment_table
from hfdp.report.verdict import Verdict
from hfdp.results.formatting import floor_text, group_text, rough_text
from hfdp.results.notes import MovedByBound
from hfdp.results.result import Result
from hfdp.results.shown_groups import about_attributes
from hfdp.results.side_by_side import side_by_side
from hfdp.results.stability import Stability
from hfdp.results.summary import Summary

_LEADING_FEATURES = 12
"""The heat map has this many. The others follow at the end of the page."""

_WITH_INTERVALS = 4
_MOST_GROUPS = 12

_SEGMENT_COLOURS = (*drawing.COLOURS[:6], "#7B3294", "#8C510A", "#666666", "#99A81E")


@dataclass(frozen=True)
class Provenance:
    """Where a result came from: the `command` that repeats it, and `notes` on reading its file.

    `terms` are those of the reader, who used the library or the command. `labels` are the longer
    names that a file has for its columns.
    """

    title: str
    command: str
    notes: Sequence[Note] = ()
    terms: Terms = LIBRARY
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Findings:
    """All that there is to show. The last two need the fit's rows."""

    result: Result
    summary: Summary
    stability: Stability | None
    explanation: Explanation | None
    least_certain: LeastCertain | None

    @property
    def cost(self) -> FairnessCost | None:
        return self.explanation.cost if self.explanation else None

    @property
    def segments(self) -> pd.DataFrame:
        descriptions = self.explanation.descriptions if self.explanation else None
        return segment_table(self.result, descriptions, self.stability)

    @property
    def verdict(self) -> Verdict:
        return Verdict.of(self.result, self.stability, self.explanation)


def render(findings: Findings, provenance: Provenance) -> str:
    """The page."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hfdp.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "floor": floor_text,
        "worded": partial(word, terms=provenance.terms),
        "count": "{:,.0f}".format,
        "percent": "{:.1%}".format,
        "rough": rough_text,
        "group": group_text,
        "breakable": _breakable,
        "colour": _segment_colour,
    }
    result, summary, stability = findings.result, findings.summary, findings.stability
    has_draws_of_k = summary.diagnostics is not None and not summary.number_is_given
    is_k_in_doubt = has_draws_of_k or summary.n_clusters_weights
    return environment.get_template("page.html").render(
        **vars(provenance),
        **_of_segments(findings),
        result=result,
        summary=summary,
        bound=result.bound,
        verdict=findings.verdict,
        segments=findings.segments,
        stability=stability if stability and stability.grade else None,
        shares=_share_pictures(result, findings.cost),
        cost=findings.cost,
        about_attributes=about_attributes(summary.attributes, summary.worst_crossing),
        shifted_groups=_largest_groups(result),
        of_k=_count_picture(summary) if is_k_in_doubt else None,
        doubtful=findings.least_certain,
        moved=summary.n_moved_by_bound and MovedByBound(summary.n_moved_by_bound),
        n_brief_refits=N_BRIEF_REFITS,
        judged_rows=JUDGED_ROWS,
        version=__version__,
    )


def _largest_groups(result: Result) -> list[int]:
    """Their positions, in the order in which groups are shown."""
    largest = (-result.counted_table.sum(axis=1)).argsort(kind="stable")[:_MOST_GROUPS]
    return [a for a in result.schema.group_order if a in largest]


def _breakable(name: Any) -> str:
    """A column's name, which a narrow cell may break between its words."""
    from markupsafe import Markup

    return Markup("<wbr>").join(re.split(r"(?<=_)|(?<=[a-z])(?=[A-Z])", str(name)))


def _of_segments(findings: Findings) -> dict[str, Any]:
    """The parts that describe the segments. Without rows, there is only the summary's table."""
    explanation, result = findings.explanation, findings.result
    if explanation is None:
        absent = dict.fromkeys(["profile", "described", "rest", "map", "comparison", "n_profiled"])
        return absent | {"figures": side_by_side(findings.summary.clusters)}
    profile, comparison = explanation.profile, explanation.comparison
    numbers = [part.column.name for part in profile.features if part.having("mean", "median")]
    has_map = result.n_clusters > 1
    return {
        "profile": list(heat_map.lines_of(profile.features[:_LEADING_FEATURES])),
        "rest": list(heat_map.lines_of(profile.features[_LEADING_FEATURES:])),
        "described": explanation.described
        and list(heat_map.lines_of(explanation.described.features)),
        "n_profiled": len(profile.labels),
        "map": _map_picture(RowMap.of(profile), result.numbers) if has_map else None,
        "figures": side_by_side(findings.summary.clusters, numbers[:_WITH_INTERVALS]),
        "comparison": None
        if comparison is None
        else comparison_table(comparison, result.n_clusters),
    }


def _segment_colour(number: int) -> str:
    """It goes by the segment's number, so that it stays the same from one month to the next."""
    return _SEGMENT_COLOURS[number % len(_SEGMENT_COLOURS)]


def _map_picture(rows: RowMap, numbers: Ints) -> str:
    return _picture(5.6, 4.0, partial(_draw_map, rows, numbers))


def _draw_map(rows: RowMap, numbers: Ints, ax: Any) -> None:
    """Each segment's number stands at its middle, so colour is not all that tells them apart."""
    drawing.prepare_axes(ax)
    # Rows with the same values would hide each other.
    jitter = 0.004 * np.ptp(rows.points, axis=0).max() or 0.01
    points = rows.points + jitter * np.random.default_rng(0).normal(size=rows.points.shape)
    colours = [_segment_colour(number) for number in numbers[rows.labels]]
    ax.scatter(*points.T, s=9, c=colours, alpha=0.55, linewidths=0)
    for k in np.unique(rows.labels):
        ring = {"boxstyle": "circle", "fc": "white", "ec": _segment_colour(numbers[k]), "lw": 2}
        middle = np.median(points[rows.labels == k], axis=0)
        ax.text(*middle, numbers[k], ha="center", va="center", weight="bold", bbox=ring)
    across, up = (" and ".join(map(drawing.literal, names)) for names in rows.axes)
    ax.set(xticks=[], yticks=[], xlabel=across and f"mainly {across}", ylabel=up and f"mainly {up}")


def _count_picture(summary: Summary) -> str:
    return _picture(4.3, 2.2, partial(drawing.draw_n_clusters, summary))


def _share_pictures(result: Result, cost: FairnessCost | None) -> list[str]:
    """The groups against the bound, and the same for a fit that ignores them, on one scale."""
    tables: list[tuple[Counts, list[Any]]] = [(result.clusters.table, result.numbers.tolist())]
    if cost is not None:
        other = cost.like_for_like
        tables.append((other.table, [_letter(k) for k in range(other.n_clusters)]))
    lowest = min(np.nanmin(drawing.relative_levels(result, table)) for table, _ in tables)
    lowest = min(lowest, *(result.bound.limits if result.bound.is_ratio else [1]))
    margin = 0.06 * (1 - lowest) + 0.002
    n_groups, count = len(result.shown_groups.names), max(len(names) for _, names in tables)
    height = min(1.1 + 0.1 * min(n_groups, 20) + count * (0.22 + 0.025 * n_groups), 8)

    def draw(table: Counts, names: list[Any], ax: Any) -> None:
        drawing.draw_shares(result, table, names, ax).set_xlim(lowest - margin, 1 + margin)

    return [_picture(4.3, height, partial(draw, *table)) for table in tables]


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
