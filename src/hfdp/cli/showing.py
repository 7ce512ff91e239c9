"""From the flags to what is shown beside the features: outcomes, amounts and readable labels."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from hfdp._messages import Note
from hfdp._types import Floats, Ints
from hfdp.cli import table_input
from hfdp.cli.remarks import AmountHasNegatives
from hfdp.cli.requests import FitRequest, ReviseRequest
from hfdp.data.columns import Column
from hfdp.data.encoding import encode
from hfdp.explain.any_columns import Described, read_described
from hfdp.explain.explanation import Shown
from hfdp.explain.profile import Wording
from hfdp.files.column_labels import read_column_labels
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table
from hfdp.results.storage import SavedModel


@dataclass(frozen=True)
class Showing:
    """The `names` of the columns to describe the segments by, and the `amounts` that are sums of
    columns. `described` has both. `labels` are those of any of the table's columns."""

    names: list[str]
    amounts: dict[str, list[str]]
    labels: dict[str, str]
    described: Described | None

    @classmethod
    def read(
        cls,
        parser: CellParser,
        names: list[str],
        request: FitRequest | ReviseRequest,
        earlier: SavedModel | None,
    ) -> Self:
        """With these `names`. What the flags do not give is as an `earlier` model had it."""
        table = parser.table
        amounts = _amounts(table, request.amount or [])
        if earlier is not None and not amounts:
            kept = (pair for pair in earlier.amounts.items() if all(map(table.has, pair[1])))
            amounts = {name: list(map(table.find, columns)) for name, columns in kept}
        labels = _labels(table, request.column_labels, earlier.column_labels if earlier else {})
        plain = [name for name in names if name not in amounts]
        described = read_columns(parser, plain, earlier.scales if earlier else ())
        sums = {name: _sum_of(parser, columns) for name, columns in amounts.items()}
        negative = [AmountHasNegatives(name) for name, values in sums.items() if (values < 0).any()]
        for note in (*described.notes, *negative):
            table.note(note)
        columns = (*described.columns, *map(Column, amounts))
        both = Described(columns, np.column_stack([described.values, *sums.values()]))
        return cls(names, amounts, labels, both if columns else None)

    def shown(self, labels: Ints | None = None) -> Shown:
        """`labels` are those of the parser's rows, if those are not the fit's own."""
        return Shown(self.described, Wording(self.labels, list(self.amounts)), labels)


def described_before(table: Table, earlier: SavedModel | None) -> list[str]:
    """Those of an earlier model's described columns that this table has."""
    return [table.find(name) for name in (earlier.described if earlier else ()) if table.has(name)]


def read_columns(
    parser: CellParser, names: Sequence[str], scales: Sequence[Column] = ()
) -> Described:
    """A column that has only the answers of one of these `scales` of its name gets that order."""
    for name in names:
        # This names a cell that is no number among numbers.
        if parser.census(name).mostly_numbers and parser.census(name).n_words:
            parser.numbers(name)
    found = read_described(table_input.raw_table(parser, names))
    columns, values, known = list(found.columns), found.values, {one.name: one for one in scales}
    for j, column in enumerate(found.columns):
        if (scale := known.get(column.name)) is not None:
            strangers: list[Note] = []
            with suppress(ValueError):
                encoded = encode(table_input.raw_table(parser, [column.name]), (scale,), strangers)
                if not strangers:
                    columns[j], values[:, j] = scale, encoded[:, 0]
    return replace(found, columns=tuple(columns), values=values)


def _sum_of(parser: CellParser, names: Sequence[str]) -> Floats:
    """A gap counts as 0, unless a row has nothing else."""
    values = np.array([parser.numbers(name) for name in names])
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))


def _amounts(table: Table, items: Sequence[str]) -> dict[str, list[str]]:
    """From --amount: each amount's name, and the columns that it is the sum of."""
    amounts = {}
    for item in items:
        name, _, listed = ("", "", item) if table.has(item) else item.rpartition("=")
        columns = table.find_all([listed])
        name = name.strip() or " + ".join(columns)
        if not columns:
            raise ValueError(
                f"--amount takes columns to add up, as in spend=wine,meat, not {item!r}."
            )
        if table.has(name) and columns != [table.find(name)]:
            raise ValueError(f"The table has a column {name!r} already. Give --amount a new name.")
        amounts[name] = columns
    return amounts


def _labels(table: Table, path: Path | None, earlier: Mapping[str, str]) -> dict[str, str]:
    """The file's own labels give way to those of an `earlier` model, and both to --column-labels.

    A flag of a ticked option takes after the column that lists the ticks.
    """
    labels = table.labels | {table.find(n): text for n, text in earlier.items() if table.has(n)}
    labels |= {} if path is None else read_column_labels(path, table)
    for flag, boxes in table.flags.items():
        if (question := labels.get(table.find(boxes.column))) and flag not in labels:
            labels[flag] = question + flag.removeprefix(boxes.column)
    return {name: " ".join(text.split()) for name, text in labels.items() if text.strip()}
