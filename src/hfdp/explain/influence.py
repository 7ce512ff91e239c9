"""How much each feature, or each block of them, decided the segments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._types import Floats
from hfdp.data.feature_weights import Block
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.explain.separation import shares_between
from hfdp.preprocessing.points import column_scales
from hfdp.results.result import KMeansDetails


@dataclass(frozen=True)
class Influence:
    """Some `columns` and their `weight`. Of the variance of all features, as they are measured and
    weighted, they have a share of the whole (`offered`) and of that between segments (`decided`).
    """

    columns: tuple[Any, ...]
    weight: float
    offered: float
    decided: float


def influences(fit: FitWithRows) -> list[Influence]:
    """The greatest first."""
    schema, data = fit.result.schema, fit.data
    between = shares_between(schema.features, data.X, fit.labels, data.groups.weights)
    offered = np.where(np.isnan(between), 0.0, _variances(fit))
    decided = offered * np.nan_to_num(between).clip(0)
    offered, decided = (part / (part.sum() or 1.0) for part in (offered, decided))
    names, in_blocks = list(schema.feature_types), {j for b in schema.blocks for j in b.columns}
    alone = (Block((j,), 1.0) for j in range(len(names)) if j not in in_blocks)
    found = [
        Influence(
            tuple(names[j] for j in block.columns),
            block.weight,
            float(offered[list(block.columns)].sum()),
            float(decided[list(block.columns)].sum()),
        )
        for block in (*schema.blocks, *alone)
    ]
    return sorted(found, key=lambda influence: -influence.decided)


def _variances(fit: FitWithRows) -> Floats:
    """A mixture standardises every column that it uses. k-means need not."""
    schema, details = fit.result.schema, fit.result.details
    given = schema.column_weights
    weights = np.ones(len(schema.features)) if given is None else given
    if isinstance(details, KMeansDetails):
        return weights * (column_scales(fit.data, schema, standardize=True) / details.scales) ** 2
    recoding = fit.result.predictor.preprocessor.recoding
    return np.where(
        np.isin(np.arange(len(weights)), recoding.redundant if recoding else []), 0, weights
    )
