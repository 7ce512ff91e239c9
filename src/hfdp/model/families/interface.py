"""What a family of columns must provide. EM, the sampler and prediction use nothing else.

Within a cluster the families are independent. Each has its own *section* of a packed vector (see
`hfdp.model.moments`), and its own rows of `values`, which has a column for each row of the table.
Kernels are handed only the family's part of both, so a family may lay its section out as it likes.
The same section holds a cell's sufficient statistics, or the parameters of its component.

A family is a `NamedTuple` of numbers and arrays, which are its prior. Those fields are also its
saved form.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

from hfdp._types import Floats, Mask


class Kernels(NamedTuple):
    """A family's compiled functions, each a `leaf`, except that `add_weighted` is a `kernel`.

    `scratch` is working space. It is as long as the rows at hand, or else as the section.

    Attributes
    ----------
    add_labelled : (family, values, sections, first, stop, labels) -> None
        Add the statistics of each row i from `first` to `stop` to ``sections[labels[i]]``.
    add_weighted : (family, values, sections, starts, weights) -> None
        Add the statistics of each row i of stratum a, times ``weights[k, i]``, to
        ``sections[a, k]``. Stratum a is the rows ``starts[a]:starts[a + 1]``.
    add_scores : (family, values, section, first, scores, scratch) -> None
        Add to ``scores[i]`` the log density of row ``first + i`` under the component in `section`,
        less the constant that `typical` or `draw` gave.
    log_marginal : (family, section, total, cell, count) -> float
        Return `total` plus the log density of the `count` rows with these statistics, with the
        component integrated out. A constant may be left out, because the value for no rows is
        subtracted. The section is a copy, which may be overwritten.
    typical : (family, section, total, cell, count, scratch) -> float
        Replace the statistics by a component at the middle of its posterior. Return `total` plus
        the part of the log density that is the same for every row.
    draw : (family, section, total, cell, count, scratch, rng) -> float
        Like `typical`, for a component drawn from its posterior.
    """

    add_labelled: Callable[..., None]
    add_weighted: Callable[..., None]
    add_scores: Callable[..., None]
    log_marginal: Callable[..., float]
    typical: Callable[..., float]
    draw: Callable[..., float]


class Family(Protocol):
    """The part of a family that Python calls."""

    @staticmethod
    def kernels() -> Kernels:
        """The compiled part."""

    @property
    def n_features(self) -> int:
        """The number of the table's columns that it models."""

    @property
    def n_values(self) -> int:
        """The number of its rows of `values`."""

    @property
    def section_length(self) -> int:
        """The number of its sufficient statistics."""

    def encode(self, columns: Floats) -> Floats:
        """Its `values`, from its columns (n_features, N), which have NaN for a missing value."""

    def points(self, values: Floats) -> Floats:
        """The rows as coordinates (any number, N) on a scale near 1, for k-means to cut."""


class SelectableFamily(Family, Protocol):
    """A family that also works with `select_features`. `chosen` has a flag for each feature."""

    def subset(self, chosen: Mask) -> tuple[Self, Mask]:
        """The family of the chosen features alone, and which of our statistics are its own."""

    def subset_values(self, chosen: Mask, values: Floats) -> Floats:
        """The `values` of that family."""

    def join(self, chosen: Mask, own: Floats, pooled: Floats) -> tuple[Floats, Any]:
        """Sections (cells, K, length) of components of all features, and their constants.

        `own` are each cluster's components of the chosen features, and `pooled` (cells, 1, length)
        is one component of all features and all clusters, which the others follow.
        """
