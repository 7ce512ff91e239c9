"""Hidden values under diagonal covariances, where each one is integrated out on its own.

This gives what `latent` does for Gaussian rows, and faster: all values of a feature that have one
interval share its integrals. A missing value's interval is the whole line.

`components` and `moments` here are the Gaussian family's sections alone.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from hfdp._compile import kernel, leaf, vector_kernel
from hfdp._numerics import HALF_LOG_TWO_PI, squared
from hfdp._truncated_normal import draw_truncated, truncated_moments
from hfdp._types import Floats, Ints, Mask
from hfdp.model.families.gaussian.section import CREDIT

_DENSE = 0.25
"""A list with this share of the rows in its span is gone through as marks on all, with SIMD."""


class DiagonalLists(NamedTuple):
    """List c has ``rows[starts[c]:starts[c + 1]]``, which are all in ``strata[c]``.

    Their values of ``features[c]``, out of `d`, lie between ``lows[c]`` and ``highs[c]``.
    """

    rows: np.ndarray
    starts: Ints
    strata: Ints
    features: Ints
    lows: Floats
    highs: Floats
    d: int

    @classmethod
    def of(cls, limits: Floats, hidden: Mask, rows: Ints, strata: Ints) -> Self:
        """`limits` and `hidden` have a line for each of the `rows`, which are in these `strata`."""
        places, features = np.nonzero(hidden)
        keys = [strata[places], features, *limits[places, features].T]
        order = np.lexsort(keys[::-1])
        keys = [key[order] for key in keys]
        opens = np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0))
        starts = np.append(np.flatnonzero(opens), len(order))
        strata, features, lows, highs = (key[opens] for key in keys)
        # Unsigned, the rows are not checked for counting from the end.
        listed = rows[places[order]].astype(np.uint64)
        return cls(listed, starts, strata, features, lows, highs, hidden.shape[1])

    def correct_scores(self, components: Floats, values: Floats, scores: Floats) -> None:
        _correct_scores(self, components, values, scores)

    def correct_moments(
        self, components: Floats, values: Floats, shares: Floats, moments: Floats
    ) -> None:
        _correct_moments(self, components, values, shares, moments)

    def redraw(
        self, rng: np.random.Generator, components: Floats, values: Floats, labels: Ints
    ) -> None:
        _redraw(rng, self, components, values, labels)


@leaf
def _standard_moments(
    low: float, high: float, mean: float, root: float
) -> tuple[float, float, float]:
    """`truncated_moments` in units of a component."""
    if low == -math.inf and high == math.inf:
        return 0.0, 0.0, 1.0
    return truncated_moments((low - mean) * root, (high - mean) * root)


@leaf
def _mark(rows: np.ndarray, marks: Floats) -> int:
    """If the sorted `rows` are dense, mark them from the first on, and return their span."""
    span = int(rows[-1] - rows[0]) + 1
    if rows.size < _DENSE * span:
        return 0
    for i in range(span):
        marks[i] = 0.0
    for row in rows:
        marks[row - rows[0]] = 1.0
    return span


@vector_kernel
def _correct_scores(
    lists: DiagonalLists, components: Floats, values: Floats, scores: Floats
) -> None:
    marks = np.empty(values.shape[1])
    for c in range(len(lists.strata)):
        cell, j = min(lists.strata[c], len(components) - 1), lists.features[c]
        rows, x = lists.rows[lists.starts[c] : lists.starts[c + 1]], values[j]
        span = _mark(rows, marks)
        for k in range(len(scores)):
            own, mean, root = scores[k], components[cell, k, j], components[cell, k, lists.d + j]
            log_mass = _standard_moments(lists.lows[c], lists.highs[c], mean, root)[0]
            gain = log_mass + HALF_LOG_TWO_PI - math.log(root)
            spanned, y = own[rows[0] :], x[rows[0] :]
            for at in range(span):
                spanned[at] += marks[at] * (0.5 * squared(root * (y[at] - mean)) + gain)
            for i in rows[: 0 if span else rows.size]:
                own[i] += 0.5 * squared(root * (x[i] - mean)) + gain


@vector_kernel
def _correct_moments(
    lists: DiagonalLists, components: Floats, values: Floats, shares: Floats, moments: Floats
) -> None:
    marks = np.empty(values.shape[1])
    for c in range(len(lists.strata)):
        a, j = lists.strata[c], lists.features[c]
        cell = min(a, len(components) - 1)
        rows, x = lists.rows[lists.starts[c] : lists.starts[c + 1]], values[j]
        span = _mark(rows, marks)
        for k in range(len(shares)):
            own, mean, root = shares[k], components[cell, k, j], components[cell, k, lists.d + j]
            count = total = square = 0.0
            spanned, y = own[rows[0] :], x[rows[0] :]
            for at in range(span):
                share = marks[at] * spanned[at]
                count += share
                total += share * y[at]
                square += share * squared(y[at])
            for i in rows[: 0 if span else rows.size]:
                count += own[i]
                total += own[i] * x[i]
                square += own[i] * x[i] * x[i]
            log_mass, shift, kept = _standard_moments(lists.lows[c], lists.highs[c], mean, root)
            centre = mean + shift / root
            moments[a, k, j] += count * centre - total
            moments[a, k, lists.d + j] += count * (squared(centre) + kept / squared(root)) - square
            credit = log_mass + HALF_LOG_TWO_PI - math.log(root) + (squared(shift) + kept) / 2
            moments[a, k, CREDIT] += count * credit


@kernel
def _redraw(
    rng: np.random.Generator, lists: DiagonalLists, components: Floats, values: Floats, labels: Ints
) -> None:
    for c in range(len(lists.strata)):
        own, j = components[min(lists.strata[c], len(components) - 1)], lists.features[c]
        low, high = lists.lows[c], lists.highs[c]
        is_gap = low == -math.inf and high == math.inf
        for i in lists.rows[lists.starts[c] : lists.starts[c + 1]]:
            mean, root = own[labels[i], j], own[labels[i], lists.d + j]
            if is_gap:
                drawn = rng.standard_normal()
            else:
                drawn = draw_truncated(rng, (low - mean) * root, (high - mean) * root)
            values[j, i] = mean + drawn / root
