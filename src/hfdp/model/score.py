"""The fair-score: a clustering's log joint density under one fixed prior."""

import math

import numpy as np
from scipy.special import xlogy

from hfdp._types import Floats, Ints
from hfdp.fairness.groups import Groups
from hfdp.model.gaussian import NO_LEVELS, Prior, label_moments, log_marginal, pack
from hfdp.model.priors import MEAN_PRECISION, SCALE

COMPONENTS = ("shifted", "separate", "shared")


def log_joint(X: Floats, labels: Ints, groups: Groups, components: str) -> float:
    """The fair-score without its bound. Constant columns have no density and are left out."""
    table, sizes = groups.table(labels), groups.sizes
    score = float(xlogy(table, table / len(X)).sum())
    ranges = np.ptp(X, axis=0)
    if not ranges.any():
        return score
    order = np.argsort(groups.codes, kind="stable")
    starts = np.concatenate([[0], np.cumsum(sizes)])
    values = np.ascontiguousarray(X[order].T[ranges > 0])
    values -= values.min(axis=1, keepdims=True)
    values /= ranges[ranges > 0, None]
    spreads = values.std(axis=1, keepdims=True)
    values -= values.mean(axis=1, keepdims=True)
    values /= spreads
    if components == "shifted":
        values -= np.repeat(np.add.reduceat(values, starts[:-1], axis=1) / sizes, sizes, axis=1)
    d, cells = len(values), len(sizes) if components == "separate" else 1
    scale = pack(SCALE * np.eye(d), diagonal=False)
    prior = Prior(np.zeros((cells, d)), MEAN_PRECISION, d + 2.0, scale, 0 * scale, False, NO_LEVELS)
    moments = label_moments(prior, values, starts, labels[order], table.shape[1])
    log_unit = math.fsum(np.log(spreads[:, 0]) + np.log(ranges[ranges > 0]))
    return score + log_marginal(prior, moments) - len(X) * log_unit
