"""The features and the protected columns as the user's table has them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from hfdp._types import Floats
from hfdp._values import find_among, meaning
from hfdp.data.boxes import Boxes
from hfdp.data.protected import is_gap
from hfdp.data.regrouping import POOLED, Bands, Regrouping
from hfdp.data.schema import TableSchema
from hfdp.explain.sql.dialects import Dialect
from hfdp.results.formatting import exact_text


class Box(NamedTuple):
    """The `spellings` of one option, without spaces, in lists that have these `separators`."""

    separators: str
    spellings: Sequence[str]


@dataclass(frozen=True)
class SourceColumn:
    """`spellings` are, for each level, the values that stand for it in the table.

    Among numbers, the `missing_codes` and the `missing_words` mean no value. If it is `cast`, its
    values are compared as text, whatever their type. With a `box`, the column has lists of ticks,
    and the two levels are that the box is not among them, and that it is.
    """

    name: Any
    spellings: Sequence[Sequence[Any]] = ()
    missing_codes: Sequence[float] = ()
    missing_words: Sequence[str] = ()
    cast: bool = False
    box: Box | None = None

    @classmethod
    def of_flag(cls, name: Any, boxes: Boxes, flag: str, cells: Iterable[Any]) -> Self:
        """For one `flag` of the boxes that some `cells` of the column `name` list."""
        option = boxes.options[boxes.names.index(flag)]
        box = Box(boxes.separators, boxes.spellings(option, cells))
        return cls(name, [["no"], ["yes"]], box=box)

    def amount(self, dialect: Dialect) -> str:
        """Its number, or NULL."""
        column = dialect.number(dialect.name(self.name), self.missing_words)
        for code in self.missing_codes:
            column = f"NULLIF({column}, {exact_text(code)})"
        return column

    def level(self, dialect: Dialect) -> str:
        """What is compared with the spellings."""
        column, values = dialect.name(self.name), list(chain(*self.spellings))
        are_numbers = all(isinstance(v, Real) and not isinstance(v, bool) for v in values)
        return dialect.number(column, self.missing_words) if values and are_numbers else column

    def has(self, dialect: Dialect, levels: Iterable[int]) -> str:
        """Whether its value is one of these levels."""
        if self.box is not None:
            ticked = dialect.lists(dialect.name(self.name), *self.box)
            tests = {(): "1 = 0", (0,): f"NOT {ticked}", (1,): ticked, (0, 1): "1 = 1"}
            return tests[tuple(sorted(levels))]
        values = [value for at in sorted(levels) for value in self.spellings[at]]
        if not values:
            return "1 = 0"
        return dialect.among(self.level(dialect), values, cast=self.cast)

    def lacks(self, dialect: Dialect, levels: Iterable[int], *, gaps: bool = True) -> str:
        """Whether it has any other value or, with `gaps`, none."""
        if self.box is not None:
            return self.has(dialect, {0, 1} - set(levels))
        column = self.level(dialect)
        values = [value for at in sorted(levels) for value in self.spellings[at]]
        if not values:
            return "1 = 1" if gaps else f"{column} IS NOT NULL"
        test = dialect.among(column, values, cast=self.cast, negated=True)
        return f"({test} OR {column} IS NULL)" if gaps else test


def spellings_of(levels: Sequence[Any], cells: pd.Series, encoded: Floats) -> list[list[Any]]:
    """For each level, the different `cells` that were `encoded` as it, or else the level itself."""
    found = [cells[encoded == at].drop_duplicates().tolist() for at in range(len(levels))]
    example = next((values[0] for values in found if values), None)
    return [
        values or [_typed_like(example, level)] for values, level in zip(found, levels, strict=True)
    ]


def _typed_like(example: Any, level: Any) -> Any:
    """A strict database compares a column only with values of its own type."""
    sense = meaning(level)
    if isinstance(example, bool | np.bool_):
        return bool(sense)
    if isinstance(example, str):
        return level if isinstance(level, str | bool) else exact_text(level)
    return sense if isinstance(example, Real) and isinstance(sense, Real) else level


@dataclass(frozen=True)
class ProtectedSource:
    """A protected `column`, whose levels are the `values` that are counted and then all that are
    not. It may go through `steps` before it gives a group."""

    column: SourceColumn
    values: list[Any]
    steps: Regrouping = ()

    @classmethod
    def of(cls, schema: TableSchema, j: int, name: Any, cells: pd.Series, read: pd.Series) -> Self:
        """From some `cells` of protected column j, and the values that they were `read` as."""
        steps = [step for step in schema.regrouping if step.column == schema.group_columns[j]]
        is_crossed = len(schema.group_columns) > 1
        parts = dict.fromkeys(group[j] if is_crossed else group for group in schema.group_names)
        values = [part for part in parts if part is not None and not (steps and part == POOLED)]
        exempt = [
            value for value in schema.exempt if not isinstance(value, tuple) and not is_gap(value)
        ]
        codes, distinct = pd.factorize(read)
        places = np.array([*find_among(distinct.tolist(), values + exempt), len(values)], float)
        encoded = places[codes].clip(max=len(values))
        uncounted = cells[(encoded == len(values)) & cells.notna()].drop_duplicates().tolist()
        spellings = spellings_of(values, cells, encoded)
        if spellings:
            uncounted += [_typed_like(spellings[0][0], value) for value in exempt]
            is_text = isinstance(spellings[0][0], str)
            uncounted = [value for value in uncounted if isinstance(value, str) == is_text]
        # An exempt number lies in no band.
        numbers = [sense for sense in map(meaning, exempt) if isinstance(sense, int | float)]
        column = SourceColumn(name, [*spellings, list(dict.fromkeys(uncounted))], numbers)
        return cls(column, values, tuple(steps))

    def has(self, dialect: Dialect, value: Any) -> str:
        """Whether it gives this part of a group's name. None stands for any that is not counted."""
        column, counted = self.column, range(len(self.values))
        if self.steps and isinstance(bands := self.steps[0], Bands):
            names = set(bands.names) - set(self.values) if value == POOLED else {value}
            tests = (_in_band(column.amount(dialect), bands, name) for name in sorted(names))
            return f"({' OR '.join(tests)})"
        if value is None:
            return f"({column.has(dialect, [len(counted)])} OR {column.level(dialect)} IS NULL)"
        if self.steps and value == POOLED:
            return column.lacks(dialect, range(len(counted) + 1), gaps=False)
        return column.has(dialect, [self.values.index(value)])


def _in_band(amount: str, bands: Bands, name: str | None) -> str:
    if name is None:
        return f"{amount} IS NULL"
    at, tests = bands.names.index(name), []
    if at > 0:
        tests.append(f"{amount} >= {exact_text(bands.cuts[at - 1])}")
    if at < len(bands.cuts):
        tests.append(f"{amount} < {exact_text(bands.cuts[at])}")
    return " AND ".join(tests)


class Sources(NamedTuple):
    """The `features`, and the `protected` columns or else the groups' `probabilities`."""

    features: Sequence[SourceColumn]
    protected: Sequence[ProtectedSource] = ()
    probabilities: Sequence[SourceColumn] = ()
