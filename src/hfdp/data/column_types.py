"""The one place that gives a column its type, for files, frames and Dask alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import Any

import numpy as np

from hfdp import _limits
from hfdp._messages import ColumnOf, LevelOrder, Message, Note
from hfdp._values import find_among, first_alike
from hfdp.data.answer_scales import MOST_POINTS, answer_order, is_no_answer, numbered_order
from hfdp.data.brackets import bracket_order, is_plain_number, read_brackets
from hfdp.data.columns import Column, level_key
from hfdp.data.raw import Census, RawColumn, RawTable

LEVELLED_KINDS = ("ordinal", "nominal")
"""The kinds that can be declared and have levels. Columns declared as any other hold numbers."""

_STEPS = (1, 2, 3)
"""How far apart the numbers on a scale are, of which nobody may have chosen some."""


@dataclass(frozen=True)
class EndsGuessed(Note):
    column: Any
    levels: tuple[Any, ...]
    template = (
        "Column {column!r} does not show which of its worded ends has the lowest number. It was "
        "taken to be {low!r}. If the scale runs the other way, give {order}."
    )

    def details(self) -> dict[str, Any]:
        words = reversed([level for level in self.levels if not is_plain_number(level)])
        turned = [level if is_plain_number(level) else next(words) for level in self.levels]
        return {"low": self.levels[0], "order": LevelOrder(self.column, turned)}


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
            j = column_position(name, names, kind)
            if j in found:
                raise ValueError(
                    f"Column {names[j]!r} is declared {found[j].kind} and also {kind}. Choose one."
                )
            found[j] = Declaration(kind, given[name] if isinstance(given, Mapping) else None)
    return found


def column_position(name: Any, names: list[Any], argument: str) -> int:
    """Where the column is that an `argument` gives by name or by position."""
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


def about_ends(columns: tuple[Column, ...], declared: Mapping[str, Any]) -> tuple[Note, ...]:
    """A warning for each scale of numbers between words whose order we had to choose."""
    declarations = resolve_declarations(declared, [column.name for column in columns])
    return tuple(
        EndsGuessed(column.name, column.levels)
        for j, column in enumerate(columns)
        if column.kind == "ordinal"
        and declarations.get(j, Declaration()).detail is None
        and is_plain_number(column.levels[1])
        and not any(character.isdecimal() for character in f"{column.levels[0]}{column.levels[-1]}")
    )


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
        return _numbers_with_words(raw) if census.n_words else Column(raw.name)
    levels = _levels_seen(raw, declared)
    if not levels:
        return Column(raw.name)
    if declared.kind == "nominal":
        return Column(raw.name, "nominal", tuple(levels))
    if (order := _order_of(levels, census, declared)) is not None:
        is_given = declared.detail is not None
        return _ordered_column(raw.name, order, () if is_given else _no_answers_in(order))
    if (scale := _scale_of_answers(raw.name, levels, declared)) is not None:
        return scale
    if declared.kind == "ordinal":
        raise ValueError(
            Message(
                "The order of the values of column {name!r} is not known. Give it, as in {order}.",
                name=raw.name,
                order=LevelOrder(raw.name, levels[:6]),
            )
        )
    return Column(raw.name, "nominal", tuple(levels))


def _numbers_with_words(raw: RawColumn) -> Column:
    """A scale, if the words are its ends or say that there is no answer.

    Otherwise the column is numeric, and reading it will name the first word as a mistake.
    """
    values = raw.categories(None).dropna().unique()
    levels = _distinct_keys(values) if len(values) <= _limits.MAX_LEVELS else []
    scale = _scale_of_answers(raw.name, levels, Declaration("ordinal"))
    if scale is None:
        return Column(raw.name)
    # Amounts are no scale: new rows would have others, which would be no levels.
    places = [at for at, level in enumerate(scale.levels) if is_plain_number(level)]
    steps = np.diff(np.take(scale.values, places))
    is_counted = np.isin(steps, _STEPS).all()
    is_short_or_open = len(places) <= MOST_POINTS or len(places) < len(scale.levels)
    return scale if is_counted and is_short_or_open else Column(raw.name)


def _scale_of_answers(name: Any, levels: list[Any], declared: Declaration) -> Column | None:
    """The levels in their own order, if they have one without those that are no answer."""
    answers = [level for level in levels if not is_no_answer(level)]
    if len(answers) <= 2 or (order := _own_order(answers, declared)) is None:
        return None
    return _ordered_column(name, order, tuple(own for own in levels if own not in answers))


def _no_answers_in(order: list[Any]) -> tuple[Any, ...]:
    """A file's order goes by codes, and "Don't know" has one of the last.

    With as many answers on either side, it is the middle of the scale.
    """
    answers = np.array([not is_no_answer(level) for level in order])
    is_middle = 2 * answers.cumsum() == answers.sum()
    return tuple(compress(order, ~answers & ~is_middle)) if answers.sum() > 1 else ()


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
    if len(levels) <= 2:
        return bracket_order(levels)
    return answer_order(levels) or bracket_order(levels) or numbered_order(levels)


def _ordered_column(name: Any, order: list[Any], no_answers: tuple[Any, ...]) -> Column:
    """A bracket stands for its middle, if that tells it from the next. Others are just counted."""
    levels = tuple(level for level in order if level not in no_answers)
    values = [bracket.middle for bracket in read_brackets(levels) or ()]
    if not values or any(one == other for one, other in pairwise(values)):
        values = list(map(float, range(len(levels))))
    kind = "binary" if len(levels) <= 2 else "ordinal"
    return Column(name, kind, levels, tuple(values), no_answers=no_answers)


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
