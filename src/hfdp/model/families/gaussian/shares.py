"""Pick out the rows that a cluster has a share of. Most belong to only one or two clusters."""

import numpy as np

from hfdp._compile import leaf, vector_leaf
from hfdp._types import Floats

NEGLIGIBLE = 1e-10
"""So small a share of a row changes no sum by much more than rounding does."""


@leaf
def list_shared(shares: Floats, places: np.ndarray) -> int:
    """List the `places` of the `shares` that are not negligible, and count them."""
    count = 0
    for i in range(shares.size):
        places[count] = i
        count += shares[i] > NEGLIGIBLE
    return count


@vector_leaf
def gather(source: np.ndarray, places: np.ndarray, target: np.ndarray) -> None:
    for i in range(target.size):
        target[i] = source[places[i]]
