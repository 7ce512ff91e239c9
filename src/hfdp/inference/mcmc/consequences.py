"""Whether the chains' disagreement would change anything that the user reads."""

import numpy as np

from hfdp._types import Floats
from hfdp.inference.matching import vote
from hfdp.inference.mcmc.alignment import Aligned
from hfdp.inference.mcmc.diagnostics import FEWEST_DRAWS
from hfdp.inference.mcmc.draws import Draws, flatten

_OTHER_PROBABILITY = 0.2
"""A chain gives another probability if it is this far from that of all the draws."""

_FEW_ROWS = 0.01
"""So small a share of a cluster's rows changes none of its figures."""

_NO_DISTANCE = 0.02
"""Centres that are this many of the features' standard deviations apart are the same."""


def changes_the_result(draws: Draws, aligned: Aligned) -> bool:
    """Whether any one chain would give other labels, figures or probabilities than all do.

    A single chain is taken in two halves.
    """
    n_chains, n_kept = draws.log_density.shape
    if n_kept < FEWEST_DRAWS:
        return True
    parts = np.array_split(np.arange(n_chains * n_kept), max(n_chains, 2))
    sizes = aligned.tables.sum(axis=1)
    n_clusters = flatten(draws.tables).any(axis=1).sum(axis=1)
    has_count = 1.0 * (n_clusters[:, None] == np.unique(n_clusters))
    return (
        _changes_labels(draws, aligned, parts)
        or _strays(sizes, parts, np.maximum(sizes.std(axis=0), _FEW_ROWS * sizes.mean(axis=0)))
        or _changes_centres(aligned.centres, parts)
        or _strays(has_count, parts, _OTHER_PROBABILITY)
        or _strays(1.0 * flatten(draws.chosen), parts, _OTHER_PROBABILITY)
    )


def _strays(values: Floats, parts: list[np.ndarray], allowed: Floats | float) -> bool:
    """Whether any part's mean of these values (draw, ...) is further than allowed from all's."""
    whole = values.mean(axis=0)
    return any((abs(values[part].mean(axis=0) - whole) > allowed).any() for part in parts)


def _changes_centres(centres: Floats, parts: list[np.ndarray]) -> bool:
    """A draw that lacks a cluster says nothing of its centre. That shows in the sizes."""
    known = ~np.isnan(centres)
    means = np.where(known, centres, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    filled = np.where(known, centres, means)
    return _strays(filled, parts, np.maximum(filled.std(axis=0), _NO_DISTANCE))


def _changes_labels(draws: Draws, aligned: Aligned, parts: list[np.ndarray]) -> bool:
    """A row near a border changes sides by chance, so only those count whose probability moves."""
    labels, n_clusters = flatten(draws.labels), aligned.tables.shape[2]
    membership = vote(labels, aligned.matches, n_clusters)
    rows, likeliest = np.arange(len(membership)), membership.argmax(axis=1)
    allowed = _FEW_ROWS * np.bincount(likeliest, minlength=n_clusters)
    for part in parts:
        own = vote(labels[part[0] : part[-1] + 1], aligned.matches[part], n_clusters)
        other = own.argmax(axis=1)
        lost = membership[rows, likeliest] - own[rows, likeliest]
        changed = (other != likeliest) & (lost > _OTHER_PROBABILITY)
        touched = np.bincount(np.append(likeliest[changed], other[changed]), minlength=n_clusters)
        if (touched > allowed).any():
            return True
    return False
