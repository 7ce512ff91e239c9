"""A scorecard's points in the user's own names and units."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hfdp._types import Floats, Ints
from hfdp.data.schema import TableSchema
from hfdp.model.card import Card, Term
from hfdp.results.formatting import exact_text, group_text, level_text


class _Line(NamedTuple):
    when: str
    points: Floats
    low: float = np.nan
    high: float = np.nan
    per_unit_from: float = np.nan


def points_table(card: Card, schema: TableSchema, numbers: Ints) -> pd.DataFrame:
    """What `Scorecard.points` is. A column without any points is left out."""
    columns: list[tuple[Any, Sequence[str], str]] = [
        (column.name, list(map(level_text, column.levels)), "missing or other")
        for column in schema.features
    ]
    if schema.uncertain:
        columns += [(name, [], "") for name in schema.group_names]
    else:
        columns.append(("(group)", list(map(group_text, schema.group_names)), "not counted"))
    lines = [("(start)", _Line("always", card.base))]
    for term, (name, levels, rest) in zip(card.terms, columns, strict=False):
        if term.points.any() or term.slopes.any():
            found = map(_Line, [*levels, rest], term.points) if levels else _of_number(term)
            lines += [(name, line) for line in found]
    frame = pd.DataFrame([line for _, line in lines])
    points = pd.DataFrame(np.vstack(frame.pop("points")), columns=numbers.tolist())
    frame.insert(0, "column", pd.Series([name for name, _ in lines], dtype=object))
    return pd.concat([frame, points], axis=1)


def _of_number(term: Term) -> Iterator[_Line]:
    ends = [-np.inf, *term.borders, np.inf]
    for i, (points, slopes) in enumerate(zip(term.points[:-1], term.slopes, strict=False)):
        low, high, anchor = ends[i], ends[i + 1], term.anchors[i]
        yield _Line(_span(low, high), points, low, high)
        if slopes.any():
            yield _Line(f"and for each 1 above {anchor:.10g}", slopes, low, high, anchor)
    yield _Line("missing", term.points[-1])


def _span(low: float, high: float) -> str:
    if np.isinf(low):
        return "any number" if np.isinf(high) else f"under {exact_text(high)}"
    return (
        f"{exact_text(low)} and over"
        if np.isinf(high)
        else f"{exact_text(low)} to under {exact_text(high)}"
    )


def points_as_text(points: pd.DataFrame) -> str:
    """With six digits, and each column's name once."""
    names = points["column"].map(str)
    columns = [["column", *names.mask(names == names.shift(), "")], ["when", *points["when"]]]
    columns += [[f"segment {k}", *map("{:.6g}".format, points[k])] for k in points.columns[5:]]
    widths = [max(map(len, cells)) for cells in columns]
    ways = [str.ljust, str.ljust, *[str.rjust] * (len(columns) - 2)]
    padded = [
        [way(cell, width) for cell in cells]
        for cells, width, way in zip(columns, widths, ways, strict=True)
    ]
    lines = ["  ".join(row) for row in zip(*padded, strict=True)]
    return "\n".join([*lines, "", "Add up the lines that apply to a row. The highest sum wins."])
