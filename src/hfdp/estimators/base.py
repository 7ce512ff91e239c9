"""What all our estimators do once they are fitted."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from hfdp._messages import Note
from hfdp._types import Floats, Ints
from hfdp._validation import check_flag
from hfdp._warning import warn_of
from hfdp.data.containers import in_memory
from hfdp.data.dataset import Dataset
from hfdp.data.matching import misaligned
from hfdp.data.raw import RawTable
from hfdp.data.side_inputs import SideInputs
from hfdp.data.weights import check_weights
from hfdp.exceptions import MixingWarning
from hfdp.pipeline.describing import describes
from hfdp.pipeline.refit import Refit
from hfdp.pipeline.resampling import Refitting
from hfdp.pipeline.settings import FitSettings
from hfdp.results import new_rows
from hfdp.results.notes import PoorMixing
from hfdp.results.renumbering import relabelled
from hfdp.results.result import KMeansDetails, Result, RowResults
from hfdp.results.storage import SavedModel, save_model
from hfdp.results.summarising import summary_of
from hfdp.results.summary import Summary

GROUPS = {"sensitive_features": True, "group_probabilities": True}
BESIDE_X = GROUPS | {"covariates": True}
PREVIOUS = {"previous": True}


class FairClusterer(ClusterMixin, BaseEstimator):
    """A subclass's `fit` hands its result to `_finish`."""

    __metadata_request__predict: ClassVar = BESIDE_X | {"fair": True}
    __metadata_request__score: ClassVar = BESIDE_X

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        return tags

    def _finish(self, result: Result) -> Self:
        """Set the fitted attributes, and give the warnings."""
        self._adopt(result)
        warn_of(note for note in result.warnings if not isinstance(note, PoorMixing))
        warn_of((note for note in result.warnings if isinstance(note, PoorMixing)), MixingWarning)
        return self

    def _adopt(self, result: Result) -> None:
        schema, clusters = result.schema, result.clusters
        # The rows' results are held by the public attributes alone, so a user can free them.
        self._result = result.without_rows()
        self.n_features_in_ = len(schema.features)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(column.name, str) for column in schema.features):
            self.feature_names_in_ = np.array(list(schema.feature_types), dtype=object)
        self.n_clusters_ = result.n_clusters
        self.cluster_numbers_ = result.numbers
        self.cluster_names_ = result.all_names
        self.cluster_centers_ = clusters.centres
        self.parity_ = result.parity
        self.balance_ = result.balance
        self.fair_score_ = clusters.fair_score
        self.n_split_ties_ = clusters.n_split_ties
        self.groups_ = [schema.group_names[a] for a in schema.group_order]
        self.feature_types_ = result.feature_types
        self.categories_ = {c.name: list(c.levels) for c in schema.features if c.levels}
        self.warnings_ = list(map(str, result.warnings))
        if result.rows is not None:
            self.labels_ = relabelled(result.rows.labels, result.numbers)

    def _settings(self) -> FitSettings:
        """This estimator's arguments, checked."""
        raise NotImplementedError

    def _refit(self) -> Refitting:
        """The way to fit a resample as this model was fitted."""
        return Refit.of(self._settings(), self._result)

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """scikit-learn's diagram, and below it the summary of any fit."""
        diagram = super()._repr_html_
        return lambda: diagram() + self._summary_html()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle: dict[str, str] = super()._repr_mimebundle_(**options)
        if "text/html" in bundle:
            bundle["text/html"] += self._summary_html()
        return bundle

    def _summary_html(self) -> str:
        return summary_of(self._result)._repr_html_() if hasattr(self, "_result") else ""

    def predict(
        self,
        X: ArrayLike,
        *,
        sensitive_features: Any = None,
        group_probabilities: Any = None,
        covariates: Any = None,
        fair: bool = False,
        sample_weight: ArrayLike | None = None,
    ) -> Ints:
        """Give each row its best cluster, whatever other rows come with it.

        The fit's own rows get the counts of `labels_`, ties apart, and rows like them come near
        the bound. For the guarantee, use `assign`. A blind model gives its own rows `labels_`.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
            Rows with the columns that the model was fitted on.
        sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's group. Needed if the model was fitted with groups, unless it is blind.
        group_probabilities : array or data frame of shape (n_rows, n_groups), optional
            In place of that, if the model was fitted with probabilities.
        covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Needed if the model was fitted with them.
        fair : bool, default=False
            Do what `assign` does. A `Pipeline` has no `assign`, but passes this on.
        sample_weight : array of shape (n_rows,), optional
            With `fair`, as for `assign`. It changes nothing otherwise.

        Returns
        -------
        array of shape (n_rows,)
            The clusters' numbers.
        """
        side = SideInputs(sensitive_features, group_probabilities, covariates)
        if check_flag("fair", fair):
            return self.assign(X, **vars(replace(side, sample_weight=sample_weight)))
        data = read_new_rows(self, X, side)
        return self._result.numbers[self._result.predictor.likeliest(data)]

    def assign(
        self,
        X: ArrayLike,
        *,
        sensitive_features: Any = None,
        group_probabilities: Any = None,
        covariates: Any = None,
        sample_weight: ArrayLike | None = None,
    ) -> Ints:
        """Give a whole batch clusters that meet the bound among the groups that it holds.

        A cluster is left empty where the batch is too small to fill it fairly, with a warning.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
            Rows with the columns that the model was fitted on.
        sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's group. Needed if the model was fitted with groups.
        group_probabilities : array or data frame of shape (n_rows, n_groups), optional
            In place of that, if the model was fitted with probabilities.
        covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Needed if the model was fitted with them.
        sample_weight : array of shape (n_rows,), optional
            The bound then holds on the weighted shares. A row of weight 0 counts only in sizes.

        Returns
        -------
        array of shape (n_rows,)
            The clusters' numbers.

        Raises
        ------
        UnreachableBoundError
            If the batch breaks the bound even as one cluster, as it can under `min_balance`, or
            cannot meet the limits on the size.
        """
        side = SideInputs(sensitive_features, group_probabilities, covariates, sample_weight)
        data = read_to_count(self, X, side)
        warn_of(new_rows.about_values(self._result, data.X))
        labels = self._result.predictor.assign(data)
        warn_of(new_rows.about_batch(self._result, data, labels))
        return self._result.numbers[labels]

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
        """Say how well the clusters fit these rows, on average. Higher is better.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
            Rows with the columns that the model was fitted on.
        y : None
            Ignored.
        sample_weight : array of shape (n_rows,), optional
            The rows' weights in the average.
        sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's group. Without groups, the density is averaged over those of the fit.
        group_probabilities : array or data frame of shape (n_rows, n_groups), optional
            In place of that, if the model was fitted with probabilities.
        covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Needed if the model was fitted with them.

        Returns
        -------
        float
            For `HFDP`, the mean log density in the units of X. For the others, minus the mean
            squared distance to the nearest centre.
        """
        side = SideInputs(sensitive_features, group_probabilities, covariates)
        data = read_rows(self, X, side, need_groups=False)
        scores = self._result.score_rows(data, grouped=side.grouping is not None)
        if sample_weight is None:
            return float(np.mean(scores))
        weights = check_weights(sample_weight, len(data))
        warn_of(misaligned({"X": X, "sample_weight": sample_weight}))
        return float(np.average(scores, weights=weights))

    def summary(self, level: float = 0.9) -> Summary:
        """Describe each cluster's size, group shares and centre, with intervals if there are draws.

        Parameters
        ----------
        level : float, default=0.9
            The probability of each interval.

        Returns
        -------
        Summary
            Print it, or use its ``clusters`` table and ``to_dict()``.
        """
        return summary_of(result_of(self), level)

    def save(self, path: str | os.PathLike[str], *, include_rows: bool = False) -> None:
        """Write the model to a file that `hfdp.load` reads. It has no pickle in it.

        Parameters
        ----------
        path : str or path-like
            The file, which appears whole or not at all.
        include_rows : bool, default=False
            Also keep `labels_`, `membership_` and `posterior_`. Without them, the file holds no
            training row, though the means of a tiny cluster say much about its members.
        """
        result = result_of(self)
        if include_rows and result.rows is None:
            raise ValueError("include_rows needs labels_ in memory, and this model has none.")
        ours = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("hfdp."))
        names = list(getattr(self, "feature_names_in_", []))
        kept = result if include_rows else result.without_rows()
        save_model(Path(path), SavedModel(ours.__name__, self.get_params(), names, kept))


