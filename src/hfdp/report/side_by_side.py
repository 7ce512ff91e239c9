"""A summary as text, with the clusters side by side."""

from typing import Any, NamedTuple

from hfdp.results.formatting import group_text, number_text
from hfdp.results.stability import Stability
from hfdp.results.summary import Summary


class Row(NamedTuple):
    """One quantity: its text for each cluster, and an interval or grade, which may be empty."""

    label: str
    cells: list[str]
    intervals: list[str]


def side_by_side(summary: Summary, kinds: dict[Any, str], stability: Stability | None) -> list[Row]:
    """Sizes, group shares, the means of numbers and the commonest levels of categories.

    Any stability comes last.
    """
    frame, rows = summary.clusters, []
    text: Any
    width = len(frame) // frame["cluster"].nunique()
    values = frame[["estimate", "lower", "upper"]].to_numpy().reshape(-1, width, 3)
    quantities = list(frame[["quantity", "name"]][:width].itertuples(index=False))
    for j, (quantity, name) in enumerate(quantities):
        if quantity == "size":
            label, text = "rows", "{:,.0f}".format
        elif quantity == "share":
            label, text = group_text(name), "{:.1%}".format
        elif quantity == "centre" and kinds[name] in ("numeric", "censored"):
            label, text = f"mean {name}", number_text
        else:
            continue
        ends = [
            f"{text(low)} to {text(high)}" if low <= high else "" for low, high in values[:, j, 1:]
        ]
        rows.append(Row(label, list(map(text, values[:, j, 0])), ends))
    for feature in kinds:
        own = [j for j, (q, name) in enumerate(quantities) if q == "level" and name[0] == feature]
        if own:
            shares = values[:, own, 0]
            levels = [_level_text(quantities[own[best]][1][1]) for best in shares.argmax(axis=1)]
            cells = [
                f"{level} {share:.0%}"
                for level, share in zip(levels, shares.max(axis=1), strict=True)
            ]
            rows.append(Row(f"usual {feature}", cells, [""] * len(cells)))
    if stability and stability.grade:
        indices = [f"{index:.2f}" for index in stability.clusters]
        rows.append(Row("stability", indices, stability.cluster_grades))
    return rows


def _level_text(level: float | str) -> str:
    return f"{level:g}" if isinstance(level, float) else shorten(level, 22)


def shorten(text: str, most: int) -> str:
    """Text of at most `most` characters."""
    return text if len(text) <= most else f"{text[: most - 1]}…"
