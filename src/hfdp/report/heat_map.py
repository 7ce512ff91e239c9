"""A profile as lines of figures, each with a colour for how far it is from the whole table's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from hfdp._types import Floats
from hfdp.explain.estimates import level_name
from hfdp.explain.explanation import Explanation
from hfdp.explain.profile import FeatureProfile, Figure, Profile
from hfdp.report.takeaways import headlines
from hfdp.results.formatting import rough_text

_LEADING_LINES, _LEADING_LEVELS, _LEADING_DESCRIBED = 12, 4, 3

_WORTH_A_LINE = 0.1
"""Among the leading lines, a column's gaps get one if some segment differs by this much."""

_FULL_COLOUR = 0.7
_HIGH, _LOW = np.array([110, 190, 115]), np.array([180, 140, 205])


class Cell(NamedTuple):
    value: float
    text: str
    small_print: str
    colour: str


@dataclass(frozen=True)
class Line:
    """One statistic of a `feature`: a cell for each segment, and last one for the whole table."""

    feature: FeatureProfile
    statistic: str
    cells: list[Cell]
    is_share: bool
    is_first: bool = False


def all_lines(profile: Profile) -> list[Line]:
    """Every feature, with every level in its order."""
    return [line for feature in profile.features for line in _marked(_in_full(feature, profile))]


def leading_lines(explanation: Explanation) -> list[Line]:
    """A few, for the features that the descriptions speak of and those that differ most."""
    features, chosen = explanation.profile.features, dict[int, list[Line]]()
    for j in explanation.leading[: 3 * _LEADING_LINES]:
        lines = _marked(_in_brief(features[j]))
        if sum(map(len, chosen.values())) + len(lines) <= _LEADING_LINES:
            chosen[j] = lines
    return [line for j in sorted(chosen) for line in chosen[j]]


def described_lines(explanation: Explanation) -> list[Line]:
    """A few, for the described columns that have no figure in the table of segments."""
    features = explanation.described.features if explanation.described else ()
    in_table = [headline.feature.column.name for headline in headlines(explanation)]
    each = (_marked(_in_brief(one)) for one in features if one.column.name not in in_table)
    return [line for lines in islice(each, _LEADING_DESCRIBED) for line in lines]


def _marked(lines: Iterator[Line]) -> list[Line]:
    return [replace(line, is_first=at == 0) for at, line in enumerate(lines)]


def _in_full(feature: FeatureProfile, profile: Profile) -> Iterator[Line]:
    shares = [feature.shown_share] if len(feature.column.levels) == 2 else feature.having("share")
    for figure in (*feature.having("mean", "median"), *shares, *feature.having("missing")):
        yield _line(feature, figure)
    if feature.total is not None:
        cells = _cells_of_shares(np.append(feature.total, 1.0), feature.total - profile.shares)
        yield Line(feature, "share of total", cells, is_share=True)


def _in_brief(feature: FeatureProfile) -> Iterator[Line]:
    """One line for a number, a scale or two levels. Of many levels, the least telling share one."""
    shown, shares = feature.having("mean", "median", "share from"), feature.having("share")
    others: Sequence[Figure] = ()
    if len(shares) == 2:
        shown = [feature.shown_share]
    elif not shown:
        ranked = sorted(shares, key=lambda figure: -_reach(figure))
        n_shown = len(ranked) if len(ranked) <= _LEADING_LEVELS else _LEADING_LEVELS - 1
        shown, others = sorted(ranked[:n_shown], key=lambda figure: figure.level), ranked[n_shown:]
    yield from (_line(feature, figure) for figure in shown)
    if others:
        rest = np.sum([figure.values for figure in others], axis=0)
        cells = _cells_of_shares(rest, rest[:-1] - rest[-1])
        yield Line(feature, f"the other {len(others)}", cells, is_share=True)
    yield from (
        _line(feature, gaps) for gaps in feature.having("missing") if _reach(gaps) >= _WORTH_A_LINE
    )


def _reach(figure: Figure) -> float:
    return float(np.nan_to_num(abs(figure.differences)).max())


def _line(feature: FeatureProfile, figure: Figure) -> Line:
    if figure.statistic in ("mean", "median"):
        return Line(feature, figure.statistic, _cells_of_amounts(figure), is_share=False)
    statistic = figure.statistic if figure.level < 0 else level_name(feature, figure.level)
    if figure.statistic == "share from" and figure.level < len(feature.column.levels) - 1:
        last = level_name(feature, len(feature.column.levels) - 1)
        is_pair = figure.level == len(feature.column.levels) - 2
        run = f"{statistic} or above" if any(map(str.isdecimal, last)) else f"{statistic} to {last}"
        statistic = f"{statistic} or {last}" if is_pair else run
    return Line(feature, statistic, _cells_of_shares(figure.values, figure.differences), True)


_NO_CELL = Cell(np.nan, "–", "", "#ffffff")


def _cells_of_shares(shares: Floats, differences: Floats) -> list[Cell]:
    return [
        _NO_CELL if np.isnan(share) else Cell(share, f"{share:.0%}", "", colour(difference))
        for share, difference in zip(shares, [*differences, 0.0], strict=True)
    ]


def _cells_of_amounts(figure: Figure) -> list[Cell]:
    among, quartiles, cells = figure.values, figure.quartiles, []
    # Medians of 0 say nothing of the scale.
    if quartiles is not None and not np.nan_to_num(among).any():
        among = quartiles
    for k, difference in enumerate([*figure.differences, 0.0]):
        if np.isnan(value := figure.values[k]):
            cells.append(_NO_CELL)
            continue
        ends = [] if quartiles is None else [rough_text(end, among) for end in quartiles[:, k]]
        cells.append(Cell(value, rough_text(value, among), " to ".join(ends), colour(difference)))
    return cells


def colour(difference: float) -> str:
    """From purple through white to green, which stay apart under colour blindness."""
    strength = min(abs(difference) / _FULL_COLOUR, 1.0)
    mixed = 255 + strength * ((_HIGH if difference > 0 else _LOW) - 255)
    return "#" + bytes(mixed.round().astype(np.uint8)).hex()
