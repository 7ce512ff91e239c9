"""Missing values under full covariances, worked on in blocks of rows that lack the same features.

This gives what `latent` does for Gaussian rows whose hidden values are all missing, and faster.
With precision P and hidden features H, a row as it stands has the *slope* g = (P (x - mean))_H.
Its hidden values have the covariance C = (P_HH)⁻¹, and their mean is a *shift* of -C g away.

`components` and `moments` here are the Gaussian family's sections alone.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from hfdp._compile import kernel, leaf, vector_kernel, vector_leaf
from hfdp._numerics import cholesky_in_place, solve_lower, solve_upper
from hfdp._types import Floats, Ints, Mask
from hfdp.model.families.gaussian.section import CREDIT

_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2

_MOST_ROWS = 256
"""A block is cut at this many rows, so that it stays in the processor's cache."""

_FEW_ROWS = 8
"""In a block with fewer rows, the innermost loops go over the features and not over the rows."""


class FullGaps(NamedTuple):
    """Block b has ``rows[row_starts[b]:row_starts[b + 1]]``, which are all in ``strata[b]``.

    They lack the features ``hidden[hidden_starts[b]:hidden_starts[b + 1]]``, out of `d`.
    """

    rows: Ints
    row_starts: Ints
    hidden: Ints
    hidden_starts: Ints
    strata: Ints
    d: int

    @classmethod
    def of(cls, missing: Mask, rows: Ints, strata: Ints) -> Self:
        """`missing` (rows, d) has a line for each of the `rows`, which are in these `strata`."""
        order = np.lexsort((*np.packbits(missing, axis=1).T, strata))
        missing, strata = missing[order], strata[order]
        opens = np.arange(len(rows)) % _MOST_ROWS == 0
        opens[1:] |= (missing[1:] != missing[:-1]).any(axis=1) | (np.diff(strata) > 0)
        return cls(
            rows[order].astype(np.uint64),
            np.append(np.flatnonzero(opens), len(rows)),
            np.nonzero(missing[opens])[1].copy(),
            np.append(0, missing[opens].sum(axis=1).cumsum()),
            strata[opens],
            missing.shape[1],
        )

    def correct_scores(self, components: Floats, values: Floats, scores: Floats) -> None:
        """Integrate the gaps out of Gaussian scores of the rows as they stand."""
        _integrate(self, *_canonical(components, self.d), values, scores, np.empty((0, 0, 0)))

    def correct_moments(
        self, components: Floats, values: Floats, shares: Floats, moments: Floats
    ) -> None:
        """Turn moments of the rows as they stand, weighted by `shares`, into expected ones."""
        _integrate(self, *_canonical(components, self.d), values, shares, moments)

    def redraw(
        self, rng: np.random.Generator, components: Floats, values: Floats, labels: Ints
    ) -> None:
        """Draw each row's missing values together, given the rest."""
        noise = rng.standard_normal(np.diff(self.row_starts) @ np.diff(self.hidden_starts))
        _fill(self, *_canonical(components, self.d), values, labels, noise)


