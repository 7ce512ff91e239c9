"""Ticked boxes that are listed in one cell, as a flag of yes or no for each option."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp._values import spelling_key

_SEAM = "\0"


@dataclass(frozen=True)
class Boxes:
    """A `column` whose cells list ticked `options`, between any of the `separators`.

    Case, spaces and the kind of dash do not matter, and an empty cell has no box ticked.
    """

    column: str
    separators: str
    options: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        """Those of the options' flags."""
        return [f"{self.column}: {option}" for option in self.options]

    def flags(self, cells: pd.Series) -> pd.DataFrame:
        codes, lists = self._lists(cells)
        answers = {
            name: np.array(["yes" if wanted in own else "no" for own in lists], dtype=object)[codes]
            for name, wanted in zip(self.names, map(self._enclosed, self.options), strict=True)
        }
        return pd.DataFrame(answers, index=cells.index)

    def count_others(self, cells: pd.Series) -> int:
        """How many cells list something that is no option."""
        codes, lists = self._lists(cells)
        for wanted in map(self._enclosed, self.options):
            lists = [own.replace(wanted, _SEAM) for own in lists]
        return int(np.array([bool(own.strip(_SEAM)) for own in lists])[codes].sum())

    def spellings(self, option: str, cells: Iterable[Any]) -> list[str]:
        """The ways in which these cells write an option, without their spaces."""
        wanted, n_parts, found = self._enclosed(option), len(self._items(option)), [option]
        for items in map(self._items, dict.fromkeys(cells)):
            runs = (self.separators[0].join(items[at : at + n_parts]) for at in range(len(items)))
            found += [run for run in runs if self._enclosed(run) == wanted]
        return list(dict.fromkeys(own.replace(" ", "") for own in found))

    def _lists(self, cells: pd.Series) -> tuple[np.ndarray, list[str]]:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        return codes, list(map(self._enclosed, distinct))

    def _items(self, cell: Any) -> list[str]:
        # Where no row has two numbered boxes, the cells may have been read as numbers.
        text = "" if pd.isna(cell) else f"{cell:g}" if isinstance(cell, float) else str(cell)
        return list(filter(str.strip, re.split(f"[{re.escape(self.separators)}]", text)))

    def _enclosed(self, cell: Any) -> str:
        """The form in which an option is looked for in a list."""
        return _SEAM + _SEAM.join(map(spelling_key, self._items(cell))) + _SEAM
