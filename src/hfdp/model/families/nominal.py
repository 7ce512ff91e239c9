"""The nominal family: category probabilities for each column, under a symmetric Dirichlet prior.

The categories of all columns are numbered in one sequence. A row's value is its category's number,
or -1 if it is missing. A section holds each category's count, or its log probability.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from hfdp._compile import inlined_leaf, kernel, leaf
from hfdp._types import Floats, Ints, Mask
from hfdp.model.families.interface import Kernels

SHAPE = 0.5
"""The Dirichlet prior's shape for every category."""


class Nominal(NamedTuple):
    """Column j has the categories ``starts[j]:starts[j + 1]``.

    A row's log density is averaged over a small chance that its category was drawn anew: `strays`
    has each category's part of that chance. This keeps the prior conjugate. Like the Gaussian
    family's blur, it keeps a component from collapsing onto one value.
    """

    starts: Ints
    strays: Floats

    @classmethod
    def with_levels(cls, levels: Ints) -> Self:
        """The family of columns with these numbers of levels."""
        starts = np.concatenate([[0], np.cumsum(levels)]).astype(np.int64)
        return cls(starts, np.zeros(starts[-1]))

    @classmethod
    def for_columns(cls, columns: Floats, levels: Ints) -> Self:
        return cls.with_levels(levels)

    def blurred(self, columns: Floats, chance: float) -> Self:
        """The family in which a category is, with this chance, that of any row of `columns`."""
        codes = self.encode(columns)
        counts = np.bincount(codes[codes >= 0].astype(np.int64), minlength=self.section_length)
        known = np.maximum((codes >= 0).sum(axis=1), 1).repeat(np.diff(self.starts))
        return self._replace(strays=chance * counts / known)

    @staticmethod
    def kernels() -> Kernels:
        return Kernels(_add_labelled, _add_weighted, _add_scores, _log_marginal, _typical, _draw)

    @property
    def n_features(self) -> int:
        return len(self.starts) - 1

    @property
    def n_values(self) -> int:
        return self.n_features

    @property
    def section_length(self) -> int:
        return int(self.starts[-1])

    def encode(self, columns: Floats) -> Floats:
        return np.nan_to_num(columns + self.starts[:-1, None], nan=-1)

    def points(self, values: Floats) -> Floats:
        """One indicator for each category."""
        marks = np.zeros((self.section_length, values.shape[1]))
        for codes in values:
            known = np.flatnonzero(codes >= 0)
            marks[codes[known].astype(np.int64), known] = 1.0
        return marks

    def subset(self, chosen: Mask) -> tuple[Self, Mask]:
        levels = np.diff(self.starts)
        kept = chosen.repeat(levels)
        return self.with_levels(levels[chosen])._replace(strays=self.strays[kept]), kept

    def subset_values(self, chosen: Mask, values: Floats) -> Floats:
        shifts = self.starts[:-1][chosen] - self.subset(chosen)[0].starts[:-1]
        codes = values[chosen]
        return codes - shifts[:, None] * (codes >= 0)

    def join(self, chosen: Mask, own: Floats, pooled: Floats) -> tuple[Floats, float]:
        joined = pooled.repeat(own.shape[1], axis=1)
        joined[..., self.subset(chosen)[1]] = own
        return joined, 0.0


@inlined_leaf
def _index(code: float) -> np.uint32:
    """A category's number. Unsigned, it is not checked for counting from the end."""
    return np.uint32(np.int32(code))


@leaf
def _add_labelled(
    family: Nominal, values: Floats, sections: Floats, first: int, stop: int, labels: Ints
) -> None:
    for j in range(len(values)):
        codes, own = values[j, first:stop], labels[first:stop]
        for i in range(codes.size):
            if codes[i] >= 0.0:
                sections[np.uint64(own[i]), _index(codes[i])] += 1.0


@kernel
def _add_weighted(
    family: Nominal, values: Floats, sections: Floats, starts: Ints, weights: Floats
) -> None:
    for a in range(starts.size - 1):
        for k in range(len(weights)):
            for j in range(len(values)):
                rows = slice(starts[a], starts[a + 1])
                codes, own = values[j, rows], weights[k, rows]
                for i in range(codes.size):
                    if codes[i] >= 0.0:
                        sections[a, k, _index(codes[i])] += own[i]


@leaf
def _add_scores(
    family: Nominal, values: Floats, section: Floats, first: int, scores: Floats, scratch: Floats
) -> None:
    for j in range(len(values)):
        codes = values[j, first:]
        for i in range(scores.size):
            if codes[i] >= 0.0:
                scores[i] += section[_index(codes[i])]


@leaf
def _blur_counts(family: Nominal, section: Floats) -> None:
    for j in range(family.starts.size - 1):
        known, kept = 0.0, 1.0
        for at in range(family.starts[j], family.starts[j + 1]):
            known, kept = known + section[at], kept - family.strays[at]
        for at in range(family.starts[j], family.starts[j + 1]):
            section[at] = kept * section[at] + known * family.strays[at]


@leaf
def _log_marginal(family: Nominal, section: Floats, total: float, cell: int, count: float) -> float:
    _blur_counts(family, section)
    for j in range(family.starts.size - 1):
        mass = 0.0
        for at in range(family.starts[j], family.starts[j + 1]):
            total += math.lgamma(section[at] + SHAPE)
            mass += section[at] + SHAPE
        total -= math.lgamma(mass)
    return total


@leaf
def _normalise(family: Nominal, section: Floats) -> None:
    """Turn the categories' weights into log probabilities, averaged over the blur."""
    for j in range(family.starts.size - 1):
        mass = 0.0
        for at in range(family.starts[j], family.starts[j + 1]):
            mass += section[at]
        kept, strayed = 1.0, 0.0
        for at in range(family.starts[j], family.starts[j + 1]):
            section[at] = math.log(section[at] / mass)
            kept, strayed = kept - family.strays[at], strayed + family.strays[at] * section[at]
        for at in range(family.starts[j], family.starts[j + 1]):
            section[at] = kept * section[at] + strayed


@leaf
def _typical(
    family: Nominal, section: Floats, total: float, cell: int, count: float, scratch: Floats
) -> float:
    _blur_counts(family, section)
    for at in range(section.size):
        section[at] += SHAPE
    _normalise(family, section)
    return total


@leaf
def _draw(
    family: Nominal,
    section: Floats,
    total: float,
    cell: int,
    count: float,
    scratch: Floats,
    rng: np.random.Generator,
) -> float:
    _blur_counts(family, section)
    for at in range(section.size):
        section[at] = rng.standard_gamma(section[at] + SHAPE) + 1e-300
    _normalise(family, section)
    return total