@kernel
def _canonical(components: Floats, d: int) -> tuple[Floats, Floats]:
    """Each component's precision P, and P times its mean."""
    n_cells, width = components.shape[:2]
    precisions, pulls = np.zeros((n_cells, width, d, d)), np.zeros((n_cells, width, d))
    for cell in range(n_cells):
        for k in range(width):
            own, precision = components[cell, k], precisions[cell, k]
            for j in range(d):
                root = own[d + j * (j + 1) // 2 :]
                for m in range(j + 1):
                    _add_multiple(precision[m], root[m], root, j + 1)
            for j in range(d):
                _add_multiple(pulls[cell, k], own[j], precision[j], d)
    return precisions, pulls


@vector_kernel
def _integrate(
    gaps: FullGaps,
    precisions: Floats,
    pulls: Floats,
    values: Floats,
    of_rows: Floats,
    moments: Floats,
) -> None:
    """Correct `moments` by the shares `of_rows`. If there are no moments, correct those as scores.

    The two have most of their work in common, which would otherwise be compiled twice.
    """
    d, width = gaps.d, len(of_rows)
    by_feature, by_row = np.empty((d, _MOST_ROWS)), np.empty((_FEW_ROWS, d))
    slopes, shifts = np.empty((d, _MOST_ROWS)), np.empty((d, _MOST_ROWS))
    covariance, shares, weighted = np.empty((d, d)), np.empty(_MOST_ROWS), np.empty(_MOST_ROWS)
    # The change in Σ x xᵀ is this plus its transpose.
    halves = np.zeros((len(moments), width, d, d))
    for b in range(len(gaps.strata)):
        rows = gaps.rows[gaps.row_starts[b] : gaps.row_starts[b + 1]]
        hidden = gaps.hidden[gaps.hidden_starts[b] : gaps.hidden_starts[b + 1]]
        a, n, count = gaps.strata[b], rows.size, hidden.size
        cell, few = min(a, len(precisions) - 1), n < _FEW_ROWS
        for j in range(d):
            for i in range(n):
                by_feature[j, i] = values[j, rows[i]]
            for i in range(n if few else 0):
                by_row[i, j] = by_feature[j, i]
        for k in range(width):
            precision = precisions[cell, k]
            peak = _invert(precision, hidden, covariance) / 2 - count * _HALF_LOG_TWO_PI
            for m in range(count):
                line, slope, pull = precision[hidden[m]], slopes[m], pulls[cell, k, hidden[m]]
                for i in range(n):
                    slope[i] = _dot(line, by_row[i], d) - pull if few else -pull
                for j in range(0 if few else d):
                    _add_multiple(slope, line[j], by_feature[j], n)
            for m in range(count):
                for i in range(n):
                    shifts[m, i] = 0.0
                for other in range(count):
                    _add_multiple(shifts[m], -covariance[m, other], slopes[other], n)

            if not len(moments):
                for i in range(n):
                    gain = -peak
                    for m in range(count):
                        gain -= 0.5 * slopes[m, i] * shifts[m, i]
                    of_rows[k, rows[i]] += gain
                continue

            total = 0.0
            for i in range(n):
                shares[i] = of_rows[k, rows[i]]
                total += shares[i]
            moments[a, k, CREDIT] += total * (count / 2 - peak)
            for m in range(count):
                half, moved = halves[a, k, hidden[m]], 0.0
                for i in range(n):
                    weighted[i] = shares[i] * shifts[m, i]
                    moved += weighted[i]
                moments[a, k, hidden[m]] += moved
                for i in range(n if few else 0):
                    _add_multiple(half, weighted[i], by_row[i], d)
                for j in range(0 if few else d):
                    half[j] += _dot(weighted, by_feature[j], n)
                for other in range(count):
                    both = _dot(weighted, shifts[other], n) + total * covariance[m, other]
                    half[hidden[other]] += both / 2
    _add_halves(halves, moments)


@vector_leaf
def _dot(one: Floats, other: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += one[i] * other[i]
    return total


@vector_leaf
def _add_multiple(target: Floats, factor: float, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] += factor * source[i]


@leaf
def _invert(precision: Floats, hidden: Ints, inverse: Floats) -> float:
    """Put (P_HH)⁻¹ in the corner of `inverse`, by Gauss and Jordan. Returns log |P_HH|."""
    count, log_determinant = hidden.size, 0.0
    for j in range(count):
        for m in range(count):
            inverse[j, m] = precision[hidden[j], hidden[m]]
    for j in range(count):
        # Rounding can take the pivot of a nearly singular matrix below zero.
        pivot = max(inverse[j, j], 1e-15 * precision[hidden[j], hidden[j]])
        log_determinant += math.log(pivot)
        inverse[j, j] = 1.0
        for m in range(count):
            inverse[j, m] /= pivot
        for other in range(count):
            if other != j:
                factor, inverse[other, j] = inverse[other, j], 0.0
                for m in range(count):
                    inverse[other, m] -= factor * inverse[j, m]
    return log_determinant


@leaf
def _add_halves(halves: Floats, moments: Floats) -> None:
    d = halves.shape[2]
    for a in range(len(halves)):
        for k in range(halves.shape[1]):
            at = d
            for j in range(d):
                for m in range(j + 1):
                    moments[a, k, at] += halves[a, k, j, m] + halves[a, k, m, j]
                    at += 1


@kernel
def _fill(
    gaps: FullGaps, precisions: Floats, pulls: Floats, values: Floats, labels: Ints, noise: Floats
) -> None:
    """With P_HH = L Lᵀ, a row's hidden values move by L⁻ᵀ (noise - L⁻¹ g)."""
    d, width, used = gaps.d, precisions.shape[1], 0
    factors, factored = np.empty((width, d * (d + 1) // 2)), np.zeros(width, np.int64)
    room = np.empty(d)
    for b in range(len(gaps.strata)):
        hidden = gaps.hidden[gaps.hidden_starts[b] : gaps.hidden_starts[b + 1]]
        cell, count = min(gaps.strata[b], len(precisions) - 1), hidden.size
        move = room[:count]
        for i in gaps.rows[gaps.row_starts[b] : gaps.row_starts[b + 1]]:
            k = labels[i]
            precision, factor = precisions[cell, k], factors[k]
            if factored[k] <= b:
                factored[k] = b + 1
                for j in range(count):
                    for m in range(j + 1):
                        factor[j * (j + 1) // 2 + m] = precision[hidden[j], hidden[m]]
                cholesky_in_place(factor, count)
            for m in range(count):
                slope = -pulls[cell, k, hidden[m]]
                for j in range(d):
                    slope += precision[hidden[m], j] * values[j, i]
                move[m] = slope
            solve_lower(factor, move)
            for m in range(count):
                move[m] = noise[used + m] - move[m]
            used += count
            solve_upper(factor, move)
            for m in range(count):
                values[hidden[m], i] += move[m]
