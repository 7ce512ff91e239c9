"""Check the arguments of `fit` and of the methods that follow it, and make a `Dataset` of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._types import Floats
from hfdp._validation import check_length, column_names
from hfdp.estimators.schema import Column, as_table, encode, encode_covariates, recognise
from hfdp.fairness.groups import Groups, encode_groups, encode_probabilities, one_group
from hfdp.model.dataset import Dataset

NO_GROUPS = (
    "No sensitive_features were given, so all rows are one group and nothing is being balanced."
)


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

    def doubts(self, X: Any) -> list[str]:
        """A warning for each pandas argument that has X's rows in another order."""
        own, found = getattr(X, "index", None), []
        for name, value in vars(self).items() if isinstance(own, pd.Index) else ():
            other = getattr(value, "index", None)
            if isinstance(other, pd.Index) and not other.equals(own) and other.isin(own).all():
                found.append(
                    f"{name} has the index of X in another order. Rows were matched by position; "
                    f"if that is not what you meant, pass {name}.loc[X.index]."
                )
        return found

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

    def doubts(self) -> list[str]:
        """A warning if nothing is being balanced."""
        if self.grouping is None:
            return [NO_GROUPS]
        if len(self.group_names) == 1:
            return [
                f"Only the group {self.group_names[0]!r} is counted, so nothing is being balanced."
            ]
        return []

    def _by_name(self, given: Given) -> Given:
        """Match several protected columns by name, or probabilities without names by position."""
        known, chances = list(self.group_columns), given.group_probabilities
        if (
            chances is not None
            and not hasattr(chances, "columns")
            and np.shape(chances)[1:] == (len(known),)
        ):
            return replace(given, group_probabilities=pd.DataFrame(chances, columns=known))
        names = list(getattr(given.sensitive_features, "columns", known))
        if self.grouping != "sensitive_features" or names == known or len(known) == 1:
            return given
        if not all(isinstance(name, str) for name in names + known):
            return given
        if sorted(names) != sorted(known):
            raise ValueError(f"sensitive_features must have the columns {known}, not {names}.")
        return replace(given, sensitive_features=given.sensitive_features[known])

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
            groups = self._by_name(given).groups(len(X), self.exempt).among(self.group_names)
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
    _limits.check_groups(len(groups.names), len(values), named)
    return layout, Dataset(values, groups, covariates)
