"""The features' model on particular rows. EM, the sampler and prediction see only this.

It puts together the families of columns, the rows' latent parts and variable selection, so that
none of its callers needs to know which are in use.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints, Mask
from hfdp.fairness.strata import stratum_starts
from hfdp.model import components as kernels
from hfdp.model.families.bundles import Bundles
from hfdp.model.families.gaussian.latent import is_missing
from hfdp.model.latent_parts import LatentPart, any_latent, gaps_and_intervals, only_gaps
from hfdp.model.moments import ComponentPrior
from hfdp.model.selection import Selector
from hfdp.model.standing import Standing, fill_scores, shared_moments
from hfdp.preprocessing.preprocessor import Prepared

STUDENT_TAILS = 4.0

ROW_COST, _HIDDEN_COST, _HIDDEN_COST_IF_FULL = 60, 10, 130
"""The work on a row in a cluster whatever its columns, and on each of its hidden values. The unit
is the work on one entry of a covariance."""

_FEWEST_ROWS_TO_BUNDLE = 200

_OUTDATED_BY_CHANGES = ("selector", "points", "whitened_points", "standing")
"""The cached properties that depend on the prior's numbers or on latent values."""


@dataclass(frozen=True)
class Likelihood:
    """`values` and `starts` are as in `components`; `limits` and `tails` as in `latent`.

    Where a value is latent, `values` has a stand-in. In a `pinned` likelihood, which belongs to
    one chain, that is the chain's present draw.

    Gaps and categories are laid out for speed: see `latent_parts` and `bundles`.

    A row with `weights` counts that many times in the moments. Its scores are the same.
    """

    prior: ComponentPrior
    values: Floats
    starts: Ints
    limits: Floats | None = None
    tails: float = math.inf
    selecting: bool = False
    pinned: bool = False
    weights: Floats | None = None

    @classmethod
    def of(
        cls, prior: ComponentPrior, rows: Prepared, tails: float = math.inf, selecting: bool = False
    ) -> "Likelihood":
        """The model of preprocessed rows that are sorted by stratum."""
        values = np.ascontiguousarray(rows.gaussian)
        if len(rows.passed):
            others = prior.families[1:]
            ends = np.cumsum([family.n_features for family in others])
            pairs = zip(others, np.split(rows.passed, ends[:-1]), strict=True)
            encoded = [family.encode(columns) for family, columns in pairs]
            values = np.ascontiguousarray(np.vstack([values, *encoded]))
        starts = stratum_starts(rows.sizes)
        return cls(prior, values, starts, rows.limits, tails, selecting, weights=rows.weights)

    @property
    def n_rows(self) -> int:
        return self.values.shape[1]

    @property
    def d(self) -> int:
        """The number of Gaussian features."""
        return self.prior.gaussian.n_features

    @property
    def gaussian_values(self) -> Floats:
        """The Gaussian features (d, N), with NaN where a value was missing in the user's table."""
        values = self.values[: self.d]
        if self.limits is None:
            return values
        # A value that was only set aside has no limits either, but it stands where it lies.
        return np.where(np.isinf(self.limits).all(axis=2).T & (values == 0), np.nan, values)

    @cached_property
    def selector(self) -> Selector:
        return Selector(self.prior)

    @cached_property
    def points(self) -> Floats:
        """The rows as plain coordinates, to cut into starts. There is always at least one."""
        pairs = zip(self.prior.families, self.prior.split_values(self.values), strict=True)
        gaussian, *others = (family.points(columns) for family, columns in pairs)
        if self.d and not any(map(len, others)):
            return gaussian
        return np.vstack([gaussian, *others, np.zeros(self.n_rows)])

    @cached_property
    def whitened_points(self) -> Floats:
        """`points` with the Gaussian features uncorrelated, to show a gap across their trend."""
        numbers = self.points[: self.d]
        numbers = numbers - numbers.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(numbers @ numbers.T / self.n_rows)
        whitening = (axes / np.sqrt(variances.clip(1e-6))) @ axes.T
        return np.vstack([whitening @ numbers, self.points[self.d :]])

    @cached_property
    def latent_rows(self) -> Ints:
        """The rows that have a latent part."""
        if self.tails < math.inf:
            return np.arange(self.n_rows)
        if self.limits is None:
            return np.arange(0)
        return np.flatnonzero((self.limits[..., 0] < self.limits[..., 1]).any(axis=1))

    @property
    def has_latent(self) -> bool:
        return len(self.latent_rows) > 0

    @property
    def row_cost(self) -> float:
        """Roughly the work of scoring a row in a cluster, which unlike a time is repeatable."""
        family, limits = self.prior.gaussian, self.limits
        n_hidden = 0 if limits is None else (limits[..., 0] < limits[..., 1]).sum() / self.n_rows
        hidden = n_hidden * (_HIDDEN_COST if family.diagonal else _HIDDEN_COST_IF_FULL)
        return float(ROW_COST + len(family.scale) + len(self.values) - self.d + hidden)

    @cached_property
    def _incomplete(self) -> list[LatentPart]:
        """All that is latent."""
        rows = self.latent_rows
        if self.limits is None or self.tails < math.inf:
            return self._parts(rows, rows[:0])
        limits = self.limits[rows]
        has_interval = ((limits[..., 0] < limits[..., 1]) & ~is_missing(limits)).any(axis=1)
        return self._parts(rows[has_interval], rows[~has_interval])

    @cached_property
    def _integrated(self) -> list[LatentPart]:
        """What scores have to integrate out. Values that are pinned in an interval are observed."""
        if not self.pinned or self.limits is None or self.tails < math.inf:
            return self._incomplete
        return self._parts(np.arange(0), np.flatnonzero(is_missing(self.limits).any(axis=1)))

    def _parts(self, general: Ints, gapped: Ints) -> list[LatentPart]:
        """The parts for rows of which only the `gapped` ones have nothing latent but gaps."""
        family, limits, starts = self.prior.gaussian, self.limits, self.starts
        if self.tails == math.inf and limits is not None:
            kinds = (only_gaps, gapped), (gaps_and_intervals, general)
            return [make(family, limits, rows, starts) for make, rows in kinds if len(rows)]
        rows = np.union1d(general, gapped)
        if len(rows) == 0:
            return []
        return [any_latent(family, limits, rows, starts, self.tails, pinned=self.pinned)]

    @cached_property
    def _bundles(self) -> Bundles:
        """The nominal columns in bundles, if they are the last family and it pays."""
        _, nominal, *others = self.prior.families
        suits = nominal.n_features and not others and self.n_rows >= _FEWEST_ROWS_TO_BUNDLE
        if not suits:
            return Bundles.none()
        return Bundles.of(nominal, self.prior.split_values(self.values)[1])

    @cached_property
    def standing(self) -> Standing:
        """The rows as they stand, in the form that kernels take."""
        return Standing(self.prior, self.values, self.starts, self._bundles)

    def take(self, rows: Ints) -> Self:
        """The same model on some of the rows, which are sorted. Strata may end up empty."""
        return replace(
            self,
            values=np.ascontiguousarray(self.values[:, rows]),
            starts=np.searchsorted(rows, self.starts),
            limits=None if self.limits is None else self.limits[rows],
            weights=None if self.weights is None else self.weights[rows],
        )

    def pin(self) -> "Likelihood":
        """A copy for one chain, whose latent parts `redraw` changes."""
        values = self.values.copy() if self.has_latent else self.values
        prior = self.prior
        if self.tails < math.inf:
            values = np.insert(values, self.d, 1.0, axis=0)
            prior = prior.with_gaussian(weighted=True)
        return replace(self, prior=prior, values=values, pinned=True)

    def with_values(self, values: Floats) -> Self:
        """The same model with other draws of its latent parts."""
        return self._laid_out_alike(values=values)

    def with_prior(self, prior: ComponentPrior) -> Self:
        """The same rows under a prior that differs only in its numbers."""
        return self._laid_out_alike(prior=prior)

    def _laid_out_alike(self, **changes: Floats | ComponentPrior) -> Self:
        """Like `replace`, but far quicker, and the rows need not be laid out again."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **changes)
        for name in _OUTDATED_BY_CHANGES:
            vars(other).pop(name, None)
        return other

    def _gaussian(self, packed: Floats) -> Floats:
        return np.ascontiguousarray(self.prior.gaussian_section(packed))

    def scores(self, components: Floats, offsets: Floats, out: Floats | None = None) -> Floats:
        """Each row's log density in each cluster plus `offsets[stratum, k]`, as (K, N)."""
        out = np.empty((components.shape[1], self.n_rows)) if out is None else out
        fill_scores(self.standing, components, offsets, out)
        for part in self._integrated:
            part.correct_scores(self._gaussian(components), self.values, out)
        return out

    def moments(self, labels: Ints, width: int) -> Floats:
        """The moments of the rows as they stand."""
        if self.weights is None:
            return kernels.label_moments(self.prior, self.values, self.starts, labels, width)
        shares = (labels == np.arange(width)[:, None]) * self.weights
        return shared_moments(self.standing, shares)

    def moments_of(self, rows: Ints, labels: Ints, width: int) -> Floats:
        """The same, without weights, for some sorted rows. `labels` are those of all rows."""
        return kernels.moments_of_rows(self.prior, self.values, self.starts, rows, labels, width)

    def expected_moments(self, shares: Floats, components: Floats) -> Floats:
        """The moments of rows divided by `shares` (K, N), with latent parts integrated out."""
        shares = shares if self.weights is None else shares * self.weights
        moments = shared_moments(self.standing, shares)
        for part in self._incomplete:
            corrected = self._gaussian(moments)
            part.correct_moments(self._gaussian(components), self.values, shares, corrected)
            self.prior.gaussian_section(moments)[:] = corrected
        return moments

    def fitted_moments(self, labels: Ints, width: int, components: Floats | None) -> Floats:
        """The expected moments of whole rows, under `components` or else ones fitted to them."""
        moments = self.moments(labels, width)
        if self.has_latent:
            shares = (labels == np.arange(width)[:, None]) * 1.0
            for _ in range(6 if components is None else 1):
                given = self.typical(moments) if components is None else components
                moments = self.expected_moments(shares, given)
        return moments

    def redraw(
        self, rng: np.random.Generator, components: Floats, place: Ints, labels: Ints
    ) -> None:
        """Draw the latent parts anew. Row i has the component `place[labels[i]]`."""
        for part in self._incomplete:
            part.redraw(rng, self._gaussian(components), self.values, place[labels])

    def log_marginal(self, moments: Floats, chosen: Mask | None = None) -> float:
        """log p(X | clusters) with the components integrated out, or a bound if rows are latent.

        If features are being selected, it is for those `chosen`, or else for the best choice.
        """
        credit = float(self.prior.gaussian_parts(moments).credit.sum())
        if not self.selecting:
            return credit + kernels.log_marginal(self.prior, moments)
        chosen = self.selector.best(moments) if chosen is None else chosen
        return credit + self.selector.log_marginal(chosen, moments)

    def typical(self, moments: Floats) -> Floats:
        """Components at the middle of their posterior."""
        chosen = self.selector.best(moments) if self.selecting else None
        return self._components(kernels.typical_components, moments, chosen)

    def draw(self, rng: np.random.Generator, moments: Floats, chosen: Mask | None) -> Floats:
        """Components drawn from their posterior."""
        return self._components(partial(kernels.draw_components, rng), moments, chosen)

    def _components(
        self, make: Callable[[ComponentPrior, Floats], Floats], moments: Floats, chosen: Mask | None
    ) -> Floats:
        if chosen is None or chosen.all():
            return make(self.prior, moments)
        prior, places = self.selector.view(chosen)
        pooled = make(self.prior, moments.sum(axis=1, keepdims=True))
        return self.selector.join(chosen, make(prior, moments.take(places, axis=2)), pooled)
