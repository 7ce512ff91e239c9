"""The HTML report: one page that needs no network and runs no script."""

from functools import partial
from typing import Any

import numpy as np

from hfdp._types import Counts, Ints
from hfdp._version import __version__
from hfdp.explain.comparison import JUDGED_ROWS
from hfdp.explain.estimates import FEWEST_SHOWN
from hfdp.explain.explanation import N_BRIEF_REFITS
from hfdp.explain.fairness_cost import FairnessCost
from hfdp.explain.row_map import RowMap
from hfdp.report import drawing, heat_map
from hfdp.report.findings import Findings, Provenance
from hfdp.report.markup import picture, template
from hfdp.report.tables import comparison_table, influence_title, outcome_rows
from hfdp.report.takeaways import contrast_texts
from hfdp.results.formatting import lettered
from hfdp.results.result import Result
from hfdp.results.shown_groups import about_attributes
from hfdp.results.side_by_side import side_by_side
from hfdp.results.summary import Summary

_MOST_INFLUENCES = 12
_WITH_INTERVALS = 4
_MOST_GROUPS = 12

_SEGMENT_COLOURS = (*drawing.COLOURS[:6], "#7B3294", "#8C510A", "#666666", "#99A81E")


def render(findings: Findings, provenance: Provenance) -> str:
    """The page."""
    filters = {
        "colour": _segment_colour,
        "outcome_rows": outcome_rows,
        "contrast_texts": contrast_texts,
    }
    result, summary, stability = findings.result, findings.summary, findings.stability
    has_draws_of_k = summary.diagnostics is not None and not summary.number_is_given
    is_k_in_doubt = has_draws_of_k or summary.n_clusters_weights
    return template("page.html", provenance.terms, filters).render(
        **vars(provenance),
        **_of_segments(findings),
        heading=findings.heading(provenance.title),
        takeaways=findings.takeaways.all,
        fewest_shown=FEWEST_SHOWN,
        result=result,
        summary=summary,
        bound=result.bound,
        verdict=findings.verdict,
        answers=findings.verdict.answers,
        segments=findings.segments,
        stability=stability if stability and stability.grade else None,
        shares=_share_pictures(result, findings.cost),
        cost=findings.cost,
        about_attributes=about_attributes(summary.attributes, summary.worst_crossing),
        shifted_groups=_largest_groups(result),
        of_k=_count_picture(summary) if is_k_in_doubt else None,
        doubtful=findings.least_certain,
        n_brief_refits=N_BRIEF_REFITS,
        judged_rows=JUDGED_ROWS,
        version=__version__,
    )


def _largest_groups(result: Result) -> list[int]:
    """Their positions, in the order in which groups are shown."""
    largest = (-result.counted_table.sum(axis=1)).argsort(kind="stable")[:_MOST_GROUPS]
    return [a for a in result.schema.group_order if a in largest]


def _of_segments(findings: Findings) -> dict[str, Any]:
    """The parts that describe the segments. Without rows, there is only the summary's table."""
    explanation, result = findings.explanation, findings.result
    if explanation is None:
        absent = dict.fromkeys(["profile", "outcomes", "moved", "comparison"])
        return absent | {"figures": side_by_side(findings.summary.clusters)}
    profile, comparison, described = (
        explanation.profile,
        explanation.comparison,
        explanation.described,
    )
    numbers = [part.column.name for part in profile.features if part.having("mean", "median")]
    influences = explanation.influences
    return {
        "leading": heat_map.leading_lines(explanation),
        "leading_described": heat_map.described_lines(explanation),
        "profile": heat_map.all_lines(profile),
        "described": described and heat_map.all_lines(described),
        "n_profiled": len(profile.labels),
        "influences": [
            (influence_title(one, profile), one) for one in influences[:_MOST_INFLUENCES]
        ],
        "other_influences": influences[_MOST_INFLUENCES:],
        "outcomes": explanation.outcomes,
        "moved": explanation.moved,
        "map": _map_picture(RowMap.of(profile), result.numbers) if result.n_clusters > 1 else None,
        "figures": side_by_side(findings.summary.clusters, numbers[:_WITH_INTERVALS]),
        "comparison": None if comparison is None else comparison_table(comparison, result),
    }


def _segment_colour(number: int) -> str:
    """It goes by the segment's number, so that it stays the same from one month to the next."""
    return _SEGMENT_COLOURS[number % len(_SEGMENT_COLOURS)]


def _map_picture(rows: RowMap, numbers: Ints) -> str:
    return picture(5.6, 4.0, partial(_draw_map, rows, numbers))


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
    return picture(4.3, 2.2, partial(drawing.draw_n_clusters, summary))


def _share_pictures(result: Result, cost: FairnessCost | None) -> list[str]:
    """The groups against the bound, and the same for a fit that ignores them, on one scale."""
    tables: list[tuple[Counts, list[Any]]] = [(result.clusters.table, result.titles)]
    if cost is not None:
        other = cost.like_for_like
        tables.append((other.table, list(map(lettered, range(other.n_clusters)))))
    lowest = min(np.nanmin(drawing.relative_levels(result, table)) for table, _ in tables)
    lowest = min(lowest, *(result.bound.limits if result.bound.is_ratio else [1]))
    margin = 0.06 * (1 - lowest) + 0.002
    n_groups, count = len(result.shown_groups.names), max(len(names) for _, names in tables)
    height = min(1.1 + 0.1 * min(n_groups, 20) + count * (0.22 + 0.025 * n_groups), 8)

    def draw(table: Counts, names: list[Any], ax: Any) -> None:
        drawing.draw_shares(result, table, names, ax).set_xlim(lowest - margin, 1 + margin)

    return [picture(4.3, height, partial(draw, *table)) for table in tables]
