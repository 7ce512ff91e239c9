"""The HFDP estimator."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from hfdp._progress import show_progress
from hfdp._types import Floats, Ints, Seed
from hfdp._validation import check_features, check_number, column_names, make_generator
from hfdp.estimators import advice
from hfdp.estimators.fitting import Fit, fit_model
from hfdp.estimators.settings import read_settings
from hfdp.estimators.summary import Profile, Summary, fairness_of, tabulate
from hfdp.exceptions import HFDPWarning, MixingWarning
from hfdp.fairness.groups import Groups, encode_groups, one_group, sorted_positions
from hfdp.model.score import log_joint

_GROUPS = {"sensitive_features": True}


class HFDP(ClusterMixin, BaseEstimator):
    """Bayesian fair clustering with a guaranteed bound and a learned number of clusters.

    A Gaussian mixture under the hierarchical fair Dirichlet process, with its posterior restricted
    to clusterings that meet the bound. The result and every draw meet it, or `fit` raises.

    Parameters
    ----------
    n_clusters : int, optional
        Exactly this many clusters. By default the number is learned.
    max_clusters : int, default=10
        The most clusters there may be, when the number is learned.
    min_parity : float, optional
        In each cluster, the lowest share of a group that it holds is at least this fraction of
        the highest. 0.95 if no bound is given. 0 lifts the bound, and 1 means as close as whole
        rows allow.
    min_balance : float, optional
        In each cluster, the smallest group has at least this fraction of the largest one's rows.
    epsilon : float, optional
        The most that KL(P_A × P_Z ‖ P_AZ) may be. Give at most one of the three bounds.
    method : {"gibbs", "em"}, default="gibbs"
        "em" finds the best clustering. "gibbs" goes on to sample the posterior around it.
    components : {"shifted", "separate", "shared"}, default="shifted"
        One Gaussian for each cluster after each group's mean is moved to the pooled mean; one for
        each cluster and group, as in the paper; or one for each cluster, on the rows as they are.
    covariance_type : {"full", "diag"}, default="full"
    g, b : float, optional
        The total concentration is Gamma(g, rate b). By default g = 1 and b = 0.1; but if that
        would fill `n_clusters` with clusters of a few rows, g = 10 N and b = 1, with a warning.
    mean_prior : array of shape (n_features,), optional
        μ₀, in the units of X. By default the column means.
    mean_precision_prior : float, optional
        λ₀. By default 0.01.
    degrees_of_freedom_prior : float, optional
        ν₀. By default n_features + 2, or 3 for each column on its own with "diag".
    covariance_prior : array of shape (n_features, n_features) or (n_features,), optional
        Λ₀, in the units of X. By default a quarter of each column's variance.
    n_chains : int, default=4
        The number of independent searches, and of chains.
    n_warmup, n_draws : int, default=500 and 1000
        Sweeps of each chain to discard, and to use.
    draw_memory : float, default=256
        Megabytes for the draws, which are thinned to fit.
    estimate : {"map", "dahl"}, default="map"
        `labels_` is the most probable clustering found, or the most typical draw.
    n_jobs : int, optional
        Threads; -1 is all cores. It does not change the result.
    random_state : int, Generator or RandomState, optional
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    labels_ : array of shape (n_rows,)
        Numbered from 0 by falling size.
    n_clusters_ : int
    membership_ : array of shape (n_rows, n_clusters_)
        The share of draws in which each row is in each cluster; with "em", `predict_proba`.
    cluster_centers_ : array of shape (n_clusters_, n_features)
        The mean of each cluster's rows.
    parity_, balance_, fair_score_ : float
        What the functions of `hfdp.metrics` give for `labels_`, with their defaults.
    groups_ : list
        The groups' names, which are tuples where columns are crossed.
    n_split_ties_ : int
        How many rows have an identical row of the same group in another cluster.
    posterior_ : Posterior or None
        The draws; None with "em".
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

    __metadata_request__fit: ClassVar = _GROUPS
    __metadata_request__predict: ClassVar = _GROUPS
    __metadata_request__predict_proba: ClassVar = _GROUPS
    __metadata_request__score: ClassVar = _GROUPS

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        max_clusters: int = 10,
        min_parity: float | None = None,
        min_balance: float | None = None,
        epsilon: float | None = None,
        method: str = "gibbs",
        components: str = "shifted",
        covariance_type: str = "full",
        g: float | None = None,
        b: float | None = None,
        mean_prior: ArrayLike | None = None,
        mean_precision_prior: float | None = None,
        degrees_of_freedom_prior: float | None = None,
        covariance_prior: ArrayLike | None = None,
        n_chains: int = 4,
        n_warmup: int = 500,
        n_draws: int = 1000,
        draw_memory: float = 256,
        estimate: str = "map",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.max_clusters = max_clusters
        self.min_parity = min_parity
        self.min_balance = min_balance
        self.epsilon = epsilon
        self.method = method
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
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: None = None, *, sensitive_features: Any = None) -> Self:
        """Find fair clusters.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
        y : ignored
        sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns)
            Each row's group, in any labels. The combinations of several columns are the groups.
        """
        settings = read_settings(self.get_params())
        values = check_features(X)
        grouped = sensitive_features is not None
        groups = (
            encode_groups(sensitive_features, len(values)) if grouped else one_group(len(values))
        )
        names = column_names(X, values.shape[1])
        with show_progress(self.verbose) as progress:
            rng = make_generator(self.random_state)
            fit = fit_model(rng, settings, values, names, groups, progress)
            self.fair_score_ = log_joint(values, fit.labels, groups, "separate")
        validate_data(self, X, skip_check_array=True)
        self._adopt(fit, values, groups)
        self._grouped, self._feature_names = grouped, names
        notes = [
            (text, HFDPWarning) for text in ([] if grouped else [advice.NO_GROUPS]) + fit.notes
        ]
        if fit.diagnostics and not fit.diagnostics.converged:
            notes.append((fit.diagnostics.verdict, MixingWarning))
        self.warnings_ = [text for text, _ in notes]
        for text, category in notes:
            warnings.warn(text, category, stacklevel=2)
        return self

    def _adopt(self, fit: Fit, values: Floats, groups: Groups) -> None:
        table = groups.table(fit.labels)
        sums = np.array([np.bincount(fit.labels, column) for column in values.T]).T
        self.labels_, self.membership_, self.posterior_ = fit.labels, fit.membership, fit.posterior
        shown = sorted_positions(groups.names)
        self.n_clusters_, self.groups_ = table.shape[1], [groups.names[a] for a in shown]
        self.cluster_centers_ = sums / table.sum(axis=0)[:, None]
        self.parity_, self.balance_, _ = fairness_of(table)
        self.n_split_ties_ = advice.count_split_ties(values, groups.codes, fit.labels)
        self._table, self._predictor, self._diagnostics = (
            table[shown],
            fit.predictor,
            fit.diagnostics,
        )
        self._profile = fit.profile and Profile(fit.profile.tables[:, shown], fit.profile.centres)

    def _check_new(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        values = check_features(X)
        validate_data(self, X, skip_check_array=True, reset=False)
        return values

    def _new_groups(self, sensitive_features: Any, n_rows: int) -> Groups:
        if sensitive_features is not None and self._grouped:
            return encode_groups(sensitive_features, n_rows).among(self._predictor.group_names)
        if sensitive_features is not None:
            raise ValueError(
                "The model was fitted without sensitive_features, so it cannot balance them. Fit "
                "it again with them, or leave them out here."
            )
        if len(self.groups_) > 1:
            raise ValueError(
                "sensitive_features is missing. A row's cluster depends on its group, so pass the "
                "groups of these rows as you did to fit."
            )
        return one_group(n_rows)

    def predict_proba(self, X: ArrayLike, *, sensitive_features: Any = None) -> Floats:
        """Each row's probability of each cluster, with shape (n_rows, n_clusters_)."""
        values = self._check_new(X)
        groups = self._new_groups(sensitive_features, len(values))
        return self._predictor.probabilities(values, groups)

    def predict(self, X: ArrayLike, *, sensitive_features: Any = None) -> Ints:
        """Each row's likeliest cluster, whatever other rows come with it.

        That is fair on average over data like those fitted. For the guarantee, use `assign`.
        """
        return self.predict_proba(X, sensitive_features=sensitive_features).argmax(axis=1)

    def assign(self, X: ArrayLike, *, sensitive_features: Any = None) -> Ints:
        """Clusters for a whole batch, which meet the bound among the groups that it holds.

        A cluster is left empty where the batch is too small to fill it fairly.
        """
        values = self._check_new(X)
        return self._predictor.assign(values, self._new_groups(sensitive_features, len(values)))

    def score(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        sensitive_features: Any = None,
    ) -> float:
        """The mean log density of the rows under the fitted mixture. Higher is better.

        Without `sensitive_features`, the density is averaged over the groups.
        """
        values = self._check_new(X)
        known = sensitive_features is not None
        groups = self._new_groups(sensitive_features, len(values)) if known else None
        weights = None if sample_weight is None else np.asarray(sample_weight, dtype=np.float64)
        return float(np.average(self._predictor.log_density(values, groups), weights=weights))

    def summary(self, level: float = 0.9) -> Summary:
        """Sizes, group shares and centres with credible intervals, and the diagnostics."""
        check_is_fitted(self)
        level = check_number("level", level, 0, 1)
        estimate = Profile(self._table[None], self.cluster_centers_[None])
        clusters = tabulate(estimate, self._profile, level, self.groups_, self._feature_names)
        interval = probabilities = None
        if self.posterior_ is not None:
            low, high = np.quantile(self.posterior_.parity, [(1 - level) / 2, (1 + level) / 2])
            interval = float(low), float(high)
            probabilities = self.posterior_.n_clusters_probabilities
        bound, reached = str(self._predictor.bound), fairness_of(self._table)
        return Summary(clusters, level, bound, *reached, interval, probabilities, self._diagnostics)

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them: ``n_clusters``, ``log_posterior``, ``parity``, and each
        cluster's ``size``, ``share`` and ``centre`` with label switching undone."""
        check_is_fitted(self)
        if self.posterior_ is None or self._profile is None:
            raise ValueError("There are no draws to convert. Fit with method='gibbs'.")
        return self.posterior_._to_arviz(self._profile, self.groups_, self._feature_names)
