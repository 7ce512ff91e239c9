"""Which of a file's columns are unlikely to be meant as features."""

import re

import numpy as np
import pandas as pd

from hfdp._limits import ENOUGH_ROWS
from hfdp.files.flags import find_boxes
from hfdp.files.identifiers import names_codes, names_rows
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table, squeeze
from hfdp.files.text_column import MOST_CATEGORIES
from hfdp.results.formatting import name_words

_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2}(\d\d)?|\d{4}-\d\d"
    r"|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d{2,4}|[^\W\d]{3,9}\.? \d\d?, \d{4})([ T].*)?|\d\d?:\d\d.*"
)
_EIGHT_DIGIT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")

_POSTCODE = re.compile(r"\b(zip|zipcode|postcode|post code|postal ?code|pin ?code|plz)\b")
_NAMES_A_DATE = re.compile(
    r"\b(dates?|datetime|timestamp|dt|dob|birthday|born|joined|hired|fecha)\b|datum\b"
    r"|(?<!up)(?<!candi)(?<!vali)(?<!man)(?<!mo)date\b|ed (at|on)$|\bsince$"
)
_NAMES_AN_AMOUNT = re.compile(
    r"\b(to date|days|when|(since|until|from|at|on|per) \w+( \w+)?$)"
    r"|^(amount|balance|cost|income|price|revenue|salary|sales|value)\b(?! date$)"
    r"|\b(amount|balance|cost|income|price|revenue|salary|sales|spend|value)$"
)
"""These three are tried on `name_words`."""

_DAY_NUMBERS = (3_654, 73_051)
"""What a spreadsheet counts for the years 1910 to 2099."""

_LEAST_TIMESTAMP = 1e8


def why_no_feature(parser: CellParser, name: str, *, makes_flags: bool = True) -> str | None:
    """Why a column is unlikely to be meant as a feature, or None if it may well be."""
    cells = parser.table.cells[name]
    if name in parser.table.row_names:
        return "a saved index"
    if cells.dtype.kind in "mM" or name in parser.table.dates or _has_day_numbers(parser, name):
        return "dates"
    if cells.dtype.kind == "f" and cells.count() >= 0.1 * len(cells) and _has_fractions(cells):
        return None
    column = parser.column(name)
    values = [
        value for value, absent in zip(column.values, column.absent, strict=True) if not absent
    ]
    counts = np.bincount(column.codes)[~column.absent]
    if counts.sum() < 0.1 * len(cells):
        return "all or nearly all empty"
    n_distinct, n_rows = len(set(map(squeeze, values))), len(cells)
    if _are_dates(values[:200]):
        return "dates"
    if n_distinct == 1:
        return "all or nearly all alike"
    if (
        _POSTCODE.search(name_words(name))
        and np.mean([_has_digit(value) for value in values]) > 0.8
    ):
        return "postcodes"
    if column.census.mostly_numbers and column.census.n_numbers and len(column.strays) <= 3:
        return _why_no_amounts(parser.table, name, values)
    if makes_flags and find_boxes(parser, name) is not None:
        return None
    if n_distinct > min(MOST_CATEGORIES, max(n_rows // 2, 2)):
        return "free text or codes"
    if counts.max() > 0.99 * counts.sum():
        return "all or nearly all alike"
    wordy = np.mean([len(value.split()) for value in values]) > 5
    # Long answers that many people give alike were chosen from a list.
    is_typed_in = n_distinct > n_rows / 20 and np.mean(counts == 1) >= 0.5
    return "free text or codes" if wordy and is_typed_in else None


def _has_day_numbers(parser: CellParser, name: str) -> bool:
    """Whether a heading names a date, over the days or seconds by which programs count those."""
    words = name_words(name)
    if not _NAMES_A_DATE.search(words) or _NAMES_AN_AMOUNT.search(words):
        return False
    numbers = np.array([own.value(".") for own in parser.column(name).readings if own])
    are_days = (numbers >= _DAY_NUMBERS[0]) & (numbers < _DAY_NUMBERS[1])
    return bool((are_days | (numbers >= _LEAST_TIMESTAMP)).sum() > 0.8 * len(numbers))


def repeats_column(parser: CellParser, name: str, other: str) -> bool:
    """Whether two columns divide the rows alike, as `male` and `sex` do."""
    if parser.table.cells[name].dtype.kind == "f" and _has_fractions(parser.table.cells[name]):
        return False
    one, two = parser.column(name), parser.column(other)
    known = ~(one.absent[one.codes] | two.absent[two.codes])
    own, theirs = one.codes[known], two.codes[known]
    n_pairs = len(pd.unique(own * len(two.values) + theirs))
    enough = known.sum() >= max(ENOUGH_ROWS, len(known) / 2)
    return bool(enough and 1 < n_pairs == len(pd.unique(own)) == len(pd.unique(theirs)))


def _has_fractions(cells: pd.Series) -> bool:
    """Whether typed numbers vary and are not all whole, which is quick to see."""
    present = cells.dropna()
    return bool((present != present.round()).any() and present.min() < present.max())


def _has_digit(text: str) -> bool:
    return any(map(str.isdecimal, text))


def _are_dates(values: list[str]) -> bool:
    if all(map(_EIGHT_DIGIT_DATE.fullmatch, values)):
        return True
    return sum(bool(_DATE.fullmatch(value)) for value in values) > 0.8 * len(values)


def _why_no_amounts(table: Table, name: str, values: list[str]) -> str | None:
    """Whether whole numbers tell rows or kinds apart instead of measuring something."""
    values = [re.sub(r"\.0+$", "", value) for value in values]
    n_rows, n_source = len(table.cells), table.n_source_rows
    if not all(value.isdecimal() for value in values):
        return None
    if len(values) > 0.2 * n_rows and names_rows(table, name):
        return "identifiers"
    if len(values) > 20 and any(len(value) > 2 and value[0] == "0" for value in values):
        return "identifiers"
    if len(values) > 2 and names_codes(table, name):
        return "codes, which --nominal takes as categories"
    return "identifiers" if _numbers_rows(values, n_rows, n_source) else None


def _numbers_rows(values: list[str], n_rows: int, n_source: int) -> bool:
    """Whether different whole numbers look like serial numbers, whatever their column is called."""
    if n_rows < ENOUGH_ROWS or len(values) < 0.98 * n_rows:
        return False
    widths = set(map(len, values))
    if len(widths) == 1 and min(widths) >= 8:
        return True
    numbers = np.array(list(map(float, values)))
    in_order = (np.diff(numbers) > 0).all() and np.ptp(numbers) < 10 * n_source
    # A sample of the source's rows may lack its very first and last numbers.
    one_each = 0.99 * n_source <= np.ptp(numbers) + 1 <= n_source
    return len(values) == n_rows and bool(in_order or one_each)
