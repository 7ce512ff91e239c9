"""Variable selection: only some features differ between clusters (Raftery and Dean, 2006).

The others follow one regression on the chosen ones, or one set of category probabilities, in every
cluster. With γ the chosen features, the marginal density is then

    m(X_γ | clusters) · m(X) / m(X_γ),

where the last two treat all clusters as one. Each feature is chosen with prior probability 1/2.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hfdp._types import Floats, Ints, Mask
from hfdp.model import gaussian
from hfdp.model.gaussian import Prior


class View(NamedTuple):
    """Some features' prior, their places among the moments, and their categories' shifts."""

    prior: Prior
    places: Ints
    shifts: Ints


class Selector:
    """Works out densities and components under any choice γ: Gaussian features, then nominal."""

    def __init__(self, prior: Prior) -> None:
        self.prior, self.d = prior, prior.means.shape[1]
        self.n_features = self.d + len(prior.levels) - 1
        self._pairs = np.diag_indices(self.d) if prior.diagonal else np.tril_indices(self.d)
        self._views: dict[bytes, View] = {}

    def view(self, chosen: Mask) -> View:
        """The model of the chosen features alone."""
        key = chosen.tobytes()
        view = self._views.get(key)
        if view is None:
            prior, (normal, nominal) = self.prior, np.split(chosen, [self.d])
            pairs, counts = normal[self._pairs[0]] & normal[self._pairs[1]], np.diff(prior.levels)
            kept = np.concatenate([[True], normal, pairs, [True, True], nominal.repeat(counts)])
            own = prior._replace(
                means=np.ascontiguousarray(prior.means[:, normal]),
                degrees_of_freedom=prior.degrees_of_freedom
                - (~normal).sum() * (not prior.diagonal),
                scale=prior.scale[pairs],
                blur=prior.blur[pairs],
                levels=np.concatenate([[0], counts[nominal].cumsum()]),
            )
            view = View(own, np.flatnonzero(kept), prior.levels[:-1][nominal] - own.levels[:-1])
            if len(self._views) > 5000:
                self._views = {}
            self._views[key] = view
        return view

    def values(self, chosen: Mask, values: Floats) -> Floats:
        """The chosen features' `values`, as their view takes them."""
        kept = values[np.append(chosen, np.ones(len(values) - len(chosen), dtype=bool))]
        first, shifts = chosen[: self.d].sum(), self.view(chosen).shifts
        codes = kept[first : first + len(shifts)]
        codes -= shifts[:, None] * (codes >= 0)
        return kept

    def gain(self, chosen: Mask, moments: Floats) -> float:
        """log m(X_γ | clusters) / m(X_γ)."""
        prior, places, _ = self.view(chosen)
        own = moments.take(places, axis=2)
        pooled = own.sum(axis=1, keepdims=True)
        return gaussian.log_marginal(prior, own) - gaussian.log_marginal(prior, pooled)

    def log_marginal(self, chosen: Mask, moments: Floats) -> float:
        pooled = gaussian.log_marginal(self.prior, moments.sum(axis=1, keepdims=True))
        return self.gain(chosen, moments) + pooled

    def _flipped(self, chosen: Mask, feature: int) -> Mask:
        return chosen ^ (np.arange(self.n_features) == feature)

    def best(self, moments: Floats) -> Mask:
        """The choice found by flipping features for as long as that gains, starting from all."""
        chosen = np.ones(self.n_features, dtype=bool)
        gain, improved = self.gain(chosen, moments), True
        while improved:
            improved = False
            for feature in range(self.n_features):
                trial = self._flipped(chosen, feature)
                if (more := self.gain(trial, moments)) > gain + 1e-6:
                    chosen, gain, improved = trial, more, True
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
        """Components of all features, from each cluster's `own` of the chosen ones and from one
        `pooled` component of all, which gives the regression for the rest."""
        d, (prior, places, _) = self.d, self.view(chosen)
        kept, joined = np.flatnonzero(chosen[:d]), pooled.repeat(own.shape[1], axis=1)
        mean, covariance = unpack_components(self.prior, pooled)
        own_mean, own_covariance = unpack_components(prior, own)
        inner = covariance[..., kept, :][..., kept]
        slopes = np.linalg.solve(inner, covariance[..., kept, :]).swapaxes(-1, -2)
        covariance = covariance + slopes @ (own_covariance - inner) @ slopes.swapaxes(-1, -2)
        root = np.linalg.inv(np.linalg.cholesky(covariance))
        blur = np.zeros((d, d))
        blur[self._pairs] = blur.T[self._pairs] = self.prior.blur
        joined[..., places] = own
        joined[..., 1 : 1 + d] = mean + (slopes @ (own_mean - mean[..., kept])[..., None])[..., 0]
        joined[..., 1 + d : 1 + d + len(self.prior.scale)] = root[
            :, :, self._pairs[0], self._pairs[1]
        ]
        joined[..., 0] = np.log(root.diagonal(axis1=2, axis2=3)).sum(axis=2)
        joined[..., 0] -= (d * math.log(2 * math.pi) + (root @ blur * root).sum(axis=(2, 3))) / 2
        return joined


def unpack_components(prior: Prior, components: Floats) -> tuple[Floats, Floats]:
    """The means (cells, K, d) and covariances (cells, K, d, d) of components."""
    d = prior.means.shape[1]
    root = np.zeros((*components.shape[:2], d, d))
    pairs = np.diag_indices(d) if prior.diagonal else np.tril_indices(d)
    root[:, :, pairs[0], pairs[1]] = components[..., 1 + d : 1 + d + len(prior.scale)]
    factor = np.linalg.inv(root)
    return components[..., 1 : 1 + d], factor @ factor.swapaxes(-1, -2)
