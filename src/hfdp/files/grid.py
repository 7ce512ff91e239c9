"""Find the table in a grid of cells: below titles and headers, above totals, between blanks."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import chain, islice, pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from hfdp import _limits
from hfdp._messages import Note
from hfdp.files import inferences
from hfdp.files.delimited import Row
from hfdp.files.numbers import read_number
from hfdp.files.surveys import survey_header
from hfdp.files.table import ERROR_CELLS, MISSING, Table, fold, headings_of, squeeze, tidy

_HEAD = 300
_TAIL = 5
_FAR = 10
_NO_VALUE = MISSING | ERROR_CELLS
_TOTAL = re.compile(r"((grand )?totals?|sum|average|mean|summe|gesamt)( ?\(.*\))?:?")
_REMARK = re.compile(r"#.*|`+|(source|notes?|generated|exported|printed)\b.*|\(?\d+ rows.*")


def lay_out(
    grid: Iterator[Row],
    header_row: int | None,
    wanted: list[str],
    unit: str,
    notes: list[Note],
    merged: Mapping[tuple[int, int], int] | None = None,
) -> Table:
    """The table in `grid`. Names that the user has `wanted` help to find its header.

    `merged` has the last column of each cell that spans several, by its row's number and its first.
    """
    rows = (row for row in grid if "".join(row[1]).strip())
    if header_row:
        rows = (row for row in rows if row[0] >= header_row)
    head = list(islice(rows, _HEAD))
    if not head:
        raise ValueError(
            "The file holds no table. Check the file, and --header-row if you gave it."
        )
    if max(len(cells) for _, cells in head) > _limits.MAX_COLUMNS:
        raise ValueError(
            f"The table has more than the limit of {_limits.MAX_COLUMNS:,} columns. It should "
            "have a row for each person; keep only the columns that you need."
        )
    keys = {squeeze(part) for name in wanted for part in (name, *name.split(","))} - {""}
    first, count = _find_header(head, keys) if header_row is None else (0, int(header_row > 0))
    survey = None
    for start in range(min(first, 10) + 1) if header_row != 0 else ():
        if survey := survey_header([cells for _, cells in head[start:]]):
            first, count = start, survey.count
            break
    if first:
        notes.append(inferences.TitleSkipped(unit, head[first][0]))
    headers, body = head[first : first + count], head[first + count :]
    width = _usual_width(body or headers)
    if survey:
        notes.append(inferences.SeveralHeaders(count, unit, headers[0][0]))
        names, aliases = survey.names + [""] * (width - len(survey.names)), survey.aliases
    else:
        names, aliases = _name_columns(headers, width, keys, unit, notes)
    implied = _names_from_merges(names, headers, merged or {})
    columns, places = _collect(chain(body, rows), names, headers, unit, notes)
    # Spreadsheets often save empty, unnamed columns beside the table.
    kept = [
        (name or implied.get(j, f"column_{j + 1}"), column)
        for j, (name, column) in enumerate(zip(names, columns, strict=True))
        if name or (column.str.strip() != "").any()
    ]
    cells = pd.DataFrame(
        dict(zip(unique([name for name, _ in kept]), (c for _, c in kept), strict=True))
    )
    labels = survey.labels if survey else {}
    headings = headings_of(cell for _, row in headers for cell in row)
    return Table(
        cells, places, unit, aliases=aliases, notes=notes, labels=labels, headings=headings
    )


def _names_from_merges(
    names: list[str], headers: list[Row], merged: Mapping[tuple[int, int], int]
) -> dict[int, str]:
    """Numbered names for the later columns under one merged heading."""
    places = {place for place, _ in headers}
    return {
        j: f"{names[first]}_{j - first + 1}"
        for (place, first), last in merged.items()
        if place in places
        for j in range(first + 1, min(last + 1, len(names)))
    }


def unique(names: list[str]) -> list[str]:
    """Tell repeated names apart by trailing spaces, so that asking for one is still ambiguous."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        distinct.append(name + " " * seen[name])
        seen[name] += 1
    return distinct


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in map(fold, cells) if cell]


