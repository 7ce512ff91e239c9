"""Make a column of yes or no for each option, where cells list several ticked boxes."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from hfdp.files import inferences
from hfdp.files.cells import TEXT, cell_text
from hfdp.files.parsing import CellParser
from hfdp.files.table import Boxes, squeeze, tidy, unguarded
from hfdp.files.text_column import MOST_CATEGORIES, TextColumn

_SEPARATORS = ";|,"
_FEW_LISTS = 7
"""So few lists of numbered boxes, as three boxes give, do well as categories."""

_RARE = 0.01
"""An option that a smaller share of the rows have, or only one, was typed in and not offered."""

_OFFERED = 0.8
"""At least this share of the ticks are of options that were offered."""

_MOST_GLANCED = 2000


def with_flags(parser: CellParser, names: Sequence[str], but: Collection[str] = ()) -> list[str]:
    """The names with flags, which are added to the table, in place of each column of ticks."""
    found = []
    for name in names:
        boxes = None if name in but else find_boxes(parser, name)
        if boxes is None or any(map(parser.table.has, boxes.names)):
            found.append(name)
        else:
            add_flags(parser, boxes)
            found += boxes.names
    return found


def find_boxes(parser: CellParser, name: str) -> Boxes | None:
    """The options of a column, if it lists ticks."""
    if parser.table.cells[name].dtype.kind != "O" or name in parser.table.categorical:
        return None
    column = parser.column(name)
    glance = " ".join(column.values[:_MOST_GLANCED])
    marks = "".join(mark for mark in _SEPARATORS if mark in glance)
    if not marks or column.census.mostly_numbers:
        return None
    if column.ticks is not None:
        is_few = np.count_nonzero(~column.absent) <= _FEW_LISTS
        return None if is_few else _boxes(column, marks)
    return next(filter(None, (_boxes(column, mark) for mark in marks)), None)


def _boxes(column: TextColumn, separators: str) -> Boxes | None:
    counts = np.bincount(column.codes) * ~column.absent
    commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    lists = [_items(column.values[at], separators) for at in commonest]
    rows_with = defaultdict[str, set[int]](set)
    for at, items in zip(commonest, lists, strict=True):
        for item in items:
            rows_with[squeeze(item)].add(at)
    ticks = {key: int(counts[list(rows)].sum()) for key, rows in rows_with.items()}
    offered = {key for key, count in ticks.items() if count >= max(_RARE * counts.sum(), 2)}
    if sum(map(ticks.__getitem__, offered)) < _OFFERED * sum(ticks.values()):
        return None
    parted = _rejoined([[i for i in own if squeeze(i) in offered] for own in lists], rows_with)
    lists = [[separators[0].join(parts).strip() for parts in own] for own in parted]
    # In "Smith, John" or "Yes, often", what comes later never comes first.
    firsts = {squeeze(own[0]) for own in lists if own}
    later = {squeeze(option) for own in lists for option in own[1:]}
    if len(later & firsts) < max(len(later) / 2, 1):
        return None
    spellings = {squeeze(option): option for own in reversed(lists) for option in own}
    n_lists = Counter(key for own in lists for key in set(map(squeeze, own)))
    # A ranking has every option in every cell.
    options = [own for key, own in spellings.items() if n_lists[key] < len(lists)]
    if not 1 < len(options) <= MOST_CATEGORIES:
        return None
    by_number = sorted(options, key=lambda own: (len(own) if own.isdecimal() else 0, own))
    return Boxes(column.name, separators, tuple(by_number))


def _rejoined(lists: list[list[str]], rows_with: dict[str, set[int]]) -> list[list[list[str]]]:
    """Items that only ever come together, in one order, are parts of an option with a comma."""
    pairs = Counter(pair for own in lists for pair in pairwise(map(squeeze, own)))
    together = {
        (one, other)
        for (one, other), count in pairs.items()
        if count == len(rows_with[one]) == len(rows_with[other])
    }
    joined: list[list[list[str]]] = [[] for _ in lists]
    for options, items in zip(joined, lists, strict=True):
        for item in items:
            if options and (squeeze(options[-1][-1]), squeeze(item)) in together:
                options[-1].append(item)
            else:
                options.append([item])
    return joined


def _items(text: str, separators: str) -> list[str]:
    return list(filter(str.strip, re.split(f"[{re.escape(separators)}]", unguarded(text))))


def _enclosed(text: str, separators: str) -> str:
    """The form in which an option is looked for in a list."""
    return "\0" + "\0".join(map(squeeze, _items(text, separators))) + "\0"


def add_flags(parser: CellParser, boxes: Boxes) -> None:
    """Add the options' flags to the parser's table. An empty cell has no box ticked."""
    table = parser.table
    column = parser.column(table.find(boxes.column))
    lists = [_enclosed(value, boxes.separators) for value in column.values]
    flags, rest = {}, lists
    for name, option in zip(boxes.names, boxes.options, strict=True):
        wanted = _enclosed(option, boxes.separators)
        answers = np.array(["yes" if wanted in own else "no" for own in lists], dtype=object)
        flags[name] = pd.Series(answers[column.codes], table.cells.index, dtype=TEXT)
        rest = [own.replace(wanted, "\0") for own in rest]
        table.flags[name] = boxes, option
    table.cells = pd.concat([table.cells, pd.DataFrame(flags)], axis=1)
    has_others = np.array([bool(own.strip("\0")) for own in rest]) & ~column.absent
    n_empty, n_others = (int(own[column.codes].sum()) for own in (column.absent, has_others))
    table.notes[:] = [
        note
        for note in table.notes
        if not (isinstance(note, inferences.TickedBoxes) and note.column == column.name)
    ]
    is_certain = column.ticks is None or column.ticks.certain
    table.note(inferences.FlagsMade(column.name, len(flags), n_empty, n_others, is_certain))


def spellings_of_option(boxes: Boxes, option: str, cells: pd.Series) -> list[str]:
    """The ways in which these cells write an option, without their spaces."""
    mark, wanted = boxes.separators[0], _enclosed(option, boxes.separators)
    n_parts, found = len(_items(option, boxes.separators)), [option]
    for cell in cells.drop_duplicates():
        items = _items(cell_text(cell), boxes.separators)
        runs = (mark.join(items[at : at + n_parts]) for at in range(len(items)))
        found += [run for run in runs if _enclosed(tidy(run), boxes.separators) == wanted]
    return list(dict.fromkeys(own.replace(" ", "") for own in found))
