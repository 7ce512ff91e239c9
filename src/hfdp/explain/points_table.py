"""A scorecard's points in the user's own names and units."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hfdp._types import Floats
from hfdp.data.schema import TableSchema
from hfdp.explain.card_of_model import Cards
from hfdp.model.card import Card, Term
from hfdp.results.formatting import exact_text, group_text, lettered, level_text
from hfdp.results.result import Result


class _Line(NamedTuple):
    when: str
    points: Floats
    low: float = np.nan
    high: float = np.nan
    per_unit_from: float = np.nan


def points_table(cards: Cards, result: Result) -> pd.DataFrame:
    """What `Scorecard.points` is."""
    later: list[pd.DataFrame] = []

    def choose(card: Card, outcomes: list[Any]) -> str:
        later.insert(0, _points_of(card, result.schema, _told_apart(outcomes)))
        return f"step {len(cards.all) - len(later) + 1}"

    outcomes: list[Any] = result.numbers.tolist()
    for step in reversed(cards.steps):
        outcomes = step.outcomes(outcomes, choose)
    first = _points_of(cards.first, result.schema, _told_apart(outcomes))
    if not later:
        return first
    steps = [frame.assign(step=at + 1) for at, frame in enumerate([first, *later])]
    every = pd.concat(steps, ignore_index=True)
    return every[["step", *every.columns.drop("step")]]


def _told_apart(outcomes: list[Any]) -> list[Any]:
    """Sums that lead to the same place get a letter each."""
    return [
        f"{outcome}{lettered(outcomes[:at].count(outcome)).lower()}"
        if outcomes.count(outcome) > 1
        else outcome
        for at, outcome in enumerate(outcomes)
    ]


def _points_of(card: Card, schema: TableSchema, headings: list[Any]) -> pd.DataFrame:
    """A column without any points is left out."""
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
    points = pd.DataFrame(np.vstack(frame.pop("points")), columns=headings)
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


def sum_title(heading: Any, names: Mapping[int, str]) -> str:
    """What a reader is shown above one of the sums."""
    if not (found := re.fullmatch(r"(\d+)([a-z]\d*)?", str(heading))):
        return str(heading)
    name = names.get(int(found[1]))
    return f"{heading} {name}" if name else f"segment {heading}"


def steps_of(points: pd.DataFrame) -> list[pd.DataFrame]:
    """The lines of each step, with only its own sums. Those follow the first five columns."""
    if "step" not in points:
        return [points]
    each = (lines.drop(columns="step") for _, lines in points.groupby("step"))
    return [lines.loc[:, lines.notna().any() | (np.arange(lines.shape[1]) < 5)] for lines in each]


def points_as_text(points: pd.DataFrame, names: Mapping[int, str]) -> str:
    """With six digits, and each column's name once."""
    tables = [_as_text(lines, names) for lines in steps_of(points)]
    if len(tables) > 1:
        tables = [f"Step {at + 1}\n{table}" for at, table in enumerate(tables)]
    return "\n\n".join([*tables, how_to_read(len(tables))])


def how_to_read(n_steps: int) -> str:
    further = " If that is a further step's, go on there." * (n_steps > 1)
    return f"Add up the lines that apply to a row. The highest sum wins.{further}"


def _as_text(points: pd.DataFrame, names: Mapping[int, str]) -> str:
    of_lines = points["column"].map(str)
    columns = [
        ["column", *of_lines.mask(of_lines == of_lines.shift(), "")],
        ["when", *points["when"]],
    ]
    columns += [[sum_title(k, names), *map("{:.6g}".format, points[k])] for k in points.columns[5:]]
    widths = [max(map(len, cells)) for cells in columns]
    ways = [str.ljust, str.ljust, *[str.rjust] * (len(columns) - 2)]
    padded = [
        [way(cell, width) for cell in cells]
        for cells, width, way in zip(columns, widths, ways, strict=True)
    ]
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))
