"""Read a codebook: the columns' names beside their readable labels, in any format that we read."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hfdp._messages import Note, listing
from hfdp.files.cells import column_text
from hfdp.files.reading import read_table
from hfdp.files.table import ReadOptions, Table, squeeze, tidy, unguarded

_HEADS_LABELS = re.compile(r"(variable|column|field)?_?(label|description|question|title|text)s?")
_LARGEST_JSON = 10_000_000


@dataclass(frozen=True)
class LabelsRead(Note):
    n_labels: int
    strangers: tuple[str, ...]
    template = "--column-labels has labels for {n_labels} of the columns.{others}"

    def details(self) -> dict[str, Any]:
        others = f" The table has no {listing(self.strangers, 4)}."
        return {"others": others if self.strangers else ""}


def read_column_labels(path: Path, table: Table) -> dict[str, str]:
    """The labels of the table's columns, by its own names for them. It gets a note of that."""
    try:
        grid = _read_grid(path)
    except ValueError as error:
        # Its advice would be of flags that are for the table.
        cause = str(error).partition(". ")[0].rstrip(".")
        raise ValueError(f"--column-labels cannot be read. {cause}. {_FORM}") from None
    name_of = {squeeze(name): str(name) for name in table.cells.columns}
    is_name = np.vectorize(lambda text: squeeze(text) in name_of, otypes=[bool])(grid)
    if is_name.sum(axis=1).max() > max(is_name.sum(axis=0).max(), 1) and len(grid) > 1:
        grid, is_name = grid.T, is_name.T
    if not is_name.any() or grid.shape[1] < 2:
        raise ValueError(f"--column-labels has no label for any of the table's columns. {_FORM}")
    of_names = int(is_name.sum(axis=0).argmax())
    is_known = is_name[:, of_names]
    of_labels, labels = _column_of_labels(grid, of_names, is_known), dict[str, str]()
    for name, label in grid[is_known][:, [of_names, of_labels]]:
        if label and labels.setdefault(name_of[squeeze(name)], label) != label:
            raise ValueError(f"--column-labels has two labels for {name!r}. Keep one of them.")
    first = int(is_known.argmax())
    strangers = grid[first:, of_names][~is_known[first:]]
    table.note(LabelsRead(len(labels), tuple(filter(None, strangers))))
    return labels


_FORM = "Give a table with a column's name and its label in each row, such as a CSV file in UTF-8."


def _read_grid(path: Path) -> np.ndarray:
    """Every cell as tidy text. A statistical file, or a JSON object, has the pairs as they are."""
    pairs: Any = None
    if path.is_file() and path.stat().st_size < _LARGEST_JSON:
        with suppress(ValueError, RecursionError):
            pairs = json.loads(path.read_bytes())
    if isinstance(pairs, dict) and pairs:
        rows = [[name, label if isinstance(label, str) else ""] for name, label in pairs.items()]
    else:
        try:
            book, has_headings = read_table(path, ReadOptions(header_row=0), []), False
        except ValueError:
            # Titles above the pairs are left out only by the search for a header.
            book, has_headings = read_table(path, ReadOptions(), []), True
        headings = list(book.cells.columns)
        has_headings |= book.unit == "record" or any(
            map(_HEADS_LABELS.fullmatch, map(squeeze, headings))
        )
        cells = np.column_stack([column_text(column) for _, column in book.cells.items()])
        rows = [headings] * has_headings + cells.tolist()
        rows = list(map(list, book.labels.items())) or rows
    return np.array([[tidy(unguarded(text)) for text in row] for row in rows], dtype=object)


def _column_of_labels(grid: np.ndarray, of_names: int, is_known: np.ndarray) -> int:
    """That with such a heading, or else that with the longest texts."""
    others = [j for j in range(grid.shape[1]) if j != of_names]
    headings = grid[: int(is_known.argmax())]
    for j in others:
        if any(_HEADS_LABELS.fullmatch(squeeze(text)) for text in headings[:, j]):
            return j
    return max(others, key=lambda j: sum(map(len, set(grid[is_known, j]))))
