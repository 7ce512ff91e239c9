"""Dask's partitions as blocks of a table. Nothing is kept on the workers, so any may be lost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import dask
import numpy as np

from hfdp._types import Floats, Ints
from hfdp.data.blocks import add_up
from hfdp.data.dask_pieces import Chain, Pieces, Step


@dataclass(frozen=True)
class DaskBlocks:
    """`raw` stands for each partition, and `steps` are what is made of it once it has been read.

    Each pass is a single task for a partition, from its own function in `reads` to its small
    result. `as_series` makes blocks of labels a column of the user's frame, if there is one.
    `counts` and `piece_counts` are known once the partitions have been encoded.
    """

    raw: Sequence[Any]
    reads: Sequence[Callable[[Any], Any]]
    counts: Any = None
    as_series: Callable[["DaskBlocks"], Any] | None = None
    steps: tuple[Step, ...] = ()
    piece_counts: Sequence[Ints] = ()
    in_memory = False

    def in_pieces(self) -> Pieces:
        return Pieces(self, self.piece_counts)

    def derive(self, function: Callable[..., Any], *each: Any) -> Self:
        return replace(self, steps=(*self.steps, (function, each)))

    def map(self, function: Callable[..., Any], *each: Any) -> list[Any]:
        return self.derive(function, *each).compute()

    def total(self, function: Callable[..., Sequence[Any]]) -> list[Any]:
        return add_up(self.map(function))

    def compute(self) -> list[Any]:
        """Each partition's result, which must be small."""
        return list(dask.compute(*self.delayed()))

    def rooms(self, width: int) -> list[None]:
        return [None] * len(self.raw)

    def labels(self) -> Any:
        """A Dask series with X's index, or an array if X is no frame."""
        return self.as_series(self) if self.as_series else self._array((), np.int64)

    def stack(self, function: Callable[..., Floats], width: int) -> Any:
        return self.derive(function)._array((width,), float)

    def chain(self, at: int) -> Chain:
        """The steps of one partition."""
        return Chain.of(self.steps, at)

    def delayed(self) -> list[Any]:
        """Each partition's result, not yet computed."""
        chains = [Chain([(read, []), (self.chain(at), [])]) for at, read in enumerate(self.reads)]
        pairs = zip(chains, self.raw, strict=True)
        return [dask.delayed(chain, traverse=False)(raw) for chain, raw in pairs]

    def _array(self, shape: tuple[int, ...], dtype: Any) -> Any:
        """These results as a Dask array, whose rows have this shape."""
        from dask import array

        pairs = zip(self.delayed(), self.counts.sum(axis=1).tolist(), strict=True)
        whole = array.concatenate([array.from_delayed(t, (n, *shape), dtype) for t, n in pairs])
        # A cluster drops persisted partitions that nothing refers to, and the graph does not count.
        whole._hfdp_partitions = self.raw
        return whole


def relabel_collection(labels: Any, numbers: Ints) -> Any:
    """What `DaskBlocks.labels` gave, with `numbers[k]` in place of k."""
    if hasattr(labels, "map_partitions"):
        return labels.map(dict(enumerate(numbers.tolist())), meta=(labels.name, np.int64))
    mapped = labels.map_blocks(numbers.take, dtype=np.int64)
    mapped._hfdp_partitions = labels._hfdp_partitions
    return mapped
