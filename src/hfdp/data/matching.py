"""Columns are matched by name and rows by position. This checks both."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hfdp._messages import Note, listing
from hfdp._values import find_among
from hfdp.data.containers import index_of


@dataclass(frozen=True)
class IndexInOtherOrder(Note):
    argument: str
    beside: str = "X"
    template = (
        "{argument} has the index of {beside} in another order. Rows were matched by position; if "
        "that is not what you meant, pass {argument}.loc[{beside}.index]."
    )


@dataclass(frozen=True)
class IndexDiffers(IndexInOtherOrder):
    template = (
        "{argument} has another index than {beside}. Rows were matched by position; if that is "
        "what you meant, pass {argument}.to_numpy() or give both one index."
    )


def index_disagreement(
    own: pd.Index | None, other: pd.Index | None, argument: str, beside: str = "X"
) -> Note | None:
    """The warning, if any, for an `argument` with the `other` index."""
    if own is None or other is None or len(own) != len(other) or other.equals(own):
        return None
    # Rows that are merely counted say nothing against rows that have names.
    for counted, named in ((own, other), (other, own)):
        if counted.equals(pd.RangeIndex(len(counted))) and named.dtype.kind not in "iuf":
            return None
    reordered = own.nlevels == other.nlevels and other.isin(own).all() and own.isin(other).all()
    return (IndexInOtherOrder if reordered else IndexDiffers)(argument, beside)


def misaligned(arguments: Mapping[str, Any]) -> tuple[Note, ...]:
    """A warning for each argument whose index disagrees with that of the first to have one."""
    indexes = {name: index_of(value) for name, value in arguments.items()}
    first = next((name for name, index in indexes.items() if index is not None), None)
    if first is None:
        return ()
    found = (index_disagreement(indexes[first], own, name, first) for name, own in indexes.items())
    return tuple(note for note in found if note is not None)


def check_names(names: Sequence[Any], argument: str) -> None:
    """Raise an error if two columns have one name."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{argument} has more than one column called {listing(repeated)}. Columns are matched "
            "by name, so rename or drop the others."
        )


def match_names(names: Sequence[Any], known: Sequence[Any], argument: str) -> list[int] | None:
    """The position of each `known` column among these `names`, or None to take them as they are.

    That is so if the names differ, and either side only counts its columns.
    """
    places = find_among(known, names)
    found = [place for place in places if place is not None]
    if sorted(found) == list(range(len(names))) and len(names) == len(known):
        return found
    if _only_counted(names) or _only_counted(known):
        return None
    lacking = [name for name, place in zip(known, places, strict=True) if place is None]
    extra = [name for place, name in enumerate(names) if place not in found]
    flaws = [f"{verb} {listing(own)}" for verb, own in (("lacks", lacking), ("has", extra)) if own]
    raise ValueError(
        f"{argument} must have the columns {listing(known, 20)}, as in fit. It "
        f"{' and '.join(flaws)}."
    )


def _only_counted(names: Sequence[Any]) -> bool:
    return all(name is None or name == place for place, name in enumerate(names))
