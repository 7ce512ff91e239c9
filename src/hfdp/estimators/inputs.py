"""Check the arguments of `fit` and of the methods that follow it, and make a `Dataset` of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp import _limits
from hfdp._types import Floats
from hfdp._validation import check_length, column_names
from hfdp.estimators.schema import Column, as_table, encode, encode_covariates, recognise
from hfdp.fairness.groups import Groups, encode_groups, encode_probabilities, one_group
from hfdp.model.dataset import Dataset


@dataclass(frozen=True)
class Given:
    """What came with X. Any may be None."""

    sensitive_features: Any = None
    group_probabilities: Any = None
    covariates: Any = None

    @property
    def grouping(self) -> str | None:
        """The name of the argument that gives the groups."""
        if self.sensitive_features is not None and self.group_probabilities is not None:
            raise ValueError("Give sensitive_features or group_probabilities, not both.")
        names = ("sensitive_features", "group_probabilities")
        return next((name for name in names if getattr(self, name) is not None), None)

    def groups(self, n_rows: int, exempt: Any) -> Groups:
        if self.grouping == "group_probabilities":
            return encode_probabilities(self.group_probabilities, n_rows)
        if self.grouping is None:
            return one_group(n_rows)
        return encode_groups(self.sensitive_features, n_rows, exempt=exempt)


@dataclass(frozen=True)
class Layout:
    """The shape of the table that a model was fitted on, which new rows must have too."""

    features: tuple[Column, ...]
    covariates: tuple[Column, ...]
    grouping: str | None
    group_columns: tuple[Any, ...]
    group_names: tuple[Any, ...]
    exempt: tuple[Any, ...]

    def read(self, table: Any, given: Given) -> Dataset:
        """New rows, from `as_table`. Without groups, they are all taken to be in the first."""
        X = encode(table, self.features)
        covariates: Floats = np.empty((len(X), 0))
        if (given.covariates is None) == bool(self.covariates):
            was = "with" if self.covariates else "without"
            raise ValueError(f"The model was fitted {was} covariates, so call this {was} them too.")
        if self.covariates:
            covariates, _ = encode_covariates(given.covariates, self.covariates)
            check_length("covariates", len(covariates), len(X))
        if given.grouping is None:
            groups = Groups(np.zeros(len(X), dtype=np.int64), self.group_names, exempt=True)
        elif self.grouping in (given.grouping, "group_probabilities"):
            groups = given.groups(len(X), self.exempt).among(self.group_names)
        else:
            raise ValueError(
                f"The model was fitted without {given.grouping}, so it cannot balance them. Fit it "
                "again with them, or call this as you called fit."
            )
        uncertain = self.grouping == "group_probabilities"
        return Dataset(X, groups.as_shares() if uncertain else groups, covariates)


def read_training(
    X: Any, given: Given, exempt: Any = None, **declared: Any
) -> tuple[Layout, Dataset]:
    """The layout of a training table and its rows. `declared` are the kinds of its columns."""
    table = as_table(X)
    if table.shape[1] > _limits.MAX_COLUMNS:
        raise ValueError(
            f"X has {table.shape[1]:,} columns, and the limit is {_limits.MAX_COLUMNS:,}. Keep "
            "those that matter, or reduce them first."
        )
    features = recognise(table, column_names(X, table.shape[1]), **declared)
    values, groups = encode(table, features), given.groups(len(table), exempt)
    covariates: Floats = np.empty((len(values), 0))
    columns: tuple[Column, ...] = ()
    if given.covariates is not None:
        covariates, columns = encode_covariates(given.covariates, None)
        check_length("covariates", len(covariates), len(values))
    if groups.uncertain and exempt is not None and len(exempt):
        raise ValueError(
            "exempt cannot be combined with group_probabilities. Give the exempt rows the groups' "
            "overall shares as their probabilities, which favours no group."
        )
    source = given.group_probabilities if groups.uncertain else given.sensitive_features
    named = getattr(source, "columns", [getattr(source, "name", None)])
    layout = Layout(
        features,
        columns,
        given.grouping,
        tuple(named),
        groups.names,
        tuple(() if exempt is None else exempt),
    )
    _limits.check_groups(len(groups.names), named)
    return layout, Dataset(values, groups, covariates)
