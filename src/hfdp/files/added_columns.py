"""The columns that we add to a user's rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from hfdp._types import Floats, Ints
from hfdp.files.table import squeeze


@dataclass(frozen=True)
class AddedColumns:
    """Their names."""

    cluster: str = "cluster"
    probability: str = "probability"

    @classmethod
    def beside(cls, taken: list[str]) -> Self:
        """The usual names, each changed if need be so that it differs from the user's own."""
        keys = set(map(squeeze, taken))

        def free(name: str) -> str:
            numbered = (f"hfdp_{name}_{n}" for n in range(2, len(keys) + 3))
            return next(own for own in (name, f"hfdp_{name}", *numbered) if own not in keys)

        return cls(*map(free, cls().names))

    @property
    def names(self) -> list[str]:
        return list(vars(self).values())

    def add_to(self, rows: pd.DataFrame, labels: Ints, membership: Floats) -> pd.DataFrame:
        """The rows with each one's cluster, and its probability of being there."""
        own = membership[np.arange(len(labels)), labels].round(4)
        return rows.assign(**{self.cluster: labels, self.probability: own})
