"""Undo label switching: put every draw in terms of one clustering."""

from dataclasses import dataclass

import numpy as np

from hfdp._types import Counts, Floats, Ints
from hfdp.inference.matching import match_all
from hfdp.inference.mcmc.draws import Draws, flatten


def ranks_by_size(sizes: Counts) -> Ints:
    """The number that each cluster gets when they are counted from the largest down."""
    return np.argsort(np.argsort(-sizes, kind="stable"))


@dataclass(frozen=True)
class Aligned:
    """Draws in terms of a reference's K clusters.

    For each draw there are its slots' `matches`, its table (r, K) and its centres (K, d). A cluster
    that a draw lacks has no rows, and NaN for a centre.
    """

    matches: Ints
    tables: Floats
    centres: Floats


def align(draws: Draws, reference: Ints) -> Aligned:
    """Match each draw's clusters to the reference's, and join those that have the same match."""
    labels, tables, centres = map(flatten, draws[:3])
    n_clusters = int(reference.max()) + 1
    matches = match_all(labels, reference, n_clusters)
    tables, centres = tables[:, :, : matches.shape[1]], centres[:, : matches.shape[1]]
    links = np.eye(n_clusters, dtype=np.int8)[matches]
    merged = tables @ links
    totals = links.transpose(0, 2, 1) @ (tables.sum(axis=1)[:, :, None] * centres)
    sizes = merged.sum(axis=1)[:, :, None]
    return Aligned(matches, merged, totals / np.where(sizes > 0, sizes, np.nan))
