"""The one place that gives a column its type, for files, frames and Dask alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hfdp import _limits
from hfdp._messages import ColumnOf, LevelOrder, Message
from hfdp._values import find_among, first_alike
from hfdp.data.answer_scales import answer_order, is_no_answer
from hfdp.data.brackets import bracket_order, is_plain_number, read_bracket
from hfdp.data.columns import Column, level_key
from hfdp.data.raw import Census, RawColumn, RawTable

LEVELLED_KINDS = ("ordinal", "nominal")
"""The kinds that can be declared and have levels. Columns declared as any other hold numbers."""


@dataclass(frozen=True)
class Declaration:
    """The kind that the user gave a column, with any `detail`: its levels, or its limits."""

    kind: str | None = None
    detail: Any = None


def resolve_declarations(declared: Mapping[str, Any], names: list[Any]) -> dict[int, Declaration]:
    """From arguments such as ``ordinal=["age"]``, by kind, to each column's own, by position."""
    found: dict[int, Declaration] = {}
    for kind, given in declared.items():
        if given is None:
            continue
        if isinstance(given, str) or not np.iterable(given):
            raise ValueError(f"{kind} must name columns in a list or a dictionary, not {given!r}.")
        for name in given:
            j = _position(name, names, kind)
            if j in found:
                raise ValueError(
                    f"Column {names[j]!r} is declared {found[j].kind} and also {kind}. Choose one."
                )
            found[j] = Declaration(kind, given[name] if isinstance(given, Mapping) else None)
    return found


def _position(name: Any, names: list[Any], argument: str) -> int:
    if name in names:
        return names.index(name)
    if (
        not isinstance(name, int | np.integer)
        and (found := find_among([name], names)[0]) is not None
    ):
        return found
    if isinstance(name, int | np.integer) and -len(names) <= name < len(names):
        return int(name) % len(names)
    raise ValueError(f"{argument} names {name!r}, which is not among the columns {names[:20]}.")


def type_columns(table: RawTable, declared: Mapping[str, Any]) -> tuple[Column, ...]:
    """Each column as the arguments declare it, or else as its type and values suggest."""
    declarations = resolve_declarations(declared, table.names)
    columns = []
    for j, name in enumerate(table.names):
        if table.matrix is not None and j not in declarations:
            columns.append(Column(name))
        else:
            own = declarations.get(j, Declaration())
            columns.append(_type_column(table.column(j), own, table.argument))
    return tuple(replace(column, named=table.named) for column in columns)


def _type_column(raw: RawColumn, declared: Declaration, argument: str) -> Column:
    if declared.kind == "censored":
        return Column(raw.name, "censored", censoring=_check_censoring(raw.name, declared.detail))
    census = raw.census()
    if census.dates:
        raise ValueError(
            Message(
                "{column} holds dates or durations. Turn it into a number, such as a count of "
                "days, or leave it out.",
                column=ColumnOf(raw.name, argument),
            )
        )
    if declared.kind not in (None, *LEVELLED_KINDS):
        return Column(raw.name, str(declared.kind))
    if declared.kind is None and census.categories is None and census.mostly_numbers:
        return Column(raw.name)
    levels = _levels_seen(raw, declared)
    if not levels:
        return Column(raw.name)
    if declared.kind == "nominal":
        return Column(raw.name, "nominal", tuple(levels))
    if (order := _order_of(levels, census, declared)) is not None:
        return _ordered_column(raw.name, order)
    answers = [level for level in levels if not is_no_answer(level)]
    if len(answers) > 2 and (order := _own_order(answers, declared)) is not None:
        no_answers = tuple(level for level in levels if level not in answers)
        return replace(_ordered_column(raw.name, order), no_answers=no_answers)
    if declared.kind == "ordinal":
        raise ValueError(
            Message(
                "The order of the values of column {name!r} is not known. Give it, as in {order}.",
                name=raw.name,
                order=LevelOrder(raw.name, levels[:6]),
            )
        )
    return Column(raw.name, "nominal", tuple(levels))


def _levels_seen(raw: RawColumn, declared: Declaration) -> list[Any]:
    """The column's different values, as they first appear."""
    levels = _distinct_keys(raw.categories(declared.detail).dropna().unique())
    if len(levels) > _limits.MAX_LEVELS:
        raise ValueError(
            f"Column {raw.name!r} has {len(levels):,} different values, and the limit for "
            f"categories is {_limits.MAX_LEVELS}. If it is an identifier or free text, leave it "
            "out."
        )
    return levels


def _distinct_keys(values: Any) -> list[Any]:
    values = list(values)
    if len(values) <= 2 * _limits.MAX_LEVELS:
        values = [values[at] for at in first_alike(values)]
    return list(dict.fromkeys(map(level_key, values)))


def _order_of(levels: list[Any], census: Census, declared: Declaration) -> list[Any] | None:
    """The levels in the order that was declared, or that they have of themselves, or None."""
    if declared.detail is not None:
        return _distinct_keys(declared.detail)
    own = _own_order(levels, declared)
    if census.categories is not None and (census.ordered or (declared.kind and own is None)):
        return _distinct_keys(census.categories)
    return sorted(levels, key=str) if own is None and len(levels) <= 2 else own


def _own_order(levels: list[Any], declared: Declaration) -> list[Any] | None:
    """The order of brackets, or of answers on a common scale."""
    # Categories that are plain numbers are codes, unless the user says that they are in order.
    if len(levels) > 2 and not declared.kind and all(map(is_plain_number, levels)):
        return None
    return bracket_order(levels) or (answer_order(levels) if len(levels) > 2 else None)


def _ordered_column(name: Any, levels: list[Any]) -> Column:
    """A bracket stands for its middle, if that tells it from the next. Others are just counted."""
    values = [bracket.middle for bracket in map(read_bracket, levels) if bracket]
    if len(values) < len(levels) or any(one == other for one, other in pairwise(values)):
        values = list(map(float, range(len(levels))))
    return Column(name, "binary" if len(levels) <= 2 else "ordinal", tuple(levels), tuple(values))


def _check_censoring(name: Any, limits: Any) -> tuple[float, float]:
    try:
        low, high = limits
        low = float(-math.inf if low is None else low)
        high = float(math.inf if high is None else high)
    except (TypeError, ValueError):
        low = high = 0.0
    if not low < high:
        raise ValueError(
            f"censored must give column {name!r} a lower and a higher limit, with None for an open "
            f"side, as in censored={{{name!r}: (0, None)}}. It gives {limits!r}."
        )
    return low, high
