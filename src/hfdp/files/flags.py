"""Make a column of yes or no for each option, where cells list several ticked boxes."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from hfdp._values import spelling_key
from hfdp.data.boxes import Boxes
from hfdp.files import inferences
from hfdp.files.cells import TEXT
from hfdp.files.parsing import CellParser
from hfdp.files.table import squeeze, unguarded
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
    found: list[str] = []
    for name in names:
        found += [name] if name in but else flags_of(parser, name) or [name]
    return list(dict.fromkeys(found))


def flags_of(parser: CellParser, name: str) -> list[str]:
    """The names of a column's flags, if it lists ticks. They are added if they are not there."""
    table = parser.table
    if made := [flag for flag, boxes in table.flags.items() if table.find(boxes.column) == name]:
        return made
    boxes = find_boxes(parser, name)
    if boxes is None or any(map(table.has, boxes.names)):
        return []
    add_flags(parser, boxes)
    return boxes.names


def add_named_flags(parser: CellParser, asked: Sequence[str]) -> None:
    """Add those of each column of which the user has named one, as in "modes: Bus"."""
    for name in parser.table.own_cells:
        if any(squeeze(f"{name}:") in squeeze(item) for item in asked):
            flags_of(parser, name)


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
            rows_with[spelling_key(item)].add(at)
    ticks = {key: int(counts[list(rows)].sum()) for key, rows in rows_with.items()}
    offered = {key for key, count in ticks.items() if count >= max(_RARE * counts.sum(), 2)}
    if sum(map(ticks.__getitem__, offered)) < _OFFERED * sum(ticks.values()):
        return None
    lists = [[item for item in items if spelling_key(item) in offered] for items in lists]
    parted = _rejoined(lists, rows_with)
    lists = [[separators[0].join(parts).strip() for parts in own] for own in parted]
    # In "Smith, John" or "Yes, often", what comes later never comes first.
    firsts = {spelling_key(own[0]) for own in lists if own}
    later = {spelling_key(option) for own in lists for option in own[1:]}
    if len(later & firsts) <= len(later) / 2:
        return None
    spellings = {spelling_key(option): option for own in reversed(lists) for option in own}
    n_lists = Counter(key for own in lists for key in set(map(spelling_key, own)))
    # A ranking has every option in every cell.
    options = [own for key, own in spellings.items() if n_lists[key] < len(lists)]
    if not 1 < len(options) <= min(MOST_CATEGORIES, len(lists) - 1):
        return None
    by_number = sorted(options, key=lambda own: (len(own) if own.isdecimal() else 0, own))
    return Boxes(column.name, separators, tuple(by_number))


def _rejoined(lists: list[list[str]], rows_with: dict[str, set[int]]) -> list[list[list[str]]]:
    """Items that only ever come together, in one order, are parts of an option with a comma."""
    pairs = Counter(pair for own in lists for pair in pairwise(map(spelling_key, own)))
    together = {
        (one, other)
        for (one, other), count in pairs.items()
        if count == len(rows_with[one]) == len(rows_with[other])
    }
    joined: list[list[list[str]]] = [[] for _ in lists]
    for options, items in zip(joined, lists, strict=True):
        for item in items:
            if options and (spelling_key(options[-1][-1]), spelling_key(item)) in together:
                options[-1].append(item)
            else:
                options.append([item])
    return joined


def _items(text: str, separators: str) -> list[str]:
    """A separator inside brackets is part of an option."""
    outside = rf"[{re.escape(separators)}](?![^(]*\))"
    return list(filter(str.strip, re.split(outside, unguarded(text))))


def add_flags(parser: CellParser, boxes: Boxes) -> None:
    """Add the options' flags to the parser's table."""
    table = parser.table
    column = parser.column(table.find(boxes.column))
    texts = np.where(column.absent, "", np.array(list(map(unguarded, column.values)), dtype=object))
    cells = pd.Series(texts[column.codes], table.cells.index)
    table.cells = pd.concat([table.cells, boxes.flags(cells).astype(TEXT)], axis=1)
    table.flags |= dict.fromkeys(boxes.names, boxes)
    table.notes[:] = [
        note
        for note in table.notes
        if not (isinstance(note, inferences.TickedBoxes) and note.column == column.name)
    ]
    counts = len(boxes.options), int((cells == "").sum()), boxes.count_others(cells)
    is_certain = column.ticks is None or column.ticks.certain
    table.note(inferences.FlagsMade(column.name, *counts, is_certain))
