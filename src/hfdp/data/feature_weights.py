"""How much each feature is to count in the distance between two rows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from hfdp._messages import Message, Note, listing
from hfdp._types import Floats
from hfdp._validation import must_be
from hfdp.data.column_types import column_position

_LEAST_WEIGHT = 1e-12
"""A weight of 0 is this share of the highest, so that a column can be scaled back."""


@dataclass(frozen=True)
class Block:
    """The features at these positions share a `weight` equally."""

    columns: tuple[int, ...]
    weight: float


@dataclass(frozen=True)
class FeaturesWeighted(Note):
    """For each block, the names of its columns and its weight."""

    blocks: tuple[tuple[tuple[Any, ...], float], ...]
    template = "Weights of the features: {weights}. Any other has 1."

    def details(self) -> dict[str, Any]:
        def said(names: tuple[Any, ...], weight: float) -> str:
            return f"{weight:g} {'shared by' if len(names) > 1 else 'for'} {listing(names, 6)}"

        return {"weights": "; ".join(said(*block) for block in self.blocks)}


def check_feature_weights(given: Any) -> Mapping[Any, float]:
    """The argument `feature_weights`, as far as it can be checked without a table."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise must_be("feature_weights", "a dictionary, such as {'spend': 3}", given)
    for key, weight in given.items():
        if isinstance(weight, bool) or not (
            isinstance(weight, Real) and 0 <= float(weight) < math.inf
        ):
            template = "{arg:feature_weights} gives {key!r} {weight!r}. Give a number from 0 up."
            raise ValueError(Message(template, key=key, weight=weight))
    return given


def blocks_of(weights: Mapping[Any, float], names: list[Any]) -> tuple[Block, ...]:
    """From weights by column, or by a tuple of columns, for a table with these `names`."""
    blocks, seen = [], set[int]()
    for key, weight in weights.items():
        members = key if isinstance(key, tuple) and key not in names else (key,)
        columns = tuple(column_position(name, names, "feature_weights") for name in members)
        if not columns:
            raise must_be("feature_weights", "keyed by columns, or by tuples of them", key)
        for j in columns:
            if j in seen:
                template = "{arg:feature_weights} names {name!r} twice. Give it one weight."
                raise ValueError(Message(template, name=names[j]))
            seen.add(j)
        blocks.append(Block(columns, float(weight)))
    if len(seen) == len(names) and not any(block.weight for block in blocks):
        raise ValueError(Message("{arg:feature_weights} are all 0. Let some feature count."))
    return tuple(blocks)


def column_weights(blocks: tuple[Block, ...], n_columns: int) -> Floats | None:
    """Each column's own weight, or None if they are all alike."""
    weights = np.ones(n_columns)
    for block in blocks:
        weights[list(block.columns)] = block.weight / len(block.columns)
    if weights.min() == weights.max():
        return None
    return np.maximum(weights, _LEAST_WEIGHT * weights.max())
