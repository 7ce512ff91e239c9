"""Where the search for a card begins. Points are (axes, N), and a start is scores (K, N)."""

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.inference.optimise.lloyd import lloyd, spread_centres
from hfdp.segment.scorecard.descent import Rows

_ROUNDS = 20
_RIDGE = 0.01


def from_labels(rows: Rows, labels: Ints, count: int) -> Floats:
    """Fisher's linear discriminant of the labels, on the card's own features."""
    members, features = np.eye(count)[:, labels], rows.features[:-1]
    sizes = np.maximum(members.sum(axis=1, keepdims=True), 0.5)
    means = members @ features.T / sizes
    away = features - means.T @ members
    within = away @ away.T / len(rows) + _RIDGE * np.eye(len(features))
    slopes = np.linalg.solve(within, means.T).T
    scores = slopes @ features - (slopes * means).sum(axis=1, keepdims=True) / 2 + np.log(sizes)
    return scores / usual_lead(scores)


def from_kmeans(rng: np.random.Generator, rows: Rows, count: int, n_starts: int) -> list[Floats]:
    """Runs of k-means, half on the points as they are, and half on the points without the
    directions in which the groups' means differ."""
    strata = rows.shares[:-1]
    means = strata @ rows.points.T / np.maximum(strata.sum(axis=1, keepdims=True), 1e-12)
    n_directions = min(len(means), len(rows.points)) - 1
    apart = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)[2][:n_directions]
    level = rows.points - apart.T @ (apart @ rows.points)
    n_level = n_starts // 2
    weights = rows.weights if np.ptp(rows.weights) else None
    as_they_are = _runs(rng, rows.points, weights, count, n_starts - n_level)
    return as_they_are + _runs(rng, level, weights, count, n_level)


def usual_lead(scores: Floats) -> float:
    """By how much a row's best segment usually beats its second."""
    leads = np.diff(np.sort(scores, axis=0)[-2:], axis=0)
    leads = leads[leads > 1e-9 * abs(scores).max()]
    return float(np.median(leads)) if leads.size else 1.0


def filled(scores: Floats, floors: Floats) -> Floats:
    """The start with each segment raised until it has its floor's share of the rows.

    A segment of a few far rows has none near its border, so no gradient would make it grow.
    """
    scores = scores.copy()
    for k, floor in enumerate(floors):
        behind = np.delete(scores, k, axis=0).max(axis=0) - scores[k]
        scores[k] += max(np.quantile(behind, floor), 0.0)
    return scores


def _runs(
    rng: np.random.Generator, points: Floats, weights: Floats | None, count: int, n_kept: int
) -> list[Floats]:
    """The best of twice as many, as a run costs far less than a start does."""
    points, found = np.ascontiguousarray(points), []
    for _ in range(2 * n_kept):
        centres = spread_centres(rng, points, count, weights)
        lloyd(points, centres, _ROUNDS, weights)
        found.append(_closeness(centres, points))
    return sorted(found, key=lambda scores: -np.average(scores.max(axis=0), None, weights))[:n_kept]


def _closeness(centres: Floats, points: Floats) -> Floats:
    """Minus half the squared distances, but for a constant in each row."""
    return centres @ points - (centres**2).sum(axis=1, keepdims=True) / 2
