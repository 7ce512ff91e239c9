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
from hfdp.model.families.gaussian.full.scattered import Scattered, integrate_scattered
from hfdp.model.families.gaussian.latent import is_missing

_NO_MOMENTS = np.empty((0, 0, 0))

_COMMON = 24
"""Gaps with a pattern that so many rows of a stratum have are integrated out in blocks."""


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

    def redraw(
        self, rng: np.random.Generator, components: Floats, values: Floats, labels: Ints
    ) -> None:
        """Draw each row's missing values together, given the rest."""
        noise = rng.standard_normal(np.diff(self.row_starts) @ np.diff(self.hidden_starts))
        draw_gaps(self, *canonical_form(components, self.d), values, labels, noise)


class OnlyGaps(NamedTuple):
    """Rows with nothing hidden but gaps, which are drawn in `blocks`.

    Those with `common` patterns and those with `rare` ones are integrated out apart, if any.
    """

    blocks: FullGaps
    common: FullGaps | None
    rare: Scattered | None

    @classmethod
    def of(cls, missing: Mask, rows: Ints, strata: Ints) -> Self:
        """The arguments are those of `FullGaps.of`. The `rows` are sorted."""
        blocks = FullGaps.of(missing, rows, strata)
        sizes = np.diff(blocks.row_starts)
        rare = (sizes < _COMMON).repeat(sizes)[blocks.rows.argsort()]
        if not rare.any():
            return cls(blocks, blocks, None)
        common = None if rare.all() else FullGaps.of(missing[~rare], rows[~rare], strata[~rare])
        return cls(blocks, common, Scattered.of(missing[rare], rows[rare], strata[rare]))

    def correct_scores(self, components: Floats, values: Floats, scores: Floats) -> None:
        self.correct_moments(components, values, scores, _NO_MOMENTS)

    def correct_moments(
        self, components: Floats, values: Floats, shares: Floats, moments: Floats
    ) -> None:
        canonical = canonical_form(components, self.blocks.d)
        if self.common is not None:
            integrate(self.common, *canonical, values, None, shares, moments)
        if self.rare is not None:
            integrate_scattered(self.rare, *canonical, values, shares, moments)

    def redraw(
        self, rng: np.random.Generator, components: Floats, values: Floats, labels: Ints
    ) -> None:
        self.blocks.redraw(rng, components, values, labels)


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
