"""Round fractional counts to whole rows."""

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Floats, Ints


@kernel
def apportion(weights: Floats, total: int, least: int) -> Ints:
    """Share `total` out in proportion to `weights` by largest remainders, `least` or more each."""
    counts, owed = np.empty(weights.size, np.int64), np.empty(weights.size)
    mass = 0.0
    for k in range(weights.size):
        mass += weights[k]
    unit, left = total / mass, total
    for k in range(weights.size):
        counts[k] = max(int(weights[k] * unit), least)
        owed[k] = weights[k] * unit - counts[k]
        left -= counts[k]
    while left:
        step, best = (1 if left > 0 else -1), -1
        for k in range(weights.size):
            if counts[k] + step >= least and (best < 0 or step * owed[k] > step * owed[best]):
                best = k
        counts[best] += step
        owed[best] -= step
        left -= step
    return counts
