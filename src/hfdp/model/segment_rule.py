"""Segments that a fixed rule makes: the natural clusters, each whole or divided into cuts.

A row's score in a segment is its score in that segment's natural cluster, less how much nearer it
is to another segment of that cluster. So cutting a cluster moves none of the natural borders.

A segment's component is that of k-means, with one more number at its end: its natural cluster.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior
from hfdp.model.spacing import Spacing


def parents_of(segments: Floats) -> Ints:
    """The natural cluster of each of the `segments` (1, K, length + 1)."""
    return segments[0, :, -1].astype(np.int64)


def with_parents(components: Floats, parents: Ints) -> Floats:
    return np.concatenate([components, parents[None, :, None]], axis=2)


def distance_layout(natural: ComponentPrior) -> ComponentPrior:
    """The families by which distances are measured. Its prior is never used."""
    gaussian = Gaussian.for_distances(natural.gaussian.n_features)
    return ComponentPrior.of(gaussian, natural.families[1])


@dataclass(frozen=True)
class SegmentLikelihood(Likelihood):
    """The rows as complete points, with their `natural` scores (natural clusters, N)."""

    natural: Floats = field(kw_only=True)

    def take(self, rows: Ints) -> Self:
        taken = super().take(rows)
        return replace(taken, natural=self.natural[:, rows])

    def scores(self, components: Floats, offsets: Floats, out: Floats | None = None) -> Floats:
        scores, parents = super().scores(components, offsets, out), parents_of(components)
        for parent in np.unique(parents):
            cuts = parents == parent
            scores[cuts] += self.natural[parent] - scores[cuts].max(axis=0)
        return scores


@dataclass(frozen=True)
class NaturalRule:
    """The natural clusters' components, their log weights in each stratum, and how to cut them."""

    components: Floats
    log_weights: Floats
    spacing: Spacing

    def scores(self, model: Likelihood, segments: Floats) -> Floats:
        """The scores (K, N) in `segments` of the rows of a `model` of the natural clusters."""
        no_weights = np.zeros((len(self.log_weights), segments.shape[1]))
        return self.segmenting(model).scores(segments, no_weights)

    def segmenting(self, model: Likelihood) -> SegmentLikelihood:
        """The rows of a `model` of the natural clusters, ready to be put in segments."""
        natural = model.scores(self.components, self.log_weights)
        numbers = self.spacing.apply(model.gaussian_values, natural.argmax(axis=0))
        values = np.vstack([numbers, model.prior.split_values(model.values)[1]])
        layout = distance_layout(model.prior)
        return SegmentLikelihood(
            layout,
            np.ascontiguousarray(values),
            model.starts,
            weights=model.weights,
            natural=natural,
        )
