"""Split delimited text into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from hfdp import _limits
from hfdp._messages import Note
from hfdp.files import inferences

Row = tuple[int, list[str]]
"""The number of the line that a row starts on, and its cells."""

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}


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
    best = max(_DELIMITERS, key=lambda delimiter: _evenness(head, delimiter))
    if not _evenness(head, best):
        return ","
    if best != ",":
        notes.append(inferences.DelimiterFound(_DELIMITERS[best]))
    return best


def _evenness(text: str, delimiter: str) -> int:
    """How many of the first rows have the commonest number of cells, if that is two or more."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        widths = Counter(len(cells) for cells in islice(reader, 100) if cells)
    except csv.Error:
        return 0
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return count if width > 1 else 0


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Every row, blank ones too."""
    csv.field_size_limit(max(csv.field_size_limit(), _limits.MAX_CELL_LENGTH))
    # The extra line comes back as a row of its own, unless a quotation mark is still open.
    lines = io.StringIO(f"{text}\n\0", newline="")
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\0"):
                if cells == ["\0"]:
                    return
                raise ValueError(f"A quotation mark on line {line} is never closed. Remove it.")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"A cell that starts on line {line} is longer than the limit of "
            f"{_limits.MAX_CELL_LENGTH:,} characters. Look for a quotation mark that is not closed."
        ) from None
