"""Rows with a latent part: values known only to lie in an interval, and Student-t weights.

`limits[i, j]` is the interval of row i's Gaussian feature j: a point if it was observed, the whole
line if it is missing, and otherwise that of an ordinal or censored value. A row of a Student-t
component has the covariance Σ / s, where s ~ Gamma(ν/2, rate ν/2); `tails` is ν, or ∞.

Missing values and s are integrated out exactly. The sampler draws the values within intervals and
treats them as observed (`pinned`), so it is exact. EM integrates them out by matching moments one
after another, which is exact for one such value in a row of a Gaussian component.

A row's *credit* is its log density minus the expected log density of its completed form. Added to
the marginal density of the expected moments, it gives a variational bound to compare solutions by.

`components` and `moments` here are the Gaussian family's sections alone.
"""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import helper, inlined_leaf, kernel, leaf
from hfdp._numerics import cholesky_in_place, solve_lower, solve_upper
from hfdp._truncated_normal import draw_truncated, truncated_moments
from hfdp._types import Floats, Ints, Mask
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.families.gaussian.section import CREDIT, WEIGHT

_LOG_TWO_PI = math.log(2 * math.pi)


def is_missing(limits: Floats) -> Mask:
    """Which values are not known at all."""
    return (limits[..., 0] == -math.inf) & (limits[..., 1] == math.inf)


class Latent(NamedTuple):
    """The `limits` (N, d, 2), or (1, d, 2) if all are points, and the `rows` to work on."""

    limits: Floats
    rows: Ints
    strata: Ints
    tails: float
    pinned: bool


class _Work(NamedTuple):
    """One component, and what is known of one row's hidden features, `hidden[1 : 1 + hidden[0]]`.

    `factor` is the Cholesky factor of their conditional precision and `inverse` their covariance;
    both are kept until a row has other features hidden. `misc[0]` is the factor's log determinant.
    """

    precision: Floats
    hidden: Ints
    factor: Floats
    inverse: Floats
    misc: Floats
    residual: Floats
    pull: Floats
    mean: Floats
    covariance: Floats


