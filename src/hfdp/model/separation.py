"""Whether clusters stand apart in a way that anyone who saw them would recognise."""

from itertools import combinations

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.model.components import typical_components
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior, counts

TINY = 0.02
"""A cluster with less than this share of the rows is of use only if it stands apart."""

_APART, _APART_IF_TINY = 2.5, 3.0
"""Each of two clusters must be this many of its standard deviations from a border between them."""

_BORROWED = 5
"""The weight of the usual covariance in each cluster's, in rows for each feature."""

_FEWEST_ROWS = 8

_VALLEY, _VALLEY_ERRORS = 0.7, 3.0
"""A valley has at most this share of the rows of either peak, by this many standard errors."""

_ROWS_FOR_EACH_FEATURE = 25
"""With fewer rows than this, an axis that is fitted to them could make a valley of its own."""

_CONTINUOUS = 0.005
"""A feature is continuous if rounding is less than this share of its variance."""


def stand_apart(prior: ComponentPrior, moments: Floats, clusters: Ints) -> bool:
    """Whether these clusters each have a wide gap to every other, in the Gaussian features.

    The `prior` must be weak, so that each cluster has its own covariance, and have one cell.
    """
    sizes, d = counts(moments).sum(axis=0), prior.gaussian.n_features
    if d == 0 or sizes[clusters].min() < _FEWEST_ROWS:
        return False
    components = prior.gaussian_section(typical_components(prior, moments)[0])
    means, covariances = prior.gaussian.means_and_covariances(components)
    # A few rows that a search picked out are thin along some axis, so they borrow the usual shape.
    usual, own = np.average(covariances, axis=0, weights=sizes), sizes / (sizes + _BORROWED * d)
    covariances = usual + own[:, None, None] * (covariances - usual)
    for one, other in combinations(range(len(sizes)), 2):
        if one not in clusters and other not in clusters:
            continue
        step, pair = means[one] - means[other], covariances[[one, other]]
        axis = np.linalg.solve(pair.mean(axis=0), step)
        squared = step @ axis
        # With many features and few rows, any two means differ by this much.
        by_chance = d * (1 / sizes[one] + 1 / sizes[other])
        tiny = min(sizes[one], sizes[other]) < TINY * sizes.sum()
        needed = (_APART_IF_TINY if tiny else _APART) * np.sqrt(axis @ pair @ axis).sum()
        if squared <= by_chance or np.sqrt(squared * (squared - by_chance)) < needed:
            return False
    return True


def have_valleys(model: Likelihood, labels: Ints, clusters: Ints) -> bool:
    """Whether the rows thin out between every two of these clusters, in the continuous features.

    Features with few values are left out, as they have a valley between any two.
    """
    gaussian = model.prior.gaussian
    one, other = gaussian.pairs
    used = gaussian.blur[one == other] < _CONTINUOUS
    hidden = np.zeros((model.n_rows, model.d), dtype=bool)
    if model.limits is not None:
        hidden = model.limits[..., 0] < model.limits[..., 1]
        used &= hidden.mean(axis=0) < 0.1
    complete = ~hidden[:, used].any(axis=1)
    points, labels = model.values[: model.d][used].T[complete], labels[complete]
    members = [points[labels == k] for k in clusters]
    return bool(used.any()) and all(_has_valley(*pair) for pair in combinations(members, 2))


def _has_valley(first: Floats, second: Floats) -> bool:
    points = np.vstack([first, second])
    if min(len(first), len(second)) < 2 or len(points) < _ROWS_FOR_EACH_FEATURE * first.shape[1]:
        return False
    origin, step = first.mean(axis=0), second.mean(axis=0) - first.mean(axis=0)
    axis = np.linalg.lstsq(np.atleast_2d(np.cov(points.T)), step)[0]
    # The two means are at 0 and 1 on this axis.
    places = (points - origin) @ axis / max(step @ axis, 1e-300)
    near = (abs(places[:, None] - [0, 1, 0.4, 0.5, 0.6]) < 1 / 6).sum(axis=0)
    peak, valley = near[:2].min(), near[2:].min()
    return bool(
        valley <= _VALLEY * peak and peak - valley > _VALLEY_ERRORS * np.sqrt(peak + valley)
    )
