"""How far features set segments apart."""

import numpy as np
from scipy.special import entr

from hfdp._types import Counts, Floats, Ints
from hfdp.data.columns import Column, as_numbers

_FEWEST_BANDS, _MOST_BANDS = 4, 20


def ranks_of(x: Floats, weights: Floats | None = None) -> Floats:
    """For each value, the share of the known ones that are lower, with half of any ties."""
    known, ranks = ~np.isnan(x), np.full(len(x), np.nan)
    places = np.unique(x[known], return_inverse=True)[1]
    counts = np.bincount(places, None if weights is None else weights[known])
    ranks[known] = ((counts.cumsum() - counts / 2) / (counts.sum() or 1))[places]
    return ranks


def bands_of(ranks: Floats) -> Floats:
    """Each number's band, of some that are about equally full."""
    return np.floor(ranks * np.clip(np.sqrt(len(ranks)) // 2, _FEWEST_BANDS, _MOST_BANDS))


def cross_counts(
    codes: Floats, labels: Ints, n_codes: int, n_segments: int, weights: Floats | None = None
) -> Counts:
    """The rows (segments, codes + 1) that have each code, and last those that have none."""
    filled = np.nan_to_num(codes, nan=n_codes).astype(np.int64)
    cells = np.bincount(labels * (n_codes + 1) + filled, weights, n_segments * (n_codes + 1))
    return cells.reshape(n_segments, -1)


def separation(codes: Floats, labels: Ints, n_segments: int, weights: Floats | None) -> float:
    """The share of the uncertainty about a row's segment that its level or band removes.

    This is mutual information over the segments' entropy, less what chance alone would give.
    """
    counts = cross_counts(codes, labels, int(np.nanmax(codes, initial=0)) + 1, n_segments, weights)
    joint = counts[counts.any(axis=1)][:, counts.any(axis=0)] / counts.sum()
    if len(joint) == 1:
        return 0.0
    entropy = entr(joint.sum(axis=1)).sum()
    shared = entropy + entr(joint.sum(axis=0)).sum() - entr(joint).sum()
    n_rows = len(labels) if weights is None else weights.sum() ** 2 / (weights @ weights)
    by_chance = (joint.shape[0] - 1) * (joint.shape[1] - 1) / (2 * n_rows)
    return float(max(shared - by_chance, 0.0) / entropy)


def variance_explained(
    columns: tuple[Column, ...], X: Floats, labels: Ints, weights: Floats | None = None
) -> float:
    """The share of its variance that lies between the segments, for the average feature."""
    shares = shares_between(columns, X, labels, weights)
    return 0.0 if np.isnan(shares).all() else float(np.clip(np.nanmean(shares), 0, 1))


def shares_between(
    columns: tuple[Column, ...], X: Floats, labels: Ints, weights: Floats | None = None
) -> Floats:
    """The same for each feature, or NaN for a constant one.

    A nominal column's variance is that of its levels' indicators, added up.
    """
    shares, weights = np.full(len(columns), np.nan), np.ones(len(X)) if weights is None else weights
    for j, (column, x) in enumerate(zip(columns, as_numbers(X, columns).T, strict=True)):
        known = ~np.isnan(x)
        if known.any() and np.ptp(x[known]) > 0:
            of_kind = _share_of_levels if column.kind == "nominal" else _share_of_numbers
            shares[j] = of_kind(x[known], labels[known], weights[known])
    return shares


def _share_of_numbers(x: Floats, labels: Ints, weights: Floats) -> float:
    scaled = x / abs(x).max()
    centred = scaled - np.average(scaled, weights=weights)
    sums, sizes = np.bincount(labels, weights * centred), np.bincount(labels, weights)
    return float((sums**2 / np.maximum(sizes, 1e-300)).sum() / (weights @ centred**2))


def _share_of_levels(codes: Floats, labels: Ints, weights: Floats) -> float:
    counts = cross_counts(codes, labels, int(codes.max()) + 1, int(labels.max()) + 1, weights)

    def squares(own: Counts) -> float:
        sizes = own.sum(axis=-1)
        return float(np.sum(sizes - (own**2).sum(axis=-1) / np.maximum(sizes, 1e-300)))

    return 1 - squares(counts) / squares(counts.sum(axis=0))
