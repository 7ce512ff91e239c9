"""What all our estimators do once they are fitted."""

import os
import warnings
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from hfdp._types import Floats, Ints
from hfdp._validation import check_number
from hfdp.estimators.fitted import Fitted, Rows
from hfdp.estimators.inputs import Given
from hfdp.estimators.parts import stand_in
from hfdp.estimators.posterior import frequencies
from hfdp.estimators.schema import as_table
from hfdp.estimators.storage import save_model
from hfdp.estimators.summary import Profile, Summary, fairness_of, tabulate
from hfdp.exceptions import HFDPWarning, MixingWarning
from hfdp.fairness.groups import sorted_positions
from hfdp.model.dataset import Dataset

GROUPS = {"sensitive_features": True, "group_probabilities": True}
BESIDE_X = GROUPS | {"covariates": True}


class FairClusterer(ClusterMixin, BaseEstimator):
    """A subclass's `fit` hands its outcome to `_finish`."""

    __metadata_request__predict: ClassVar = BESIDE_X
    __metadata_request__score: ClassVar = BESIDE_X

    def _finish(self, X: Any, given: Given, fitted: Fitted, rows: Rows) -> Self:
        """Check the guarantee one last time, set the fitted attributes and give the warnings."""
        if not fitted.predictor.bound.holds(fitted.clusters.table):
            raise RuntimeError(
                f"The result breaks {fitted.predictor.bound}. This is a bug in hfdp."
            )
        validate_data(self, stand_in(X), skip_check_array=True)
        self._adopt(replace(fitted, notes=given.doubts(X) + fitted.notes), rows)
        for text in self.warnings_:
            mixing = fitted.spread and text == fitted.spread.diagnostics.verdict
            warnings.warn(text, MixingWarning if mixing else HFDPWarning, stacklevel=3)
        return self

    def _adopt(self, fitted: Fitted, rows: Rows | None) -> None:
        layout, clusters, spread = fitted.layout, fitted.clusters, fitted.spread
        self._fitted = fitted
        self.n_clusters_, self.cluster_centers_ = len(clusters.centres), clusters.centres
        self.parity_, self.balance_, _ = fairness_of(fitted.predictor.bound.counted(clusters.table))
        self.fair_score_, self.n_split_ties_ = clusters.fair_score, clusters.n_split_ties
        self.groups_ = [layout.group_names[a] for a in sorted_positions(layout.group_names)]
        self.feature_types_ = {column.name: column.kind for column in layout.features}
        self.categories_ = {c.name: list(c.levels) for c in layout.features if c.levels}
        self.warnings_ = layout.doubts() + fitted.notes
        if spread and not spread.diagnostics.converged:
            self.warnings_.append(spread.diagnostics.verdict)
        for name, value in fitted.extras.items():
            setattr(self, name, value)
        if rows is not None:
            self.labels_ = rows.labels

    def _read(self, X: ArrayLike, given: Given, *, need_groups: bool = True) -> Dataset:
        check_is_fitted(self)
        table, layout = as_table(X), self._fitted.layout
        validate_data(self, X, skip_check_array=True, reset=False)
        if need_groups and given.grouping is None and len(layout.group_names) > 1:
            raise ValueError(
                f"{layout.grouping} is missing. A row's cluster depends on its group, so pass the "
                "groups of these rows as you did to fit."
            )
        for text in given.doubts(X):
            warnings.warn(text, HFDPWarning, stacklevel=3)
        return self._check_rows(layout.read(table, given))

    def _check_rows(self, data: Dataset) -> Dataset:
        """A hook for estimators that take fewer kinds of value than `Layout` does."""
        return data

    def predict(
        self,
        X: ArrayLike,
        *,
        sensitive_features: Any = None,
        group_probabilities: Any = None,
        covariates: Any = None,
    ) -> Ints:
        """Each row's best cluster, whatever other rows come with it.

        That is fair on average over data like those fitted. For the guarantee, use `assign`.
        """
        data = self._read(X, Given(sensitive_features, group_probabilities, covariates))
        return self._fitted.predictor.probabilities(data).argmax(axis=1)

    def assign(
        self,
        X: ArrayLike,
        *,
        sensitive_features: Any = None,
        group_probabilities: Any = None,
        covariates: Any = None,
    ) -> Ints:
        """Clusters for a whole batch, which meet the bound among the groups that it holds.

        A cluster is left empty where the batch is too small to fill it fairly.
        """
        data = self._read(X, Given(sensitive_features, group_probabilities, covariates))
        return self._fitted.predictor.assign(data)

    def score(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        sensitive_features: Any = None,
        group_probabilities: Any = None,
        covariates: Any = None,
    ) -> float:
        """How well the clusters fit these rows, on average. Higher is better.

        For `HFDP` it is the log density, averaged over the groups if they are not given. For the
        others it is minus the squared distance to the nearest centre.
        """
        given = Given(sensitive_features, group_probabilities, covariates)
        scores = self._score_rows(
            self._read(X, given, need_groups=False), given.grouping is not None
        )
        weights = None if sample_weight is None else np.asarray(sample_weight, dtype=np.float64)
        return float(np.average(scores, weights=weights))

    def _probabilities(self, data: Dataset) -> Floats:
        return self._fitted.predictor.probabilities(data)

    def _score_rows(self, data: Dataset, grouped: bool) -> Floats:
        raise NotImplementedError

    def summary(self, level: float = 0.9) -> Summary:
        """Each cluster's size, group shares and centre, with intervals if there are draws."""
        check_is_fitted(self)
        level, fitted = check_number("level", level, 0, 1), self._fitted
        clusters, spread, bound = fitted.clusters, fitted.spread, fitted.predictor.bound
        estimate = Profile(clusters.table[None], clusters.centres[None])
        frame = tabulate(
            fitted.layout,
            estimate,
            clusters.level_counts,
            spread.profile if spread else None,
            level,
        )
        reached = fairness_of(bound.counted(clusters.table))
        if spread is None:
            return Summary(frame, level, str(bound), *reached, None, None, None)
        low, high = np.quantile(spread.parity, [(1 - level) / 2, (1 + level) / 2]).tolist()
        of_k = frequencies(spread.n_clusters)
        return Summary(frame, level, str(bound), *reached, (low, high), of_k, spread.diagnostics)

    def save(self, path: str | os.PathLike[str], *, include_rows: bool = False) -> None:
        """Write the model to a file that `hfdp.load` reads. It has no pickle in it.

        By default it says nothing of any one training row, so a loaded model has no `labels_`,
        `membership_` or `posterior_`. With `include_rows` it has.
        """
        check_is_fitted(self)
        if include_rows and not isinstance(getattr(self, "labels_", None), np.ndarray):
            raise ValueError("include_rows needs labels_ in memory, and this model has none.")
        parts = (getattr(self, name, None) for name in ("labels_", "membership_", "posterior_"))
        save_model(path, self, self._fitted, Rows(*parts) if include_rows else None)
