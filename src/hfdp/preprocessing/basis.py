"""The axes of the model's space: standardised columns, or their principal components.

The choice does not depend on the columns' units or order.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._messages import Note, listing
from hfdp._types import Floats, Ints


@dataclass(frozen=True)
class RedundantColumnsDropped(Note):
    columns: tuple[Any, ...]
    template = "Left out of the model, because other columns determine them: {names}."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.columns)}


@dataclass(frozen=True)
class ConstantColumnsDropped(RedundantColumnsDropped):
    template = "Left out of the model, because nothing in them is left to explain: {names}."


@dataclass(frozen=True)
class PrincipalComponentsUsed(Note):
    n_columns: int
    n_components: int
    template = (
        "There are too few rows for full covariances of {n_columns} columns, so the leading "
        "{n_components} principal components were clustered. Use {arg:covariance_type='diag'} to "
        "keep every column."
    )


@dataclass(frozen=True)
class ColumnBasis:
    """Each axis is one standardised column. Constant and redundant columns have none.

    A row x, less its origin, becomes ``x @ projection``, and `loadings` map that back.
    """

    projection: Floats
    loadings: Floats

    @property
    def dimensions(self) -> int:
        return self.projection.shape[1]

    @property
    def columns(self) -> Ints:
        """The user's column behind each axis."""
        return np.nonzero(self.projection.T)[1]

    def changes(self, names: list[Any]) -> Iterator[Note]:
        redundant = np.flatnonzero(self.loadings.any(axis=0) & ~self.projection.any(axis=1))
        if len(redundant):
            yield RedundantColumnsDropped(tuple(names[j] for j in redundant))


@dataclass(frozen=True)
class PrincipalComponents(ColumnBasis):
    """The axes are the leading principal components, for a table with too many columns."""

    def changes(self, names: list[Any]) -> Iterator[Note]:
        yield PrincipalComponentsUsed(len(names), self.dimensions)


def probe(n_rows: int) -> Floats:
    """A fixed, irregular vector. It gives columns an order and a sign that units do not change."""
    return np.sin(np.arange(1.0, n_rows + 1) ** 1.5)


def learn_basis(standard: Floats, scales: Floats, diagonal: bool, keep_axes: bool) -> ColumnBasis:
    """`standard` (N, any) are the columns whose `scales` are not zero, divided by them."""
    kept = np.flatnonzero(scales)
    axes, reduced = _choose_axes(standard, diagonal, keep_axes)
    projection = np.zeros((len(scales), axes.shape[1]))
    projection[kept] = axes / scales[kept, None]
    # A column that was left out is restored by regression on those that were kept.
    modelled = standard @ axes
    weights = np.linalg.pinv(modelled.T @ modelled, hermitian=True) @ (modelled.T @ standard)
    if not reduced:
        weights = np.where(axes.any(axis=1), axes.T, weights)
    loadings = np.zeros((axes.shape[1], len(scales)))
    loadings[:, kept] = weights * scales[kept]
    return (PrincipalComponents if reduced else ColumnBasis)(projection, loadings)


def _choose_axes(standard: Floats, diagonal: bool, keep_axes: bool) -> tuple[Floats, bool]:
    """The directions to model, and whether they are principal components instead of columns."""
    n_rows, n_columns = standard.shape
    keys, products = probe(n_rows) @ standard, standard.T @ standard
    order, lengths = np.argsort(abs(keys), kind="stable"), np.sqrt(products.diagonal())
    lengths = np.where(lengths > 0, lengths, np.inf)
    correlation = products / lengths / lengths[:, None]
    copies = np.tril(abs(correlation[np.ix_(order, order)]) > 1 - 1e-10, -1).any(axis=1)
    order = order[~copies]
    basis = np.eye(n_columns)[:, order] * np.where(keys[order] < 0, -1.0, 1.0)
    crowded = len(order) > max(n_rows / 2, 5)
    if diagonal or (crowded and keep_axes):
        return basis, False
    if crowded:
        left, lengths, right = np.linalg.svd(standard @ basis, full_matrices=False)
        count = min(max(math.isqrt(n_rows), 2), int((lengths > 1e-6 * lengths[0]).sum()))
        signs = np.where(probe(n_rows) @ left[:, :count] < 0, -1.0, 1.0)
        return basis @ right[:count].T * signs * math.sqrt(n_rows) / lengths[:count], True
    rest, independent = basis.T @ correlation @ basis, []
    for j in range(len(order)):
        if rest[j, j] > 1e-9:
            independent.append(j)
            rest = rest - np.outer(rest[j], rest[j]) / rest[j, j]
    return basis[:, independent], False