def _has_few_values(cells: list[str]) -> bool:
    """Whether a column repeats its values so often that a new one would be a surprise."""
    n_once = sum(count == 1 for count in Counter(cells).values())
    return len(cells) >= 10 and n_once <= 0.05 * len(cells)


def _find_header(head: list[Row], keys: set[str]) -> tuple[int, int]:
    """How many title rows there are, and how many header rows follow them."""
    body = [list(map(tidy, cells)) for _, cells in head[min(len(head) // 2, 20) :]]
    columns = [[row[j] for row in body if j < len(row)] for j in range(_usual_width(head))]
    known = [[cell for cell in column if cell.casefold() not in _NO_VALUE] for column in columns]
    numeric = [sum(read_number(c) is not None for c in cells) > len(cells) / 2 for cells in known]
    closed = [not n and _has_few_values(cells) for n, cells in zip(numeric, known, strict=True)]
    usual = np.median([len(_filled(row)) for row in body])
    seen = Counter((j, fold(cell)) for _, cells in head for j, cell in enumerate(cells))

    def is_data(cells: list[str]) -> bool:
        """Whether it has a number in a column of numbers, or a value that its column repeats."""
        return len(cells) >= len(columns) and any(
            read_number(tidy(cell)) is not None if numbers else seen[j, fold(cell)] > 2
            for j, (cell, numbers) in enumerate(zip(cells, numeric, strict=False))
            if fold(cell) not in _NO_VALUE
        )

    def is_second_header(cells: list[str], above: list[str]) -> bool:
        """Whether it has more words that are strange to their columns than one odd row would."""
        filled = [j for j, cell in enumerate(cells[: len(columns)]) if fold(cell) not in _NO_VALUE]
        n_above_numbers = sum(numeric[j] for j in filled)
        strange = [j for j in filled if closed[j] and seen[j, fold(cells[j])] == 1]
        n_questions = sum(cells[j].rstrip().endswith("?") for j in strange)
        repeats = any(cells[j] == above[j] for j in filled if j < len(above))
        return (
            n_above_numbers > 1
            or n_above_numbers == len(filled) == 1
            or n_above_numbers + len(strange) + n_questions > 2
            or repeats
        )

    def is_title(cells: list[str]) -> bool:
        filled = len(_filled(cells))
        short = len(cells) < len(columns) - 1 or cells[0].startswith("#")
        return filled < usual and (filled == 1 or short) and not is_data(cells)

    top = [cells for _, cells in head[:30]]
    asked = [len(keys & set(map(squeeze, cells))) for cells in top]
    named = asked.index(max(asked)) if max(asked) else len(top)
    first = next((i for i, cells in enumerate(top) if i == named or not is_title(cells)), 0)
    stop = named + 1 if named < len(top) else first
    if any(map(is_data, top[first : stop - 1])) and stop - first > 10:
        stop = first
    while stop < min(len(top), first + 3) and not is_data(top[stop]):
        if stop > first and not is_second_header(top[stop], top[stop - 1]):
            break
        stop += 1
    # Below two levels of names, pandas gives the names of the index a row of their own.
    is_index_row = stop - first == 3 and named == stop - 1 and len(_filled(top[named])) < usual
    if not is_index_row:
        first = max(first, min(named, stop - 2)) if stop else 0
    return first, stop - first


def _name_columns(
    headers: list[Row], width: int, keys: set[str], unit: str, notes: list[Note]
) -> tuple[list[str], dict[str, str]]:
    """Each column's name, or "" if it has none, and the names that other header rows give."""
    if not headers:
        notes.append(inferences.NoHeader(width))
        return [""] * width, {}
    rows = [[tidy(cell) for cell in cells] for _, cells in headers]
    if len(rows[-1]) == width - 1 and rows[-1][-1]:
        # R leaves out the heading of its row names. A trailing delimiter is told apart later.
        return [*rows[-1], "\0"], {}
    width = max(width, len(rows[-1]))
    rows = [(row + [""] * width)[:width] for row in rows]
    main = max(range(len(rows)), key=lambda i: (len(keys & set(map(squeeze, rows[i]))), i))
    names = [
        next(filter(None, (rows[main][j], *reversed(cells))), "")
        for j, cells in enumerate(zip(*rows, strict=True))
    ]
    if len(rows) > 1:
        notes.append(inferences.SeveralHeaders(len(rows), unit, headers[main][0]))
        spanning, repeated = "", {name for name, n in Counter(names).items() if n > 1}
        for j, above in enumerate(rows[0] if main else []):
            spanning = above or spanning
            names[j] = f"{spanning} {names[j]}".strip() if names[j] in repeated else names[j]
    aliases = {squeeze(cell): name for row in rows for cell, name in zip(row, names, strict=True)}
    counts = Counter(squeeze(cell) for row in rows for cell in row)
    return names, {key: name for key, name in aliases.items() if key and counts[key] == 1}


def _collect(
    rows: Iterator[Row], names: list[str], headers: list[Row], unit: str, notes: list[Note]
) -> tuple[list[pd.Series], np.ndarray]:
    """The columns as text, and each row's place. Rows are packed in batches to save memory."""
    width, repeats = len(names), [cells for _, cells in headers]
    needed = max((j + 1 for j, name in enumerate(names) if name), default=width)
    batches: list[list[pa.Array]] = []
    places: list[int] = []
    for batch in _batches(rows, unit, notes):
        kept = []
        for place, cells in batch:
            if cells in repeats:
                notes.append(inferences.RowSkipped("repeated header", unit, place))
                continue
            if len(cells) != width:
                if len(cells) < needed or "".join(cells[width:]).strip():
                    raise ValueError(
                        f"{unit.capitalize()} {place} has {len(cells)} cells where the table has "
                        f"{width}. Fix that {unit}, or set --delimiter or --header-row."
                    )
                cells = (cells + [""] * width)[:width]
            kept.append(cells)
            places.append(place)
        if kept:
            batches.append(
                [pa.array(column, pa.large_string()) for column in zip(*kept, strict=True)]
            )
    if not places:
        raise ValueError("The table has no rows below its header. Check the file or --header-row.")
    columns = [
        pd.Series(pa.chunked_array(parts), dtype="string[pyarrow]")
        for parts in zip(*batches, strict=True)
    ]
    if names[-1] == "\0":
        names.pop()
        if (columns[-1].str.strip() == "").all():
            names.append("")
        elif columns[0].is_unique:
            notes.append(inferences.RowNamesAssumed())
            names.insert(0, "")
        else:
            raise ValueError(
                f"The header has {width - 1} names but the rows have {width} cells. Add the name "
                "that is missing, or set --delimiter or --header-row."
            )
    return columns, np.array(places)


def _batches(rows: Iterator[Row], unit: str, notes: list[Note]) -> Iterator[list[Row]]:
    """The rows in batches, without a total, a remark or a stray cell below the table."""
    batch = list(islice(rows, 20_000))
    while more := list(islice(rows, 20_000)):
        yield batch[:-_TAIL]
        batch = batch[-_TAIL:] + more
    for _ in range(min(_TAIL, len(batch) - 1)):
        place, cells = batch[-1]
        filled = _filled(cells)
        is_far = place > batch[-2][0] + _FAR
        if is_far and len(filled) == 1 and len(_filled(batch[0][1])) > 1:
            notes.append(inferences.RowSkipped("stray cell", unit, place))
            batch.pop()
            continue
        lone = len(filled) == 1 and len(batch[0][1]) > 1 and read_number(filled[0]) is None
        apart = any(b[0] > a[0] + 1 for a, b in pairwise(batch[-_TAIL:]))
        label = filled[0] if filled else ""
        total = _TOTAL.fullmatch(label)
        remark = lone and ((apart and " " in label) or _REMARK.fullmatch(label))
        if not (total or remark) or any(label in _filled(row) for _, row in batch[:-1][-_HEAD:]):
            break
        notes.append(inferences.RowSkipped("total" if total else "remark", unit, place))
        batch.pop()
    yield batch
