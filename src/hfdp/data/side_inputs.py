"""The arguments that come beside X: the groups, and the covariates."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from hfdp._messages import Note
from hfdp.data.protected import encode_groups, encode_probabilities
from hfdp.fairness.groups import Groups, one_group


@dataclass(frozen=True)
class IndexInOtherOrder(Note):
    argument: str
    template = (
        "{argument} has the index of X in another order. Rows were matched by position; if that is "
        "not what you meant, pass {argument}.loc[X.index]."
    )


@dataclass(frozen=True)
class SideInputs:
    """As the user gave them. Any may be None."""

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

    @property
    def group_columns(self) -> tuple[Any, ...]:
        """The names of the columns that give the groups. One without a name has None."""
        source = getattr(self, self.grouping) if self.grouping else None
        return tuple(getattr(source, "columns", [getattr(source, "name", None)]))

    def misaligned_with(self, X: Any) -> tuple[Note, ...]:
        """A warning for each pandas argument that has X's rows in another order."""
        own = getattr(X, "index", None)
        if not isinstance(own, pd.Index):
            return ()
        indexes = {name: getattr(value, "index", None) for name, value in vars(self).items()}
        return tuple(
            IndexInOtherOrder(name)
            for name, other in indexes.items()
            if isinstance(other, pd.Index) and not other.equals(own) and other.isin(own).all()
        )

    def groups(self, n_rows: int, exempt: Any) -> Groups:
        if self.grouping == "group_probabilities":
            return encode_probabilities(self.group_probabilities, n_rows)
        if self.grouping is None:
            return one_group(n_rows)
        return encode_groups(self.sensitive_features, n_rows, exempt=exempt)
