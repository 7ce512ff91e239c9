"""Work on a partition in pieces that fit the processor's cache, within one task of Dask."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.data.blocks import Blocks, add_up
from hfdp.data.dataset import Dataset

_PIECE_ROWS = 25_000

Step = tuple[Callable[..., Any], Sequence[Sequence[Any]]]
"""A function, and its further arguments. Each of those has a value for every block."""


@dataclass
class Chain:
    """Functions, each of the last one's result and of some arguments of its own."""

    steps: list[tuple[Callable[..., Any], list[Any]]]

    @classmethod
    def of(cls, steps: Sequence[Step], at: int) -> Self:
        """What the `steps` do to one of the blocks."""
        return cls([(function, [own[at] for own in each]) for function, each in steps])

    def __call__(self, value: Any) -> Any:
        for function, arguments in self.steps:
            value = function(value, *arguments)
        return value


def pieces_of(data: Dataset) -> list[Dataset]:
    """Consecutive pieces of about one size. There is at least one."""
    edges = np.linspace(0, len(data), max(len(data) // _PIECE_ROWS, 1) + 1).astype(int)
    return [data.take(slice(*ends)) for ends in pairwise(edges)]


@dataclass(frozen=True)
class Pieces:
    """The `pieces_of` all the partitions in `whole`, as blocks in their own right.

    `piece_counts` has the rows (pieces, strata) of each partition.
    """

    whole: Blocks
    piece_counts: Sequence[Ints]
    steps: tuple[Step, ...] = ()
    in_memory = False

    @property
    def counts(self) -> Ints:
        return np.vstack(self.piece_counts)

    def in_pieces(self) -> Self:
        return self

    def derive(self, function: Callable[..., Any], *each: Any) -> Self:
        return replace(self, steps=(*self.steps, (function, each)))

    def map(self, function: Callable[..., Any], *each: Any) -> list[Any]:
        by_partition = self.derive(function, *each)._by_partition().map(list)
        return [result for results in by_partition for result in results]

    def total(self, function: Callable[..., Sequence[Any]]) -> list[Any]:
        """Only one sum leaves each partition."""
        return self.derive(function)._by_partition().total(add_up)

    def rooms(self, width: int) -> list[None]:
        return [None] * len(self.counts)

    def labels(self) -> Any:
        return self._by_partition().derive(np.concatenate).labels()

    def stack(self, function: Callable[..., Floats], width: int) -> Any:
        return self.derive(function)._by_partition().stack(np.vstack, width)

    def _by_partition(self) -> Blocks:
        """For each partition, the list of what the steps make of its pieces."""
        spans = pairwise(accumulate(map(len, self.piece_counts), initial=0))
        steps = [
            [(function, [own[first:stop] for own in each]) for function, each in self.steps]
            for first, stop in spans
        ]
        return self.whole.derive(_through_steps, steps)


def _through_steps(data: Dataset, steps: list[Step]) -> list[Any]:
    return [Chain.of(steps, at)(piece) for at, piece in enumerate(pieces_of(data))]
