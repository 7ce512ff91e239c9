"""The restricted posterior of a tiny table, by listing every clustering."""

from functools import cache
from math import perm

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from reference import is_fair, niw_log_marginal, shift_groups

PRIOR = {
    "mean_prior": [0.0, 0.0],
    "mean_precision_prior": 0.3,
    "degrees_of_freedom_prior": 4.0,
    "covariance_prior": [[1.5, 0.0], [0.0, 1.0]],
    "g": 3.0,
    "b": 0.7,
}


def tiny_table(sizes, seed=0):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    X = rng.normal(size=(len(groups), 2)) + 1.5 * (np.arange(len(groups)) % 2)[:, None]
    return X + 0.5 * groups[:, None], groups


def partitions(n_rows, most):
    found = [[0]]
    for _ in range(n_rows - 1):
        found = [[*z, k] for z in found for k in range(min(max(z) + 2, most))]
    return np.array(found)


def log_table_prior(table, slots, g, b):
    """log p(z) with t integrated out: β exactly, by expanding a polynomial, and α₀ on a grid."""
    by_total = np.ones(1)
    for column in table.T:
        rising = np.ones(1)
        for step in (j for n in column for j in range(n)):
            rising = np.convolve(rising, [step, 1.0])
        powers = np.arange(len(rising))
        by_total = np.convolve(
            by_total, rising * np.exp(gammaln(g / slots + powers) - gammaln(g / slots))
        )
    powers = np.arange(len(by_total))[:, None]
    grid = np.linspace(-40, 12, 4000)
    alpha = np.exp(grid)
    terms = (g + powers) * grid - b * alpha + g * np.log(b) - gammaln(g + powers)
    terms += sum(gammaln(alpha) - gammaln(alpha + size) for size in table.sum(axis=1))
    return logsumexp(terms, b=by_total[:, None]) + np.log(grid[1] - grid[0])


def exact_posterior(X, groups, slots, fixed, components="shifted", diagonal=False, **bound):
    """Every fair partition, and its probability."""
    X = shift_groups(X, groups) if components == "shifted" else X
    mean, precision, freedom, scale, g, b = (np.array(value) for value in PRIOR.values())
    blocks = [[0], [1]] if diagonal else [[0, 1]]

    @cache
    def cell(rows):
        return sum(
            niw_log_marginal(X[np.ix_(rows, j)], mean[j], precision, freedom, scale[np.ix_(j, j)])
            for j in blocks
        )

    @cache
    def sizes(columns):
        table = np.array(columns).T
        if not is_fair(table, **bound) or (fixed and len(columns) < slots):
            return None
        return log_table_prior(table, slots, g, b) + np.log(perm(slots, len(columns)))

    kept, logs = [], []
    for z in partitions(len(X), slots):
        columns = [np.bincount(groups[z == k], minlength=groups.max() + 1) for k in set(z)]
        prior = sizes(tuple(sorted(map(tuple, columns))))
        if prior is not None:
            cells = z * 10 + groups if components == "separate" else z
            kept.append(z)
            logs.append(prior + sum(cell(tuple(np.flatnonzero(cells == c))) for c in set(cells)))
    return np.array(kept), softmax(logs)


def describe(labels, weights=None):
    """The distribution of K, followed by the co-clustering probabilities."""
    weights = np.full(len(labels), 1 / len(labels)) if weights is None else weights
    n_clusters = (np.diff(np.sort(labels, axis=1), axis=1) > 0).sum(axis=1)
    together = np.einsum("t,tij->ij", weights, labels[:, :, None] == labels[:, None, :])
    return np.concatenate([np.bincount(n_clusters, weights, labels.shape[1]), together.ravel()])
