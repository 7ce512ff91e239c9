"""The columns that we add to a user's rows."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from hfdp._types import Floats, Ints
from hfdp.files.table import squeeze

_ALWAYS = ("cluster", "probability")


def has_our_decimals(name: str) -> bool:
    """Whether a column may be one that we added, with a decimal point whatever the file's mark."""
    return bool(re.fullmatch(r"(hfdp_)?(probability|stability)(_\d+)?", name))


@dataclass(frozen=True)
class AddedColumns:
    """For each column's usual name, the name that it has here. `numbers` are the clusters'."""

    names: dict[str, str]
    numbers: Ints

    @classmethod
    def beside(cls, taken: list[str], numbers: Ints, *more: str) -> Self:
        """The usual two and any `more`, each renamed if need be to differ from the user's own."""
        keys = set(map(squeeze, taken))

        def free(name: str) -> str:
            numbered = (f"hfdp_{name}_{n}" for n in range(2, len(keys) + 3))
            return next(own for own in (name, f"hfdp_{name}", *numbered) if own not in keys)

        return cls({name: free(name) for name in (*_ALWAYS, *more)}, numbers)

    @property
    def cluster(self) -> str:
        return self.names["cluster"]

    @property
    def always(self) -> list[str]:
        """The names of the two columns that every table gets."""
        return [self.names[name] for name in _ALWAYS]

    @property
    def renamed(self) -> bool:
        return any(usual != name for usual, name in self.names.items())

    def add_to(
        self, rows: pd.DataFrame, labels: Ints, membership: Floats, **more: Any
    ) -> pd.DataFrame:
        """The rows with each one's cluster, its probability of being there, and `more` columns."""
        own = membership[np.arange(len(labels)), labels].round(4)
        columns = {"cluster": self.numbers[labels], "probability": own} | more
        return rows.assign(**{self.names[usual]: values for usual, values in columns.items()})
