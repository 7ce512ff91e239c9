"""`hfdp.compare`: how many segments?"""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from hfdp._progress import show_progress
from hfdp._warning import warn_of
from hfdp.data.containers import in_memory
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.estimators.hfdp import HFDP
from hfdp.estimators.kmeans import FairKMeans
from hfdp.explain.comparison import check_counts, compare_table


def compare(
    estimator: HFDP | FairKMeans,
    X: ArrayLike,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    n_clusters: Iterable[int] = range(1, 9),
    n_resamples: int = 10,
) -> pd.DataFrame:
    """Make fair segments with each of several numbers, and set their figures side by side.

    All numbers share one search for the natural clusters, and none is sampled. So a fit with one
    of them, which searches longer, can differ a little from its row.

    Parameters
    ----------
    estimator : HFDP or FairKMeans
        It gives the bound, the seed and the other settings, and is not changed. Its own
        `n_clusters` plays no part.
    X : array or data frame of shape (n_rows, n_features)
        The rows, as `fit` takes them.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Each row's group.
    group_probabilities : array or data frame of shape (n_rows, n_groups), optional
        In place of that, each row's probability of each group.
    covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        For `HFDP`, as `fit` takes them.
    sample_weight : array of shape (n_rows,), optional
        Relative weights, as `fit` takes them.
    n_clusters : iterable of int, default=range(1, 9)
        The numbers to compare. One that the bound rules out has only NaN, with a warning.
    n_resamples : int, default=10
        The refits that each number's stability is measured by. 0 leaves it out.

    Returns
    -------
    pandas.DataFrame
        Indexed by the number of segments, with these columns.

        - ``evidence``: the log probability of the rows under the best mixture with that many
          clusters and no bound, less that under one cluster.
        - ``bic``: that of the same mixture. Lower is better.
        - ``entropy``: 1 if that mixture is sure of every row, and 0 if it can tell nothing.
        - ``variance_explained``: the share between the segments, for the average feature.
        - ``smallest``: the smallest segment's share of the rows.
        - ``stability``: the refits' mean adjusted Rand index, as in `hfdp.stability`.
        - ``parity``: that of the labels.
        - ``chosen``: True for the one that a fit would take.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 2)) + np.repeat([0, 8, 16], 100)[:, None]
    >>> table = compare(HFDP(random_state=0), X, sensitive_features=["f", "m"] * 150, n_resamples=2)
    >>> int(table["chosen"].idxmax())
    3
    """
    if not isinstance(estimator, HFDP | FairKMeans):
        raise ValueError(
            f"estimator must be an HFDP or a FairKMeans, not a {type(estimator).__name__}."
        )
    if covariates is not None and isinstance(estimator, FairKMeans):
        raise ValueError("FairKMeans takes no covariates. Use HFDP, or leave them out.")
    settings, counts = estimator._settings(), check_counts(n_clusters)
    X, *beside = in_memory(X, sensitive_features, group_probabilities, covariates, sample_weight)
    table = read_training(X, SideInputs(*beside), settings.table)
    with show_progress(estimator.verbose) as progress:
        frame, notes = compare_table(settings, table, counts, n_resamples, progress)
    warn_of(notes)
    return frame
