"""The columns that we add to a user's rows."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from hfdp._types import Floats, Ints
from hfdp.files.table import squeeze
from hfdp.results.result import Result

_ALWAYS = ("cluster", "probability")
_ANY_OF_OURS = re.compile(
    r"(hfdp_)?(cluster|cluster_name|probability|stability|moved_by_bound)(_\d+)*"
)


def has_our_decimals(name: str) -> bool:
    """Whether a column may be one that we added, with a decimal point whatever the file's mark."""
    return bool(re.fullmatch(r"(hfdp_)?(probability|stability)(_\d+)*", name))


def added_with(cluster: str, names: list[str]) -> dict[str, str]:
    """Of a table's `names`, those that we added along with its column `cluster`, by usual name."""
    ours = filter(_ANY_OF_OURS.fullmatch, names[names.index(cluster) :])
    return {name.removeprefix("hfdp_"): name for name in ours}


@dataclass(frozen=True)
class AddedColumns:
    """For each column's usual name, the name that it has here.

    `segments` has each cluster's name under its number.
    """

    names: dict[str, str]
    segments: dict[int, str]

    @classmethod
    def beside(
        cls, taken: list[str], result: Result, *more: str, probabilities: bool = False
    ) -> Self:
        """The usual two, any names, any `more`, and the `probabilities` of all clusters if asked.

        Each is renamed if need be to differ from the user's own.
        """
        keys, usual = set(map(squeeze, taken)), [*_ALWAYS, *more]
        usual[1:1] = ["cluster_name"] * bool(result.names)
        usual += [f"probability_{number}" for number in result.numbers] * probabilities
        names = {}
        for name in usual:
            numbered = (f"hfdp_{name}_{n}" for n in range(2, len(keys) + 3))
            names[name] = next(
                free for free in (name, f"hfdp_{name}", *numbered) if free not in keys
            )
            keys.add(names[name])
        return cls(names, result.all_names)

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
        numbers = np.array(list(self.segments))
        columns = more | {
            "cluster": numbers[labels],
            "probability": membership[np.arange(len(labels)), labels].round(4),
        }
        if "cluster_name" in self.names:
            columns["cluster_name"] = np.array(list(self.segments.values()), dtype=object)[labels]
        for number, chances in zip(numbers, membership.T, strict=True):
            if f"probability_{number}" in self.names:
                columns[f"probability_{number}"] = chances.round(4)
        ours = pd.DataFrame(
            {name: columns[usual] for usual, name in self.names.items()}, rows.index
        )
        return pd.concat([rows, ours], axis=1)
