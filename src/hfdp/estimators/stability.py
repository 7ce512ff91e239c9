"""`hfdp.stability`: would another sample give the same segments?"""

from typing import Any

from numpy.typing import ArrayLike

from hfdp._progress import show_progress
from hfdp._types import Seed
from hfdp._validation import check_count, make_generator
from hfdp.assignment.reach import require_rows
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import FairClusterer, labels_of, read_to_count, require_ours, result_of
from hfdp.pipeline.resampling import N_REFITS
from hfdp.pipeline.settings import check_jobs
from hfdp.pipeline.stability import measure_stability, require_every_group
from hfdp.results.stability import Stability


def stability(
    model: FairClusterer,
    X: ArrayLike,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    n_resamples: int = N_REFITS,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> Stability:
    """Measure whether another sample would give a fitted model's segments again.

    Each refit searches afresh, under the model's bound, on a third of the rows. The adaptive
    model's choose anew how to treat the columns and how many segments to make. On a large table
    they take fewer rows, which errs towards less stability. Segments are compared as their `assign`
    places the rows of X, and single rows as their `predict` does.

    Parameters
    ----------
    model : estimator
        A fitted estimator of ours. It is not changed.
    X : array or data frame of shape (n_rows, n_features)
        The rows that the model was fitted on, whose segments are `labels_`. Any other rows, or
        those of a model that was saved without its labels, get their segments from `assign`.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Each row's group. Needed if the model was fitted with groups.
    group_probabilities : array or data frame of shape (n_rows, n_groups), optional
        In place of that, if the model was fitted with probabilities.
    covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Needed if the model was fitted with them.
    sample_weight : array of shape (n_rows,), optional
        Relative weights, as `fit` takes them.
    n_resamples : int, default=20
        The number of refits.
    n_jobs : int, optional
        Threads; -1 is all cores. By default the model's own. It does not change the result.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.

    Returns
    -------
    Stability
        Print it, or use ``clusters`` (each segment's mean Jaccard index), ``rows`` (each row's
        chance of the same segment), ``overall`` (the mean adjusted Rand index), ``grade``,
        ``cluster_grades``, ``verdict`` and ``to_dict()``.

    Examples
    --------
    >>> import numpy as np
    >>> from hfdp import FairKMeans
    >>> rng = np.random.default_rng(0)
    >>> X, sex = rng.normal(size=(200, 2)) + np.repeat([0, 8], 100)[:, None], ["f", "m"] * 100
    >>> model = FairKMeans(2, random_state=0).fit(X, sensitive_features=sex)
    >>> stability(model, X, sensitive_features=sex, random_state=0).cluster_grades
    ['highly stable', 'highly stable']
    """
    require_ours(model, "model")
    count, rng = check_count("n_resamples", n_resamples, 1), make_generator(random_state)
    threads = check_jobs(getattr(model, "n_jobs", None) if n_jobs is None else n_jobs)
    data = read_to_count(
        model, X, SideInputs(sensitive_features, group_probabilities, covariates, sample_weight)
    )
    result = result_of(model)
    require_rows(len(data), result.n_clusters)
    require_every_group(data)
    labels = labels_of(result, data)
    with show_progress(getattr(model, "verbose", False)) as progress:
        refit = model._refit()
        return measure_stability(rng, refit, result, data, labels, count, threads, progress)[0]
