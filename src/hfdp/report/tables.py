"""The tables of text that the report and the terminal share."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import starmap
from typing import Self

import numpy as np
import pandas as pd

from hfdp._types import Floats, Ints, Mask
from hfdp.explain.estimates import Estimates
from hfdp.explain.influence import Influence
from hfdp.explain.outcomes import Outcome
from hfdp.explain.profile import Profile
from hfdp.report.takeaways import Headline
from hfdp.results.formatting import in_a_sentence, rough_text
from hfdp.results.result import Result
from hfdp.results.side_by_side import Row
from hfdp.results.stability import Stability

_MOST_ROWS = 5
_SURE = 0.9

COMPARED: dict[str, tuple[str, Callable[[float], str]]] = {
    "evidence": ("evidence", lambda value: f"{round(value):+,}" if round(value) else "0"),
    "bic": ("BIC", "{:,.0f}".format),
    "entropy": ("entropy", "{:.2f}".format),
    "variance_explained": ("variance explained", "{:.1%}".format),
    "smallest": ("smallest segment", "{:.1%}".format),
    "stability": ("stability", lambda value: f"{np.floor(100 * value + 1e-9) / 100:.2f}"),
    "parity": ("parity", lambda value: f"{np.floor(1000 * value + 1e-9) / 1000:.3f}"),
}


def segment_table(
    result: Result,
    descriptions: list[str] | None,
    headlines: list[Headline],
    stability: Stability | None,
) -> pd.DataFrame:
    """A line for each segment."""
    columns = {"segment": list(map(str, result.numbers))}
    if result.names:
        columns["name"] = [result.names.get(number, "") for number in result.numbers.tolist()]
    if descriptions is not None:
        columns["who they are"] = descriptions
    columns["rows"] = [f"{size:,.0f}" for size in result.row_counts]
    shares = result.sizes / result.sizes.sum()
    columns["weighted share" if result.is_weighted else "share"] = list(map(_share_text, shares))
    columns |= {heading: list(map(_share_text, values)) for _, heading, values in headlines}
    if stability is not None and stability.grade:
        pairs = zip(stability.clusters, stability.cluster_grades, strict=True)
        columns["stability"] = [f"{index:.2f} {grade}" for index, grade in pairs]
    if result.since_previous is not None:
        changes = result.since_previous.loc[result.numbers]
        pairs = zip(changes["change"], map(_share_text, changes["share_before"]), strict=True)
        columns["change"] = [
            own if own in ("appeared", "steady") else f"{own} from {was}" for own, was in pairs
        ]
    return pd.DataFrame(columns)


def _share_text(share: float) -> str:
    return "–" if np.isnan(share) else "<1%" if 0 < share < 0.01 else f"{share:.0%}"


def comparison_table(comparison: pd.DataFrame, result: Result | None = None) -> pd.DataFrame:
    """A line for each number of segments, with a mark on our choice and on that of any `result`."""
    columns = {"segments": list(map(str, comparison.index))}
    for name, (heading, text) in COMPARED.items():
        if comparison[name].notna().any():
            columns[heading] = ["–" if np.isnan(own) else text(own) for own in comparison[name]]
    in_use = result and result.unrevised.n_clusters
    marks = pd.DataFrame(
        {
            "before the revision" if result and result.is_redrawn else "this fit": (
                comparison.index == in_use
            ),
            "our choice": comparison["chosen"],
            "out of the bound's reach": comparison["parity"].isna(),
        }
    )
    columns[""] = [", ".join(marks.columns[own]) for own in marks.to_numpy()]
    return pd.DataFrame(columns)


def influence_title(influence: Influence, profile: Profile) -> str:
    """A column's title, or the first few of a block's."""
    titles = {feature.column.name: feature.title for feature in profile.features}
    named, n_more = [titles[name] for name in influence.columns[:3]], len(influence.columns) - 3
    return in_a_sentence(named + [f"{n_more} more"] * (n_more > 0))


def outcome_rows(outcome: Outcome) -> list[Row]:
    """One for all rows, and one for each group. Each has a cell for each segment, and for all."""
    among = outcome.overall.values

    def text(value: float) -> str:
        if np.isnan(value):
            return "–"
        return f"{value:.0%}" if outcome.item.is_share else rough_text(value, among)

    def row(label: str, found: Estimates) -> Row:
        ends = zip(found.lower, found.upper, strict=True)
        intervals = ["" if np.isnan(low) else f"{text(low)} to {text(high)}" for low, high in ends]
        return Row(label, list(map(text, found.values)), intervals)

    return [row("all rows", outcome.overall), *starmap(row, outcome.by_group.items())]


@dataclass(frozen=True)
class LeastCertain:
    """Where the least certain rows are and their two likeliest segments, but none of their values.

    `sure` is the share of all rows that have a probability of 90% or more.
    """

    rows: list[list[str]]
    sure: float

    @classmethod
    def of(
        cls,
        numbers: Ints,
        labels: Ints,
        membership: Floats,
        moved: Mask | None,
        where: Callable[[int], str],
    ) -> Self:
        own, rows = membership[np.arange(len(labels)), labels], []
        for row in np.argsort(own, kind="stable")[:_MOST_ROWS]:
            if own[row] < 0.995:
                others = np.where(np.arange(len(numbers)) == labels[row], -1, membership[row])
                both = (labels[row], others.argmax())
                chances = [f"{numbers[k]} ({membership[row, k]:.0%})" for k in both]
                if moved is not None and moved[row]:
                    chances[0] += ", moved"
                rows.append([where(row), *chances])
        return cls(rows, float((own >= _SURE).mean()))