class CentreClusterer(FairClusterer):
    """What FairKMeans and the baselines share: clusters that are just their centres."""

    __metadata_request__fit: ClassVar = GROUPS

    inertia_: float
    scale_: Floats

    def _adopt(self, result: Result) -> None:
        super()._adopt(result)
        assert isinstance(result.details, KMeansDetails)
        self.inertia_ = result.details.inertia
        self.scale_ = result.details.scales


def result_of(model: FairClusterer) -> Result:
    """A fitted estimator's result, with the rows' results if it has them in memory."""
    check_is_fitted(model)
    labels = getattr(model, "labels_", None)
    if not isinstance(labels, np.ndarray):
        return model._result
    others = (
        getattr(model, name, None) for name in ("membership_", "posterior_", "moved_by_bound_")
    )
    if model._result.lineage is not None:
        labels = np.searchsorted(model._result.numbers, labels)
    rows = RowResults(labels, *others)
    return replace(model._result, rows=rows)


def settings_of(model: FairClusterer) -> FitSettings:
    """An estimator's arguments, checked."""
    return model._settings()


def require_ours(model: Any, argument: str) -> None:
    """Raise an error unless this argument is one of our estimators."""
    if not isinstance(model, FairClusterer):
        raise ValueError(
            f"{argument} must be one of hfdp's estimators, not a {type(model).__name__}. For a "
            "Pipeline, pass its last step, and the rows as the earlier steps transform them."
        )


