"""The packed vectors that describe a cell. No other module knows where anything is in them.

A *cell* is the set of rows that share a component: a cluster, or a cluster within one stratum.
Its *moments* and its *component* are vectors of the same length:

    moments:    [ number of rows           | each family's sufficient statistics ]
    component:  [ constant of log density  | each family's parameters            ]

Arrays of moments have shape (strata, K, length), and add up: over rows, over blocks of a table,
and over clusters that merge. Arrays of components have shape (cells, K, length).
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.families.gaussian.section import Parts
from hfdp.model.families.interface import Family
from hfdp.model.families.nominal import Nominal

COUNT = 0
"""Where kernels find the number of rows among moments."""

CONSTANT = 0
"""Where kernels find the part of a component's log density that is the same for every row."""

_NO_NOMINAL = Nominal.with_levels(np.zeros(0, dtype=np.int64))


def counts(moments: Floats) -> Floats:
    """The number of rows in each cell: for moments (strata, K, length), the table."""
    return moments[..., COUNT]


class ComponentPrior(NamedTuple):
    """The families of a table's columns, and where each has its part of the vectors.

    Family f has the section ``section_starts[f]:section_starts[f + 1]``, and the rows of `values`
    that `value_starts` gives in the same way. The Gaussian family comes first and the nominal one
    second, even if they have no columns, so that the sampler is compiled once for all tables.
    """

    families: tuple[Any, ...]
    value_starts: tuple[int, ...]
    section_starts: tuple[int, ...]
    n_cells: int

    @classmethod
    def of(cls, gaussian: Gaussian, nominal: Nominal = _NO_NOMINAL, *others: Family) -> Self:
        families: tuple[Family, ...] = (gaussian, nominal, *others)
        return cls(
            families,
            tuple(accumulate((family.n_values for family in families), initial=0)),
            tuple(accumulate((family.section_length for family in families), initial=COUNT + 1)),
            len(gaussian.means),
        )

    @property
    def gaussian(self) -> Gaussian:
        return self.families[0]

    @property
    def length(self) -> int:
        """The length of a vector of moments, and of a component."""
        return self.section_starts[-1]

    @property
    def n_features(self) -> int:
        return sum(family.n_features for family in self.families)

    def with_gaussian(self, **changes: Any) -> Self:
        """The same prior, with these fields of the Gaussian family changed."""
        return self.of(self.gaussian._replace(**changes), *self.families[1:])

    def sections(self, packed: Floats) -> list[Floats]:
        """Each family's section of moments or components, as views."""
        return [packed[..., first:stop] for first, stop in pairwise(self.section_starts)]

    def gaussian_section(self, packed: Floats) -> Floats:
        return packed[..., self.section_starts[0] : self.section_starts[1]]

    def gaussian_parts(self, packed: Floats) -> Parts:
        return self.gaussian.parts(self.gaussian_section(packed))

    def split_values(self, values: Floats) -> list[Floats]:
        """Each family's rows of `values`, as views."""
        return [values[first:stop] for first, stop in pairwise(self.value_starts)]

    def means(self, components: Floats) -> Floats:
        """The components' means of the Gaussian features, with shape (..., d)."""
        return self.gaussian_parts(components).vector

    def row_means(self, moments: Floats) -> Floats:
        """Each cluster's mean (K, d) of the Gaussian features, over its rows of all strata."""
        pooled = self.gaussian_parts(moments.sum(axis=0))
        return pooled.vector / pooled.weight[:, None]


def pack_components(constants: Floats, sections: Sequence[Floats]) -> Floats:
    """Components from their constants (...) and from each family's sections (..., length)."""
    return np.concatenate([constants[..., None], *sections], axis=-1)


def kept_places(kept: Sequence[np.ndarray]) -> Ints:
    """The positions in a packed vector of the count, and of what each family's mask keeps."""
    return np.flatnonzero(np.concatenate([[True], *kept]))
