"""A column as its different texts, and what those can be read as."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from hfdp._values import plain_spelling, spelling_key
from hfdp.data.raw import Census, are_padded_codes
from hfdp.files.cells import NOT_CONVERTED, cell_text, column_text
from hfdp.files.numbers import Reading, read_number
from hfdp.files.table import tidy, unguarded
from hfdp.files.ticks import Ticks

MOST_CATEGORIES = 50

NO_NUMBER = frozenset({"-", "--", "–", "—", ".", "none", "nil", "n.a.", "missing"})


@dataclass
class TextColumn:
    """A column of text, as its distinct tidy `values` and the position in them of each row.

    `markers` are its missing values, and `no_number` are words that are missing among numbers. A
    `categorical` column has only words, whatever they look like.
    """

    name: str
    codes: np.ndarray
    values: list[str]
    markers: frozenset[str]
    no_number: frozenset[str] = NO_NUMBER
    categorical: bool = False

    @classmethod
    def of(cls, name: str, cells: pd.Series, markers: frozenset[str]) -> "TextColumn":
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
            values = distinct.tolist()
        except NOT_CONVERTED:
            codes, distinct = pd.factorize(column_text(cells))
            values = distinct.tolist()
        return cls(name, codes, [tidy(cell_text(value)) for value in values], markers)

    @cached_property
    def absent(self) -> np.ndarray:
        return np.array([not text or plain_spelling(text) in self.markers for text in self.values])

    @cached_property
    def readings(self) -> list[Reading | None]:
        pairs = zip(self.values, self.absent, strict=True)
        return [None if absent else read_number(value) for value, absent in pairs]

    @cached_property
    def strays(self) -> list[int]:
        """The values that are neither numbers nor ways of saying that there is none."""
        return [
            i
            for i, value in enumerate(self.values)
            if not (self.readings[i] or self.absent[i] or value.casefold() in self.no_number)
        ]

    @cached_property
    def census(self) -> Census:
        counts = np.bincount(self.codes)
        if self.categorical or self._has_padded_codes:
            return Census(0, int(counts[~self.absent].sum()))
        numbers = counts[[reading is not None for reading in self.readings]].sum()
        return Census(int(numbers), int(counts[self.strays].sum()))

    @property
    def _has_padded_codes(self) -> bool:
        """Whether it holds a few codes such as 001, which are categories and not amounts."""
        present = list(compress(self.values, ~self.absent))
        return len(present) <= MOST_CATEGORIES and are_padded_codes(present)

    @cached_property
    def ticks(self) -> Ticks | None:
        """What speaks for its being lists of ticked boxes, if anything."""
        if not any(mark in value for value in self.values[:500] for mark in ",;|"):
            return None
        counts = zip(self.values, np.bincount(self.codes), self.absent, strict=True)
        return Ticks.among(
            {v: n for v, n, absent in counts if not (absent or v.casefold() in self.no_number)}
        )

    @property
    def proven_marks(self) -> set[str]:
        return {mark for mark in ".," if self.proof_of(mark) is not None}

    def first_row(self, value: int) -> int:
        return int(np.argmax(self.codes == value))

    def proof_of(self, mark: str) -> int | None:
        """A value that is a number only if `mark` is the decimal mark."""
        other = 1 if mark == "." else 0
        return next((i for i, r in enumerate(self.readings) if r and r[other] is None), None)


def category_key(text: str) -> str:
    """The form in which categories are compared.

    1.0 is 1, a full stop after a word does not count, and our own guard on formulas is off.
    """
    whole = re.sub(r"^(-?\d+)\.0+$", r"\1", spelling_key(tidy(text)))
    return re.sub(r"(?<=[^\W\d]{2})\.$", "", unguarded(whole))
