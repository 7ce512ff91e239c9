"""Scores and moments of the rows as they stand, each in one call of compiled code.

`Likelihood` goes on from these where rows have latent parts.
"""

from typing import NamedTuple

import numpy as np

from hfdp._compile import helper, kernel
from hfdp._types import Floats, Ints
from hfdp.model.components import add_weighted_statistics, score_rows
from hfdp.model.families.bundles import Bundles, add_scores, add_weighted_counts
from hfdp.model.families.gaussian.section import WEIGHT
from hfdp.model.moments import COUNT, ComponentPrior


class Standing(NamedTuple):
    """`values` and `starts` are as in `components`. Any `bundles` have the nominal columns."""

    prior: ComponentPrior
    values: Floats
    starts: Ints
    bundles: Bundles


def weighted_moments(
    prior: ComponentPrior, values: Floats, starts: Ints, weights: Floats
) -> Floats:
    """`shared_moments` of rows that have no bundles."""
    return shared_moments(Standing(prior, values, starts, Bundles.none()), weights)


@helper
def _unbundled(rows: Standing) -> Floats:
    """The values that are left to the families' own kernels."""
    stop = rows.prior.value_starts[1] if len(rows.bundles.codes) else len(rows.values)
    return rows.values[:stop]


@kernel
def fill_scores(rows: Standing, components: Floats, offsets: Floats, scores: Floats) -> None:
    """Fill `scores` (K, N) with each row's log density in each cluster, plus `offsets[a, k]`."""
    score_rows(rows.prior, components, offsets, _unbundled(rows), rows.starts, scores)
    if len(rows.bundles.codes):
        add_scores(rows.bundles, components, rows.prior.section_starts[1], rows.starts, scores)


@kernel
def shared_moments(rows: Standing, shares: Floats) -> Floats:
    """The moments of rows that are divided between the clusters by `shares` (K, N)."""
    prior, starts = rows.prior, rows.starts
    moments = np.zeros((starts.size - 1, len(shares), prior.section_starts[-1]))
    add_weighted_statistics(prior, _unbundled(rows), moments, (starts, shares))
    if len(rows.bundles.codes):
        add_weighted_counts(rows.bundles, starts, shares, moments, prior.section_starts[1])
    for a in range(len(moments)):
        for k in range(len(shares)):
            moments[a, k, COUNT] = moments[a, k, prior.section_starts[1] + WEIGHT]
    return moments
