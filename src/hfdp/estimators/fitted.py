"""What a fit leaves behind. None of it describes a single row, except `Rows`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pandas import factorize
from pandas.util import hash_array

from hfdp._types import Counts, Floats, Ints
from hfdp.estimators.inputs import Layout
from hfdp.estimators.posterior import Posterior
from hfdp.estimators.predictor import Predictor
from hfdp.estimators.schema import as_numbers
from hfdp.estimators.summary import Profile
from hfdp.inference.diagnostics import Diagnostics
from hfdp.model.dataset import Dataset
from hfdp.model.score import log_joint


@dataclass(frozen=True)
class Rows:
    """The results for each row of the training table."""

    labels: Any
    membership: Any = None
    posterior: Posterior | None = None


@dataclass(frozen=True)
class Spread:
    """What summaries need of the draws: the clusters' profiles, parity and the posterior of K."""

    profile: Profile
    parity: Floats
    n_clusters: Ints
    diagnostics: Diagnostics


@dataclass(frozen=True)
class Description:
    """The clusters: their `table`, `centres` (K, d), and for each column the count (K, levels) of
    each of its levels."""

    table: Counts
    centres: Floats
    level_counts: tuple[Floats, ...]
    fair_score: float
    n_split_ties: int | None


@dataclass(frozen=True)
class Fitted:
    """A fitted model. `extras` are the estimator's own fitted attributes, by name."""

    layout: Layout
    predictor: Predictor
    clusters: Description
    notes: list[str]
    spread: Spread | None = None
    extras: dict[str, Any] = field(default_factory=dict)


def describe(layout: Layout, data: Dataset, labels: Ints) -> Description:
    """Describe the clusters by their rows. A nominal column's centre is its commonest level."""
    width, numbers = int(labels.max()) + 1, as_numbers(data.X, layout.features)
    centres, level_counts, scored = np.empty((width, numbers.shape[1])), [], []
    for j, column in enumerate(layout.features):
        known, n_levels = ~np.isnan(numbers[:, j]), len(column.levels)
        values, own = (numbers[:, j], labels) if known.all() else (numbers[known, j], labels[known])
        mean, counts = values.mean() if len(values) else 0.0, np.bincount(own, minlength=width)
        centres[:, j] = np.where(
            counts, np.bincount(own, values, width) / np.maximum(counts, 1), mean
        )
        cells = own * n_levels + data.X[known, j].astype(np.int64) if n_levels else own[:0]
        level_counts.append(np.bincount(cells, minlength=width * n_levels).reshape(width, -1) * 1.0)
        if column.kind == "nominal":
            centres[:, j] = level_counts[-1].argmax(axis=1)
        else:
            scored.append(np.where(known, numbers[:, j], mean))
    complete = np.array(scored).reshape(len(scored), len(labels)).T
    score = log_joint(complete, labels, data.groups.likeliest(), "separate")
    ties = count_split_ties(data, labels)
    return Description(data.groups.table(labels), centres, tuple(level_counts), score, ties)


def count_split_ties(data: Dataset, labels: Ints) -> int:
    """How many rows have a twin, equal in all that the model sees, in another cluster."""
    return split_twins(row_keys(data), labels)


def row_keys(data: Dataset) -> np.ndarray:
    """A 64-bit hash of each row."""
    keys = hash_array(data.groups.codes)
    shares = () if data.groups.shares is None else data.groups.shares.T
    for column in (*data.X.T, *data.covariates.T, *shares):
        keys = hash_array(keys ^ (column + 0.0).view(np.uint64))
    return keys


def split_twins(keys: np.ndarray, labels: Ints) -> int:
    """How many rows share their key with a row of another label."""
    twins, distinct = factorize(keys)
    one_label = np.empty(len(distinct), dtype=labels.dtype)
    one_label[twins] = labels
    split = np.zeros(len(distinct), dtype=bool)
    split[twins[one_label[twins] != labels]] = True
    return int(split[twins].sum())
