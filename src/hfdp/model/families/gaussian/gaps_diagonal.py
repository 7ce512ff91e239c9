"""Missing values under diagonal covariances, where each one is integrated out on its own.

This gives what `latent` does for Gaussian rows whose hidden values are all missing, and faster.
`components` and `moments` here are the Gaussian family's sections alone.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Floats, Ints, Mask
from hfdp.model.families.gaussian.section import CREDIT

_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2


class DiagonalGaps(NamedTuple):
    """The rows of stratum a that lack feature j are ``rows[starts[a, j]:starts[a, j + 1]]``."""

    rows: Ints
    starts: Ints

    @classmethod
    def of(cls, missing: Mask, rows: Ints, strata: Ints) -> Self:
        """`missing` (rows, d) has a line for each of the `rows`, which are in these `strata`."""
        n_strata, d = strata.max() + 1, missing.shape[1]
        places, features = np.nonzero(missing)
        lists = strata[places] * d + features
        order = np.argsort(lists, kind="stable")
        wanted = d * np.arange(n_strata)[:, None] + np.arange(d + 1)
        # Unsigned, the rows are not checked for counting from the end.
        return cls(rows[places[order]].astype(np.uint64), np.searchsorted(lists[order], wanted))

    def correct_scores(self, components: Floats, values: Floats, scores: Floats) -> None:
        """Integrate the gaps out of Gaussian scores of the rows as they stand."""
        _correct_scores(self, components, values, scores)

    def correct_moments(
        self, components: Floats, values: Floats, shares: Floats, moments: Floats
    ) -> None:
        """Turn moments of the rows as they stand, weighted by `shares`, into expected ones."""
        _correct_moments(self, components, values, shares, moments)

    def redraw(
        self, rng: np.random.Generator, components: Floats, values: Floats, labels: Ints
    ) -> None:
        """Draw each missing value from its row's component."""
        _fill(self, components, values, labels, rng.standard_normal(len(self.rows)))


@kernel
def _correct_scores(gaps: DiagonalGaps, components: Floats, values: Floats, scores: Floats) -> None:
    d = gaps.starts.shape[1] - 1
    for a in range(len(gaps.starts)):
        cell = min(a, len(components) - 1)
        for j in range(d):
            rows, x = gaps.rows[gaps.starts[a, j] : gaps.starts[a, j + 1]], values[j]
            for k in range(len(scores) if rows.size else 0):
                own, mean, root = scores[k], components[cell, k, j], components[cell, k, d + j]
                peak = math.log(root) - _HALF_LOG_TWO_PI
                for i in rows:
                    own[i] += 0.5 * (root * (x[i] - mean)) ** 2 - peak


@kernel
def _correct_moments(
    gaps: DiagonalGaps, components: Floats, values: Floats, shares: Floats, moments: Floats
) -> None:
    d = gaps.starts.shape[1] - 1
    for a in range(len(gaps.starts)):
        cell = min(a, len(components) - 1)
        for j in range(d):
            rows, x = gaps.rows[gaps.starts[a, j] : gaps.starts[a, j + 1]], values[j]
            for k in range(len(shares) if rows.size else 0):
                own, mean, root = shares[k], components[cell, k, j], components[cell, k, d + j]
                count = total = square = 0.0
                for i in rows:
                    count += own[i]
                    total += own[i] * x[i]
                    square += own[i] * x[i] * x[i]
                moments[a, k, j] += count * mean - total
                moments[a, k, d + j] += count * (mean * mean + 1.0 / (root * root)) - square
                moments[a, k, CREDIT] += count * (_HALF_LOG_TWO_PI + 0.5 - math.log(root))


@kernel
def _fill(
    gaps: DiagonalGaps, components: Floats, values: Floats, labels: Ints, noise: Floats
) -> None:
    d = gaps.starts.shape[1] - 1
    for a in range(len(gaps.starts)):
        own = components[min(a, len(components) - 1)]
        for j in range(d):
            for at in range(gaps.starts[a, j], gaps.starts[a, j + 1]):
                i = gaps.rows[at]
                values[j, i] = own[labels[i], j] + noise[at] / own[labels[i], d + j]
