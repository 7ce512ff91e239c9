"""The map from a user's columns to the standardised space in which the model works.

It makes a fit independent of the columns' units and order, and takes out what would mislead a
Gaussian: constant and redundant columns, and values very far from all the others.
"""

import math
from dataclasses import dataclass

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.fairness.groups import Groups

ENOUGH_ROWS = 20
"""With fewer rows than this, an extreme value or a thin direction may well be chance."""

_FAR = 5.0


@dataclass(frozen=True)
class Space:
    """A row x of group a becomes (x - origins[a]) @ projection.

    Before that, a value outside its column's `fences` is replaced by the matching one of `edges`;
    both have shape (2, d). `loadings` maps back, and `steps` is each column's rounding unit.
    """

    fences: Floats
    edges: Floats
    origins: Floats
    projection: Floats
    loadings: Floats
    steps: Floats
    reduced: bool

    def transform(self, X: Floats, codes: Ints) -> Floats:
        """The rows in the model's space, with shape (dimensions, N)."""
        centred = _pull_in(X, self.fences, self.edges) - self.origins[codes]
        return np.ascontiguousarray(self.projection.T @ centred.T)

    def restore(self, centres: Floats, tables: Ints) -> Floats:
        """The centres (..., K, dimensions) of clusters with `tables` (..., r, K), in X's units."""
        shares = tables / np.maximum(tables.sum(axis=-2, keepdims=True), 1)
        return centres @ self.loadings + shares.swapaxes(-1, -2) @ self.origins

    def count_far(self, X: Floats) -> Ints:
        """How many values of each column lie outside its fences."""
        return ((self.fences[0] > X) | (self.fences[1] < X)).sum(axis=0)

    @property
    def log_jacobian(self) -> float:
        """What to add to a log density in the model's space to have it in the units of X."""
        stretches = np.hypot.reduce(self.projection, axis=0)
        return float(np.log(stretches[stretches > 0]).sum())


def fit_space(X: Floats, groups: Groups, *, shift: bool, diagonal: bool) -> Space:
    """Learn the map. With `shift`, each group is centred on its own mean."""
    fences, edges, steps = np.split(np.array([_survey(column) for column in X.T]).T, [2, 4])
    # Scaling first keeps squares of very large or very small numbers in range.
    ranges = edges[1] - edges[0]
    varies = ranges > 8 * np.spacing(abs(edges).max(axis=0))
    ranges = np.where(varies, ranges, 1.0)
    unit = (_pull_in(X, fences, edges) - edges[0]) / ranges
    means = np.tile(unit.mean(axis=0), (len(groups.names), 1))
    if shift:
        means = np.array([np.bincount(groups.codes, x) / groups.sizes for x in unit.T]).T
    unit -= means[groups.codes]
    spreads = np.sqrt(np.einsum("ij,ij->j", unit, unit) / len(X))
    kept = np.flatnonzero(varies & (spreads > 1e-10))
    projection, loadings, reduced = np.zeros((X.shape[1], 1)), np.zeros((1, X.shape[1])), False
    if kept.size:
        standard = unit[:, kept] / spreads[kept]
        basis, reduced = _choose_basis(standard, diagonal)
        projection = np.zeros((X.shape[1], basis.shape[1]))
        projection[kept] = basis / (spreads * ranges)[kept, None]
        standard = standard @ basis
        inverse = np.linalg.pinv(standard.T @ standard, hermitian=True)
        loadings = inverse @ (standard.T @ unit) * ranges
        if diagonal:
            # A regression would mix columns that the model treats as independent.
            own = np.flatnonzero(projection.any(axis=1))
            loadings[:, own] = np.sign(projection[own].T) * (spreads * ranges)[own]
    return Space(fences, edges, edges[0] + means * ranges, projection, loadings, steps[0], reduced)


def _pull_in(X: Floats, fences: Floats, edges: Floats) -> Floats:
    return np.where(fences[0] > X, edges[0], np.where(fences[1] < X, edges[1], X))


def _survey(column: Floats) -> tuple[float, float, float, float, float]:
    """A column's two fences, the most extreme values inside them, and its rounding unit."""
    ordered = np.sort(column)
    trim = max(len(ordered) // 100, 1)
    low, high = -math.inf, math.inf
    if len(ordered) >= ENOUGH_ROWS and ordered[-1 - trim] > ordered[trim]:
        reach = _FAR * (ordered[-1 - trim] - ordered[trim])
        low, high = ordered[trim] - reach, ordered[-1 - trim] + reach
        ordered = ordered[(low <= ordered) & (ordered <= high)]
    # The unit is the median row's distance to the next value, where a row without a tie counts 0.
    firsts = np.flatnonzero(np.diff(ordered, prepend=-math.inf))
    counts = np.diff(firsts, append=len(ordered))
    gaps = np.diff(ordered[firsts], prepend=-math.inf, append=math.inf)
    nearest = np.where((counts > 1) & (len(counts) > 1), np.minimum(gaps[:-1], gaps[1:]), 0.0)
    step = np.quantile(np.repeat(nearest, counts), 0.5, method="lower")
    return low, high, ordered[0], ordered[-1], float(step)


def _choose_basis(standard: Floats, diagonal: bool) -> tuple[Floats, bool]:
    """The directions to model, and whether they are principal components instead of columns."""
    n_rows, n_columns = standard.shape
    # Any fixed, irregular vector gives the columns an order and a sign that units do not change.
    probe = np.sin(np.arange(1.0, n_rows + 1) ** 1.5)
    keys = probe @ standard
    order = np.argsort(abs(keys), kind="stable")
    correlation = standard.T @ standard / n_rows
    copies = np.tril(abs(correlation[np.ix_(order, order)]) > 1 - 1e-10, -1).any(axis=1)
    order = order[~copies]
    basis = np.eye(n_columns)[:, order] * np.where(keys[order] < 0, -1.0, 1.0)
    if diagonal:
        return basis, False
    if len(order) > max(n_rows / 2, 5):
        left, lengths, right = np.linalg.svd(standard @ basis, full_matrices=False)
        count = min(max(math.isqrt(n_rows), 2), int((lengths > 1e-6 * lengths[0]).sum()))
        signs = np.where(probe @ left[:, :count] < 0, -1.0, 1.0)
        return basis @ right[:count].T * signs * math.sqrt(n_rows) / lengths[:count], True
    rest, independent = basis.T @ correlation @ basis, []
    for j in range(len(order)):
        if rest[j, j] > 1e-9:
            independent.append(j)
            rest = rest - np.outer(rest[j], rest[j]) / rest[j, j]
    return basis[:, independent], False
