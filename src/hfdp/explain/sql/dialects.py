"""Names, values and comparisons as each database writes them. sqlglot quotes and escapes them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from sqlglot import exp

from hfdp._validation import check_choice
from hfdp.results.formatting import exact_text


@dataclass(frozen=True)
class Dialect:
    """`writer` is sqlglot's name for it.

    `greatest` is its function for the highest of several numbers, if every version has one. `text`
    is its type for that. A database that `folds` case and accents needs a template that undoes it.
    Where it would read something into a quoted text, the text is joined from parts at the `seams`.
    One that would compare text with a number, and raise no error, has a template for its `numbers`.
    """

    writer: str
    greatest: str | None = "GREATEST"
    text: str = "TEXT"
    folds: str = "{}"
    seams: str | None = None
    numbers: str | None = None

    def name(self, name: Any) -> str:
        # SQLite takes an unknown name in double quotes for a text, but refuses one in backticks.
        writer = "mysql" if self.writer == "sqlite" else self.writer
        return exp.to_identifier(str(name), quoted=True).sql(writer)

    def as_double(self, expression: str) -> str:
        return f"CAST({expression} AS {exp.DataType.build('DOUBLE').sql(self.writer)})"

    def number(self, column: str, missing_words: Sequence[str]) -> str:
        """A column's number, or NULL. With `missing_words`, it may have been loaded as text."""
        if self.numbers:
            return self.numbers.format(column)
        if not missing_words:
            return column
        is_missing = self.among(column, missing_words, cast=True)
        return self.as_double(f"CASE WHEN {is_missing} THEN NULL ELSE {column} END")

    def among(
        self, column: str, values: Sequence[Any], *, cast: bool, negated: bool = False
    ) -> str:
        """Whether a column has exactly one of the `values`. If it is `cast`, they are all text."""
        if cast:
            column = f"CAST({column} AS {self.text})"
        if all(isinstance(value, str) for value in values):
            column = self.folds.format(column)
        return f"{column} {'NOT IN' if negated else 'IN'} ({', '.join(map(self.value, values))})"

    def lists(self, column: str, separators: str, options: Sequence[str]) -> str:
        """Whether a column of lists has one of the `options`, which are given without spaces."""
        mark, items = self.value(separators[0]), f"REPLACE(COALESCE({column}, ''), ' ', '')"
        for other in separators[1:]:
            items = f"REPLACE({items}, {self.value(other)}, {mark})"
        is_call = self.writer in ("mysql", "tsql")
        items = f"CONCAT({mark}, {items}, {mark})" if is_call else f"({mark} || {items} || {mark})"
        # REPLACE is the one way to find text that every database has, and that needs no escapes.
        wanted = (self.value(separators[0] + option + separators[0]) for option in options)
        return f"({' OR '.join(f'REPLACE({items}, {own}, {mark}) <> {items}' for own in wanted)})"

    def value(self, value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            # SQL Server has no truth values, only bits.
            return str(int(value)) if self.writer == "tsql" else str(bool(value)).upper()
        if isinstance(value, Real | Decimal):
            return exact_text(value)
        kind = exp.National if self.writer == "tsql" else _plain_text
        parts = re.split(self.seams, str(value)) if self.seams else [str(value)]
        quoted = [kind(this=part).sql(self.writer) for part in parts]
        return quoted[0] if len(quoted) == 1 else f"CONCAT({', '.join(quoted)})"


def _plain_text(this: str) -> exp.Literal:
    return exp.Literal.string(this)


def double(value: float) -> str:
    """With an exponent, as most databases would otherwise take it for a decimal."""
    text = exact_text(value + 0.0)
    return text if "e" in text else f"{text}e0"


DIALECTS = {
    # PostgreSQL quotes as the standard does. SQLite has no GREATEST, and should run this too.
    "standard": Dialect("postgres", greatest=None, text="VARCHAR(255)"),
    # It imports every column of a CSV file as text. Only a well-formed number equals its cast.
    "sqlite": Dialect(
        "sqlite",
        greatest="MAX",
        numbers="CASE CAST({0} AS NUMERIC) WHEN {0} THEN CAST({0} AS NUMERIC) END",
    ),
    "duckdb": Dialect("duckdb"),
    "postgres": Dialect("postgres"),
    "mysql": Dialect("mysql", text="CHAR", folds="CAST(CAST({} AS CHAR) AS BINARY)"),
    # It drops a backslash that stands before a line break, and the break too.
    "sqlserver": Dialect(
        "tsql",
        greatest=None,
        text="NVARCHAR(MAX)",
        folds="CAST({} AS NVARCHAR(MAX)) COLLATE Latin1_General_BIN2",
        seams=r"(?<=\\)(?=[\r\n])",
    ),
    "bigquery": Dialect("bigquery", text="STRING"),
    "snowflake": Dialect("snowflake"),
    # It puts a setting's value in place of ${name}.
    "spark": Dialect("spark", text="STRING", seams=r"(?<=\$)(?=\{)"),
}

_OTHER_NAMES = {
    "postgresql": "postgres",
    "mariadb": "mysql",
    "tsql": "sqlserver",
    "mssql": "sqlserver",
}


def dialect_named(name: Any) -> Dialect:
    """Raises ValueError if there is none."""
    if isinstance(name, str):
        name = re.sub(r"[ _-]", "", name.lower())
        name = _OTHER_NAMES.get(name, name)
    return DIALECTS[check_choice("dialect", name, tuple(DIALECTS))]
