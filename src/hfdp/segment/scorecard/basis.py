"""The shapes that a card's terms are made of: a ramp for each piece, and a step for each level."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from hfdp import _limits
from hfdp._types import Floats
from hfdp.data.columns import Column
from hfdp.model.card import POINTS_A_LEAD, Card, Term
from hfdp.preprocessing.recoding import Amounts, wild_fences

_MOST_PIECES, _ROWS_A_SHAPE = 6, 60
"""A number has up to this many pieces, if the table has this many rows for each. More would let
the card meet the bound by fitting noise."""

_TAILS = 2.5
"""There are borders at this many standard deviations too, so that a tail can have its own slope."""

_RARE_ROWS, _RARE_SHARE = 10.0, 0.02
"""A shape that concerns fewer rows than this, and a smaller share, changes only slowly."""

_ENOUGH_GAPS = 100
"""Fewer gaps get a lower shape, and so fewer points. These also go to every new value that is
unknown, which a handful of rows should not decide."""

_DIGITS = 6


@dataclass(frozen=True)
class Basis:
    """Each column's shapes are the "segments" of a term. `whitening` mixes all of them into
    features that have mean 0 and are uncorrelated on the rows that it was learned from.

    The last feature is the constant 1. A card is a matrix (K, features) of their coefficients.
    """

    shapes: tuple[Term, ...]
    whitening: Floats

    @classmethod
    def learn(cls, columns: tuple[Column, ...], X: Floats) -> Self:
        n_ordered = sum(column.kind != "nominal" for column in columns)
        pieces = int(np.clip(len(X) // (_ROWS_A_SHAPE * max(n_ordered, 1)), 1, _MOST_PIECES))
        shapes = tuple(_shapes(column, x, pieces) for column, x in zip(columns, X.T, strict=True))
        width = sum(shape.points.shape[1] for shape in shapes)
        _limits.check_memory(4 * 8.0 * width * (width + len(X)))
        values = _values(shapes, X)
        gram = values.T @ values + min(_RARE_ROWS, _RARE_SHARE * len(X)) * np.eye(width)
        lower = cholesky(gram / len(X), lower=True)
        return cls(shapes, solve_triangular(lower, np.eye(len(lower)), lower=True))

    def foretold(self, X: Floats, shares: Floats) -> Floats:
        """For each column alone, the most that it explains of the variance of any of the groups,
        whose `shares` are (groups, N). It is for messages, and plays no part in a card."""
        centred = (shares - shares.mean(axis=1, keepdims=True)).T
        variances = np.maximum((centred**2).sum(axis=0), 1e-12)
        each = (shape.at(x) for shape, x in zip(self.shapes, X.T, strict=True))
        fitted = (values @ np.linalg.lstsq(values, centred)[0] for values in each)
        return np.array([((part**2).sum(axis=0) / variances).max() for part in fitted])

    def features(self, X: Floats) -> Floats:
        """Of encoded rows, with shape (features, N)."""
        return np.vstack([self.whitening @ _values(self.shapes, X).T, np.ones(len(X))])

    def card(self, coefficients: Floats) -> Card:
        """Its numbers are rounded, so that they can be read and typed. The base has more digits,
        which keeps two segments' sums from being equal by chance."""
        coefficients = POINTS_A_LEAD * (coefficients - coefficients.mean(axis=0))
        weights = (coefficients[:, :-1] @ self.whitening).T
        ends = np.cumsum([shape.points.shape[1] for shape in self.shapes])
        terms = map(Term.mixed, self.shapes, np.split(weights, ends[:-1]))
        return Card(_rounded(coefficients[:, -1], 2 * _DIGITS), tuple(map(_readable, terms)))


def _values(shapes: tuple[Term, ...], X: Floats) -> Floats:
    return np.hstack([shape.at(x) for shape, x in zip(shapes, X.T, strict=True)])


def _readable(term: Term) -> Term:
    return replace(term, points=_rounded(term.points), slopes=_rounded(term.slopes))


def _rounded(values: Floats, digits: int = _DIGITS) -> Floats:
    texts = [f"{value:.{digits}g}" for value in values.ravel().tolist()]
    return np.array(list(map(float, texts))).reshape(values.shape) + 0.0


def _shapes(column: Column, x: Floats, n_pieces: int) -> Term:
    """Each is 0 on average. So is a missing value, but in a shape of its own if there are any."""
    known = x[~np.isnan(x)]
    if column.kind == "nominal":
        seen = np.unique(known).astype(np.int64)
        shapes = Term.of_levels(np.eye(len(column.levels) + 1)[:, seen])
    else:
        shapes = _ramps(_knots(known, n_pieces))
    points = shapes.points - shapes.at(known).sum(axis=0) / max(len(known), 1)
    points[-1] = 0.0
    shapes = replace(shapes, points=points)
    if 0 < len(known) < len(x):
        height = min((len(x) - len(known)) / _ENOUGH_GAPS, 1.0)
        is_gap = height * (np.eye(len(points))[:, -1:] - 1 + len(known) / len(x))
        slopes = np.hstack([shapes.slopes, 0 * is_gap])
        shapes = replace(shapes, points=np.hstack([points, is_gap]), slopes=slopes)
    if not column.levels:
        return shapes
    return Term.of_levels(shapes.at(np.append(np.arange(len(column.levels)), np.nan)))


def _ramps(knots: Floats) -> Term:
    """Ramp i rises from 0 at knot i to 1 at the next."""
    n_ramps = max(len(knots) - 1, 0)
    if n_ramps == 0:
        return Term(np.zeros(0), np.zeros(2), np.zeros((2, 0)), np.zeros((2, 0)))
    points = np.tri(n_ramps + 3, n_ramps, -2)
    slopes = np.eye(n_ramps + 3, n_ramps, -1) / np.diff(knots)
    return Term(knots, np.concatenate([knots[:1], knots, [0.0]]), points, slopes)


def _knots(known: Floats, n_pieces: int) -> Floats:
    """Round numbers that span the values, with about equally many rows between them."""
    values, counts = np.unique(known, return_counts=True)
    if len(values) < 2:
        return values
    # A very common value is a knot, but must not use up the others.
    rows = np.minimum(counts, len(known) / n_pieces).cumsum()
    inner = values[np.searchsorted(rows, rows[-1] * np.arange(1, n_pieces) / n_pieces)]
    # A wild value has a piece of its own, or it would flatten the last one.
    tame = known[~Amounts(fences=wild_fences(known)).wild(known)]
    size, ends = abs(values).max(), [tame.min(), tame.max()]
    middle, spread = size * np.mean(tame / size), size * np.std(tame / size)
    tails = middle + _TAILS * spread * np.array([-1, 1])
    tails = tails[(ends[0] + spread / 2 < tails) & (tails < ends[1] - spread / 2)]
    tails = values[np.searchsorted(values, tails)]
    knots = np.unique(np.concatenate([values[[0, -1]], ends, inner, tails]))
    gaps = np.diff(knots)
    room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    exponents = np.floor(np.log10(room) - 0.6).clip(-300).astype(int)
    units = knots / 10.0**exponents
    digits = np.array([np.floor(units[0]), *units[1:-1].round(), np.ceil(units[-1])])
    each = zip(digits, exponents, strict=True)
    return np.unique([float(f"{whole:.0f}e{exponent}") for whole, exponent in each]) + 0.0
