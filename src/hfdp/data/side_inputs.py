"""The arguments that come beside X: the groups, the covariates and the weights."""

from dataclasses import dataclass
from typing import Any

from hfdp._messages import Note
from hfdp.data.containers import is_dask, unpack
from hfdp.data.matching import misaligned
from hfdp.data.protected import encode_groups, encode_probabilities
from hfdp.data.weights import check_weights, weighted
from hfdp.fairness.groups import Groups, one_group


@dataclass(frozen=True)
class SideInputs:
    """As the user gave them. Any may be None."""

    sensitive_features: Any = None
    group_probabilities: Any = None
    covariates: Any = None
    sample_weight: Any = None

    @property
    def grouping(self) -> str | None:
        """The name of the argument that gives the groups."""
        if self.sensitive_features is not None and self.group_probabilities is not None:
            raise ValueError("Give sensitive_features or group_probabilities, not both.")
        names = ("sensitive_features", "group_probabilities")
        return next((name for name in names if getattr(self, name) is not None), None)

    @property
    def group_source(self) -> Any:
        """That argument, as pandas or Dask holds it if it has names."""
        if self.grouping is None:
            return None
        source = getattr(self, self.grouping)
        return source if is_dask(source) else unpack(source, self.grouping)

    @property
    def group_columns(self) -> tuple[Any, ...]:
        """The names of the columns that give the groups. One without a name has None."""
        source = self.group_source
        if hasattr(type(source), "columns"):
            return tuple(source.columns)
        return (getattr(source, "name", None),)

    def misaligned_with(self, X: Any) -> tuple[Note, ...]:
        """A warning for each argument whose index disagrees with X's, or with another's."""
        return misaligned({"X": X} | vars(self))

    def groups(
        self, n_rows: int, exempt: Any, *, each: bool = False, sized: bool = False
    ) -> Groups:
        """With `each`, a row is exempt only for the columns in which it has an exempt value.

        `sized` says that there are limits on the clusters' sizes.
        """
        weights = check_weights(self.sample_weight, n_rows)
        return weighted(self._unweighted(n_rows, exempt, each), weights, sized=sized)

    def _unweighted(self, n_rows: int, exempt: Any, each: bool) -> Groups:
        if self.grouping == "group_probabilities":
            return encode_probabilities(self.group_source, n_rows)
        if self.grouping is None:
            return one_group(n_rows)
        return encode_groups(
            self.sensitive_features, n_rows, exempt=exempt, each=each, can_exempt=True
        )
