"""A finished fit together with its rows: what every explanation starts from."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

import numpy as np

from hfdp._types import Counts, Ints, Mask
from hfdp.data.dataset import Dataset
from hfdp.data.row_order import order_by_values
from hfdp.explain.separation import variance_explained
from hfdp.pipeline.settings import FitSettings
from hfdp.results.result import Result


@dataclass(frozen=True)
class FitWithRows:
    """`data` has its groups numbered as the result does. It may be a sample of the fitted rows,
    and has none of weight 0. A consensus knows which of them the bound `moved`."""

    settings: FitSettings
    result: Result
    data: Dataset
    labels: Ints
    moved: Mask | None = None

    @classmethod
    def of(cls, settings: FitSettings, result: Result, data: Dataset, labels: Ints) -> Self:
        """A fit that had no seed is explained with 0, so that one model has one explanation."""
        if not isinstance(settings.random_state, Integral):
            settings = replace(settings, random_state=0)
        counted, data = replace(data, groups=data.groups.without_empty_exempt()).counted()
        moved = None if result.rows is None else result.rows.moved_by_bound
        return cls(
            settings, result, data, labels[counted], None if moved is None else moved[counted]
        )

    @property
    def unrevised(self) -> "FitWithRows":
        """The rows in the segments as they were before any merge or split."""
        if not self.result.is_redrawn:
            return self
        result = self.result.unrevised
        labels = result.predictor.assign_sample(self.data, result.n_counted)
        return FitWithRows(self.settings.allowing(result.n_clusters), result, self.data, labels)

    def variance_explained(self, labels: Ints) -> float:
        data = self.data
        return variance_explained(self.result.schema.features, data.X, labels, data.groups.weights)

    def counts(self, labels: Ints) -> Counts:
        """The counted groups' table under any labels."""
        return self.data.groups.table(labels)[: len(self.result.schema.group_names)]

    def take(self, rows: Ints) -> Self:
        return replace(self, data=self.data.take(rows), labels=self.labels[rows], moved=None)

    def sample(self, n_rows: int) -> Self:
        """About this many rows, or all if they are fewer, whatever order they came in."""
        ordered = self.take(order_by_values(self.result.schema, self.data))
        return ordered.take(ordered.data.sample_rows(np.random.default_rng(0), n_rows))
