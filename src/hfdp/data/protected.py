"""Turn users' protected columns into numbered groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from operator import eq
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Message, Note, listing
from hfdp._types import Ints
from hfdp._validation import check_length, column_names
from hfdp._values import find_among, first_alike, meaning
from hfdp.data.containers import as_array, plain_cells, unpack
from hfdp.fairness.groups import Groups


@dataclass(frozen=True)
class ExemptNotFound(Note):
    values: tuple[Any, ...]
    present: tuple[Any, ...]
    template = "{arg:exempt} lists {asked}, which no row has here. The groups' values are {others}."

    def details(self) -> dict[str, Any]:
        return {"asked": listing(self.values), "others": listing(self.present, 12)}


def encode_groups(
    values: Any,
    n_rows: int | None,
    *,
    exempt: Any = None,
    each: bool = False,
    argument: str = "sensitive_features",
    beside: str = "X",
    can_exempt: bool = False,
) -> Groups:
    """Number the distinct values of one column, or the combinations that occur in several.

    A row is exempt if `exempt` lists one of its values, or their combination. With `each`, an
    exempt value only becomes None in its combination, and the row is exempt if none is left. An
    error suggests `exempt` only if the user `can_exempt` rows.
    """
    frame = as_frame(values, argument)
    check_length(argument, len(frame), n_rows, beside)
    if frame.size == 0:
        raise ValueError(f"{argument} is empty. Give one value for each row.")
    excused = exempt_values(exempt)
    gaps_allowed = any(map(is_gap, excused))
    senses = {meaning(value) for value in excused if not is_gap(value)}
    columns = [
        _encode_column(column, argument, gaps_allowed, can_exempt) for _, column in frame.items()
    ]
    if each and len(columns) > 1:
        columns = [_with_exempt_as_none(*own, senses) for own in columns]
    codes, names = columns[0]
    if len(columns) > 1:
        for more, distinct in columns[1:]:
            codes = pd.factorize(codes * len(distinct) + more)[0]
        first = np.unique(codes, return_index=True)[1]
        names = [tuple(distinct[own[row]] for own, distinct in columns) for row in first]
    parts = [(name, *name) if len(columns) > 1 else (name,) for name in names]
    is_exempt = [any(p is None or (senses and meaning(p) in senses) for p in own) for own in parts]
    if each and len(columns) > 1:
        is_exempt = [set(name) == {None} or meaning(name) in senses for name in names]
    counted = ~np.array(is_exempt, dtype=bool)
    if counted.all():
        return Groups(codes, tuple(names))
    places = np.where(counted, counted.cumsum() - 1, counted.sum())
    return Groups(places[codes], tuple(compress(names, counted)), exempt=True)


def _with_exempt_as_none(
    codes: Ints, values: list[Any], senses: set[Any]
) -> tuple[Ints, list[Any]]:
    blanked = [None if value is None or meaning(value) in senses else value for value in values]
    distinct = list(dict.fromkeys(blanked))
    return np.array(list(map(distinct.index, blanked)))[codes], distinct


def known_crossings(groups: Groups, known: tuple[Any, ...]) -> tuple[Groups, Groups | None]:
    """New rows under the fit's own crossings, and under their own if the fit did not see some.

    Such a crossing stands in with the known one that has most of its values. One with a value that
    is itself new is left as it is, to be refused.
    """
    columns = [tuple(dict.fromkeys([*own, None])) for own in zip(*known, strict=True)]

    def respelled(name: tuple[Any, ...]) -> tuple[Any, ...] | None:
        places = [find_among([value], own)[0] for value, own in zip(name, columns, strict=False)]
        spelled = [own[at] for own, at in zip(columns, places, strict=False) if at is not None]
        return tuple(spelled) if len(spelled) == len(name) == len(columns) else None

    names = [respelled(name) if isinstance(name, tuple) else None for name in groups.names]
    if None in names:
        # Only the name matters, as it goes into the error.
        return replace(groups, names=(groups.names[names.index(None)],)), None
    own = replace(groups, names=tuple(names))
    if set(names) <= set(known):
        return own, None
    nearest = (max(known, key=lambda other: sum(map(eq, name, other))) for name in own.names)
    return replace(groups, names=tuple(nearest)), own


def exempt_values(exempt: Any) -> list[Any]:
    """The argument `exempt` as a list. A combination of values is a tuple."""
    if exempt is None:
        return []
    if isinstance(exempt, str) or not np.iterable(exempt):
        raise ValueError(f"exempt must be a list of group values, as in exempt=[{exempt!r}].")
    return [tuple(value) if isinstance(value, list) else value for value in exempt]


def about_exempt(exempt: Any, combinations: Sequence[tuple[Any, ...]]) -> tuple[Note, ...]:
    """A warning if `exempt` lists what is none of these `combinations`, nor part of one."""
    values = list(
        dict.fromkeys(value for own in combinations for value in own if not is_gap(value))
    )
    present = set(map(meaning, [*values, *combinations]))
    asked = [value for value in exempt_values(exempt) if not is_gap(value)]
    strays = tuple(value for value in asked if meaning(value) not in present)
    return (ExemptNotFound(strays, tuple(values[:12])),) if strays else ()


def combinations_in(values: Any) -> list[tuple[Any, ...]]:
    """The different rows of the protected columns."""
    frame = as_frame(values, "sensitive_features").drop_duplicates()
    return list(frame.itertuples(index=False, name=None))


def is_gap(value: Any) -> bool:
    return pd.isna(value) is True


def encode_probabilities(values: Any, n_rows: int | None) -> Groups:
    """Groups from `group_probabilities`, which has a column for each of them."""
    try:
        shares = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.ndim != 2 or shares.size == 0:
        raise ValueError(
            Message(
                "{arg:group_probabilities} must be a table of numbers, with a row for each row of "
                "X and a column for each group."
            )
        )
    check_length("group_probabilities", len(shares), n_rows)
    wrong = ~((shares >= 0).all(axis=1) & (abs(shares.sum(axis=1) - 1) <= 1e-4))
    if wrong.any():
        raise ValueError(
            Message(
                "Row {position} of {arg:group_probabilities} (counting from 0) is {values}. Each "
                "row must be numbers from 0 to 1 that add up to 1: divide it by its sum, or drop "
                "it.",
                position=wrong.argmax(),
                values=shares[wrong.argmax()].tolist(),
            )
        )
    used = shares.sum(axis=0) > 0
    names = tuple(compress(column_names(values, len(used)), used))
    return Groups(np.zeros(len(shares), dtype=np.int64), names, shares=shares[:, used])


def as_frame(values: Any, argument: str) -> pd.DataFrame:
    values = unpack(values, argument)
    if isinstance(values, pd.DataFrame):
        return values
    if isinstance(values, pd.Series):
        return values.to_frame()
    array = as_array(values)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{argument} must hold one value for each row, in one column or several, not "
            f"{repr(values)[:40]}. Pass the column itself, as in table['sex']."
        )
    array = array.astype(object) if array.dtype.kind in "ST" else array
    return pd.DataFrame(array, columns=getattr(values, "columns", None))


def _encode_column(
    column: pd.Series, argument: str, gaps_allowed: bool, can_exempt: bool
) -> tuple[Ints, list[Any]]:
    """Each row's position among the distinct values, in which None stands for a missing one."""
    where = Message("{arg:{argument}}", argument=argument)
    if isinstance(column.name, str):
        where = Message("Column {name!r} of {source}", name=column.name, source=where)
    try:
        codes, distinct = pd.factorize(plain_cells(column))
    except TypeError:
        template = "{where} must hold plain values, such as text or numbers."
        raise ValueError(Message(template, where=where)) from None
    missing = np.flatnonzero(codes < 0)
    if missing.size and not gaps_allowed:
        way = ", or leave them out of the bound with exempt=[np.nan]" * can_exempt
        raise ValueError(
            f"{where} is missing in {missing.size} of {codes.size} rows, first in row "
            f"{missing[0]} (counting from 0). Fill in a value or drop those rows{way}."
        )
    names = [name.item() if isinstance(name, np.generic) else name for name in distinct.tolist()]
    if column.dtype == object and pd.api.types.infer_dtype(distinct).startswith("mixed"):
        kept, places = np.unique(first_alike(names), return_inverse=True)
        codes, names = np.append(places, -1)[codes], [names[at] for at in kept]
    if missing.size:
        return np.where(codes < 0, len(names), codes), [*names, None]
    return codes, names
