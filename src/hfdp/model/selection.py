"""Variable selection: only some features differ between clusters (Raftery and Dean, 2006).

The others follow one regression on the chosen ones, or one set of category probabilities, in every
cluster. With γ the chosen features, the marginal density is then

    m(X_γ | clusters) · m(X) / m(X_γ),

where the last two treat all clusters as one. Each feature is chosen with prior probability 1/2.
"""

from itertools import accumulate, cycle, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hfdp._types import Floats, Ints, Mask
from hfdp.model.components import log_marginal
from hfdp.model.moments import ComponentPrior, kept_places, pack_components

_MOST_VIEWS = 5000


class View(NamedTuple):
    """Some features' prior, and the places of their moments among those of all features."""

    prior: ComponentPrior
    places: Ints


class Selector:
    """Works out densities and components under any choice γ, which goes family by family."""

    def __init__(self, prior: ComponentPrior) -> None:
        self.prior = prior
        self.n_features = prior.n_features
        self._views: dict[bytes, View] = {}
        self._starts = list(accumulate((own.n_features for own in prior.families), initial=0))

    def _by_family(self, chosen: Mask) -> list[Mask]:
        return [chosen[first:stop] for first, stop in pairwise(self._starts)]

    def view(self, chosen: Mask) -> View:
        """The model of the chosen features alone."""
        key = chosen.tobytes()
        view = self._views.get(key)
        if view is None:
            pairs = zip(self.prior.families, self._by_family(chosen), strict=True)
            families, kept = zip(*(family.subset(own) for family, own in pairs), strict=True)
            view = View(ComponentPrior.of(*families), kept_places(kept))
            if len(self._views) > _MOST_VIEWS:
                self._views = {}
            self._views[key] = view
        return view

    def values(self, chosen: Mask, values: Floats) -> Floats:
        """The chosen features' `values`, as their view takes them."""
        prior = self.prior
        each = zip(prior.families, self._by_family(chosen), prior.split_values(values), strict=True)
        return np.vstack([family.subset_values(own, rows) for family, own, rows in each])

    def gain(self, chosen: Mask, moments: Floats) -> float:
        """log m(X_γ | clusters) / m(X_γ)."""
        prior, places = self.view(chosen)
        own = moments.take(places, axis=2)
        return log_marginal(prior, own) - log_marginal(prior, own.sum(axis=1, keepdims=True))

    def log_marginal(self, chosen: Mask, moments: Floats) -> float:
        pooled = log_marginal(self.prior, moments.sum(axis=1, keepdims=True))
        return self.gain(chosen, moments) + pooled

    def _flipped(self, chosen: Mask, feature: int) -> Mask:
        flipped = chosen.copy()
        flipped[feature] = not chosen[feature]
        return flipped

    def best(self, moments: Floats) -> Mask:
        """The choice found by flipping features for as long as that gains, starting from all."""
        chosen = np.ones(self.n_features, dtype=bool)
        gain, untried = self.gain(chosen, moments), self.n_features
        features = cycle(range(self.n_features))
        while untried:
            trial = self._flipped(chosen, next(features))
            untried -= 1
            if (more := self.gain(trial, moments)) > gain + 1e-6:
                chosen, gain, untried = trial, more, self.n_features - 1
        return chosen

    def inclusion(self, moments: Floats) -> Floats:
        """Each feature's probability of being chosen, given the best choice of the others."""
        chosen = self.best(moments)
        flips = [self.gain(self._flipped(chosen, j), moments) for j in range(self.n_features)]
        return expit((self.gain(chosen, moments) - np.array(flips)) * np.where(chosen, 1, -1))

    def redraw(self, rng: np.random.Generator, chosen: Mask, moments: Floats) -> Mask:
        """Gibbs updates of a few features picked at random, with the components integrated out."""
        gain = self.gain(chosen, moments)
        for feature in rng.permutation(self.n_features)[: 2 + self.n_features // 6]:
            trial = self._flipped(chosen, feature)
            if rng.random() < expit((more := self.gain(trial, moments)) - gain):
                chosen, gain = trial, more
        return chosen

    def join(self, chosen: Mask, own: Floats, pooled: Floats) -> Floats:
        """Components of all features.

        They are made from each cluster's `own` component of the chosen features, and from one
        `pooled` component of all features, which the others follow.
        """
        constants, sections = np.zeros(own.shape[:2]), []
        for family, flags, own_section, pooled_section in zip(
            self.prior.families,
            self._by_family(chosen),
            self.view(chosen).prior.sections(own),
            self.prior.sections(pooled),
            strict=True,
        ):
            section, constant = family.join(flags, own_section, pooled_section)
            sections.append(section)
            constants += constant
        return pack_components(constants, sections)
