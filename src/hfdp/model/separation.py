"""Whether clusters stand so clearly apart that anyone who saw them would call them clusters."""

from itertools import combinations

import numpy as np

from hfdp._types import Floats
from hfdp.model.components import typical_components
from hfdp.model.moments import ComponentPrior, counts

_APART = 2.5
"""Each of two clusters must be this many of its standard deviations from a border between them."""

_FEWEST_ROWS = 8


def stand_apart(prior: ComponentPrior, moments: Floats) -> bool:
    """Whether every two clusters have a wide gap between them in the Gaussian features.

    The `prior` must be weak, so that each cluster has its own covariance, and have one cell.
    """
    sizes, d = counts(moments).sum(axis=0), prior.gaussian.n_features
    if d == 0 or sizes.min() < _FEWEST_ROWS:
        return False
    components = prior.gaussian_section(typical_components(prior, moments)[0])
    means, covariances = prior.gaussian.means_and_covariances(components)
    for one, other in combinations(range(len(sizes)), 2):
        step, pair = means[one] - means[other], covariances[[one, other]]
        axis = np.linalg.solve(pair.mean(axis=0), step)
        squared = step @ axis
        # With many features and few rows, any two means differ by this much.
        by_chance = d * (1 / sizes[one] + 1 / sizes[other])
        spreads = np.sqrt(axis @ pair @ axis).sum()
        if squared <= by_chance or np.sqrt(squared * (squared - by_chance)) < _APART * spreads:
            return False
    return True
