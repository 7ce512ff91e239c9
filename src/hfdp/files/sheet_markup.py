"""Find in a workbook's XML what its reader does not report.

That is error cells, zeros that only a number format shows, the merged cells of OpenDocument, and
stray cells so far away that the reader would set aside gigabytes for the space between.
"""

import io
import re
import zipfile
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import PurePosixPath
from xml.etree import ElementTree

import numpy as np

from hfdp import _limits

Cell = tuple[int, int]
"""A row and a column, from 0."""

_CELL = re.compile(rb"<((?:\w+:)?c)\s([^>]*+)(?<!/)>((?:[^<]++|<(?!/\1>))*+)</\1>")
_ADDRESS = re.compile(rb'\br="([A-Z]{1,3})(\d{1,9})"')
_STYLE = re.compile(rb'\bs="(\d+)"')
_VALUE = re.compile(rb"<(?:\w+:)?(?:v>([^<]+)|is>)")
_FORMULA = re.compile(rb"<(?:\w+:)?f\b")
_ZERO_FORMAT = re.compile(r"(?:\[\$[^\]]*\])?(0[-0]*0)(?:;@)?")

_FAR_ROWS = 1000
_FAR_COLUMNS = 100
_MOST_STRAYS = 20
_ROOMY = 10_000_000


@dataclass
class Markup:
    """What there is to add to one sheet's values.

    `texts` replace the values of their cells. `merged` has the corners of each merged range.
    `strays` were taken out of the sheet. `unsaved` is the number of formulas without a result.
    `overreach` is the far corner of a sheet that is too large to read.
    """

    texts: dict[Cell, str] = field(default_factory=dict)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    strays: list[Cell] = field(default_factory=list)
    unsaved: int = 0
    overreach: Cell | None = None