@helper
def _prepare(family: Gaussian, component: Floats) -> _Work:
    d = family.means.shape[1]
    precision, hidden = np.zeros((d, d)), np.zeros(d + 1, np.int64)
    for j in range(d):
        first = j if family.diagonal else 0
        row = d + (0 if family.diagonal else j * (j + 1) // 2)
        for m in range(first, j + 1):
            for n in range(first, j + 1):
                precision[m, n] += component[row + m] * component[row + n]
    packed, square = np.empty(d * (d + 1) // 2), np.empty((d, d))
    return _Work(
        precision,
        hidden,
        packed,
        square,
        np.zeros(1),
        np.empty(d),
        np.empty(d),
        np.empty(d),
        square.copy(),
    )


@inlined_leaf
def _condition(
    work: _Work, component: Floats, values: Floats, latent: Latent, i: int
) -> tuple[float, float]:
    """Set `work.pull` to the hidden features' conditional mean, less the component's.

    Returns the Mahalanobis distance of the other features, and that with the hidden as they stand.
    """
    precision, hidden, residual, pull = work.precision, work.hidden, work.residual, work.pull
    limits, own, d = latent.limits, min(i, len(latent.limits) - 1), len(precision)
    count, same = 0, True
    for j in range(d):
        residual[j] = values[j, i] - component[j]
        width = limits[own, j, 1] - limits[own, j, 0]
        missing = limits[own, j, 0] == -math.inf and limits[own, j, 1] == math.inf
        if missing or (width > 0.0 and not latent.pinned):
            count += 1
            same = same and hidden[count] == j
            hidden[count] = j
    if not same or count != hidden[0]:
        hidden[0] = count
        _factorise(work)
    whole = 0.0
    for j in range(d):
        total = 0.0
        for m in range(d):
            total += precision[j, m] * residual[m]
        whole += total * residual[j]
        work.mean[j] = total
    distance = whole
    for j in range(count):
        total = 0.0
        for m in range(count):
            total += work.inverse[j, m] * work.mean[hidden[1 + m]]
        distance -= total * work.mean[hidden[1 + j]]
        pull[j] = residual[hidden[1 + j]] - total
    return max(distance, 0.0), whole


@leaf
def _factorise(work: _Work) -> None:
    count, at = work.hidden[0], 0
    for j in range(count):
        for m in range(j + 1):
            work.factor[at] = work.precision[work.hidden[1 + j], work.hidden[1 + m]]
            at += 1
    cholesky_in_place(work.factor, count)
    work.misc[0] = 0.0
    for j in range(count):
        column = work.inverse[j, :count]
        for m in range(count):
            column[m] = m == j
        solve_lower(work.factor, column)
        solve_upper(work.factor, column)
        work.misc[0] += math.log(work.factor[j * (j + 3) // 2])


@inlined_leaf
def _integrate(
    work: _Work, component: Floats, latent: Latent, i: int, distance: float
) -> tuple[float, float]:
    """The row's log density less that at the component's mean, and its expected weight s.

    Leaves the hidden features' mean, less the component's, and covariance in `work`.
    """
    count, tails, mean, covariance = work.hidden[0], latent.tails, work.mean, work.covariance
    score, weight, seen = count / 2 * _LOG_TWO_PI - work.misc[0], 1.0, len(mean) - count
    if tails == math.inf:
        score -= distance / 2
    else:
        weight = (tails + seen) / (tails + distance)
        score += math.lgamma((tails + seen) / 2) - math.lgamma(tails / 2)
        score -= seen / 2 * math.log(tails / 2) + (tails + seen) / 2 * math.log1p(distance / tails)
    for j in range(count):
        mean[j] = work.pull[j]
        for m in range(count):
            covariance[j, m] = work.inverse[j, m] / weight
    for j in range(count):
        feature = work.hidden[1 + j]
        low, high = latent.limits[i, feature, 0], latent.limits[i, feature, 1]
        if low > -math.inf or high < math.inf:
            centre, spread = component[feature] + mean[j], math.sqrt(covariance[j, j])
            mass, shift, kept = truncated_moments((low - centre) / spread, (high - centre) / spread)
            score += mass
            for m in range(count):
                work.residual[m] = covariance[j, m] / spread
            for m in range(count):
                mean[m] += shift * work.residual[m]
                for n in range(count):
                    covariance[m, n] -= (1.0 - kept) * work.residual[m] * work.residual[n]
    return score, weight


@kernel
def correct_scores(
    family: Gaussian, components: Floats, values: Floats, latent: Latent, scores: Floats
) -> None:
    """Integrate the latent part out of Gaussian scores of the rows as they stand."""
    for k in range(len(scores)):
        cell, component = 0, components[0, k]
        work = _prepare(family, component)
        for at in range(latent.rows.size):
            if min(latent.strata[at], len(components) - 1) != cell:
                cell = min(latent.strata[at], len(components) - 1)
                component = components[cell, k]
                work = _prepare(family, component)
            i = latent.rows[at]
            distance, whole = _condition(work, component, values, latent, i)
            scores[k, i] += whole / 2 + _integrate(work, component, latent, i, distance)[0]


@kernel
def correct_moments(
    family: Gaussian,
    components: Floats,
    values: Floats,
    latent: Latent,
    shares: Floats,
    moments: Floats,
) -> None:
    """Turn moments of the rows as they stand, weighted by `shares`, into expected ones."""
    d = family.means.shape[1]
    filled = np.empty(d)
    for k in range(len(shares)):
        cell, component = 0, components[0, k]
        work = _prepare(family, component)
        for place in range(latent.rows.size):
            i, a = latent.rows[place], latent.strata[place]
            share = shares[k, i]
            if share < 1e-5:
                continue
            if min(a, len(components) - 1) != cell:
                cell = min(a, len(components) - 1)
                component = components[cell, k]
                work = _prepare(family, component)
            distance, _ = _condition(work, component, values, latent, i)
            score, weight = _integrate(work, component, latent, i, distance)
            for j in range(d):
                filled[j] = values[j, i]
            for j in range(work.hidden[0]):
                one = work.hidden[1 + j]
                filled[one] = component[one] + work.mean[j]
                for m in range(work.hidden[0]):
                    other, spread = work.hidden[1 + m], work.covariance[j, m]
                    stray = (work.mean[j] - work.pull[j]) * (work.mean[m] - work.pull[m])
                    distance += work.precision[one, other] * (stray + spread)
                    if m == j or (m < j and not family.diagonal):
                        at = one if family.diagonal else one * (one + 1) // 2 + other
                        moments[a, k, d + at] += share * weight * spread
            at = d
            for j in range(d):
                moments[a, k, j] += share * (weight * filled[j] - values[j, i])
                for m in range(j if family.diagonal else 0, j + 1):
                    change = weight * filled[j] * filled[m] - values[j, i] * values[m, i]
                    moments[a, k, at] += share * change
                    at += 1
            moments[a, k, WEIGHT] += share * (weight - 1.0)
            moments[a, k, CREDIT] += share * (score + weight * distance / 2)


@kernel
def redraw(
    rng: np.random.Generator,
    family: Gaussian,
    components: Floats,
    values: Floats,
    latent: Latent,
    labels: Ints,
) -> None:
    """Draw each row's s and missing values together, then each bounded value given the rest."""
    d, tails, limits = family.means.shape[1], latent.tails, latent.limits
    for k in range(components.shape[1]):
        cell, component = 0, components[0, k]
        work = _prepare(family, component)
        for at in range(latent.rows.size):
            i = latent.rows[at]
            if labels[i] != k:
                continue
            if min(latent.strata[at], len(components) - 1) != cell:
                cell = min(latent.strata[at], len(components) - 1)
                component = components[cell, k]
                work = _prepare(family, component)
            distance, _ = _condition(work, component, values, latent, i)
            count, weight = work.hidden[0], 1.0
            if tails < math.inf:
                weight = 2 * rng.standard_gamma((tails + d - count) / 2) / (tails + distance)
                values[d, i] = weight
            if count:
                for j in range(count):
                    work.mean[j] = rng.standard_normal() / math.sqrt(weight)
                solve_upper(work.factor, work.mean[:count])
                for j in range(count):
                    feature = work.hidden[1 + j]
                    values[feature, i] = component[feature] + work.pull[j] + work.mean[j]
            if i >= len(limits):
                continue
            for j in range(d):
                low, high = limits[i, j, 0], limits[i, j, 1]
                if low < high and (low > -math.inf or high < math.inf):
                    centre, spread = values[j, i], 1.0 / math.sqrt(weight * work.precision[j, j])
                    for m in range(d):
                        slope = work.precision[j, m] / work.precision[j, j]
                        centre -= slope * (values[m, i] - component[m])
                    inside = draw_truncated(rng, (low - centre) / spread, (high - centre) / spread)
                    values[j, i] = centre + spread * inside
