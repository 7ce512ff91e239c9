"""A model's columns as a database would have them from the user's file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Note
from hfdp._types import Floats, Mask
from hfdp.cli.model_input import FileRows
from hfdp.cli.remarks import NumbersNotPlain
from hfdp.data.columns import Column
from hfdp.explain.sql.sources import ProtectedSource, SourceColumn, Sources, spellings_of
from hfdp.files.cells import column_text
from hfdp.files.table import unguarded
from hfdp.files.text_column import category_key
from hfdp.results.storage import SavedModel


@dataclass(frozen=True)
class FileSources:
    """The fit's own `labels.csv` has tidied headings, guards on formulas and no codes. So if the
    file `is_ours`, the `model` says what the user's had. `by_code` asks for labelled values' codes.
    """

    rows: FileRows
    model: SavedModel
    is_ours: bool
    by_code: bool

    def sources(self) -> Sources:
        schema, rows = self.model.result.schema, self.rows
        pairs = zip(schema.features, rows.data.X.T, strict=True)
        features = [self.feature(column, encoded) for column, encoded in pairs]
        used = (column.name for column in schema.features)
        if self.by_code and not any(map(self.value_labels, (*used, *rows.protected))):
            raise ValueError(
                "--codes needs value labels, as an SPSS, Stata or SAS file has, and the model's "
                "columns have none here. Give that file, or leave --codes out."
            )
        if schema.uncertain:
            names = dict(zip(schema.group_columns, rows.protected, strict=False))
            chances = [
                SourceColumn(self.heading(names.get(a, a))) for a in schema.group_names if names
            ]
            return Sources(features, probabilities=chances)
        return Sources(features, [self.protected(j) for j in range(len(rows.protected))])

    def feature(self, column: Column, encoded: Floats) -> SourceColumn:
        table = self.rows.parser.table
        if boxes := table.flags.get(table.find(column.name)):
            lists = map(unguarded, column_text(self.cells(boxes.column)).unique())
            return SourceColumn.of_flag(self.heading(boxes.column), boxes, column.name, lists)
        source = SourceColumn(self.heading(column.name))
        if not any(isinstance(level, str) for level in column.levels):
            source = replace(source, spellings=[[level] for level in column.levels])
            return self.with_gaps(column.name, source, np.isnan(encoded))
        spellings = spellings_of(column.levels, self.cells(column.name), encoded)
        return self.as_stored(column.name, replace(source, spellings=spellings))

    def protected(self, j: int) -> ProtectedSource:
        name, schema = self.rows.protected[j], self.model.result.schema
        assert self.rows.groups is not None
        read = self.rows.groups.iloc[:, j]
        found = ProtectedSource.of(schema, j, self.heading(name), self.cells(name), read)
        column = self.with_gaps(name, found.column, read.isna().to_numpy())
        return replace(found, column=self.as_stored(name, column))

    def with_gaps(self, name: str, source: SourceColumn, is_gap: Mask) -> SourceColumn:
        """The source with the file's ways of saying that there is no number."""
        texts = _texts(self.cells(name)[is_gap])
        (words,) = self.with_spaces([texts[pd.to_numeric(texts, errors="coerce").isna()].tolist()])
        parser = self.rows.parser
        codes = sorted({*source.missing_codes, *parser.missing_codes(parser.table.find(name))})
        return replace(source, missing_codes=codes, missing_words=sorted(set(words) - {""}))

    def with_spaces(self, spellings: Sequence[Sequence[Any]]) -> list[list[Any]]:
        """Each text also with any spaces before this column's cells, which loaders keep."""
        known = set(chain(*spellings))
        padded = (cell for cell in self.rows.parser.table.padded if cell.lstrip(" ") in known)
        margins = sorted({cell.removesuffix(cell.lstrip(" ")) for cell in padded})
        return [[*texts, *(m + text for m in margins for text in texts)] for texts in spellings]

    def about_numbers(self) -> list[Note]:
        """Where the file writes numbers in a way that a database does not read as we do."""
        features, examples = self.model.result.schema.features, {}
        for column, encoded in zip(features, self.rows.data.X.T, strict=True):
            if not (column.levels or (self.by_code and self.value_labels(column.name))):
                texts = _texts(self.cells(column.name).reset_index(drop=True)[~np.isnan(encoded)])
                plain = pd.to_numeric(texts, errors="coerce").to_numpy(float)
                odd = texts[~np.isclose(plain, encoded[texts.index], atol=0)]
                if len(odd):
                    examples[self.heading(column.name)] = odd.iloc[0]
        return [NumbersNotPlain(list(examples), next(iter(examples.values())))] if examples else []

    def as_stored(self, name: str, source: SourceColumn) -> SourceColumn:
        """The source with each text in the forms that a database may hold it in."""
        texts = [value for values in source.spellings for value in values]
        if not all(isinstance(value, str) for value in texts):
            return source
        words = {text.strip().casefold() for text in texts} - {""}
        spellings: Sequence[Sequence[Any]] = source.spellings
        if self.by_code and (labels := self.value_labels(name)):
            codes = {category_key(label): code for code, label in labels.items()}
            spellings = [[codes.get(category_key(v), v) for v in vs] for vs in spellings]
        elif words and words <= {"false", "true"}:
            # One loader keeps these words as text, and another makes truth values or digits.
            spellings = [[form for v in values for form in _of_truth(v)] for values in spellings]
            return replace(source, spellings=_distinct(self.with_spaces(spellings)), cast=True)
        elif self.is_ours:
            spellings = [[f for v in values for f in (unguarded(v), v)] for values in spellings]
        return replace(source, spellings=_distinct(self.with_spaces(_as_numbers(spellings))))

    def cells(self, name: str) -> pd.Series:
        table = self.rows.parser.table
        return table.cells[table.find(name)]

    def heading(self, name: str) -> str:
        table = self.rows.parser.table
        if self.is_ours:
            return self.model.headings.get(name, name)
        return table.headings.get(found := table.find(name), found)

    def value_labels(self, name: str) -> Mapping[str, str]:
        table = self.rows.parser.table
        return table.value_labels.get(table.find(name)) or self.model.value_labels.get(name, {})


def _texts(cells: pd.Series) -> pd.Series:
    """The different cells that are text."""
    distinct = cells.drop_duplicates().astype(object)
    return distinct[[isinstance(cell, str) for cell in distinct]]


def _of_truth(text: str) -> list[str]:
    word = text.strip().casefold()
    return [text, str(int(word == "true")), word] if word else [text]


def _as_numbers(spellings: Sequence[Sequence[str]]) -> Sequence[Sequence[Any]]:
    """Plain numbers, such as a group's codes, are loaded as numbers. Codes such as 007 are not."""
    texts = pd.Series([text for texts in spellings for text in texts if text], dtype=object)
    if not texts.str.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?").all():
        return spellings
    return [[float(text) for text in texts if text] for texts in spellings]


def _distinct(spellings: Sequence[Sequence[Any]]) -> list[list[Any]]:
    return [list(dict.fromkeys(values)) for values in spellings]
