"""A Dask collection's partitions, as the user's own steps made them."""

import re
from typing import Any

import dask
import numpy as np
import pandas as pd

_SHUFFLE_TASK = re.compile(r"(zpartd|shuffle-transfer|hash-join-transfer|split-.*shuffle)-")
"""Tasks that only a shuffle of a frame has: on disk, between workers, or in the graph."""


def is_frame(collection: Any) -> bool:
    """Whether it is a frame or a series, and not an array."""
    return hasattr(type(collection), "divisions")


def partitions_of(collection: Any) -> list[Any]:
    """Each partition's whole rows, delayed."""
    if not is_frame(collection):
        whole = collection if collection.ndim == 1 else collection.rechunk({1: -1})
        return list(whole.to_delayed(optimize_graph=False).ravel())
    # Optimising may join small partitions, and differently for X and for the groups.
    return list(collection.to_delayed(optimize_graph=False))


def is_shuffled(collection: Any) -> bool:
    """Whether computing it shuffles rows, as a merge, a sort or `set_index` does."""
    names = {key[0] if isinstance(key, tuple) else key for key in collection.__dask_graph__()}
    return any(_SHUFFLE_TASK.match(str(name)) for name in names)


def not_repeatable() -> ValueError:
    return ValueError(
        "This Dask collection may not have the same rows in the same order each time that it is "
        "computed, as after a merge, a shuffle or a random step. So labels could reach the wrong "
        "rows. Call table = table.persist(), or save the table and read it back, and only then "
        "take X and the groups from it."
    )


def computed(collection: Any) -> Any:
    """The collection in memory. Raises ValueError if its rows could come in another order."""
    if not hasattr(type(collection), "to_delayed"):
        return collection.compute()
    shuffled = is_shuffled(collection)
    if shuffled and not (is_frame(collection) and collection.known_divisions):
        raise not_repeatable()
    parts = list(dask.compute(*partitions_of(collection)))
    if not is_frame(collection):
        return np.concatenate(parts)
    from dask.dataframe.dispatch import concat

    whole = concat([part for part in parts if len(part)] or parts[:1])
    index = whole if isinstance(whole, pd.Index) else whole.index
    if shuffled and not (index.is_unique and index.is_monotonic_increasing):
        raise not_repeatable()
    return whole
