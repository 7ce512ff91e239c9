"""Read a sheet of an Excel or OpenDocument workbook into a table, as it looks on the screen."""

import io
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hfdp._messages import Note, listing
from hfdp.files import formats, inferences
from hfdp.files.cells import lossless_text
from hfdp.files.grid import lay_out
from hfdp.files.numbers import read_number
from hfdp.files.sheet_markup import Cell, Markup, address, inspect
from hfdp.files.table import ReadOptions, Table, squeeze, tidy


def read_workbook(data: bytes, options: ReadOptions, wanted: list[str]) -> Table:
    """The table on the sheet that was asked for, or on the only one that has one."""
    from python_calamine import CalamineWorkbook

    notes: list[Note] = []
    with _damage_reported():
        data, found = inspect(data) if data.startswith(formats.ZIP) else (data, {})
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    markups = defaultdict(Markup, found)
    name, sheet = _choose_sheet(book, markups, options.sheet, notes)
    markup = markups[name]
    with _damage_reported():
        values = sheet.to_python(skip_empty_area=False)
        merged = _merged_ranges(sheet, markup)
    for (i, j), text in markup.texts.items():
        if i < len(values) and j < len(values[i]):
            values[i][j] = text
    if markup.strays:
        notes.append(inferences.StrayCells(tuple(map(address, markup.strays))))
    if markup.unsaved:
        notes.append(inferences.FormulasWithoutResult(markup.unsaved))
    merged = [(first, last) for first, last in merged if _is_filled(values, first)]
    _clear_banners(values, merged, notes)
    _fill_down(values, merged, notes)
    across = {(i + 1, j): last[1] for (i, j), last in merged if last[1] > j}
    rows = ((number, list(map(lossless_text, row))) for number, row in enumerate(values, start=1))
    return lay_out(rows, options.header_row, wanted, "row", notes, across)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # The reader's own failures are not all `Exception`s.
        raise ValueError(
            f"The workbook is damaged or has a password ({error}). Save it again, or as CSV."
        ) from None


def _choose_sheet(
    book: Any, markups: dict[str, Markup], asked: str | None, notes: list[Note]
) -> tuple[str, Any]:
    """A hidden sheet is read only if it is asked for."""
    from python_calamine import SheetVisibleEnum

    names = book.sheet_names
    chosen = [name for name in names if not asked or squeeze(name) == squeeze(asked)]
    shown = [own.name for own in book.sheets_metadata if own.visible == SheetVisibleEnum.Visible]
    chosen = chosen if asked else shown or chosen
    for name in chosen:
        if corner := markups[name].overreach:
            raise ValueError(
                f"The sheet {name!r} reaches to cell {address(corner)}, past the limit for a sheet "
                "with so many empty cells. Delete the stray cells, or save it as CSV."
            )
    with _damage_reported():
        sheets = {name: _load_sheet(book, name) for name in chosen}
    if not asked:
        chosen = [name for name in chosen if sheets[name].height > 1]
    tables = [name for name in chosen if sheets[name].width > 1] or chosen
    if not (tables or asked):
        hidden = [name for name in names if name not in shown]
        way = f"Name a hidden one, {listing(hidden)}, with --sheet" if hidden else "Check the file"
        raise ValueError(f"The workbook has no sheet with rows below a header. {way}.")
    if len(tables) != 1:
        problem = f"no sheet {asked!r}" if asked else f"{len(chosen)} sheets with data"
        raise ValueError(f"The workbook has {problem}. Choose from {listing(names)} with --sheet.")
    if len(names) > 1 and not asked:
        notes.append(inferences.SheetChosen(tables[0]))
    return tables[0], sheets[tables[0]]


def _load_sheet(book: Any, name: str) -> Any:
    """With its merged cells, unless it is OpenDocument, of which the reader does not give them."""
    from python_calamine import MergedCellsNotSupported

    try:
        return book.get_sheet_by_name(name, load_merged_cells=True)
    except MergedCellsNotSupported:
        return book.get_sheet_by_name(name, load_merged_cells=False)


def _merged_ranges(sheet: Any, markup: Markup) -> list[tuple[Cell, Cell]]:
    from python_calamine import MergedCellsNotSupported

    try:
        return list(sheet.merged_cell_ranges)
    except MergedCellsNotSupported:
        return markup.merged


def _is_filled(values: list[list[Any]], cell: Cell) -> bool:
    i, j = cell
    return i < len(values) and j < len(values[i]) and values[i][j] != ""


def _count_filled(row: list[Any]) -> int:
    return len(row) - row.count("")


def _clear_banners(
    values: list[list[Any]], merged: list[tuple[Cell, Cell]], notes: list[Note]
) -> None:
    """Empty the rows that are one heading, merged across the whole table."""
    widest = max(map(_count_filled, values[:300]), default=0)
    for (i, j), (_, last) in sorted(merged):
        spans_table = last - j + 1 >= widest > 1 and _count_filled(values[i]) == 1
        if spans_table and read_number(tidy(str(values[i][j]))) is None:
            values[i][j] = ""
            notes.append(inferences.RowSkipped("heading", "row", i + 1))


def _fill_down(values: list[list[Any]], merged: list[tuple[Cell, Cell]], notes: list[Note]) -> None:
    """Give a merged cell's value to each row that it covers, unless that row has nothing else."""
    filled = []
    for (first, j), (last, _) in sorted(merged):
        rows = [row for row in values[first + 1 : last + 1] if _count_filled(row)]
        for row in rows:
            row[j] = values[first][j]
        if rows:
            filled.append((first, j))
    if filled:
        notes.append(inferences.MergedCellsFilled(address(filled[0])))
