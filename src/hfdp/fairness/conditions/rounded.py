"""Each count n_ak is its proportional share N_a n_k / N, rounded up or down. `scale` is N_a.

Fractional counts need no rounding, so its projection is that of `ratio`, at a ratio of 1.
"""

from typing import TYPE_CHECKING

import numpy as np

from hfdp._compile import leaf
from hfdp._types import Counts, Floats

if TYPE_CHECKING:
    from hfdp.fairness.rule import Rule


@leaf
def load(rule: "Rule", table: Counts, k: int) -> float:
    """The rows by which the counts are further from their shares than rounding explains."""
    scale = rule.scale
    n_rows = size = excess = 0.0
    for a in range(scale.size):
        n_rows += scale[a]
        size += table[a, k]
    for a in range(scale.size):
        excess += max(abs(n_rows * table[a, k] - scale[a] * size) - (n_rows - 1), 0.0)
    return excess / n_rows


def planes(rule: "Rule", near: Floats) -> tuple[Floats, Floats]:
    """Two planes for each group. They are exact for whole rows."""
    sizes = rule.scale
    excess = np.eye(len(sizes)) - sizes[:, None] / sizes.sum()
    return np.vstack([excess, -excess]), np.full(2 * len(sizes), 1 - 0.5 / sizes.sum())
