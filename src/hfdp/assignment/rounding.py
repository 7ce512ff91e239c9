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


def share_out(table: Ints, wishes: Floats, counts: Ints) -> Ints:
    """Tables (blocks, strata, K) near `wishes`, which add up to `table` and have `counts` rows."""
    wishes, tables = wishes + 1e-6, np.zeros(wishes.shape, dtype=np.int64)
    for _ in range(50):
        wishes *= table / np.maximum(wishes.sum(axis=0), 1e-300)
        wishes *= (counts / np.maximum(wishes.sum(axis=2), 1e-300))[:, :, None]
    for a, wanted in enumerate(table):
        left, owed = wanted.copy(), np.zeros(len(wanted))
        for block in np.flatnonzero(counts[:, a]):
            # What rounding has denied a cluster so far, it is first in line for now.
            owed += wishes[block, a]
            given = np.minimum(apportion(np.maximum(owed, 1e-9), counts[block, a], 0), left)
            if short := counts[block, a] - given.sum():
                given += apportion((left - given) * 1.0, short, 0)
            tables[block, a] = given
            left, owed = left - given, owed - given
    return tables