def address(cell: Cell) -> str:
    """A cell's name in a spreadsheet, such as B7."""
    letters, number = "", cell[1] + 1
    while number:
        number, last = divmod(number - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{cell[0] + 1}"


def inspect(data: bytes) -> tuple[bytes, dict[str, Markup]]:
    """The packed workbook without its far stray cells, and the markup of each sheet by name."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.namelist()
        if "content.xml" in members:
            return data, dict(_inspect_opendocument(archive.read("content.xml")))
        if "xl/workbook.xml" not in members:
            return data, {}
        patterns = _zero_formats(archive) if "xl/styles.xml" in members else {}
        markups, cleaned = {}, {}
        for name, member in _sheet_members(archive):
            xml = archive.read(member)
            markups[name] = markup = _inspect_sheet(xml, patterns)
            if markup.strays:
                cleaned[member] = _without_cells(xml, markup.strays)
        if not cleaned:
            return data, markups
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
            for member in members:
                copy.writestr(member, cleaned.get(member) or archive.read(member))
    return buffer.getvalue(), markups


def _sheet_members(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Each sheet's name, and the member of the archive that holds it."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    members = {member.casefold(): member for member in archive.namelist()}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = targets.get(_attributes(sheet).get("id"), "")
        path = str(PurePosixPath("/xl", target)).lstrip("/").casefold()
        if path in members:
            yield sheet.get("name", ""), members[path]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """An element's attributes, without their namespaces."""
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _zero_formats(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """The styles that show leading zeros, by number, with patterns such as 00000-0000."""
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    patterns = {}
    for number_format in styles.iterfind("{*}numFmts/{*}numFmt"):
        code = re.sub(r'[\\"]', "", number_format.get("formatCode", ""))
        if found := _ZERO_FORMAT.fullmatch(code):
            patterns[number_format.get("numFmtId")] = found[1]
    used = enumerate(style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % number: patterns[own] for number, own in used if own in patterns}


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _inspect_sheet(xml: bytes, patterns: dict[bytes, str]) -> Markup:
    markup = Markup()
    rows, columns = array("q"), array("q")
    for found in _CELL.finditer(xml):
        _, attributes, content = found.groups()
        place, value = _ADDRESS.search(attributes), _VALUE.search(content)
        if not value:
            markup.unsaved += b't="str"' not in attributes and bool(_FORMULA.search(content))
        if not (place and value):
            continue
        cell = int(place[2]) - 1, _column_number(place[1])
        rows.append(cell[0])
        columns.append(cell[1])
        if b't="e"' in attributes and value[1]:
            markup.texts[cell] = value[1].decode()
        elif patterns and (style := _STYLE.search(attributes)) and style[1] in patterns:
            is_number = b't="' not in attributes or b't="n"' in attributes
            if is_number and value[1] and re.fullmatch(rb"\d+(\.0*)?", value[1]):
                markup.texts[cell] = _pad(value[1].decode().partition(".")[0], patterns[style[1]])
    if rows:
        _check_extent(np.column_stack([rows, columns]), markup)
    return markup


def _pad(digits: str, pattern: str) -> str:
    """A whole number as a pattern of zeros and dashes shows it."""
    parts = []
    for zeros in reversed(pattern.split("-")[1:]):
        parts.append(digits[-len(zeros) :].zfill(len(zeros)))
        digits = digits[: -len(zeros)]
    return "-".join([digits.zfill(len(pattern.split("-")[0])), *reversed(parts)])


def _check_extent(cells: np.ndarray, markup: Markup) -> None:
    """Find the few lone cells that lie far from the rest, and whether the rest are too spread."""
    far = _beyond_gap(cells[:, 0], _FAR_ROWS) | _beyond_gap(cells[:, 1], _FAR_COLUMNS)
    n_far = int(far.sum())
    are_few = n_far <= min(_MOST_STRAYS, len(cells) / 10)
    if are_few and n_far <= 2 * len(np.unique(cells[far, 0])):
        markup.strays = [(row, column) for row, column in cells[far].tolist()]
        cells = cells[~far]
    last_row, last_column = cells.max(axis=0).tolist()
    most = min(_limits.MAX_SHEET_CELLS, max(_ROOMY, 100 * len(cells)))
    if (last_row + 1) * (last_column + 1) > most:
        markup.overreach = last_row, last_column


def _beyond_gap(positions: np.ndarray, gap: int) -> np.ndarray:
    """Which positions come after the first long gap that follows the bulk of them."""
    used = np.unique(positions)
    ends = used[:-1][(np.diff(used) > gap) & (used[:-1] >= np.median(positions))]
    return positions > (ends[0] if len(ends) else used[-1])


def _without_cells(xml: bytes, cells: list[Cell]) -> bytes:
    marks = [f'r="{address(cell)}"'.encode() for cell in cells]
    return _CELL.sub(lambda found: b"" if any(m in found[2] for m in marks) else found[0], xml)


def _inspect_opendocument(xml: bytes) -> Iterator[tuple[str, Markup]]:
    markup, row, column = Markup(), 0, 0
    in_row: dict[int, str] = {}
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag, own = element.tag.rpartition("}")[2], _attributes(element)
        if tag in ("table-cell", "covered-table-cell"):
            n_columns = int(own.get("number-columns-repeated", 1))
            shown = "".join("".join(line.itertext()) for line in element.iterfind("{*}p"))
            if own.get("value-type") == "error" or re.fullmatch(r"0\d+", shown):
                last = min(column + n_columns, _limits.MAX_COLUMNS)
                in_row |= dict.fromkeys(range(column, last), shown)
            down = int(own.get("number-rows-spanned", 1)) - 1
            across = int(own.get("number-columns-spanned", 1)) - 1
            if down or across:
                markup.merged.append(((row, column), (row + down, column + across)))
            column += n_columns
        elif tag == "table-row":
            n_rows = int(own.get("number-rows-repeated", 1))
            for j, text in in_row.items():
                markup.texts |= {(i, j): text for i in range(row, min(row + n_rows, 2**20))}
            row, column, in_row = row + n_rows, 0, {}
            element.clear()
        elif tag == "table":
            yield own.get("name", ""), markup
            markup, row = Markup(), 0
