"""The Gaussian family's prior, and what Python asks of it."""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from hfdp._types import Floats, Ints, Mask
from hfdp.model.families.gaussian import conjugate, rows
from hfdp.model.families.gaussian.section import Parts, section_length, split_section
from hfdp.model.families.interface import Kernels


def pack(matrix: Floats, diagonal: bool) -> Floats:
    """A symmetric matrix as `Gaussian` holds it."""
    return matrix.diagonal().copy() if diagonal else matrix[np.tril_indices(len(matrix))]


@lru_cache(maxsize=16)
def _pairs(d: int, diagonal: bool) -> tuple[Ints, ...]:
    return np.diag_indices(d) if diagonal else np.tril_indices(d)


class Gaussian(NamedTuple):
    """The normal-inverse-Wishart prior of d features.

    Attributes
    ----------
    means : array of shape (n_cells, d)
        μ₀. There is one for each stratum if they have separate components, and otherwise one.
    mean_precision, degrees_of_freedom : float
        λ₀ and ν₀.
    scale : array
        Λ₀, packed.
    blur : array
        The packed variance D of rounding. A row's log density is averaged over it, which subtracts
        tr(Σ⁻¹D) / 2 and keeps the prior conjugate.
    diagonal : bool
        Whether each feature has a one-dimensional prior of its own, with ν₀ degrees of freedom.
    weighted : bool
        Whether `values` has one more row, of the Student-t precision weights s.
    """

    means: Floats
    mean_precision: float
    degrees_of_freedom: float
    scale: Floats
    blur: Floats
    diagonal: bool
    weighted: bool = False

    @classmethod
    def for_distances(cls, d: int) -> Self:
        """For k-means. It only tells the kernels that components of d features are diagonal."""
        return cls(np.zeros((1, d)), 1.0, 1.0, np.ones(d), np.zeros(d), diagonal=True)

    @staticmethod
    def kernels() -> Kernels:
        return Kernels(
            rows.add_labelled,
            rows.add_weighted,
            rows.add_scores,
            conjugate.log_marginal,
            conjugate.typical,
            conjugate.draw,
        )

    @property
    def n_features(self) -> int:
        return self.means.shape[1]

    @property
    def n_values(self) -> int:
        return self.n_features + self.weighted

    @property
    def section_length(self) -> int:
        return section_length(self.n_features, len(self.scale))

    @property
    def pairs(self) -> tuple[Ints, ...]:
        """The row and the column of each entry of a packed matrix."""
        return _pairs(self.n_features, self.diagonal)

    def parts(self, sections: Floats) -> Parts:
        return split_section(sections, self.n_features)

    def encode(self, columns: Floats) -> Floats:
        return columns

    def points(self, values: Floats) -> Floats:
        return values[: self.n_features]

    def unpack(self, packed: Floats) -> Floats:
        """The symmetric matrix that `pack` made this of."""
        matrix = np.zeros((self.n_features, self.n_features))
        matrix[self.pairs] = matrix.T[self.pairs] = packed
        return matrix

    def means_and_covariances(self, sections: Floats) -> tuple[Floats, Floats]:
        """The means (..., d) and covariances (..., d, d) of components."""
        parts, d = self.parts(sections), self.n_features
        root = np.zeros((*sections.shape[:-1], d, d))
        one, other = self.pairs
        root[..., one, other] = parts.matrix
        factor = np.linalg.inv(root)
        return parts.vector, factor @ factor.swapaxes(-1, -2)

    def components(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """The sections of these components, and their log densities at the mean."""
        d = self.n_features
        root = np.linalg.inv(np.linalg.cholesky(covariances))
        sections = np.zeros((*means.shape[:-1], self.section_length))
        self.parts(sections).vector[:] = means
        one, other = self.pairs
        self.parts(sections).matrix[:] = root[..., one, other]
        blur = self.unpack(self.blur)
        peaks = np.log(root.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
        peaks -= (d * math.log(2 * math.pi) + (root @ blur * root).sum(axis=(-2, -1))) / 2
        return sections, peaks

    def subset(self, chosen: Mask) -> tuple[Self, Mask]:
        """ν₀ falls by one for each feature left out, as in the inverse Wishart's margins."""
        one, other = self.pairs
        pairs = chosen[one] & chosen[other]
        left_out = 0 if self.diagonal else int((~chosen).sum())
        own = self._replace(
            means=np.ascontiguousarray(self.means[:, chosen]),
            degrees_of_freedom=self.degrees_of_freedom - left_out,
            scale=self.scale[pairs],
            blur=self.blur[pairs],
        )
        kept = np.ones(self.section_length)
        self.parts(kept).vector[:] = chosen
        self.parts(kept).matrix[:] = pairs
        return own, kept > 0

    def subset_values(self, chosen: Mask, values: Floats) -> Floats:
        return values[np.append(chosen, True) if self.weighted else chosen]

    def join(self, chosen: Mask, own: Floats, pooled: Floats) -> tuple[Floats, Floats]:
        """The other features follow the pooled component's regression on the chosen ones."""
        kept = np.flatnonzero(chosen)
        mean, covariance = self.means_and_covariances(pooled)
        own_mean, own_covariance = self.subset(chosen)[0].means_and_covariances(own)
        inner = covariance[..., kept, :][..., kept]
        slopes = np.linalg.solve(inner, covariance[..., kept, :]).swapaxes(-1, -2)
        return self.components(
            mean + (slopes @ (own_mean - mean[..., kept])[..., None])[..., 0],
            covariance + slopes @ (own_covariance - inner) @ slopes.swapaxes(-1, -2),
        )
