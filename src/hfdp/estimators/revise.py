"""`hfdp.revise`: merge, split, name and order a model's segments."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hfdp._messages import listing
from hfdp._validation import check_flag, check_length
from hfdp._warning import warn_of
from hfdp.data.containers import in_memory, unpack
from hfdp.data.matching import misaligned
from hfdp.data.raw import RawTable
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import read_rows, result_of, settings_of
from hfdp.estimators.hfdp import HFDP
from hfdp.estimators.kmeans import FairKMeans
from hfdp.explain.any_columns import Described, read_described
from hfdp.explain.ordering import order_by_column
from hfdp.pipeline.revising import revise_result, with_rows
from hfdp.pipeline.wishes import Wishes
from hfdp.results.result import Result

Model = TypeVar("Model", bound=HFDP | FairKMeans)


def revise(
    model: Model,
    X: ArrayLike,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    merge: Iterable[Iterable[int | str]] | None = None,
    split: Mapping[Any, int] | None = None,
    names: Mapping[Any, str | None] | None = None,
    order_by: Any = None,
    descending: bool = False,
) -> Model:
    """Merge, split, name and order a model's segments, in that order and within its bound.

    Every other segment keeps its rows, here and in `predict`, and its number unless `order_by` is
    given. The arguments give segments by the numbers or names that they have in `model`.

    Parameters
    ----------
    model : HFDP or FairKMeans
        A fitted model, which may be blind, or a revision itself. It is not changed.
    X : array or data frame of shape (n_rows, n_features)
        The rows that the model was fitted on.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        As it was passed to `fit`, for a blind model too.
    group_probabilities : array or data frame of shape (n_rows, n_groups), optional
        As it was passed to `fit`.
    covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        As it was passed to `fit`.
    sample_weight : array of shape (n_rows,), optional
        As it was passed to `fit`.
    merge : list of lists, optional
        The segments of each list become one, with the lowest of their numbers.
    split : dict, optional
        For a segment, its number of parts. The largest keeps its number and name, and the others
        get numbers that were not used before. If the segment is merged, all of the merger is split.
    names : dict, optional
        For a segment, its name. None takes a name away.
    order_by : column or array of shape (n_rows,), optional
        Number the segments from 0 by their rising mean of a column of X, which need not be a
        feature, or of these values. Of two values, the share of yes or else of the rarer is taken.
    descending : bool, default=False
        Go by the falling mean instead.

    Returns
    -------
    HFDP or FairKMeans
        A new fitted model. ``cluster_names_`` has its names, and ``summary().edits`` what was done.
        As `previous` in a later fit, it has its merges, splits and names carried over.

    Raises
    ------
    UnreachableBoundError
        If a split cannot be fair, or a merge would break `max_cluster_size` or the rounding of
        ``min_parity=1``. The message says why.

    Examples
    --------
    >>> X, sex = {"age": [21, 22, 38, 39, 62, 64, 67, 70]}, ["f", "m"] * 4
    >>> model = FairKMeans(2, random_state=0).fit(X, sensitive_features=sex)
    >>> new = revise(model, X, sensitive_features=sex, split={0: 2}, names={1: "Retired"})
    >>> new = revise(new, X, sensitive_features=sex, order_by="age")
    >>> new.labels_.tolist(), new.cluster_names_[2]
    ([0, 0, 1, 1, 2, 2, 2, 2], 'Retired')
    """
    if not isinstance(model, HFDP | FairKMeans):
        raise ValueError(f"model must be an HFDP or a FairKMeans, not a {type(model).__name__}.")
    result, descending = result_of(model), check_flag("descending", descending)
    X, order_by, *beside = in_memory(
        X, order_by, sensitive_features, group_probabilities, covariates, sample_weight
    )
    X, values = _taken_apart(result, X, order_by)
    data, order = read_rows(model, X, SideInputs(*beside)), None
    if order_by is not None:
        name = getattr(order_by, "name", None) if np.ndim(order_by) else order_by
        column = _feature(result, data.X, order_by) if values is None else _column(values, X)
        check_length("order_by", len(column.values), len(data))
        called = "the given values" if name is None else repr(name)
        order = order_by_column(column, called, descending=descending)
    wishes = Wishes.of(result, merge, split, names, order)
    revised = revise_result(with_rows(result, data), data, wishes)

    new = type(model)(**settings_of(model).allowing(revised.n_clusters).parameters)
    new._adopt(deepcopy(revised))
    if not hasattr(model, "feature_names_in_"):
        new.__dict__.pop("feature_names_in_", None)
    warn_of(note for note in revised.notes if note not in result.notes)
    return new


def _taken_apart(result: Result, X: Any, order_by: Any) -> tuple[Any, Any]:
    """X without a column that is only to order by, and the values to order by unless a feature."""
    if order_by is None or np.ndim(order_by):
        return X, order_by
    frame = unpack(X, "X")
    is_extra = isinstance(frame, pd.DataFrame) and order_by in frame
    if is_extra and order_by not in result.schema.feature_types:
        return frame.drop(columns=[order_by]), frame[order_by]
    return X, None


def _feature(result: Result, encoded: Any, name: Any) -> Described:
    names = list(result.schema.feature_types)
    if name not in names:
        raise ValueError(
            f"order_by names {name!r}, which is not among the columns {listing(names, 20)}. Add "
            "that column to X, or pass its values."
        )
    j = names.index(name)
    return Described((result.schema.features[j],), encoded[:, [j]])


def _column(values: Any, X: Any) -> Described:
    warn_of(misaligned({"X": X, "order_by": values}))
    values = unpack(values, "order_by")
    frame = values.to_frame() if isinstance(values, pd.Series) else pd.DataFrame(values)
    return read_described(RawTable.of(frame, "order_by"))
