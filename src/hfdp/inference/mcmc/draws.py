"""What a chain is to its driver, and the draws that it gives."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from hfdp._types import Floats, Ints, Mask


@dataclass(frozen=True)
class Plan:
    """Sweeps per chain. One in `thinning` of those after the warm-up is kept."""

    n_warmup: int
    n_draws: int
    thinning: int

    @property
    def n_kept(self) -> int:
        return self.n_draws // self.thinning

    def kept_by(self, sweeps: int) -> int:
        """How many draws are kept in the first `sweeps` sweeps."""
        return max(sweeps - self.n_warmup, 0) // self.thinning


class Draws(NamedTuple):
    """One draw, by slot, or many: then each array starts with the axes (chain, draw) or (draw,).

    `tables` hold counts, or expected counts. `centres` (slots, d) are draws of the clusters' means
    in the model's space, and `chosen` says which features differ between clusters.
    """

    labels: Ints
    tables: Floats
    centres: Floats
    log_density: Floats
    chosen: Mask

    @property
    def sizes(self) -> Ints:
        """The number of rows in each slot, or their weight. It is at least 1 if there is any."""
        sizes = self.tables.sum(axis=-2)
        return np.maximum(sizes.round(), sizes > 0).astype(np.int64)

    def many(self, *shape: int) -> "Draws":
        """Room for many draws like this one."""
        labels = self.labels.astype(np.min_scalar_type(-len(self.centres)))
        return Draws(*(np.zeros((*shape, *x.shape), x.dtype) for x in (labels, *self[1:])))


class Sampler(Protocol):
    """A chain. `tally[move]` counts what was tried and what was accepted."""

    tally: Ints

    def sweep(self, *, adapt: bool = False) -> None:
        """Take one step. The chain may tune itself if it is told to `adapt`."""

    def snapshot(self) -> Draws:
        """The present state. It draws no random number."""

    def state(self) -> dict[str, Any]:
        """A copy of all that changes, in arrays and plain values."""

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`."""


def flatten(array: np.ndarray) -> np.ndarray:
    """Join the axes (chain, draw) into one, without a copy."""
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])
