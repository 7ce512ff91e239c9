"""A summary's table as text, with the clusters side by side."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from hfdp._messages import shorten
from hfdp._types import Floats
from hfdp.results.formatting import group_text, level_text, number_text


class Row(NamedTuple):
    """One quantity: its text for each cluster, and small print for each, such as an interval."""

    label: str
    cells: list[str]
    small_print: list[str]


def side_by_side(clusters: pd.DataFrame, features: Sequence[Any] | None = None) -> list[Row]:
    """Sizes, group shares, the means of numbers and the commonest levels of categories.

    `features` are those to show, in their order. By default all are.
    """
    width = len(clusters) // clusters["cluster"].nunique()
    values = clusters[["estimate", "lower", "upper"]].to_numpy().reshape(-1, width, 3)
    rows, means, levels = [], {}, dict[Any, dict[int, Any]]()
    for j, (quantity, name) in enumerate(clusters[["quantity", "name"]][:width].to_numpy()):
        if quantity in ("size", "weight"):
            rows.append(_with_intervals(name, "{:,.0f}".format, values[:, j]))
        elif quantity == "share":
            rows.append(_with_intervals(group_text(name), "{:.1%}".format, values[:, j]))
        elif quantity == "centre":
            means[name] = _with_intervals(f"mean {name}", number_text, values[:, j])
        else:
            levels.setdefault(name[0], {})[j] = name[1]
    for name in means | levels if features is None else features:
        if name in levels:
            cells = list(_usual(list(levels[name].values()), values[:, list(levels[name]), 0]))
            rows.append(Row(f"usual {name}", cells, [""] * len(cells)))
        else:
            rows.append(means[name])
    return rows


def _with_intervals(label: str, text: Callable[[float], str], values: Floats) -> Row:
    ends = [f"{text(low)} to {text(high)}" if low <= high else "" for _, low, high in values]
    return Row(label, list(map(text, values[:, 0])), ends)


def _usual(levels: list[Any], shares: Floats) -> Iterator[str]:
    for own in shares:
        yield f"{shorten(level_text(levels[own.argmax()]), 22)} {own.max():.0%}"
