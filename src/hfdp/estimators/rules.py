"""`hfdp.rules`: a model's segments as a few rules."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from hfdp._validation import check_count
from hfdp.data.columns import Column
from hfdp.data.containers import in_memory
from hfdp.data.dataset import Dataset
from hfdp.data.raw import RawTable
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import FairClusterer, labels_of, read_rows, require_ours, result_of
from hfdp.explain.rules import Rules, find_rules, spellings_of
from hfdp.explain.tree_text import SourceColumn


def rules(
    model: FairClusterer,
    X: ArrayLike,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    max_rules: int | None = None,
) -> Rules:
    """Come close to a model's segments with a short decision tree, as text and as SQL.

    The tree uses the features alone. Unlike the model's labels, its own carry no guarantee.

    Parameters
    ----------
    model : estimator
        A fitted estimator of ours.
    X : array or data frame of shape (n_rows, n_features)
        The rows that the model was fitted on, whose segments are `labels_`. Any other rows, or
        those of a model that was saved without its labels, get their segments from `assign`.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Each row's group. Needed if the model was fitted with groups.
    group_probabilities : array or data frame of shape (n_rows, n_groups), optional
        In place of that, each row's probability of each group.
    covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Needed if the model was fitted with them.
    sample_weight : array of shape (n_rows,), optional
        Relative weights, as `fit` takes them.
    max_rules : int, optional
        The most leaves that the tree may have. By default 3 for each segment, or 8 if that is
        more. A leaf that puts hardly any rows right is left out.

    Returns
    -------
    Rules
        Print it, or use ``text``, ``sql`` (one CASE expression), ``labels``, ``agreement``,
        ``parity``, ``n_rules`` and ``verdict``.

    Examples
    --------
    >>> from hfdp import FairKMeans
    >>> X, sex = {"age": [21, 24, 26, 29, 62, 64, 67, 70]}, ["f", "m"] * 4
    >>> model = FairKMeans(2, random_state=0).fit(X, sensitive_features=sex)
    >>> print(rules(model, X, sensitive_features=sex).sql)
    CASE
      WHEN "age" <= 50 THEN 0
      ELSE 1
    END
    """
    require_ours(model, "model")
    most = None if max_rules is None else check_count("max_rules", max_rules, 1)
    X, *beside = in_memory(X, sensitive_features, group_probabilities, covariates, sample_weight)
    data, result = read_rows(model, X, SideInputs(*beside)), result_of(model)
    sources = _sources(RawTable.of(X), result.schema.features, data)
    return find_rules(result, data, labels_of(result, data), sources, most)


def _sources(table: RawTable, columns: tuple[Column, ...], data: Dataset) -> list[SourceColumn]:
    table, sources = table.matched_to(columns), []
    for j, column in enumerate(columns):
        raw = table.column(j)
        cells = raw.categories(None) if column.levels else pd.Series()
        sources.append(SourceColumn(raw.name, spellings_of(column, cells, data.X[:, j])))
    return sources
