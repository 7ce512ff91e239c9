"""A finished fit together with its rows: what every explanation starts from."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

import numpy as np

from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.data.row_order import own_order
from hfdp.pipeline.settings import FitSettings
from hfdp.results.result import Result


@dataclass(frozen=True)
class FitWithRows:
    """`data` has its groups numbered as the result does. It may be a sample of the fitted rows."""

    settings: FitSettings
    result: Result
    data: Dataset
    labels: Ints

    @classmethod
    def of(cls, settings: FitSettings, result: Result, data: Dataset, labels: Ints) -> Self:
        """A fit that had no seed is explained with 0, so that one model has one explanation."""
        if not isinstance(settings.random_state, Integral):
            settings = replace(settings, random_state=0)
        data = replace(data, groups=data.groups.without_empty_exempt())
        return cls(settings, result, data, labels)

    def take(self, rows: Ints) -> Self:
        return replace(self, data=self.data.take(rows), labels=self.labels[rows])

    def sample(self, n_rows: int) -> Self:
        """About this many rows, or all if they are fewer, whatever order they came in."""
        ordered = self.take(own_order(self.result.schema, self.data))
        return ordered.take(ordered.data.sample_rows(np.random.default_rng(0), n_rows))
