"""The shape of the table that a model was fitted on, which new rows must have too."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Note, listing
from hfdp._types import Floats
from hfdp._validation import check_length
from hfdp.data.boxes import Boxes
from hfdp.data.columns import Column
from hfdp.data.containers import unpack
from hfdp.data.dataset import Dataset
from hfdp.data.encoding import encode, encode_covariates, raw_covariates
from hfdp.data.feature_weights import Block, FeaturesWeighted, column_weights
from hfdp.data.matching import match_names
from hfdp.data.protected import as_frame, is_gap, known_crossings
from hfdp.data.raw import RawTable
from hfdp.data.regrouping import Regrouping, regrouped
from hfdp.data.side_inputs import SideInputs
from hfdp.data.weights import check_weights, weighted
from hfdp.fairness.groups import Groups, sorted_positions


@dataclass(frozen=True)
class NoAnswersMissing(Note):
    column: Any
    values: tuple[str, ...]
    template = (
        "Column {column!r} is an ordered scale, on which {names} counts as missing. To keep that "
        "as a category, name the column in {arg:nominal}."
    )

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.values)}


@dataclass(frozen=True)
class GroupsUnknown(Note):
    n_rows: int
    template = (
        "The group is unknown in {n_rows:,} of the rows. They are placed, but not counted in the "
        "bound."
    )


@dataclass(frozen=True)
class TableSchema:
    """The typed columns and the groups.

    `grouping` is the argument that gave the groups, if any did, and `exempt` lists the values that
    the bound does not count. With `each`, the protected columns are counted each on its own. They
    go through the steps of `regrouping` first. `sized` says that there are limits on the size. Some
    features may be the flags of `boxes`, and some may be in `blocks` that the user gave a weight.
    """

    features: tuple[Column, ...]
    covariates: tuple[Column, ...]
    grouping: str | None
    group_columns: tuple[Any, ...]
    group_names: tuple[Any, ...]
    exempt: tuple[Any, ...]
    each: bool = False
    regrouping: Regrouping = ()
    sized: bool = False
    boxes: tuple[Boxes, ...] = ()
    blocks: tuple[Block, ...] = ()

    @property
    def uncertain(self) -> bool:
        """Whether the groups were given as probabilities."""
        return self.grouping == "group_probabilities"

    @property
    def feature_types(self) -> dict[Any, str]:
        return {column.name: column.kind for column in self.features}

    @property
    def column_weights(self) -> Floats | None:
        """How much each feature counts in a squared distance, unless they all count alike."""
        return column_weights(self.blocks, len(self.features))

    @property
    def about_weights(self) -> list[Note]:
        names = list(self.feature_types)
        each = [(tuple(names[j] for j in block.columns), block.weight) for block in self.blocks]
        return [FeaturesWeighted(tuple(each))] if each else []

    @property
    def changes(self) -> list[Note]:
        """What the columns' types did to their values."""
        scales = [own for own in self.features if own.no_answers]
        found: list[Note] = [NoAnswersMissing(own.name, own.no_answers) for own in scales]
        return found + [step.note for step in self.regrouping]

    @property
    def group_order(self) -> list[int]:
        """The groups' positions, in the order in which they are shown."""
        return sorted_positions(self.group_names)

    def sources(self, names: list[Any]) -> list[Any]:
        """The columns of the user's table that these features are from."""
        source = {name: boxes.column for boxes in self.boxes for name in boxes.names}
        return list(dict.fromkeys(source.get(name, name) for name in names))

    def with_flags(self, X: Any) -> Any:
        """A frame with the features that are flags in place of its columns of ticks."""
        for boxes in self.boxes:
            if isinstance(X := unpack(X, "X"), pd.DataFrame) and boxes.column in X:
                flags = boxes.flags(X[boxes.column]).filter(list(self.feature_types))
                X = X.drop(columns=boxes.column).assign(**flags)
        return X

    def encode_features(self, table: RawTable) -> Floats:
        """Of the rows to be fitted."""
        return encode(table, self.features)

    def read(self, table: RawTable, side: SideInputs, unseen: list[Note] | None = None) -> Dataset:
        """Encode new rows. Without groups, they are all taken to be in the first.

        A level that the fit did not see is a missing value, and a row without a group is exempt.
        Warnings of both are added to `unseen`.
        """
        unseen = [] if unseen is None else unseen
        X, as_counted = encode(table, self.features, unseen), None
        covariates: Floats = np.empty((len(X), 0))
        if (side.covariates is None) == bool(self.covariates):
            was = "with" if self.covariates else "without"
            raise ValueError(f"The model was fitted {was} covariates, so call this {was} them too.")
        if self.covariates:
            covariates = encode_covariates(raw_covariates(side.covariates), self.covariates)
            check_length("covariates", len(covariates), len(X))
        if side.grouping is None:
            groups = Groups(np.zeros(len(X), dtype=np.int64), self.group_names, exempt=True)
            weights = check_weights(side.sample_weight, len(X))
            groups = weighted(groups, weights, sized=self.sized)
        elif self.uncertain or self.grouping == side.grouping:
            found = self._groups(self._by_name(side), len(X), unseen)
            if self.each and len(self.group_columns) > 1:
                found, as_counted = known_crossings(found, self.group_names)
            groups = found.among(self.group_names)
        else:
            raise ValueError(
                f"The model was fitted without {side.grouping}, so it cannot balance them. Fit it "
                "again with them, or call this as you called fit."
            )
        return Dataset(X, groups.as_shares() if self.uncertain else groups, covariates, as_counted)

    def _groups(self, side: SideInputs, n_rows: int, unseen: list[Note]) -> Groups:
        if side.sensitive_features is None or self.uncertain:
            return side.groups(n_rows, self.exempt, sized=self.sized)
        frame = as_frame(side.sensitive_features, "sensitive_features")
        if self.regrouping and frame.shape[1] == len(self.group_columns):
            frame = frame.set_axis(self.group_columns, axis=1)
            frame = regrouped(frame, self.regrouping, self.exempt)
        n_unknown = int(frame.isna().any(axis=1).sum())
        if n_unknown and not any(map(is_gap, self.exempt)):
            unseen.append(GroupsUnknown(n_unknown))
        side = replace(side, sensitive_features=frame)
        return side.groups(n_rows, (*self.exempt, np.nan), each=self.each, sized=self.sized)

    def _by_name(self, side: SideInputs) -> SideInputs:
        """Match several protected columns by name, or probabilities without names by position."""
        known, given = list(self.group_columns), side.group_source
        if not isinstance(given, pd.DataFrame):
            if side.grouping == "group_probabilities" and np.shape(given)[1:] == (len(known),):
                return replace(side, group_probabilities=pd.DataFrame(given, columns=known))
            return side
        if self.uncertain or len(known) == 1:
            return side
        order = match_names(list(given.columns), known, "sensitive_features")
        return side if order is None else replace(side, sensitive_features=given.iloc[:, order])
