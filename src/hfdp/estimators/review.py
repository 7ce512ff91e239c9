"""`hfdp.review`: will a model stay fair, what does that cost, and what stands in for the group?"""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from hfdp._progress import show_progress
from hfdp._types import Seed
from hfdp._validation import check_count, check_flag, make_generator
from hfdp._warning import warn_of
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import labels_of, read_to_count, require_ours, result_of, settings_of
from hfdp.estimators.hfdp import HFDP
from hfdp.estimators.kmeans import FairKMeans
from hfdp.evidence.review import (
    NearlyOwnRowsReviewed,
    OtherRowsReviewed,
    Review,
    require_reviewable,
    require_weights,
    review_rows,
)
from hfdp.pipeline.resampling import N_REFITS
from hfdp.pipeline.settings import check_jobs


def review(
    model: HFDP | FairKMeans,
    X: ArrayLike,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    n_resamples: int = N_REFITS,
    n_jobs: int | None = None,
    verbose: bool | None = None,
    random_state: Seed = None,
) -> Review:
    """Gather what a reviewer asks of a model: its parity on new rows, the trade-off, and proxies.

    It refits the model on resamples and tries each refit on the other rows, fits it under other
    bounds with the group and blind, and learns to guess the group from the features.

    Parameters
    ----------
    model : HFDP or FairKMeans
        A fitted model with groups and at least two segments. It is not changed.
    X : array or data frame of shape (n_rows, n_features)
        The rows that the model was fitted on. Others are taken as a new sample, with a warning.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        As it was passed to `fit`, for a blind model too.
    group_probabilities : array or data frame of shape (n_rows, n_groups), optional
        As it was passed to `fit`.
    covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        As it was passed to `fit`.
    sample_weight : array of shape (n_rows,), optional
        As it was passed to `fit`.
    n_resamples : int, default=20
        The number of refits.
    n_jobs : int, optional
        Threads; -1 is all cores. By default the model's own. It does not change the result.
    verbose : bool, optional
        Whether to show progress. By default as the model does.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result. The fits under other bounds have the model's.

    Returns
    -------
    Review
        Print it, or use the data frames ``new_rows``, ``confirming``, ``tradeoff`` and ``proxies``,
        ``batch_interval(n_rows, level=0.9)``, ``verdict`` and ``to_dict()``.
        `hfdp.report.write_review` writes its page.

    Examples
    --------
    >>> import numpy as np
    >>> sex = np.arange(600) % 2
    >>> X = np.random.default_rng(0).normal(size=(600, 2)) + np.outer(sex, [0, 1])
    >>> model = FairKMeans(2, min_parity=0.8, random_state=0).fit(X, sensitive_features=sex)
    >>> found = review(model, X, sensitive_features=sex, n_resamples=5, random_state=0)
    >>> found.proxies.index.tolist()
    ['(all together)', 1, 0]
    >>> found.batch_interval(100)[0] < found.batch_interval(10_000)[0] < model.parity_
    True
    """
    if not isinstance(model, HFDP | FairKMeans):
        require_ours(model, "model")
        raise ValueError(f"model must be an HFDP or a FairKMeans, not a {type(model).__name__}.")
    result = result_of(model)
    require_reviewable(result)
    require_weights(result, has_weights=sample_weight is not None)
    count, rng = check_count("n_resamples", n_resamples, 1), make_generator(random_state)
    threads = check_jobs(model.n_jobs if n_jobs is None else n_jobs)
    side = SideInputs(sensitive_features, group_probabilities, covariates, sample_weight)
    data, settings = read_to_count(model, X, side), replace(settings_of(model), n_jobs=threads)
    with show_progress(
        model.verbose if verbose is None else check_flag("verbose", verbose)
    ) as progress:
        found = review_rows(rng, settings, result, (data, labels_of(result, data)), count, progress)
    warn_of(
        note for note in found.notes if isinstance(note, OtherRowsReviewed | NearlyOwnRowsReviewed)
    )
    return found
