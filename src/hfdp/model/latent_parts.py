"""Sort the rows that have a latent part by the kernels that deal with them."""

from typing import NamedTuple, Protocol

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.model.families.gaussian import latent
from hfdp.model.families.gaussian.diagonal import DiagonalLists
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.families.gaussian.full.blocks import FullIntervals, OnlyGaps


class LatentPart(Protocol):
    """Some of the rows. `components` and `moments` are the Gaussian family's sections alone."""

    def correct_scores(self, components: Floats, values: Floats, scores: Floats) -> None:
        """Integrate the latent part out of Gaussian scores of the rows as they stand."""

    def correct_moments(
        self, components: Floats, values: Floats, shares: Floats, moments: Floats
    ) -> None:
        """Turn moments of the rows as they stand, weighted by `shares`, into expected ones."""

    def redraw(
        self, rng: np.random.Generator, components: Floats, values: Floats, labels: Ints
    ) -> None:
        """Draw the latent part anew, in `values`."""


class _AnyLatent(NamedTuple):
    """The general case, which is the slowest."""

    family: Gaussian
    rows: latent.Latent

    def correct_scores(self, components: Floats, values: Floats, scores: Floats) -> None:
        latent.correct_scores(self.family, components, values, self.rows, scores)

    def correct_moments(
        self, components: Floats, values: Floats, shares: Floats, moments: Floats
    ) -> None:
        latent.correct_moments(self.family, components, values, self.rows, shares, moments)

    def redraw(
        self, rng: np.random.Generator, components: Floats, values: Floats, labels: Ints
    ) -> None:
        latent.redraw(rng, self.family, components, values, self.rows, labels)


def any_latent(
    family: Gaussian,
    limits: Floats | None,
    rows: Ints,
    starts: Ints,
    tails: float,
    *,
    pinned: bool,
) -> LatentPart:
    """These `rows`, whatever is latent in them. The other arguments are as in a `Likelihood`."""
    strata = _strata(starts, rows)
    if limits is None:
        limits = np.zeros((1, family.n_features, 2))
    else:
        hidden = np.packbits(limits[rows, :, 0] < limits[rows, :, 1], axis=1)
        rows = rows[np.lexsort((*hidden.T, strata))]
    return _AnyLatent(family, latent.Latent(limits, rows, strata, tails, pinned))


def only_gaps(family: Gaussian, limits: Floats, rows: Ints, starts: Ints) -> LatentPart:
    """The missing values of these `rows` of a Gaussian model. Any others are taken as observed."""
    ends, strata = limits[rows], _strata(starts, rows)
    if family.diagonal:
        return DiagonalLists.of(ends, latent.is_missing(ends), rows, strata)
    return OnlyGaps.of(latent.is_missing(ends), rows, strata)


def gaps_and_intervals(family: Gaussian, limits: Floats, rows: Ints, starts: Ints) -> LatentPart:
    """All hidden values of these `rows` of a Gaussian model."""
    ends, strata = limits[rows], _strata(starts, rows)
    if family.diagonal:
        return DiagonalLists.of(ends, ends[..., 0] < ends[..., 1], rows, strata)
    return FullIntervals.of(limits, rows, strata)


def _strata(starts: Ints, rows: Ints) -> Ints:
    return np.searchsorted(starts, rows, "right") - 1
