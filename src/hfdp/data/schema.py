"""The shape of the table that a model was fitted on, which new rows must have too."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hfdp._types import Floats
from hfdp._validation import check_length
from hfdp.data.columns import Column
from hfdp.data.dataset import Dataset
from hfdp.data.encoding import encode, encode_covariates, raw_covariates, require_complete
from hfdp.data.raw import RawTable
from hfdp.data.side_inputs import SideInputs
from hfdp.fairness.groups import Groups, sorted_positions


@dataclass(frozen=True)
class TableSchema:
    """The typed columns and the groups.

    `grouping` is the argument that gave the groups, if any did, and `exempt` lists the values that
    the bound does not count. If `complete`, no feature may be missing.
    """

    features: tuple[Column, ...]
    covariates: tuple[Column, ...]
    grouping: str | None
    group_columns: tuple[Any, ...]
    group_names: tuple[Any, ...]
    exempt: tuple[Any, ...]
    complete: bool = False

    @property
    def uncertain(self) -> bool:
        """Whether the groups were given as probabilities."""
        return self.grouping == "group_probabilities"

    @property
    def feature_types(self) -> dict[Any, str]:
        return {column.name: column.kind for column in self.features}

    @property
    def group_order(self) -> list[int]:
        """The groups' positions, in the order in which they are shown."""
        return sorted_positions(self.group_names)

    def encode_features(self, table: RawTable) -> Floats:
        values = encode(table, self.features)
        if self.complete:
            require_complete(values, self.features)
        return values

    def read(self, table: RawTable, side: SideInputs) -> Dataset:
        """Encode new rows. Without groups, they are all taken to be in the first."""
        X = self.encode_features(table)
        covariates: Floats = np.empty((len(X), 0))
        if (side.covariates is None) == bool(self.covariates):
            was = "with" if self.covariates else "without"
            raise ValueError(f"The model was fitted {was} covariates, so call this {was} them too.")
        if self.covariates:
            covariates = encode_covariates(raw_covariates(side.covariates), self.covariates)
            check_length("covariates", len(covariates), len(X))
        if side.grouping is None:
            groups = Groups(np.zeros(len(X), dtype=np.int64), self.group_names, exempt=True)
        elif self.uncertain or self.grouping == side.grouping:
            groups = self._by_name(side).groups(len(X), self.exempt).among(self.group_names)
        else:
            raise ValueError(
                f"The model was fitted without {side.grouping}, so it cannot balance them. Fit it "
                "again with them, or call this as you called fit."
            )
        return Dataset(X, groups.as_shares() if self.uncertain else groups, covariates)

    def _by_name(self, side: SideInputs) -> SideInputs:
        """Match several protected columns by name, or probabilities without names by position."""
        known, chances = list(self.group_columns), side.group_probabilities
        if (
            chances is not None
            and not hasattr(chances, "columns")
            and np.shape(chances)[1:] == (len(known),)
        ):
            return replace(side, group_probabilities=pd.DataFrame(chances, columns=known))
        names = list(getattr(side.sensitive_features, "columns", known))
        if self.grouping != "sensitive_features" or names == known or len(known) == 1:
            return side
        if not all(isinstance(name, str) for name in names + known):
            return side
        if sorted(names) != sorted(known):
            raise ValueError(f"sensitive_features must have the columns {known}, not {names}.")
        return replace(side, sensitive_features=side.sensitive_features[known])
