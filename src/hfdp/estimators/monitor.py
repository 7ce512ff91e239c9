"""`hfdp.monitor`: has anything moved since the fit?"""

from typing import Any

from numpy.typing import ArrayLike

from hfdp._warning import warn_of
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import FairClusterer, read_rows, require_ours, result_of
from hfdp.evidence.drift import PlacedWithoutGroups, monitor_batch
from hfdp.evidence.monitoring import Monitoring


def monitor(
    model: FairClusterer,
    X: ArrayLike,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
) -> Monitoring:
    """Hold a batch against the rows that a model was fitted on, without those rows or any refit.

    It compares the segments' shares, each column, the rows that fit no segment, and parity. A
    change is drift only if it is both beyond chance and large enough to matter. Each row is placed
    on its own, as by `predict`.

    Parameters
    ----------
    model : estimator
        A fitted estimator of ours. One that an earlier release saved warns of what it lacks.
    X : array or data frame of shape (n_rows, n_features)
        The batch, with the columns that the model was fitted on.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Each row's group. Without groups, all but parity is checked.
    group_probabilities : array or data frame of shape (n_rows, n_groups), optional
        In place of that, if the model was fitted with probabilities.
    covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Needed if the model was fitted with them.
    sample_weight : array of shape (n_rows,), optional
        Relative weights, as `fit` takes them.

    Returns
    -------
    Monitoring
        Print it, or use ``drifted``, the data frames ``segments`` and ``features``, ``n_strays``,
        ``parity``, ``parity_interval``, ``verdict`` and ``to_dict()``.

    Examples
    --------
    >>> import numpy as np
    >>> from hfdp import FairKMeans
    >>> X, later = np.random.default_rng(0).normal(size=(2, 1000, 2))
    >>> model = FairKMeans(3, random_state=0).fit(X, sensitive_features=np.arange(1000) % 2)
    >>> monitor(model, later).drifted
    False
    >>> monitor(model, later + [0, 0.5]).features["drifted"].tolist()
    [False, True]
    """
    require_ours(model, "model")
    side = SideInputs(sensitive_features, group_probabilities, covariates, sample_weight)
    data, result = read_rows(model, X, side, need_groups=False), result_of(model)
    if side.grouping is None and result.schema.grouping:
        data = data.without_groups()
    found = monitor_batch(result, data, has_weights=sample_weight is not None)
    warn_of(note for note in found.notes if not isinstance(note, PlacedWithoutGroups))
    return found
