"""Type and encode columns that are only to be described, so that none of them is refused."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hfdp._messages import Note, listing
from hfdp._types import Floats
from hfdp.data.column_types import type_columns
from hfdp.data.columns import Column
from hfdp.data.encoding import encode
from hfdp.data.raw import RawTable

_MOST_LEVELS = 50


@dataclass(frozen=True)
class NotProfiled(Note):
    columns: tuple[Any, ...]
    template = (
        "Left out of the profile, as neither numbers nor a few categories: {names}. Dates can be "
        "profiled as a count of days."
    )

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.columns)}


@dataclass(frozen=True)
class Described:
    """Typed `columns` and their encoded `values` (N, d), with a note on any that were left out."""

    columns: tuple[Column, ...]
    values: Floats
    notes: tuple[Note, ...] = ()


def read_described(table: RawTable) -> Described:
    """Dates, identifiers and free text are left out."""
    columns: list[Column] = []
    values: list[Floats] = [np.empty((table.n_rows, 0))]
    left_out = []
    for j, name in enumerate(table.names):
        alone = replace(table, names=[name], columns=[table.column(j)], matrix=None)
        try:
            typed = type_columns(alone, {})
            encoded = encode(alone, typed)
        except ValueError:
            left_out.append(name)
            continue
        if typed[0].kind == "nominal" and len(typed[0].levels) > _most_levels(table.n_rows):
            left_out.append(name)
        else:
            columns += typed
            values.append(encoded)
    notes = (NotProfiled(tuple(left_out)),) if left_out else ()
    return Described(tuple(columns), np.hstack(values), notes)


def _most_levels(n_rows: int) -> int:
    return min(_MOST_LEVELS, max(n_rows // 2, 5))
