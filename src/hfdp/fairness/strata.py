"""Rows that are sorted by stratum, and the one way in which we sample them."""

import numpy as np

from hfdp._types import Ints


def stratum_starts(sizes: Ints) -> Ints:
    """Where each stratum begins, and where the last one ends, once rows are sorted by stratum."""
    return np.concatenate([[0], np.cumsum(sizes)])


def sample_sizes(sizes: Ints, n_rows: int) -> Ints:
    """Each stratum's share of `n_rows`. It is rounded up, so that no stratum is lost."""
    return np.minimum(np.ceil(sizes * (n_rows / sizes.sum())), sizes).astype(np.int64)


def draw_from_strata(rng: np.random.Generator, sizes: Ints, wanted: Ints) -> list[Ints]:
    """For each stratum, `wanted` different positions within it."""
    return [rng.choice(size, n, replace=False) for size, n in zip(sizes, wanted, strict=True)]


def draw_sample(rng: np.random.Generator, sizes: Ints, wanted: Ints) -> Ints:
    """The same as positions among all the sorted rows. Each stratum's are in random order."""
    drawn = draw_from_strata(rng, sizes, wanted)
    firsts = stratum_starts(sizes)[:-1]
    return np.concatenate([first + own for first, own in zip(firsts, drawn, strict=True)])
