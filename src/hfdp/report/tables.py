"""The tables of text that the report and the terminal share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from hfdp._types import Floats, Ints, Mask
from hfdp.results.result import Result
from hfdp.results.stability import Stability

_MOST_ROWS = 5
_SURE = 0.9

_COMPARED: dict[str, tuple[str, Callable[[float], str]]] = {
    "evidence": ("evidence", lambda value: f"{round(value):+,}" if round(value) else "0"),
    "bic": ("BIC", "{:,.0f}".format),
    "entropy": ("entropy", "{:.2f}".format),
    "variance_explained": ("variance explained", "{:.1%}".format),
    "smallest": ("smallest segment", "{:.1%}".format),
    "stability": ("stability", lambda value: f"{np.floor(100 * value + 1e-9) / 100:.2f}"),
    "parity": ("parity", lambda value: f"{np.floor(1000 * value + 1e-9) / 1000:.3f}"),
}


def segment_table(
    result: Result, descriptions: list[str] | None, stability: Stability | None
) -> pd.DataFrame:
    """A line for each segment."""
    columns = {"segment": list(map(str, result.numbers))}
    if descriptions is not None:
        columns["who they are"] = descriptions
    columns["rows"] = [f"{size:,.0f}" for size in result.row_counts]
    shares = result.sizes / result.sizes.sum()
    columns["weighted share" if result.is_weighted else "share"] = list(map(_share_text, shares))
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
    return f"{share:.0%}" if share >= 0.01 else "<1%"


def comparison_table(comparison: pd.DataFrame, in_use: int | None = None) -> pd.DataFrame:
    """A line for each number of segments, with a mark on our choice and on any that is `in_use`."""
    columns = {"segments": list(map(str, comparison.index))}
    for name, (heading, text) in _COMPARED.items():
        if comparison[name].notna().any():
            columns[heading] = ["–" if np.isnan(own) else text(own) for own in comparison[name]]
    marks = pd.DataFrame(
        {
            "this fit": comparison.index == in_use,
            "our choice": comparison["chosen"],
            "out of the bound's reach": comparison["parity"].isna(),
        }
    )
    columns[""] = [", ".join(marks.columns[own]) for own in marks.to_numpy()]
    return pd.DataFrame(columns)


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
