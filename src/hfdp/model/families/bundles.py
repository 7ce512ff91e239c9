"""Nominal columns taken several at a time, so that a row needs one look-up for each bundle.

A *combination* is one category, or none, of each column of a bundle. Those of all bundles are
numbered in one sequence. The nominal family's section starts at `first` in each packed vector.
"""

from itertools import product
from typing import NamedTuple, Self

import numpy as np

from hfdp._compile import helper
from hfdp._types import Floats, Ints
from hfdp.model.families.nominal import Nominal

_MOST_COMBINATIONS, _ROWS_FOR_EACH = 128, 30
"""A bundle has so few combinations that going over them costs little beside the rows."""


class Bundles(NamedTuple):
    """`codes` (bundles, N) are the rows' combinations.

    Combination c has the categories ``members[member_starts[c]:member_starts[c + 1]]``.
    """

    codes: Ints
    members: Ints
    member_starts: Ints

    @classmethod
    def none(cls) -> Self:
        """No bundles, in the types that kernels are compiled for."""
        return cls(np.zeros((0, 0), np.uint32), np.zeros(0, np.uint32), np.zeros(1, np.int64))

    @classmethod
    def of(cls, family: Nominal, values: Floats) -> Self:
        """The bundles of rows with these `values`, as the family encodes them."""
        most = min(_MOST_COMBINATIONS, values.shape[1] // _ROWS_FOR_EACH)
        codes: list[Ints] = []
        choices: list[list[list[int]]] = []
        size = 0
        for j, column in enumerate(values.astype(np.int64)):
            first, stop = family.starts[j : j + 2]
            own = list(range(first, stop)) + [-1] * bool((column < 0).any())
            if not codes or size * len(own) > most:
                codes.append(np.zeros_like(column))
                choices.append([])
                size = 1
            codes[-1] = codes[-1] * len(own) + np.where(column < 0, stop, column) - first
            choices[-1].append(own)
            size *= len(own)
        members: list[int] = []
        member_starts = [0]
        for own_codes, own_choices in zip(codes, choices, strict=True):
            own_codes += len(member_starts) - 1
            for combination in product(*own_choices):
                members += [category for category in combination if category >= 0]
                member_starts.append(len(members))
        # Unsigned, the numbers are not checked for counting from the end.
        return cls(
            np.array(codes, dtype=np.uint32),
            np.array(members, dtype=np.uint32),
            np.array(member_starts),
        )


@helper
def add_scores(
    bundles: Bundles, components: Floats, first: int, starts: Ints, scores: Floats
) -> None:
    """Add the rows' log probabilities under the `components` to `scores` (K, N)."""
    codes, members, member_starts = bundles
    table = np.empty(member_starts.size - 1)
    for k in range(len(scores)):
        for a in range(starts.size - 1):
            for c in range(table.size if a < len(components) else 0):
                total = 0.0
                for at in range(member_starts[c], member_starts[c + 1]):
                    total += components[a, k, first + members[at]]
                table[c] = total
            own = scores[k, starts[a] : starts[a + 1]]
            for b in range(len(codes)):
                combinations = codes[b, starts[a] : starts[a + 1]]
                for i in range(own.size):
                    own[i] += table[combinations[i]]


@helper
def add_weighted_counts(
    bundles: Bundles, starts: Ints, weights: Floats, moments: Floats, first: int
) -> None:
    """Add the categories of rows that are shared by `weights` (K, N) to the `moments`."""
    codes, members, member_starts = bundles
    table = np.zeros(member_starts.size - 1)
    for a in range(starts.size - 1):
        for k in range(len(weights)):
            own = weights[k, starts[a] : starts[a + 1]]
            for b in range(len(codes)):
                combinations = codes[b, starts[a] : starts[a + 1]]
                for i in range(own.size):
                    table[combinations[i]] += own[i]
            for c in range(table.size):
                for at in range(member_starts[c], member_starts[c + 1]):
                    moments[a, k, first + members[at]] += table[c]
                table[c] = 0.0
