"""The HTML report: one page that needs no network and runs no script."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from hfdp._messages import LIBRARY, Note, Terms, word
from hfdp._version import __version__
from hfdp.explain.comparison import JUDGED_ROWS
from hfdp.explain.explanation import N_BRIEF_REFITS, Explanation
from hfdp.explain.fairness_cost import FairnessCost
from hfdp.explain.row_map import RowMap
from hfdp.report import heat_map, pictures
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
        "colour": pictures.segment_colour,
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
        shares=pictures.share_pictures(result, findings.cost),
        cost=findings.cost,
        about_attributes=about_attributes(summary.attributes, summary.worst_crossing),
        shifted_groups=_largest_groups(result),
        of_k=pictures.count_picture(summary) if is_k_in_doubt else None,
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
        "map": pictures.map_picture(RowMap.of(profile), result.numbers) if has_map else None,
        "figures": side_by_side(findings.summary.clusters, numbers[:_WITH_INTERVALS]),
        "comparison": None
        if comparison is None
        else comparison_table(comparison, result.n_clusters),
    }
