"""Narrow a block's hidden values to their intervals, one feature after another.

This is the matching of moments that `latent` describes, in loops over rows that use SIMD.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from hfdp._compile import helper, vector_leaf
from hfdp._numerics import exp_in_place, squared
from hfdp._types import Floats, Ints

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_BEND, _FURTHEST = 4.0, 1e5

_N_LINES = 12
_LOW, _HIGH, _UNIT, _NEAR, _FAR, _AT_NEAR, _AT_FAR, _MASS, _MASSES, _MEAN, _LOSS, SPARE = range(
    _N_LINES
)
"""What each line of the scratch space holds, for the feature that is being narrowed."""

_MASSES_AT_ONCE = 12
"""So many masses are multiplied before a logarithm is taken. Each is at least 1e-20."""


def _mills_series(degree: int) -> tuple[float, ...]:
    """(x + c) times Mills's ratio, as a polynomial in (x - c) / (x + c), highest power first."""

    def scaled(u: Floats) -> Floats:
        x = _BEND * (1 + u) / (1 - u)
        return (x + _BEND) * _ROOT_TWO_PI / 2 * erfcx(x / math.sqrt(2))

    nodes = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
    return tuple(np.linalg.solve(np.vander(nodes), scaled(nodes)).tolist())


_MILLS = _mills_series(15)


class Narrowing(NamedTuple):
    """Room for a block. Each array's last axis goes over the rows.

    `covariances` are the rows' packed ones. `strays` say how far narrowing has moved each mean, and
    `log_masses` are the log probabilities of all of a row's intervals together.
    """

    covariances: Floats
    strays: Floats
    slopes: Floats
    log_masses: Floats
    scratch: Floats


