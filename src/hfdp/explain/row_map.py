"""Rows on a plane that shows how their segments lie."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.explain.profile import FeatureProfile, Profile
from hfdp.explain.separation import ranks_of
from hfdp.explain.trait_words import column_name

_MOST_ROWS = 1500
_FEWEST_OF_A_SEGMENT = 20
_MOST_FEATURES = 60
_FURTHEST = 3.0


@dataclass(frozen=True)
class RowMap:
    """Some rows' `points` (any, 2) and `labels`, and the features that each axis follows most."""

    points: Floats
    labels: Ints
    axes: tuple[list[str], list[str]]

    @classmethod
    def of(cls, profile: Profile) -> Self:
        """The axes are those along which the segments' means differ most, in standardised columns.

        Where the means span less than a plane, the rest are those along which the rows do.
        """
        rows, features = _sample(profile), profile.features[:_MOST_FEATURES]
        parts = [_standardised(feature, rows) for feature in features]
        values, labels = np.hstack(parts), profile.labels[rows]
        members = labels == np.unique(labels)[:, None]
        means = members @ values / np.sqrt(members.sum(axis=1))[:, None]
        # The small second term only decides what the first leaves open.
        spread = means.T @ means + 1e-4 * values.T @ values
        directions = np.linalg.eigh(np.pad(spread, (0, 1)))[1][:-1, :-3:-1]
        largest = abs(directions).argmax(axis=0)
        directions = directions * np.sign(directions[largest, [0, 1]])
        starts = np.cumsum([0, *(own.shape[1] for own in parts[:-1])])
        weights = np.add.reduceat(directions**2, starts)
        first, second = (_leading(features, own) for own in weights.T)
        return cls(values @ directions, labels, (first, second))


def _sample(profile: Profile) -> Ints:
    """Rows in random order, with a few of even the smallest segment."""
    shuffled = np.random.default_rng(0).permutation(len(profile.labels))
    labels, kept = profile.labels[shuffled], np.arange(len(shuffled)) < _MOST_ROWS
    for k in range(len(profile.sizes)):
        kept[np.flatnonzero(labels == k)[:_FEWEST_OF_A_SEGMENT]] = True
    return shuffled[kept]


def _standardised(feature: FeatureProfile, rows: Ints) -> Floats:
    """A feature as columns with a variance of 1 in all. A skewed one goes by its ranks."""
    x = feature.values[rows]
    known = ~np.isnan(x)
    if not known.any() or np.ptp(x[known]) == 0:
        return np.zeros((len(rows), 1))
    if feature.column.kind == "nominal":
        values = 1.0 * (x[:, None] == np.unique(x[known]))
    else:
        values = (ranks_of(x) if feature.having("median") else x / abs(x[known]).max())[:, None]
    centred = np.where(known[:, None], values - values[known].mean(axis=0), 0.0)
    drawn_in = (centred / np.sqrt(centred[known].var(axis=0).sum())).clip(-_FURTHEST, _FURTHEST)
    return drawn_in - drawn_in.mean(axis=0)


def _leading(features: tuple[FeatureProfile, ...], weights: Floats) -> list[str]:
    best = np.argsort(-weights, kind="stable")[:2]
    return [column_name(features[j]) for j in best if weights[j] > weights.max() / 4]
