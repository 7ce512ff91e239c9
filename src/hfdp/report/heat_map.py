"""A profile as lines of text, each cell with a colour for how far it is from the whole table."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hfdp.explain.profile import FeatureProfile, Figure
from hfdp.explain.trait_words import is_yes_or_no
from hfdp.results.formatting import level_text, rough_text

_MOST_LEVELS = 3
_WORTH_A_LINE = 0.1
"""A further level, or a column's gaps, get a line if some segment differs by this much."""

_FULL_COLOUR = 0.7
_HIGH, _LOW = np.array([110, 190, 115]), np.array([180, 140, 205])


class Cell(NamedTuple):
    text: str
    small_print: str
    colour: str


class Line(NamedTuple):
    """One statistic of a `feature`: a cell for each segment, and last one for the whole table."""

    feature: str
    statistic: str
    cells: list[Cell]
    is_first: bool


def lines_of(features: Sequence[FeatureProfile]) -> Iterator[Line]:
    for feature in features:
        column = feature.column
        name = str(column.name) if column.named else f"column {column.name}"
        for at, figure in enumerate(_shown(feature)):
            yield Line(name, _statistic(feature, figure), _cells(figure), at == 0)


def _shown(feature: FeatureProfile) -> list[Figure]:
    """One line for a number, a scale or two levels; for more, the levels that differ most."""

    def reach(figure: Figure) -> float:
        return float(np.nan_to_num(abs(figure.differences)).max())

    shown = feature.having("mean", "median", "share from")
    shares = feature.having("share")
    if not shown and len(shares) <= 2:
        shown = shares[-1:]
    if not shown:
        first, *others = sorted(shares, key=lambda own: -reach(own))[:_MOST_LEVELS]
        shown = [first, *(own for own in others if reach(own) >= _WORTH_A_LINE)]
    return shown + [own for own in feature.having("missing") if reach(own) >= _WORTH_A_LINE]


def _statistic(feature: FeatureProfile, figure: Figure) -> str:
    if figure.level < 0:
        return figure.statistic
    levels = feature.column.levels
    level = "yes" if is_yes_or_no(feature.column) else level_text(levels[figure.level])
    is_range = figure.statistic == "share from" and figure.level < len(levels) - 1
    return f"{level} or above" if is_range else level


def _cells(figure: Figure) -> list[Cell]:
    is_amount = figure.statistic in ("mean", "median")
    among, cells = figure.values, []
    # Medians of 0 say nothing of the scale.
    if figure.quartiles is not None and not np.nan_to_num(among).any():
        among = figure.quartiles
    for k, difference in enumerate([*figure.differences, 0.0]):
        value, middle_half = figure.values[k], ""
        if np.isnan(value):
            cells.append(Cell("–", "", _colour(0.0)))
            continue
        if figure.quartiles is not None:
            middle_half = " to ".join(rough_text(own, among) for own in figure.quartiles[:, k])
        text = rough_text(value, among) if is_amount else f"{value:.0%}"
        cells.append(Cell(text, middle_half, _colour(difference)))
    return cells


def _colour(difference: float) -> str:
    """From purple through white to green, which stay apart under colour blindness."""
    strength = min(abs(difference) / _FULL_COLOUR, 1.0)
    mixed = 255 + strength * ((_HIGH if difference > 0 else _LOW) - 255)
    return "#" + bytes(mixed.round().astype(np.uint8)).hex()
