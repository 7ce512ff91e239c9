"""From the flags to what is shown beside the features: outcomes, amounts and readable labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.cli import table_input
from hfdp.data.columns import Column
from hfdp.explain.any_columns import Described, read_described
from hfdp.explain.explanation import Shown
from hfdp.explain.profile import Wording
from hfdp.files.column_labels import read_column_labels
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table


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
        amounts: dict[str, list[str]],
        labels: dict[str, str],
    ) -> Self:
        described = read_columns(parser, [name for name in names if name not in amounts])
        for note in described.notes:
            parser.table.note(note)
        sums = [sum_of(parser, columns)[:, None] for columns in amounts.values()]
        columns = (*described.columns, *map(Column, amounts))
        both = Described(columns, np.hstack([described.values, *sums]))
        return cls(names, amounts, labels, both if columns else None)

    def shown(self, labels: Ints | None = None) -> Shown:
        """`labels` are those of the parser's rows, if those are not the fit's own."""
        return Shown(self.described, Wording(self.labels, list(self.amounts)), labels)


def read_columns(parser: CellParser, names: Sequence[str]) -> Described:
    for name in names:
        # This names a cell that is no number among numbers.
        if parser.census(name).mostly_numbers and parser.census(name).n_words:
            parser.numbers(name)
    return read_described(table_input.raw_table(parser, names))


def sum_of(parser: CellParser, names: Sequence[str]) -> Floats:
    """A gap counts as 0, unless a row has nothing else."""
    values = np.array([parser.numbers(name) for name in names])
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))


def amounts_of(table: Table, items: Sequence[str]) -> dict[str, list[str]]:
    """From --amount: each amount's name, and the columns that it is the sum of."""
    amounts = {}
    for item in items:
        name, _, listed = ("", "", item) if table.has(item) else item.rpartition("=")
        columns = table.find_all([listed])
        name = name.strip() or " + ".join(columns)
        if not columns or (table.has(name) and columns != [table.find(name)]):
            raise ValueError(
                "--amount takes a column, or a new name and the columns to add up, as in "
                f"spend=wine,meat, not {item!r}."
            )
        amounts[name] = columns
    return amounts


def labels_of(table: Table, path: Path | None, earlier: Mapping[str, str]) -> dict[str, str]:
    """The file's own labels give way to those of an `earlier` model, and both to --column-labels.

    A flag of a ticked option takes after the column that lists the ticks.
    """
    labels = table.labels | {table.find(n): text for n, text in earlier.items() if table.has(n)}
    labels |= {} if path is None else read_column_labels(path, table)
    for flag, boxes in table.flags.items():
        if (question := labels.get(table.find(boxes.column))) and flag not in labels:
            labels[flag] = question + flag.removeprefix(boxes.column)
    return {name: " ".join(text.split()) for name, text in labels.items() if text.strip()}
