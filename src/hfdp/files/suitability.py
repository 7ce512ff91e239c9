"""Which of a file's columns are unlikely to be meant as features."""

import re

import numpy as np

from hfdp.files.parsing import MOST_CATEGORIES, CellParser
from hfdp.files.table import squeeze

_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2}(\d\d)?|\d{4}-\d\d"
    r"|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d{2,4}|[^\W\d]{3,9}\.? \d\d?, \d{4})([ T].*)?|\d\d?:\d\d.*"
)
_NAMED_AS_IDENTIFIER = re.compile(
    r"(^|[\W_])(id|uuid|key|index|nbr|no|nr|number|zip|postcode|phone)[\W_]*$|^unnamed",
    re.IGNORECASE,
)


def why_no_feature(parser: CellParser, name: str) -> str | None:
    """Why a column is unlikely to be meant as a feature, or None if it may well be."""
    cells = parser.table.cells[name]
    if cells.dtype.kind in "mM":
        return "dates"
    if cells.dtype.kind == "f" and (cells.dropna() % 1 != 0).any():
        return None
    column = parser.column(name)
    values = [
        value for value, absent in zip(column.values, column.absent, strict=True) if not absent
    ]
    counts = np.bincount(column.codes)[~column.absent]
    if counts.sum() < 0.1 * len(cells):
        return "all or nearly all empty"
    if sum(bool(_DATE.fullmatch(value)) for value in values[:200]) > 0.8 * len(values[:200]):
        return "dates"
    n_distinct, n_rows = len(set(map(squeeze, values))), len(cells)
    if column.census.mostly_numbers and column.census.n_numbers and len(column.strays) <= 3:
        return "identifiers" if _counts_rows(name, values, n_rows) else None
    if n_distinct > min(MOST_CATEGORIES, max(n_rows // 2, 2)):
        return "free text or codes"
    if counts.max() > 0.99 * counts.sum():
        return "all or nearly all alike"
    wordy = np.mean([len(value.split()) for value in values]) > 5
    return "free text or codes" if wordy and n_distinct > 1 else None


def _counts_rows(name: str, values: list[str], n_rows: int) -> bool:
    """Whether whole numbers tell rows apart instead of measuring something."""
    if not all(value.isdecimal() for value in values):
        return False
    if len(values) > 0.2 * n_rows and (
        _NAMED_AS_IDENTIFIER.search(name) or re.search("[a-z]I[dD]$", name)
    ):
        return True
    if len(values) > 20 and any(len(value) > 2 and value[0] == "0" for value in values):
        return True
    numbers = np.array(list(map(float, values)))
    in_order = (np.diff(numbers) > 0).all() and np.ptp(numbers) < 10 * n_rows
    return len(values) == n_rows >= 20 and bool(in_order or np.ptp(numbers) == n_rows - 1)
