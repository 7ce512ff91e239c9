"""Lay text and tables out on the sheets of a workbook. Text stays text, and numbers numbers."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

_LONGEST_TEXT, _HIGHEST_ROW = 32_767, 409
_LINE_HEIGHT, _MARGIN = 15, 3

SHARE, WHOLE = "0.0%", "#,##0"


class Number(NamedTuple):
    """A `value`, with its number `format` and any colour behind it."""

    value: float
    format: str = "General"
    colour: str | None = None


class Strong(NamedTuple):
    text: str
    colour: str | None = None


Entry = str | Number | Strong


def format_among(values: Iterable[float]) -> str:
    """A number format with about three digits of the largest of these values."""
    known = [float(value) for value in values if math.isfinite(value)]
    largest = max(map(abs, known), default=0.0)
    if largest < 1e15 and all(value.is_integer() for value in known):
        return WHOLE
    if not 1e-4 <= largest < 1e15:
        return "General"
    decimals = max(2 - math.floor(math.log10(largest)), 0)
    return WHOLE + f".{'0' * decimals}" * bool(decimals)


class Sheet:
    """Rows are added from the top. The columns have these `widths`, in characters."""

    def __init__(self, book: Any, name: str, widths: Sequence[float]) -> None:
        self.book, self.sheet, self.widths = book, book.add_worksheet(name), widths
        self.formats: dict[str, Any] = {}
        self.row = 0
        for column, width in enumerate(widths):
            self.sheet.set_column(column, column, width)
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.set_paper(9)
        self.sheet.fit_to_pages(1, 0)

    def heading(self, text: str) -> None:
        self.row += self.row > 0
        self.sheet.write_string(self.row, 0, text, self.style(bold=True, font_size=14))
        self.sheet.set_row(self.row, 22)
        self.row += 1

    def paragraph(self, text: str, lead: Strong | None = None) -> None:
        """Text across the columns, after any `lead` in the first."""
        first, last = int(lead is not None), len(self.widths) - 1
        last = min(last, first + 11)
        style = self.style(text_wrap=True, valign="vcenter", bg_color=lead and lead.colour)
        if lead is not None:
            self.write(0, lead)
        if last > first:
            self.sheet.merge_range(self.row, first, self.row, last, "", style)
        self.sheet.write_string(self.row, first, text[:_LONGEST_TEXT], style)
        self.end_row([_n_lines(text, sum(self.widths[first : last + 1]))])

    def space(self) -> None:
        self.row += 1

    def table(
        self, headings: Sequence[str], rows: Iterable[Sequence[Entry]], *, frozen: int = 0
    ) -> None:
        """The headings and the first `frozen` columns stay in view, if that is more than none."""
        rows = list(rows)
        for column, text in enumerate(headings):
            has_numbers = any(isinstance(row[column], Number) for row in rows[:50])
            side, indent = ("right", 1) if has_numbers else ("left", int(column > 0))
            style = self.style(bold=True, text_wrap=True, bottom=2, align=side, indent=indent)
            self.sheet.write_string(self.row, column, text[:_LONGEST_TEXT], style)
        if frozen:
            self.sheet.freeze_panes(self.row + 1, frozen)
            self.sheet.repeat_rows(self.row)
        self.end_row(map(_n_lines, headings, self.widths))
        for row in rows:
            for column, entry in enumerate(row):
                self.write(column, entry, bottom=1, bottom_color="#e6e6e6")
            texts = (entry.text if isinstance(entry, Strong) else entry for entry in row)
            pairs = zip(texts, self.widths, strict=False)
            self.end_row(_n_lines(text, width) for text, width in pairs if isinstance(text, str))

    def write(self, column: int, entry: Entry, **more: Any) -> None:
        at = self.row, column
        if isinstance(entry, Number):
            more |= {"align": "right", "indent": 1}
            style = self.style(
                num_format=entry.format, bg_color=entry.colour, valign="vcenter", **more
            )
            if math.isfinite(entry.value):
                self.sheet.write_number(*at, entry.value, style)
            else:
                self.sheet.write_blank(*at, None, style)
            return
        text, colour = entry if isinstance(entry, Strong) else (entry, None)
        more |= {"bold": isinstance(entry, Strong), "bg_color": colour, "indent": int(column > 0)}
        style = self.style(text_wrap=True, valign="vcenter", num_format="@", **more)
        self.sheet.write_string(*at, text[:_LONGEST_TEXT], style)

    def end_row(self, n_lines: Iterable[int]) -> None:
        """No spreadsheet fits the height of merged cells by itself."""
        height = _LINE_HEIGHT * max(n_lines, default=1) + _MARGIN
        self.sheet.set_row(self.row, min(height, _HIGHEST_ROW))
        self.row += 1

    def style(self, **properties: Any) -> Any:
        properties = {name: value for name, value in properties.items() if value}
        if (key := repr(sorted(properties.items()))) not in self.formats:
            self.formats[key] = self.book.add_format(properties)
        return self.formats[key]


def _n_lines(text: str, width: float) -> int:
    return sum(max(len(textwrap.wrap(line, max(int(width), 1))), 1) for line in text.split("\n"))
