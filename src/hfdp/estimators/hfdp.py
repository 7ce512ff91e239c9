"""The HFDP estimator."""

import os
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike
from scipy import sparse

from hfdp._progress import show_progress
from hfdp._types import Floats, Seed
from hfdp.data.containers import is_dask
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.estimators.base import (
    BESIDE_X,
    PREVIOUS,
    FairClusterer,
    previous_result,
    read_new_rows,
    result_of,
)
from hfdp.pipeline.run import fit_table
from hfdp.pipeline.settings import MixtureSettings, mixture_settings
from hfdp.results.posterior import to_arviz
from hfdp.results.result import MixtureDetails, Result


class HFDP(FairClusterer):
    """Bayesian fair clustering with a guaranteed bound and a learned number of clusters.

    A mixture under the hierarchical fair Dirichlet process, with its posterior restricted
    to clusterings that meet the bound. The result meets it, or `fit` raises. Every draw of "gibbs"
    meets it too, but those of "paper-gibbs" may break it.

    Parameters
    ----------
    n_clusters : int, optional
        Exactly this many segments, with cuts if the natural clusters are fewer. By default the
        number is learned.
    min_clusters : int, default=1
        The fewest segments there may be. If the natural clusters are fewer, they are cut into the
        most segments that reproduce, from this number up to about six. A natural cluster of under
        2% of the rows does not count towards it.
    max_clusters : int, default=10
        The most clusters there may be, when the number is learned.
    min_parity : float or dict, optional
        In each cluster, the lowest share of a group that it holds is at least this fraction of
        the highest. 0.95 if no bound is given. 0 lifts the bound, and 1 means as close as whole
        rows allow.
    min_balance : float or dict, optional
        In each cluster, the smallest group has at least this fraction of the largest one's rows.
    epsilon : float, optional
        The most that KL(P_A × P_Z ‖ P_AZ) may be. Give at most one of the three bounds.
    protect : {"crossed", "each"}, default="crossed"
        With several protected columns: whether the bound holds for their combinations, or for each
        column on its own. A dictionary for `min_parity` or `min_balance` means "each", and gives
        every column its own bound.
    min_cluster_size, max_cluster_size : int or float, optional
        The fewest and the most rows that a cluster may have, or a fraction under 1 of all rows.
    blind : bool, default=False
        Use the groups only to fit. The segments are then those of a scorecard on the features:
        `predict(X)` needs no groups, and is exactly `labels_`. No chains are run, and
        "gibbs" takes its certainty from refits. See `hfdp.scorecard`.
    feature_weights : dict, optional
        How many times a column counts in the distance between rows, as in ``{"spend": 3}``. The
        columns of a tuple share its weight, and any other has 1. No weight can move natural
        clusters, so the segments are then cuts, by default as many as there are natural clusters.
    method : {"gibbs", "em", "paper-gibbs", "paper-em"}, default="gibbs"
        "em" finds the best clustering. "gibbs" goes on to sample the posterior around it. The
        other two are the paper's algorithms; they report their best draw that meets the bound.
    adaptive : bool, optional
        The adaptive model recodes awkward columns, shares a shape between the clusters, and looks
        for natural clusters only. False is the plain mixture of free Gaussians on the columns as
        they are. By default it is True, except with the paper's methods, `g`, `b` or a `*_prior`.
    as_is : list of columns, optional
        Columns that the adaptive model must take as they were recorded, and keep even if they
        follow from others, by name or position. ``summary().changes`` says what it did to the rest.
    components : {"shifted", "separate", "shared"}, default="shifted"
        One Gaussian for each cluster after each group's shift is taken out; one for each
        cluster and group, as in the paper; or one for each cluster, on the rows as they are.
    covariance_type : {"auto", "full", "diag"}, default="auto"
        Whether columns may be correlated within a cluster. "auto" is whichever has more evidence
        in the adaptive model, and "full" in the plain one.
    g, b : float, optional
        The total concentration is Gamma(g, rate b). By default g = 1 and b = 0.1; but if that
        would fill the plain model's `n_clusters` with clusters of a few rows, g = 10 N and b = 1,
        with a warning. The paper's methods calibrate them to the bound instead.
    mean_prior : array of shape (n_features,), optional
        The plain model's μ₀, in the units of X. By default the column means.
    mean_precision_prior : float, optional
        λ₀. By default 0.01.
    degrees_of_freedom_prior : float, optional
        ν₀. By default n_features + 2, or 3 for each column on its own with "diag".
    covariance_prior : array of shape (n_features, n_features) or (n_features,), optional
        Λ₀, in the units of X. By default a quarter of each column's variance.
    n_chains : int, default=4
        The number of chains, and of the plain model's searches.
    n_warmup, n_draws : int, optional
        Sweeps of each chain to discard, and to use. By default the adaptive model's chains run
        until they agree or have done their allowance of work: 100 to 4,100 sweeps. If either is
        given, and in the plain model, the length is fixed, at 500 and 1,000 unless told.
    draw_memory : float, default=256
        Megabytes for the draws, which are thinned to fit.
    estimate : {"auto", "consensus", "map", "dahl"}, default="auto"
        `labels_` is the fair clustering with the fewest expected errors under `membership_`, the
        most probable clustering found, or the most typical draw. "auto" is "consensus" when the
        adaptive model is sampled, and otherwise "map".
    family : {"gaussian", "t"}, default="gaussian"
        "t" is Student's t with 4 degrees of freedom, for heavy tails.
    ordinal, nominal : list of columns, optional
        Columns of categories, with and without an order, by name or position. Categoricals,
        booleans, text and brackets such as "[70-80)" are recognised without this. `ordinal` may
        be a dictionary that lists each column's levels in order.
    censored : dict, optional
        For each column that is cut off, its limits, as in ``{"income": (0, None)}``.
    select_features : bool, default=False
        Learn which columns differ between clusters.
    exempt : list, optional
        Values of `sensitive_features`, NaN among them, whose rows the bound does not count.
    checkpoint : path, optional
        A file that keeps the sampler's progress. If it exists, `fit` goes on from it. It needs a
        whole number for `random_state`.
    n_jobs : int, optional
        Threads; -1 is all cores. None is 1, except inside `joblib.parallel_config`. It does not
        change the result.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    labels_ : array of shape (n_rows,)
        Numbered from 0 by falling size, unless they keep the numbers of a `previous` fit.
    cluster_numbers_ : array of shape (n_clusters_,)
        The numbers in `labels_`, in the order of every array that has an entry for each cluster.
        They are 0, 1, 2 and so on, but for gaps where a segment has gone or was merged.
    cluster_names_ : dict
        Each number's name, which is like "Segment 0" until `hfdp.revise` gives it another.
    n_clusters_ : int
        The number of clusters in `labels_`.
    n_natural_clusters_ : int
        How many natural clusters those are made from. If it is less, some of them are cuts.
    membership_ : array of shape (n_rows, n_clusters_)
        The share of draws in which each row is in each cluster, or for cuts the share of refits on
        resampled rows. With "em" it is `predict_proba`.
    moved_by_bound_ : array of shape (n_rows,) or None
        For a consensus, whether the bound puts each row outside its likeliest cluster. The draws
        behind it are fair, so a row that they all have to move can still have a high membership.
    cluster_centers_ : array of shape (n_clusters_, n_features)
        The mean of each cluster's rows, without any wild values that were warned of; for a nominal
        column, its commonest level's position.
    parity_, balance_, fair_score_ : float
        What the functions of `hfdp.metrics` give for `labels_`, with their defaults. Protected each
        on its own, the first two are those of the worst column.
    groups_ : list
        The groups' names, which are tuples where columns are crossed.
    feature_types_, categories_ : dict
        The kind that each column was given, and the levels of those that hold categories.
    feature_inclusion_ : array of shape (n_features,)
        With `select_features`, each column's probability of differing between clusters.
    g_, b_ : float
        The values that were used.
    n_split_ties_ : int
        How many rows have an identical row of the same group in another cluster.
    posterior_ : Posterior or None
        The draws; None with "em", "paper-em" and `blind`, and after a merge or a split.
    warnings_ : list of str
        The warnings that the fit gave.

    References
    ----------
    Chakraborty, Bhattacharya and Pati, "Fair Clustering via Hierarchical Fair-Dirichlet
    Process", 2023.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 2)) + np.repeat([0, 8], 100)[:, None]
    >>> model = HFDP(method="em", random_state=0).fit(X, sensitive_features=["f", "m"] * 100)
    >>> model.n_clusters_, model.parity_
    (2, 1.0)
    """

    __metadata_request__fit: ClassVar = BESIDE_X | PREVIOUS
    __metadata_request__predict_proba: ClassVar = BESIDE_X

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        min_clusters: int = 1,
        max_clusters: int = 10,
        min_parity: float | Mapping[Any, float] | None = None,
        min_balance: float | Mapping[Any, float] | None = None,
        epsilon: float | None = None,
        protect: str = "crossed",
        min_cluster_size: float | None = None,
        max_cluster_size: float | None = None,
        blind: bool = False,
        feature_weights: Mapping[Any, float] | None = None,
        method: str = "gibbs",
        adaptive: bool | None = None,
        as_is: Any = None,
        components: str = "shifted",
        covariance_type: str = "auto",
        g: float | None = None,
        b: float | None = None,
        mean_prior: ArrayLike | None = None,
        mean_precision_prior: float | None = None,
        degrees_of_freedom_prior: float | None = None,
        covariance_prior: ArrayLike | None = None,
        n_chains: int = 4,
        n_warmup: int | None = None,
        n_draws: int | None = None,
        draw_memory: float = 256,
        estimate: str = "auto",
        family: str = "gaussian",
        ordinal: Any = None,
        nominal: Any = None,
        censored: Any = None,
        select_features: bool = False,
        exempt: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.min_clusters = min_clusters
        self.max_clusters = max_clusters
        self.min_parity = min_parity
        self.min_balance = min_balance
        self.epsilon = epsilon
        self.protect = protect
        self.min_cluster_size = min_cluster_size
        self.max_cluster_size = max_cluster_size
        self.blind = blind
        self.feature_weights = feature_weights
        self.method = method
        self.adaptive = adaptive
        self.as_is = as_is
        self.components = components
        self.covariance_type = covariance_type
        self.g = g
        self.b = b
        self.mean_prior = mean_prior
        self.mean_precision_prior = mean_precision_prior
        self.degrees_of_freedom_prior = degrees_of_freedom_prior
        self.covariance_prior = covariance_prior
        self.n_chains = n_chains
        self.n_warmup = n_warmup
        self.n_draws = n_draws
        self.draw_memory = draw_memory
        self.estimate = estimate
        self.family = family
        self.ordinal = ordinal
        self.nominal = nominal
        self.censored = censored
        self.select_features = select_features
        self.exempt = exempt
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        sensitive_features: Any = None,
        group_probabilities: Any = None,
        covariates: Any = None,
        sample_weight: ArrayLike | None = None,
        previous: FairClusterer | None = None,
    ) -> Self:
        """Find fair clusters.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
            Values may be missing. With method="em" it may be a Dask collection.
        y : None
            Ignored.
        sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's group, in any labels. The combinations of several columns are the groups.
        group_probabilities : array or data frame of shape (n_rows, n_groups), optional
            In place of that, each row's probability of each group. The bound then holds on the
            expected counts.
        covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Columns whose linear effect is taken out of the features before clustering.
        sample_weight : array of shape (n_rows,), optional
            Relative weights, such as a survey's. The bound holds on the weighted shares, and the
            fit is weighted. A row of weight 0 is placed but not counted.
        previous : estimator, optional
            A fitted estimator of ours, such as last month's. The search starts from its segments,
            and those that are still there keep their numbers. ``summary().since_previous`` says
            what has changed.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        UnreachableBoundError
            If no clustering is found that meets the bound. The message says what can be met.
        """
        settings, earlier = self._settings(), previous_result(previous)
        if is_dask(X) and settings.method != "em":
            raise ValueError(f"Dask collections need method='em', not {settings.method!r}.")
        side = SideInputs(sensitive_features, group_probabilities, covariates, sample_weight)
        with show_progress(self.verbose) as progress:
            result = fit_table(settings, read_training(X, side, settings.table), progress, earlier)
        return self._finish(result)

    def _settings(self) -> MixtureSettings:
        return mixture_settings(self.get_params())

    def _adopt(self, result: Result) -> None:
        super()._adopt(result)
        assert isinstance(result.details, MixtureDetails)
        self.n_natural_clusters_ = result.n_natural_clusters
        self.g_ = result.details.g
        self.b_ = result.details.b
        self.__dict__.pop("feature_inclusion_", None)
        if result.feature_inclusion is not None:
            self.feature_inclusion_ = result.feature_inclusion
        if result.rows is not None:
            self.membership_ = result.rows.membership
            self.moved_by_bound_ = result.rows.moved_by_bound
            self.posterior_ = result.rows.posterior

    def predict_proba(
        self,
        X: ArrayLike,
        *,
        sensitive_features: Any = None,
        group_probabilities: Any = None,
        covariates: Any = None,
    ) -> Floats:
        """Give each row's probability of each cluster, at the prices that made the fit fair.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
            Rows with the columns that the model was fitted on, and not sparse.
        sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's group. Needed if the model was fitted with groups, unless it is blind.
        group_probabilities : array or data frame of shape (n_rows, n_groups), optional
            In place of that, if the model was fitted with probabilities.
        covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Needed if the model was fitted with them.

        Returns
        -------
        array of shape (n_rows, n_clusters_)
            Each row adds up to 1. One that fits no segment has even ones, with a warning.
        """
        # scikit-learn's checks take whatever gives probabilities of sparse rows for a classifier.
        if sparse.issparse(X):
            raise ValueError("predict_proba does not take a sparse matrix. Pass X.toarray().")
        side = SideInputs(sensitive_features, group_probabilities, covariates)
        data = read_new_rows(self, X, side)
        return self._result.new_probabilities(data)

    def to_arviz(self) -> Any:
        """Give the draws as ArviZ holds them.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses. Its posterior has ``n_clusters``, ``log_posterior``
            and ``parity``, and each cluster's ``size``, ``share`` and ``centre`` with label
            switching undone.
        """
        result = result_of(self)
        if result.uncertainty is None or result.rows is None or result.rows.posterior is None:
            raise ValueError(
                "There are no draws to convert. Fit with method='gibbs' and without blind, and "
                "save with include_rows=True to keep them. A merge or a split leaves none."
            )
        return to_arviz(
            result.shown_groups, result.numbers, result.uncertainty.draws, result.rows.posterior
        )
