"""Reshape a column with a long tail, so that skew is not taken for clusters.

Clusters of unequal size look like skew too. So the shape that makes the column most Gaussian must
also help *a few* equal Gaussians to fit it, and a column that is two plain clusters is left alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from hfdp._types import Floats

_LEAST_GAIN = 0.05
"""A column is left alone unless reshaping gains this many nats a row."""

_PART_PRICE = 0.08
"""What each further Gaussian must gain, in nats a row."""

_MOST_PARTS = 3
_POINTS = 256
_WIDTHS = 2.0 ** np.arange(-7, 2)
"""The widths to try, in ranges of the middle 80% of the values."""

_INNER_ORIGINS = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)


@dataclass(frozen=True)
class Reshaping:
    """x becomes asinh((x − origin) / width): linear near the origin, and a logarithm far away."""

    origin: float
    width: float

    def apply(self, x: Floats) -> Floats:
        return np.arcsinh((x - self.origin) / self.width)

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
    before, after = _fit_of_few_gaussians(np.array([points, shapes[best]]))
    # The second term allows for the two numbers that were fitted.
    if min(gains[best], after + log_slopes[best] - before) < _LEAST_GAIN + 2 / len(ordered):
        return None
    return Reshaping(float(middle + spread * origins[best]), float(spread * widths[best]))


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


def _fit_of_few_gaussians(points: Floats) -> Floats:
    """For each row of sorted points, the best mean log likelihood of cutting it into a few parts.

    The parts have one variance. Cuts are added greedily, and each pays `_PART_PRICE`.
    """
    count, each = points.shape[1], np.arange(len(points))
    points = points - points.mean(axis=1, keepdims=True)
    sums = np.pad(points.cumsum(axis=1), ((0, 0), (1, 0)))
    places = np.broadcast_to(np.arange(count + 1), sums.shape)
    first, stop = np.zeros(sums.shape, dtype=np.int64), np.full(sums.shape, count)
    squares, entropy = (points**2).sum(axis=1), np.zeros(len(points))
    best, floor = -np.log(squares) / 2, 1e-12 * squares[:, None]
    for cuts in range(1, _MOST_PARTS):
        # A cut at each place would divide the part from `first` to `stop` that the place is in.
        left, right = places - first, stop - places
        left_mean = (sums - sums[each[:, None], first]) / np.maximum(left, 1)
        right_mean = (sums[each[:, None], stop] - sums) / np.maximum(right, 1)
        explained = left * right / (stop - first) * (left_mean - right_mean) ** 2
        rest = np.maximum(squares[:, None] - explained, floor)
        mixing = xlogy(stop - first, stop - first) - xlogy(left, left) - xlogy(right, right)
        entropies = entropy[:, None] + mixing / count
        fits = np.where(left * right > 0, -np.log(rest) / 2 - entropies, -np.inf)
        cut = fits.argmax(axis=1)
        best = np.maximum(best, fits[each, cut] - cuts * _PART_PRICE)
        squares, entropy = rest[each, cut], entropies[each, cut]
        beyond = places >= cut[:, None]
        first = np.where(beyond, np.maximum(first, cut[:, None]), first)
        stop = np.where(beyond, stop, np.minimum(stop, cut[:, None]))
    return best
