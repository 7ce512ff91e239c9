"""`hfdp.scorecard`: a model's segments as a table of points, and as SQL."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from hfdp._warning import warn_of
from hfdp.data.containers import in_memory
from hfdp.data.dataset import Dataset
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import FairClusterer, fit_labels_of, read_rows, require_ours, result_of
from hfdp.estimators.kmeans import FairKMeans
from hfdp.estimators.sources import read_with_sources
from hfdp.explain.scorecard import Scorecard, find_scorecard
from hfdp.results import new_rows


def scorecard(
    model: FairClusterer,
    X: ArrayLike,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
) -> Scorecard:
    """Give a model's segments as a table of points, which also runs as SQL.

    For a blind model and for `FairKMeans` it is exactly the rule of `predict`. For any other it is
    fitted to the model's labels of these rows, and meets the bound on them. Only a blind model's
    has no points for the group.

    Parameters
    ----------
    model : estimator
        A fitted estimator of ours.
    X : array or data frame of shape (n_rows, n_features)
        The rows that the model was fitted on, or others. The SQL has this table's names and values.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Each row's group. Needed if the model was fitted with groups, unless it is blind.
    group_probabilities : array or data frame of shape (n_rows, n_groups), optional
        In place of that, each row's probability of each group.
    covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Needed if the model was fitted with them. The card has no points for them.
    sample_weight : array of shape (n_rows,), optional
        Relative weights, as `fit` takes them.

    Returns
    -------
    Scorecard
        Print it, or use ``points``, ``predict``, ``sql``, ``labels``, ``agreement``, ``parity``,
        ``exact``, ``uses_group`` and ``verdict``.

    Raises
    ------
    UnreachableBoundError
        If a card has to be fitted, and none is found that meets the bound on these rows.

    Examples
    --------
    >>> from hfdp import FairKMeans
    >>> X, sex = {"age": [21, 24, 26, 29, 62, 64, 67, 70]}, ["f", "m"] * 4
    >>> model = FairKMeans(2, blind=True, random_state=0).fit(X, sensitive_features=sex)
    >>> card = scorecard(model, X, sensitive_features=sex)
    >>> card.agreement, card.parity, card.predict({"age": [30, 60]}).tolist()
    (1.0, 1.0, [0, 1])
    """
    require_ours(model, "model")
    X, *beside = in_memory(X, sensitive_features, group_probabilities, covariates, sample_weight)
    data, sources = read_with_sources(model, X, SideInputs(*beside))
    result = result_of(model)
    return find_scorecard(
        result,
        data,
        fit_labels_of(result, data),
        sources,
        is_kmeans=isinstance(model, FairKMeans),
        read=partial(_read, _reader_of(model)),
    )


def _reader_of(model: FairClusterer) -> FairClusterer:
    """A copy that a later fit leaves alone. It holds no rows, and asks for no covariates."""
    reader = copy(model)
    for name in ("labels_", "membership_", "posterior_", "moved_by_bound_"):
        reader.__dict__.pop(name, None)
    reader._result = replace(model._result, schema=replace(model._result.schema, covariates=()))
    return reader


def _read(model: FairClusterer, X: ArrayLike, side: SideInputs, need_groups: bool) -> Dataset:
    data = read_rows(model, X, side, need_groups=need_groups)
    warn_of(new_rows.about_strays(model._result, data.X))
    return data
