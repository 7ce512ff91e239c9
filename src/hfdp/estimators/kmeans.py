"""The FairKMeans estimator."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from hfdp._progress import show_progress
from hfdp._types import Floats, Seed
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.estimators.base import (
    GROUPS,
    PREVIOUS,
    CentreClusterer,
    FairClusterer,
    previous_result,
    read_rows,
)
from hfdp.pipeline.run import fit_table
from hfdp.pipeline.settings import KMeansSettings, kmeans_settings


class FairKMeans(ClassNamePrefixFeaturesOutMixin, TransformerMixin, CentreClusterer):
    """k-means under a fairness bound, which the result is guaranteed to meet.

    Like scikit-learn's `KMeans`, it measures numbers in their own units by default. An ordered
    category or a truth value counts as its position: 0, 1, 2 and so on. Any other category is a
    column of 0 or 1 for each level. A missing value counts as its column's mean.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    min_parity, min_balance, epsilon : float, optional
        At most one; see `HFDP`. With none, `min_parity` is 0.95.
    protect : {"crossed", "each"}, default="crossed"
        With several protected columns: whether the bound holds for their combinations, or for each
        column on its own. A dictionary for `min_parity` or `min_balance` means "each", and gives
        every column its own bound.
    min_cluster_size, max_cluster_size : int or float, optional
        The fewest and the most rows that a cluster may have, or a fraction under 1 of all rows.
    blind : bool, default=False
        Use the groups only to fit. The segments are then those of a scorecard on the features:
        `predict(X)` needs no groups, and is exactly `labels_`. See `hfdp.scorecard`.
    feature_weights : dict, optional
        What a column's squared distances are multiplied by, after any standardising, as in
        ``{"spend": 3}``. The columns of a tuple share its weight, and any other has 1.
    n_init : int, default=7
        The number of k-means++ starts, each tried on a sample of the rows. With over 40 clusters
        under several conditions, such as a bound and a size, only the most promising are tried.
    standardize : bool, default=False
        Measure distances after dividing each column by its standard deviation. The indicators of a
        category together get the variance of one column.
    exempt : list, optional
        Values of `sensitive_features`, NaN among them, whose rows the bound does not count.
    n_jobs : int, optional
        Threads; -1 is all cores. None is 1, except inside `joblib.parallel_config`. It does not
        change the result.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    labels_, n_clusters_, cluster_numbers_, cluster_names_, cluster_centers_, groups_
        As in `HFDP`.
    parity_, balance_, fair_score_, n_split_ties_
        As in `HFDP`.
    inertia_ : float
        The sum of squared distances from the rows to their clusters' means, with any weights
        scaled to average 1.
    scale_ : array of shape (n_features,)
        What each column was divided by.

    Examples
    --------
    >>> model = FairKMeans(2, random_state=0)
    >>> model.fit_predict([[0], [1], [2], [9]], sensitive_features=["f", "f", "m", "m"]).tolist()
    [0, 1, 0, 1]
    """

    __metadata_request__fit: ClassVar = GROUPS | PREVIOUS

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        min_parity: float | Mapping[Any, float] | None = None,
        min_balance: float | Mapping[Any, float] | None = None,
        epsilon: float | None = None,
        protect: str = "crossed",
        min_cluster_size: float | None = None,
        max_cluster_size: float | None = None,
        blind: bool = False,
        feature_weights: Mapping[Any, float] | None = None,
        n_init: int = 7,
        standardize: bool = False,
        exempt: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.min_parity = min_parity
        self.min_balance = min_balance
        self.epsilon = epsilon
        self.protect = protect
        self.min_cluster_size = min_cluster_size
        self.max_cluster_size = max_cluster_size
        self.blind = blind
        self.feature_weights = feature_weights
        self.n_init = n_init
        self.standardize = standardize
        self.exempt = exempt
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
        sample_weight: ArrayLike | None = None,
        previous: FairClusterer | None = None,
    ) -> Self:
        """Find fair clusters.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
            Numbers and categories, which may be missing. It may be a Dask collection.
        y : None
            Ignored.
        sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's group, in any labels. The combinations of several columns are the groups.
        group_probabilities : array or data frame of shape (n_rows, n_groups), optional
            In place of that, each row's probability of each group. The bound then holds on the
            expected counts.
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
        side = SideInputs(sensitive_features, group_probabilities, None, sample_weight)
        with show_progress(self.verbose) as progress:
            result = fit_table(settings, read_training(X, side, settings.table), progress, earlier)
        return self._finish(result)

    def transform(self, X: ArrayLike) -> Floats:
        """Give each row's distance from each centre. The bound and the groups play no part.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
            Rows with the columns that the model was fitted on.

        Returns
        -------
        array of shape (n_rows, n_clusters)
            Euclidean distances, after each column is divided by its `scale_`.
        """
        data = read_rows(self, X, SideInputs(), need_groups=False)
        return self._result.distances(data.X)

    @property
    def _n_features_out(self) -> int:
        return self.n_clusters_

    def _settings(self) -> KMeansSettings:
        return kmeans_settings(self.get_params())
