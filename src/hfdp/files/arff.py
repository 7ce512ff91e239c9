"""Read ARFF, the format of Weka and OpenML, into a table."""

import io
import re
from collections.abc import Iterator
from itertools import chain

from hfdp._messages import Note
from hfdp.files.delimited import Row
from hfdp.files.grid import lay_out
from hfdp.files.table import Table

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_CELL = re.compile(rf" *({_QUOTED}|[^,\t]*) *(?:,\s*|\t+)")


def read_arff(text: str, notes: list[Note]) -> Table:
    """Attributes that list their values are categories, even if the values are numbers."""
    lines = _lines(text)
    names, nominal = [], []
    for _, line in lines:
        if line.casefold().startswith("@data"):
            break
        if found := _ATTRIBUTE.match(line):
            names.append(_unquote(found[1]))
            nominal.append(found[2].startswith("{"))
    header: Row = (1, names)
    table = lay_out(chain([header], _rows(lines)), 1, [], "line", notes)
    table.categorical = [name for name, own in zip(table.cells, nominal, strict=False) if own]
    table.declared_missing = dict.fromkeys(table.cells, frozenset("?"))
    return table


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    for number, line in enumerate(map(str.strip, io.StringIO(text, newline=None)), start=1):
        if line and not line.startswith("%"):
            yield number, line


def _rows(lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
    for number, line in lines:
        if line.startswith("{"):
            raise ValueError("The file is sparse ARFF, which cannot be read. Save it as CSV.")
        yield number, [_unquote(cell.strip()) for cell in _CELL.findall(f"{line},")]


def _unquote(cell: str) -> str:
    return re.sub(r"""\\(['"\\%])""", r"\1", cell[1:-1]) if re.fullmatch(_QUOTED, cell) else cell