def previous_result(previous: Any) -> Result | None:
    """What the argument `previous` found."""
    if previous is None:
        return None
    if isinstance(previous, str | os.PathLike):
        raise ValueError("previous must be a fitted estimator. Pass hfdp.load(path).")
    require_ours(previous, "previous")
    if not hasattr(previous, "_result"):
        raise ValueError("previous has not been fitted. Pass the model of the earlier rows.")
    result: Result = previous._result
    return result


def fit_labels_of(result: Result, data: Dataset) -> Ints | None:
    """The fit's own labels, if these are its rows."""
    rows = result.rows
    return rows.labels if rows is not None and describes(result, data, rows.labels) else None


def labels_of(result: Result, data: Dataset) -> Ints:
    """Those, or otherwise fair ones by its rule."""
    labels = fit_labels_of(result, data)
    return result.predictor.assign_sample(data, result.n_counted) if labels is None else labels


def read_rows(
    model: FairClusterer, X: ArrayLike, side: SideInputs, *, need_groups: bool = True
) -> Dataset:
    """Encode new rows for a fitted estimator, with a warning of what may not be meant."""
    check_is_fitted(model)
    X, *beside = in_memory(X, *vars(side).values())
    side, schema = SideInputs(*beside), model._result.schema
    table = RawTable.of(schema.with_flags(X)).matched_to(schema.features)
    _check_width(model, table)
    if need_groups and side.grouping is None and len(schema.group_names) > 1:
        need = "A row's cluster depends on its group"
        if model._result.is_blind:
            need = "A blind model predicts without the groups, but this counts them"
        raise ValueError(
            f"{schema.grouping} is missing. {need}, so pass the groups of these rows as you did to "
            "fit."
        )
    unseen: list[Note] = []
    data = schema.read(table, side, unseen)
    warn_of([*side.misaligned_with(X), *unseen])
    return data


def read_to_count(
    model: FairClusterer, X: ArrayLike, side: SideInputs, *, need_groups: bool = True
) -> Dataset:
    """The same for rows that are to be counted as the fit's were."""
    data = read_rows(model, X, side, need_groups=need_groups)
    if model._result.is_weighted and side.sample_weight is None:
        warn_of([new_rows.WeightsMissing()])
    return data


def read_new_rows(model: FairClusterer, X: ArrayLike, side: SideInputs) -> Dataset:
    """The same for rows that are each placed on their own, with a warning of values unlike the
    fit's. A blind model does not read their groups."""
    check_is_fitted(model)
    if is_blind := model._result.is_blind:
        side = replace(side, sensitive_features=None, group_probabilities=None)
    data = read_rows(model, X, side, need_groups=not is_blind)
    warn_of(new_rows.about_values(model._result, data.X))
    return data


def _check_width(model: FairClusterer, table: RawTable) -> None:
    """scikit-learn's own error for the number of columns, and its warning if names came or went."""
    stand_in: Any = np.zeros((1, len(table.names)))
    in_text = all(isinstance(name, str) for name in table.names)
    # Saved names such as dates are text, though neither the fit's names nor the user's are.
    matched = table.names == list(model.feature_types_)
    if in_text and (hasattr(model, "feature_names_in_") or not matched):
        stand_in = pd.DataFrame(stand_in, columns=list(map(str, table.names)))
    validate_data(model, stand_in, skip_check_array=True, reset=False)


def restore(estimator: type[FairClusterer], saved: SavedModel) -> FairClusterer:
    """The fitted estimator that was saved."""
    model = estimator(**saved.parameters)
    model._adopt(saved.result)
    # Names that were not text, such as dates, have become text in the file.
    if not saved.feature_names:
        model.__dict__.pop("feature_names_in_", None)
    return model
