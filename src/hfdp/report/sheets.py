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
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    if not 1e-4 <= largest < 1e15:
        return "General"
    decimals = max(2 - math.floor(math.log10(largest)), 0)
    return WHOLE + f".{'0' * decimals}" * bool(decimals)


class Sheet:
    """Rows are added from the top. The columns have these `widths`, in characters."""

    def __init__(self, book: Any, name: str, widths: Sequence[float]) -> None:
        self._book, self._sheet, self._widths = book, book.add_worksheet(name), widths
        self._formats: dict[str, Any] = {}
        self._row = 0
        for column, width in enumerate(widths):
            self._sheet.set_column(column, column, width)
        self._sheet.hide_gridlines(2)
        self._sheet.set_landscape()
        self._sheet.set_paper(9)
        self._sheet.fit_to_pages(1, 0)

    def heading(self, text: str) -> None:
        self._row += self._row > 0
        self._sheet.write_string(self._row, 0, text, self._format(bold=True, font_size=14))
        self._sheet.set_row(self._row, 22)
        self._row += 1

    def paragraph(self, text: str, lead: Strong | None = None) -> None:
        """Text across the columns, after any `lead` in the first."""
        first, last = int(lead is not None), len(self._widths) - 1
        last = min(last, first + 11)
        style = self._format(text_wrap=True, valign="top", bg_color=lead and lead.colour)
        if lead is not None:
            self._write(0, lead)
        if last > first:
            self._sheet.merge_range(self._row, first, self._row, last, "", style)
        self._sheet.write_string(self._row, first, text[:_LONGEST_TEXT], style)
        self._end_row([_n_lines(text, sum(self._widths[first : last + 1]))])

    def space(self) -> None:
        self._row += 1

    def table(
        self, headings: Sequence[str], rows: Iterable[Sequence[Entry]], *, frozen: int = 0
    ) -> None:
        """The headings and the first `frozen` columns stay in view, if that is more than none."""
        rows = list(rows)
        for column, text in enumerate(headings):
            has_numbers = any(isinstance(row[column], Number) for row in rows[:50])
            style = self._format(
                bold=True, text_wrap=True, bottom=2, align="right" if has_numbers else "left"
            )
            self._sheet.write_string(self._row, column, text[:_LONGEST_TEXT], style)
        if frozen:
            self._sheet.freeze_panes(self._row + 1, frozen)
            self._sheet.repeat_rows(self._row)
        self._end_row(map(_n_lines, headings, self._widths))
        for row in rows:
            for column, entry in enumerate(row):
                self._write(column, entry, bottom=1, bottom_color="#e6e6e6")
            texts = (entry.text if isinstance(entry, Strong) else entry for entry in row)
            pairs = zip(texts, self._widths, strict=False)
            self._end_row(_n_lines(text, width) for text, width in pairs if isinstance(text, str))

    def _write(self, column: int, entry: Entry, **more: Any) -> None:
        at = self._row, column
        if isinstance(entry, Number):
            style = self._format(
                num_format=entry.format, bg_color=entry.colour, valign="top", **more
            )
            if math.isfinite(entry.value):
                self._sheet.write_number(*at, entry.value, style)
            else:
                self._sheet.write_blank(*at, None, style)
            return
        text, colour = entry if isinstance(entry, Strong) else (entry, None)
        more |= {"bold": isinstance(entry, Strong), "bg_color": colour}
        style = self._format(text_wrap=True, valign="top", num_format="@", **more)
        self._sheet.write_string(*at, text[:_LONGEST_TEXT], style)

    def _end_row(self, n_lines: Iterable[int]) -> None:
        """No spreadsheet fits the height of merged cells by itself."""
        height = _LINE_HEIGHT * max(n_lines, default=1) + _MARGIN
        self._sheet.set_row(self._row, min(height, _HIGHEST_ROW))
        self._row += 1

    def _format(self, **properties: Any) -> Any:
        properties = {name: value for name, value in properties.items() if value}
        if (key := repr(sorted(properties.items()))) not in self._formats:
            self._formats[key] = self._book.add_format(properties)
        return self._formats[key]


def _n_lines(text: str, width: float) -> int:
    return sum(max(len(textwrap.wrap(line, max(int(width), 1))), 1) for line in text.split("\n"))