@helper
def make_room(d: int, n_rows: int) -> Narrowing:
    return Narrowing(
        np.empty((d * (d + 1) // 2, n_rows)),
        np.empty((d, n_rows)),
        np.empty((d, n_rows)),
        np.empty(n_rows),
        np.empty((_N_LINES, n_rows)),
    )


@vector_leaf
def narrow(
    room: Narrowing,
    limits: Floats,
    rows: Ints,
    hidden: Ints,
    values: Floats,
    shifts: Floats,
    covariance: Floats,
    masses_only: bool,
) -> None:
    """Fill the `room`, for rows whose hidden features have this `covariance`.

    Their means are `shifts` (hidden, rows) away from their `values` (d, rows).
    """
    n, count = rows.size, hidden.size
    scratch = room.scratch
    low, high, unit, masses = scratch[_LOW], scratch[_HIGH], scratch[_UNIT], scratch[_MASSES]
    for m in range(count):
        for other in range(m + 1):
            own = room.covariances[m * (m + 1) // 2 + other]
            for i in range(n):
                own[i] = covariance[m, other]
        for i in range(n):
            room.strays[m, i] = 0.0
    for i in range(n):
        room.log_masses[i], masses[i] = 0.0, 1.0
    for j in range(count):
        variance, feature = room.covariances[j * (j + 3) // 2], hidden[j]
        for i in range(n):
            unit[i] = 1.0 / math.sqrt(variance[i])
        for i in range(n):
            centre = values[feature, i] + shifts[j, i] + room.strays[j, i]
            low[i] = (limits[rows[i], feature, 0] - centre) * unit[i]
            high[i] = (limits[rows[i], feature, 1] - centre) * unit[i]
        _truncate(scratch, room.log_masses, n)
        _condition(room, j, j + 1 if masses_only else 0, count, n)
        if j % _MASSES_AT_ONCE == _MASSES_AT_ONCE - 1 or j == count - 1:
            for i in range(n):
                room.log_masses[i] += math.log(masses[i])
                masses[i] = 1.0


@vector_leaf
def _condition(room: Narrowing, j: int, first: int, count: int, n: int) -> None:
    """Pass on to the features from `first` what `_truncate` has found of feature j."""
    scratch = room.scratch
    means, losses, unit, lost = scratch[_MEAN], scratch[_LOSS], scratch[_UNIT], scratch[SPARE]
    for m in range(first, count):
        top = max(j, m)
        shared = room.covariances[top * (top + 1) // 2 + min(j, m)]
        slope, stray = room.slopes[m], room.strays[m]
        for i in range(n):
            slope[i] = shared[i] * unit[i]
            stray[i] += means[i] * slope[i]
    for m in range(first, count):
        for i in range(n):
            lost[i] = losses[i] * room.slopes[m, i]
        for other in range(first, m + 1):
            own, slope = room.covariances[m * (m + 1) // 2 + other], room.slopes[other]
            for i in range(n):
                own[i] -= lost[i] * slope[i]


@vector_leaf
def _truncate(scratch: Floats, log_masses: Floats, n: int) -> None:
    """Find the standard normal's mean between the ends of each interval, and the variance lost.

    The probability goes partly into the masses and partly into `log_masses`, so that it does not
    underflow: densities are relative to the greatest in the interval. Each loop writes to one or
    two arrays, because with more it would not be vectorised.
    """
    low, high, near, far = scratch[_LOW], scratch[_HIGH], scratch[_NEAR], scratch[_FAR]
    at_near, at_far = scratch[_AT_NEAR, :n], scratch[_AT_FAR, :n]
    mass, masses, means, losses = scratch[_MASS], scratch[_MASSES], scratch[_MEAN], scratch[_LOSS]
    for i in range(n):
        near[i], far[i] = _mirrored(low[i], high[i])
    for i in range(n):
        beyond = squared(near[i]) if near[i] > 0.0 else 0.0
        at_near[i], at_far[i] = (beyond - squared(near[i])) / 2, (beyond - squared(far[i])) / 2
    for i in range(n):
        log_masses[i] -= squared(near[i]) / 2 if near[i] > 0.0 else 0.0
    exp_in_place(at_near)
    exp_in_place(at_far)
    for i in range(n):
        tail = at_near[i] * _mills_ratio(abs(near[i]))
        beyond_near = tail if near[i] > 0.0 else _ROOT_TWO_PI - tail
        mass[i] = _between(beyond_near - at_far[i] * _mills_ratio(far[i]), 1e-19, _ROOT_TWO_PI)
    for i in range(n):
        masses[i] *= mass[i] * (1.0 / _ROOT_TWO_PI)
        mass[i] = 1.0 / mass[i]
    for i in range(n):
        means[i] = _between((at_near[i] - at_far[i]) * mass[i], near[i], far[i])
    for i in range(n):
        loss = squared(means[i]) - (near[i] * at_near[i] - far[i] * at_far[i]) * mass[i]
        losses[i] = _between(loss, 0.0, 1.0 - 1e-12)
    for i in range(n):
        means[i] = -means[i] if high[i] < -low[i] else means[i]


@vector_leaf
def _mirrored(low: float, high: float) -> tuple[float, float]:
    """The interval or its mirror image, whichever is further up, with finite ends."""
    near, far = (-high, -low) if high < -low else (low, high)
    return _between(near, -_FURTHEST, _FURTHEST), _between(far, 0.0, 2 * _FURTHEST)


@vector_leaf
def _between(x: float, low: float, high: float) -> float:
    x = x if x > low else low
    return x if x < high else high


@vector_leaf
def _mills_ratio(x: float) -> float:
    """The standard normal's tail beyond x ≥ 0, over its density there."""
    inverse = 1.0 / (x + _BEND)
    u, c = (x - _BEND) * inverse, _MILLS
    total = ((c[0] * u + c[1]) * u + c[2]) * u + c[3]
    total = (((total * u + c[4]) * u + c[5]) * u + c[6]) * u + c[7]
    total = (((total * u + c[8]) * u + c[9]) * u + c[10]) * u + c[11]
    total = (((total * u + c[12]) * u + c[13]) * u + c[14]) * u + c[15]
    return total * inverse
