"""Split delimited text into rows of cells."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from hfdp import _limits
from hfdp._messages import Note
from hfdp.files import inferences
from hfdp.files.numbers import read_number
from hfdp.files.table import MISSING, fold

Row = tuple[int, list[str]]
"""The number of the line that a row starts on, and its cells."""

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_LINES_COMPARED = 20


def choose_delimiter(text: str, given: str | None, notes: list[Note]) -> str:
    """The delimiter that was given, or declared in the first line, or that splits most evenly."""
    if given is not None:
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(given) != 1 or given in '"\r\n':
            raise ValueError(f"--delimiter must be one character, 'tab' or 'space', not {given!r}.")
        return given
    if declared := re.match(r'"?sep=([^"\r\n])', text):
        return declared[1]
    head = text[:200_000]
    # Of delimiters that split equally well, the comma comes last: it may be a decimal mark.
    evenness = {delimiter: _evenness(head, delimiter) for delimiter in _DELIMITERS}
    best = max(evenness, key=evenness.__getitem__)
    if not evenness[best]:
        return ","
    if best != ",":
        notes.append(inferences.DelimiterFound(_DELIMITERS[best]))
    return best


def _evenness(text: str, delimiter: str) -> int:
    """How many of the first rows have the commonest number of cells, if that is two or more."""
    widths: Counter[int] = Counter()
    with suppress(ValueError):
        for _, cells in islice(split_rows(text, delimiter, []), 100):
            if cells:
                widths[len(cells)] += 1
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return count if width > 1 else 0


def split_rows(text: str, delimiter: str, notes: list[Note]) -> Iterator[Row]:
    """Every row, blank ones too. A quotation mark that would swallow rows is read as text."""
    csv.field_size_limit(max(csv.field_size_limit(), _limits.MAX_CELL_LENGTH))
    splitter = _Splitter(text, delimiter)
    yield from splitter.rows()
    if splitter.strays:
        notes.append(inferences.StrayQuotes(len(splitter.strays), splitter.strays[0]))


def padded_cells(text: str, delimiter: str) -> frozenset[str]:
    """The different cells that begin with a space, in the first few megabytes."""
    mark = re.escape(delimiter)
    return frozenset(re.findall(rf"{mark}( [^{mark}\r\n]*)", text[:5_000_000]))


class _Splitter:
    """Reads rows by the rules of CSV, and looks again at those whose quotation marks are in doubt.

    `width` is the number of cells in the last row, and `recent` are the last rows of one line, as
    parts of the text. `strays` are the lines on which a quotation mark was read as text.
    """

    def __init__(self, text: str, delimiter: str) -> None:
        self.text = text
        self.delimiter = delimiter
        # The extra line ends up in a cell if a quotation mark is still open.
        self.stream = io.StringIO(f"{text}\n\0", newline="")
        self.width = 0
        self.recent: deque[slice] = deque(maxlen=_LINES_COMPARED)
        self.strays: list[int] = []
        mark = re.escape(delimiter)
        self.cell = re.compile(rf'(?: *"((?:[^"]|"")*+)" *?|([^{mark}]*)){mark}')

    def rows(self) -> Iterator[Row]:
        reader = csv.reader(
            self.stream, delimiter=self.delimiter, skipinitialspace=True, strict=True
        )
        line = 1
        while (start := self.stream.tell()) < len(self.text):
            lines_before = reader.line_num
            try:
                cells = next(reader)
                plain = reader.line_num == lines_before + 1 and len(cells) >= self.width
            except csv.Error:
                plain = False
            n_lines = 1
            if not plain:
                cells, n_lines = self._look_again(start, line)
            yield line, cells
            line += n_lines
            if len(cells) > 1:
                self.width = len(cells)
            if n_lines == 1:
                self.recent.append(slice(start, self.stream.tell()))

    def _look_again(self, start: int, line: int) -> tuple[list[str], int]:
        """The cells of the row at `start`, and how many lines it takes."""
        self.stream.seek(start)
        first = self.stream.readline()
        alone = [cell.lstrip(" ") for cell in self._split_line(first)]
        fits = len(alone) == self.width
        self.stream.seek(start)
        reader = csv.reader(self.stream, delimiter=self.delimiter, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            if not fits or len(first) > _limits.MAX_CELL_LENGTH:
                raise ValueError(
                    f"A cell that starts on line {line} is longer than the limit of "
                    f"{_limits.MAX_CELL_LENGTH:,} characters. Look for a quotation mark that is "
                    "not closed."
                ) from None
            cells = ["\0"]
        is_open = bool(cells) and cells[-1].endswith("\0")
        if is_open and not fits:
            raise ValueError(f"A quotation mark on line {line} is never closed. Remove it.")
        if not fits:
            return cells, reader.line_num
        if not is_open and len(cells) == self.width and reader.line_num == 1:
            return alone, 1
        is_stray = (
            is_open
            or (len(cells) != self.width and _like_any(alone, self._earlier_rows()))
            or self._swallows_rows(start, self.stream.tell())
        )
        if not is_stray:
            return cells, reader.line_num
        self.strays.append(line)
        self.stream.seek(start + len(first))
        return alone, 1

    def _split_line(self, line: str) -> list[str]:
        """One line's cells. A quotation mark is text unless a pair of them encloses a cell."""
        found = self.cell.findall(line.rstrip("\r\n") + self.delimiter)
        cells = [bare or quoted.replace('""', '"') for quoted, bare in found]
        unquoted = line.rstrip("\r\n").split(self.delimiter)
        return unquoted if len(cells) < len(unquoted) == self.width else cells

    def _earlier_rows(self) -> list[list[str]]:
        return [self._split_line(self.text[span]) for span in self.recent]

    def _swallows_rows(self, start: int, end: int) -> bool:
        """Whether the lines that quotation marks join look like rows, and not like one cell."""
        lines = [line for line in re.split("[\r\n]", self.text[start:end]) if line.strip()]
        first, *later = map(self._split_line, lines[:_LINES_COMPARED])
        whole = [cells for cells in later if len(cells) == self.width]
        if len(whole) <= len(later) / 2:
            return False
        if self.delimiter == "\t" and len(whole) == len(later):
            return True
        earlier = self._earlier_rows()
        n_alike = sum(_like_any(cells, [first, *earlier]) for cells in whole)
        # The last line of a true cell looks like a row, since it has the rest of one.
        return n_alike > 2 or (n_alike > 0 and _like_any(first, earlier + whole))


def _like_any(cells: list[str], rows: list[list[str]]) -> bool:
    return any(len(row) == len(cells) and _alike(cells, row) for row in rows)


def _alike(one: list[str], other: list[str]) -> bool:
    """Whether two rows have numbers in the same columns or, if they have none, share a value."""
    has_numbers = share_numbers = share_value = False
    for cell, beside in zip(one, other, strict=True):
        values = [fold(text).strip('"') for text in (cell, beside)]
        are_numbers = [read_number(value) is not None for value in values]
        has_numbers |= any(are_numbers)
        if not MISSING.isdisjoint(values):
            continue
        # Prose has a space after a comma, and most files have none after their delimiter.
        if cell.startswith(" ") != beside.startswith(" "):
            return False
        # A cell such as 12" may be a number or not.
        if are_numbers[0] != are_numbers[1] and '"' not in cell + beside:
            return False
        share_numbers |= all(are_numbers)
        share_value |= values[0] == values[1]
    return share_numbers if has_numbers else share_value
