"""Each segment's share of a level or mean of a number, with its sampling error.

The segments are taken as given. Weighted errors are linearised, as for a survey without strata.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from hfdp._types import Floats, Ints
from hfdp.explain.meanings import has_few_steps, is_yes_or_no
from hfdp.explain.profile import FeatureProfile
from hfdp.fairness.intervals import LEVEL
from hfdp.results.formatting import level_text

FEWEST_SHOWN = 5
"""A figure of fewer of a group's rows would give them away."""


class Item(NamedTuple):
    """A `statistic` of a feature, which is the mean of the rows' `values`."""

    feature: FeatureProfile
    statistic: str
    values: Floats
    is_share: bool

    @classmethod
    def of_level(cls, feature: FeatureProfile, level: int) -> Self:
        values = np.where(np.isnan(feature.values), np.nan, feature.values == level)
        return cls(feature, level_name(feature, level), values, is_share=True)


def level_name(feature: FeatureProfile, level: int) -> str:
    column = feature.column
    return ("no", "yes")[level] if is_yes_or_no(column) else level_text(column.levels[level])


def items_of(feature: FeatureProfile) -> Iterator[Item]:
    """Every level in its order, or the mean. Of two levels, one says it all."""
    n_levels = len(feature.column.levels)
    if n_levels == 0:
        yield Item(feature, "mean", feature.values, is_share=False)
    levels = [feature.flagged] if n_levels == 2 else range(n_levels)
    yield from (Item.of_level(feature, level) for level in levels)


def every_item_of(feature: FeatureProfile) -> Iterator[Item]:
    """The same, with each answer of a scale that is in numbers, and the share that is missing."""
    yield from items_of(feature)
    x, gaps = feature.values, np.isnan(feature.values)
    answers = np.unique(x[~gaps])
    if not feature.column.levels and len(answers) and has_few_steps(answers):
        for answer in answers.tolist():
            yield Item(
                feature, level_text(answer), np.where(gaps, np.nan, x == answer), is_share=True
            )
    if gaps.any():
        yield Item(feature, "missing", 1.0 * gaps, is_share=True)


@dataclass(frozen=True)
class Estimates:
    """Each array has an entry for each segment, and a last for all. Without rows, it is NaN."""

    values: Floats
    errors: Floats
    lower: Floats
    upper: Floats
    n_rows: Floats

    @classmethod
    def of(cls, item: Item, labels: Ints, n_segments: int, weights: Floats | None) -> Self:
        """A share has Wilson's interval, and a mean Student's."""
        weights = ~np.isnan(item.values) * (1.0 if weights is None else weights)
        x = np.nan_to_num(item.values)
        of_segments = _moments(x, weights, labels, n_segments)
        of_all = _moments(x, weights, 0 * labels, 1)
        means, variances, effective, n_rows = np.hstack([of_segments, of_all])
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.sqrt(variances * np.where(n_rows > 1, n_rows / (n_rows - 1), np.nan))
            if not item.is_share:
                reach = errors * stdtrit(np.maximum(effective - 1, 1), (1 + LEVEL) / 2)
                lower = np.maximum(means - reach, 0.0 if x.min() >= 0 else -np.inf)
                return cls(means, errors, lower, means + reach, n_rows)
            return cls(means, errors, *_wilson(means, effective), n_rows)

    def of_at_least(self, n_rows: int) -> Self:
        """Without the figures that rest on fewer rows."""
        hidden = np.where(self.n_rows < n_rows, np.nan, 1.0)
        figures = (self.values, self.errors, self.lower, self.upper)
        values, errors, lower, upper = (hidden * figure for figure in figures)
        return replace(self, values=values, errors=errors, lower=lower, upper=upper)


def _moments(x: Floats, weights: Floats, labels: Ints, width: int) -> Floats:
    """The means, their variances, Kish's effective numbers of rows, and the real ones."""
    totals = np.bincount(labels, weights, width)
    totals = np.where(totals > 0, totals, np.nan)
    means = np.bincount(labels, weights * x, width) / totals
    squares = np.bincount(labels, (weights * (x - np.nan_to_num(means)[labels])) ** 2, width)
    effective = totals**2 / np.bincount(labels, weights**2, width).clip(1e-300)
    return np.array(
        [means, squares / totals**2, effective, np.bincount(labels, weights > 0, width)]
    )


def _wilson(shares: Floats, n_rows: Floats) -> tuple[Floats, Floats]:
    pull = ndtri((1 + LEVEL) / 2) ** 2 / n_rows
    middle = (shares + pull / 2) / (1 + pull)
    reach = np.sqrt(pull * shares * (1 - shares) + pull**2 / 4) / (1 + pull)
    return (middle - reach).clip(0, 1), (middle + reach).clip(0, 1)
