"""Whether clusters are parted in a way that anyone who saw them would recognise."""

from enum import IntEnum

import numpy as np
from scipy.special import ndtr, ndtri

from hfdp._types import Floats
from hfdp.model.likelihood import Likelihood

TINY = 0.02
"""A cluster with less than this share of the rows is of use only if it stands apart."""

_VALLEY, _VALLEY_ERRORS = 0.7, 2.5
"""A valley has at most this share of the rows of either peak, by this many standard errors."""

_APART, _APART_IF_SMALL, _SMALL = 2.0, 3.0, 0.1
"""Too few rows to count a valley by have one if each cluster is this many of its standard
deviations from a border. The end of a long tail is that far too, so a small share needs more."""

_GAP = 1.5
"""Clusters that are this many times as far apart have a gap."""

_FEWEST_ROWS = 8

_ROWS_FOR_EACH_FEATURE = 25
"""With fewer rows, an axis that was fitted to their correlations could make a valley of its own."""


class Parting(IntEnum):
    """What lies between two clusters. A valley has few rows, and a gap next to none."""

    NOTHING = 0
    VALLEY = 1
    GAP = 2


def smoothed_points(rng: np.random.Generator, model: Likelihood) -> Floats:
    """The rows (N, any) with each value drawn within its step, so that steps make no valleys."""
    gaussian, points = model.prior.gaussian, model.points.T.copy()
    numbers, marks = points[:, : model.d], points[:, model.d :]
    if model.limits is not None:
        hidden = model.limits[..., 0] < model.limits[..., 1]
        numbers[hidden] = ndtri(rng.uniform(*ndtr(model.limits[hidden].T))).clip(-5, 5)
    one, other = gaussian.pairs
    numbers += np.sqrt(gaussian.blur[one == other]) * rng.normal(size=numbers.shape)
    marks += rng.random(marks.shape)
    return points


def parting(first: Floats, second: Floats) -> Parting:
    """How far `smoothed_points` thin out between two clusters."""
    sizes, d = np.array([len(first), len(second)]), first.shape[1]
    if sizes.min() < _FEWEST_ROWS:
        return Parting.NOTHING
    step = second.mean(axis=0) - first.mean(axis=0)
    within = np.vstack([first - first.mean(axis=0), second - second.mean(axis=0)])
    shape = within.T @ within / len(within) + 1e-12 * np.eye(d)
    if len(within) < _ROWS_FOR_EACH_FEATURE * d:
        shape = np.diag(shape.diagonal())
    axis = np.linalg.solve(shape, step)
    # With many features and few rows, any two means differ by this much.
    squared, by_chance = step @ axis, d * (1 / sizes).sum()
    if squared <= by_chance:
        return Parting.NOTHING
    # The two means are at 0 and 1 on this axis.
    places = [(points - first.mean(axis=0)) @ axis / squared for points in (first, second)]
    needed = _APART_IF_SMALL if sizes.min() < _SMALL * sizes.sum() else _APART
    reach, distance = needed * (places[0].std() + places[1].std()), np.sqrt(1 - by_chance / squared)
    if reach < distance:
        return Parting.GAP if _GAP * reach < distance else Parting.VALLEY
    near = (abs(np.concatenate(places)[:, None] - [0, 1, 0.35, 0.5, 0.65]) < 1 / 6).sum(axis=0)
    peak, valley = near[:2].min(), near[2:].min()
    is_sure = peak - valley > _VALLEY_ERRORS * np.sqrt(peak + valley)
    return Parting.VALLEY if is_sure and valley <= _VALLEY * peak else Parting.NOTHING
