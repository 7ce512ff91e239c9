"""Find the columns that were worked out from others: copies, bands, totals and ratios.

Such a column counts its sources twice, and the tie between them looks like clusters.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hfdp._types import Floats, Ints, Mask
from hfdp.data.columns import Kinds
from hfdp.preprocessing.basis import probe

_MOST_ROWS, _MOST_COLUMNS = 2000, 300
_FEWEST_ROWS = 30

_MOST_EXCEPTIONS = 0.02
"""A column follows from another if that leaves this share of the surprises in it, as typos may."""

_MOST_UNEXPLAINED = 1e-3
"""A column is a sum or a ratio of others if they leave this share of its variance, by rounding."""

_MANY_VALUES = 10

Sources = dict[int, tuple[int, ...]]
"""For each redundant column, the columns that it follows from."""


def find_redundant(X: Floats, kinds: Kinds, protected: Mask) -> Sources:
    """Of encoded rows. The `protected` columns are never redundant, but may be sources."""
    if len(X) < _FEWEST_ROWS or X.shape[1] > _MOST_COLUMNS:
        return {}
    X = X[:: -(-len(X) // _MOST_ROWS)]
    columns = [_Values.of(x, is_nominal) for x, is_nominal in zip(X.T, kinds.nominal, strict=True)]
    # Of two copies the later is kept, in an order that the user's has no part in.
    varying = [j for j in np.flatnonzero(~kinds.censored).tolist() if columns[j].n_values > 1]
    kept = sorted(varying, key=lambda j: (columns[j].n_values, columns[j].key))
    found: Sources = {}
    for j in [j for j in kept if not protected[j]]:
        source = next((i for i in kept[::-1] if i != j and _follows(columns[j], columns[i])), None)
        if source is not None:
            found[j] = (source,)
            kept.remove(j)
    amounts = [j for j in kept if kinds.names[j] == "numeric"]
    found |= _sums(X, amounts, protected)
    positive = [j for j in amounts if j not in found and np.nanmin(X[:, j]) > 0]
    with np.errstate(all="ignore"):
        found |= _sums(np.log(X), positive, protected)
    return {j: tuple(sorted(_roots(j, found))) for j in found}


def _roots(column: int, found: Sources) -> set[int]:
    """The columns that are kept, of those that this one follows from."""
    if column not in found:
        return {column}
    return {root for source in found[column] for root in _roots(source, found)}


class _Values(NamedTuple):
    """A column's `codes`, which rise with its values and are -1 in a gap, and the rows' `order`."""

    codes: Ints
    order: Ints
    n_values: int
    is_nominal: bool
    key: float

    @classmethod
    def of(cls, x: Floats, is_nominal: bool) -> "_Values":
        codes, values = pd.factorize(x, sort=True)
        order = np.argsort(codes, kind="stable")
        key = float(probe(len(x)) @ pd.factorize(x)[0])
        return cls(codes, order[codes[order] >= 0], len(values), is_nominal, key)


def _follows(column: _Values, source: _Values) -> bool:
    """Whether the source's value tells the column's, in nearly every row that has the column."""
    rows = source.order[column.codes[source.order] >= 0]
    n_known = (column.codes >= 0).sum()
    if source.n_values < column.n_values or len(rows) < (1 - _MOST_EXCEPTIONS) * n_known:
        return False
    steps, is_tied = np.diff(column.codes[rows]), np.diff(source.codes[rows]) == 0
    if source.is_nominal or source.n_values <= _MANY_VALUES:
        surprises, n_pairs = np.count_nonzero(steps[is_tied]), is_tied.sum()
        by_chance = n_pairs * _chance_to_differ(column.codes[rows])
    elif column.n_values <= _MANY_VALUES or column.is_nominal:
        # Along its source, a band changes once for each further level.
        surprises = np.count_nonzero(steps) - (column.n_values - 1)
        by_chance = len(steps) * _chance_to_differ(column.codes[rows]) - (column.n_values - 1)
    else:
        surprises = min((steps < 0).sum(), (steps > 0).sum())
        by_chance = len(steps) * _chance_to_differ(column.codes[rows]) / 2
    return bool(by_chance >= _FEWEST_ROWS / 2 and surprises <= _MOST_EXCEPTIONS * by_chance)


def _chance_to_differ(codes: Ints) -> float:
    return float(1 - ((np.bincount(codes) / len(codes)) ** 2).sum())


def _sums(X: Floats, columns: list[int], protected: Mask) -> Sources:
    """The `columns` that are linear in others of them. In logarithms, those are the ratios."""
    columns = [j for j in columns if np.isnan(X[:, j]).mean() < 0.5]
    complete = X[~np.isnan(X[:, columns]).any(axis=1)]
    if len(complete) < max(_FEWEST_ROWS, 5 * len(columns)):
        return {}
    columns = [j for j in columns if np.ptp(complete[:, j]) > 0]
    found: Sources = {}
    is_settled = protected.copy()
    while len(columns) > 1 and not is_settled[columns].all():
        values = complete[:, columns] / abs(complete[:, columns]).max(axis=0)
        precision = np.linalg.inv(np.corrcoef(values.T) + 1e-10 * np.eye(len(columns)))
        # The column that the others explain best has the most weight in the tie, as a total has.
        unexplained = np.where(is_settled[columns], 1.0, 1 / abs(precision.diagonal()))
        at = int(np.log(unexplained).round(3).argmin())
        if unexplained[at] > _MOST_UNEXPLAINED:
            break
        target = columns[at]
        is_settled[target] = True
        if unexplained[at] * values[:, at].var() <= _MOST_UNEXPLAINED * _bulk(values[:, at]):
            matters = (precision[at] * unexplained[at]) ** 2 > _MOST_UNEXPLAINED
            found[target] = tuple(sorted(set(np.compress(matters, columns).tolist()) - {target}))
            columns.remove(target)
    return found


def _bulk(x: Floats) -> float:
    """The variance of a Gaussian whose densest quarter is as wide as that of these values.

    A wild row or a far cluster makes any two columns seem alike, but does not change this.
    """
    values = np.unique(x)
    step = max(len(values) // 4, 1)
    return float((values[step:] - values[:-step]).min() / 0.64) ** 2
