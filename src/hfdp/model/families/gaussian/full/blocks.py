"""Lay rows out in blocks by their hidden features."""

from typing import NamedTuple, Self

import numpy as np

from hfdp._types import Floats, Ints, Mask
from hfdp.model.families.gaussian.full.draws import draw_gaps, draw_in_intervals
from hfdp.model.families.gaussian.full.integrals import (
    MOST_ROWS,
    MOST_ROWS_IN_INTERVALS,
    canonical_form,
    integrate,
)
from hfdp.model.families.gaussian.latent import is_missing

_NO_MOMENTS = np.empty((0, 0, 0))


class FullGaps(NamedTuple):
    """Block b has ``rows[row_starts[b]:row_starts[b + 1]]``, which are all in ``strata[b]``.

    They lack the features ``hidden[hidden_starts[b]:hidden_starts[b + 1]]``, out of `d`.
    """

    rows: Ints
    row_starts: Ints
    hidden: Ints
    hidden_starts: Ints
    strata: Ints
    d: int

    @classmethod
    def of(cls, missing: Mask, rows: Ints, strata: Ints, most: int = MOST_ROWS) -> Self:
        """`missing` (rows, d) has a line for each of the `rows`, which are in these `strata`."""
        order = np.lexsort((*np.packbits(missing, axis=1).T, strata))
        missing, strata = missing[order], strata[order]
        opens = np.arange(len(rows)) % most == 0
        opens[1:] |= (missing[1:] != missing[:-1]).any(axis=1) | (np.diff(strata) > 0)
        return cls(
            rows[order].astype(np.uint64),
            np.append(np.flatnonzero(opens), len(rows)),
            np.nonzero(missing[opens])[1].copy(),
            np.append(0, missing[opens].sum(axis=1).cumsum()),
            strata[opens],
            missing.shape[1],
        )

    def correct_scores(self, components: Floats, values: Floats, scores: Floats) -> None:
        """Integrate the gaps out of Gaussian scores of the rows as they stand."""
        integrate(self, *canonical_form(components, self.d), values, None, scores, _NO_MOMENTS)

    def correct_moments(
        self, components: Floats, values: Floats, shares: Floats, moments: Floats
    ) -> None:
        """Turn moments of the rows as they stand, weighted by `shares`, into expected ones."""
        integrate(self, *canonical_form(components, self.d), values, None, shares, moments)

    def redraw(
        self, rng: np.random.Generator, components: Floats, values: Floats, labels: Ints
    ) -> None:
        """Draw each row's missing values together, given the rest."""
        noise = rng.standard_normal(np.diff(self.row_starts) @ np.diff(self.hidden_starts))
        draw_gaps(self, *canonical_form(components, self.d), values, labels, noise)


class FullIntervals(NamedTuple):
    """Rows with values in intervals. The `blocks` hide those and any `gaps`, which may be None."""

    blocks: FullGaps
    gaps: FullGaps | None
    limits: Floats

    @classmethod
    def of(cls, limits: Floats, rows: Ints, strata: Ints) -> Self:
        """`limits` are those of all rows, as in `latent`. The `rows` are in these `strata`."""
        own = limits[rows]
        blocks = FullGaps.of(own[..., 0] < own[..., 1], rows, strata, MOST_ROWS_IN_INTERVALS)
        missing = is_missing(own)
        gapped = missing.any(axis=1)
        gaps = FullGaps.of(missing[gapped], rows[gapped], strata[gapped]) if gapped.any() else None
        return cls(blocks, gaps, limits)

    def correct_scores(self, components: Floats, values: Floats, scores: Floats) -> None:
        self.correct_moments(components, values, scores, _NO_MOMENTS)

    def correct_moments(
        self, components: Floats, values: Floats, shares: Floats, moments: Floats
    ) -> None:
        canonical = canonical_form(components, self.blocks.d)
        integrate(self.blocks, *canonical, values, self.limits, shares, moments)

    def redraw(
        self, rng: np.random.Generator, components: Floats, values: Floats, labels: Ints
    ) -> None:
        """Draw the missing values together, and then each of the others given the rest."""
        if self.gaps is not None:
            self.gaps.redraw(rng, components, values, labels)
        canonical = canonical_form(components, self.blocks.d)
        draw_in_intervals(rng, self.blocks, *canonical, values, self.limits, labels)
