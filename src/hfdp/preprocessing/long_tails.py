"""Reshape a column with a long tail, so that skew is not taken for clusters.

Clusters of unequal size look like skew too. So the shape that makes the column most Gaussian must
also help a mixture of a few to fit it, and a column that is two plain clusters is left alone.
"""

from dataclasses import dataclass

import numpy as np

from hfdp._types import Floats
from hfdp.preprocessing.grid import Grid

_LEAST_GAIN = 0.05
"""A column is left alone unless reshaping gains this many nats a row."""

_PART_PRICE = 0.01
"""What each further Gaussian must gain, in nats a row."""

_HALVES = ((0.03,), (0.2,), (0.5,), (0.8,), (0.97,))
_THIRDS = ((0.03, 0.3), (0.1, 0.5), (0.33, 0.67), (0.5, 0.9), (0.7, 0.97))
_ITERATIONS = 25
_POINTS = 256
_WIDTHS = 2.0 ** np.arange(-9, 2)
"""The widths to try, in ranges of the middle 80% of the values."""

_INNER_ORIGINS = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)

_ORIGIN_SPREAD = 8.0
"""The origin is rounded as a column with a spread of this many widths is: to a quarter of one."""


@dataclass(frozen=True)
class Reshaping:
    """x becomes asinh((x − origin) / width): linear near the origin, and a logarithm far away."""

    origin: float
    width: float

    def apply(self, x: Floats) -> Floats:
        return np.arcsinh((x - self.origin) / self.width)

    def undo(self, positions: Floats) -> Floats:
        return self.origin + self.width * np.sinh(positions)

    def log_slope(self, x: Floats) -> Floats:
        return -np.log(np.hypot(x - self.origin, self.width))


def learn_reshaping(ordered: Floats, unit: float) -> Reshaping | None:
    """The likeliest shape for these sorted values, which were rounded to `unit`, if it pays."""
    points = _even_quantiles(ordered, unit)
    low, middle, high = np.quantile(points, [0.1, 0.5, 0.9])
    if not (spread := high - low) > 0:
        return None
    points = (points - middle) / spread
    origins, widths = _candidates(points, unit / spread)
    offsets = points - origins[:, None]
    shapes = np.arcsinh(offsets / widths[:, None])
    log_slopes = -np.log(np.hypot(offsets, widths[:, None])).mean(axis=1)
    gains = log_slopes - np.log(shapes.std(axis=1) / points.std())
    best = gains.argmax()
    # The second term allows for the two numbers that were fitted.
    if gains[best] < _LEAST_GAIN + 2 / len(ordered):
        return None
    if _fit_of_few_gaussians(shapes[best]) + log_slopes[best] <= _fit_of_few_gaussians(points):
        return None
    grid = Grid.of(ordered)
    width = grid.length(spread * widths[best])
    return Reshaping(grid.nearest(middle + spread * origins[best], _ORIGIN_SPREAD * width), width)


def _even_quantiles(ordered: Floats, unit: float) -> Floats:
    """Sorted points that stand for the column, with tied values spread evenly over their unit."""
    count = min(_POINTS, len(ordered))
    places = (np.arange(count) + 0.5) * len(ordered) / count
    values = ordered[places.astype(np.int64)]
    first, stop = (np.searchsorted(ordered, values, side) for side in ("left", "right"))
    return np.sort(values + unit * ((places - first) / (stop - first) - 0.5))


def _candidates(points: Floats, unit: float) -> tuple[Floats, Floats]:
    """Origins among the values, and beyond either end, where the shape is a plain logarithm."""
    widths = np.unique(np.maximum(_WIDTHS, unit))
    inner = np.quantile(points, _INNER_ORIGINS).repeat(len(widths))
    origins = np.concatenate([inner, points[0] - widths, points[-1] + widths])
    return origins, np.concatenate([np.tile(widths, len(_INNER_ORIGINS)), widths / 2, widths / 2])


def _fit_of_few_gaussians(points: Floats) -> float:
    """The best mean log likelihood of one, two or three Gaussians with the same variance."""
    fits = [_fit_of_mixture(points, borders) for borders in (((),), _HALVES, _THIRDS)]
    return max(fit - _PART_PRICE * extra for extra, fit in enumerate(fits))


def _fit_of_mixture(points: Floats, starts: tuple[tuple[float, ...], ...]) -> float:
    """By EM from each of the `starts`, which cut the sorted points at these quantiles."""
    ranks = (np.arange(len(points)) + 0.5) / len(points)
    parts = np.array([np.searchsorted(borders, ranks) for borders in starts])
    shares = (parts[:, None] == np.arange(len(starts[0]) + 1)[:, None]) * 1.0
    floor = 1e-12 * points.var()
    for _ in range(_ITERATIONS if len(starts[0]) else 1):
        sizes = shares.sum(axis=2, keepdims=True) + 1e-9
        squares = (points - (shares * points).sum(axis=2, keepdims=True) / sizes) ** 2
        variances = (shares * squares).sum(axis=(1, 2), keepdims=True) / len(points) + floor
        logs = np.log(sizes / len(points) / np.sqrt(variances)) - squares / (2 * variances)
        tops = logs.max(axis=1, keepdims=True)
        shares = np.exp(logs - tops)
        totals = shares.sum(axis=1, keepdims=True)
        shares /= totals
    return float((tops + np.log(totals)).mean(axis=(1, 2)).max())
