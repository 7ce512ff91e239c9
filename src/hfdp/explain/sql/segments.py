"""What an expression gives for each segment: its number or its name."""

import re

from hfdp.explain.sql.dialects import Dialect
from hfdp.results.result import Result


def segment_values(result: Result, dialect: Dialect, *, names: bool) -> list[str]:
    """A number has any name beside it, in a comment."""
    if names:
        return list(map(dialect.value, result.all_names.values()))
    return [f"{k}{_comment(result.names.get(k, ''))}" for k in result.numbers.tolist()]


def _comment(text: str) -> str:
    """Only what no database or driver reads anything into: no quotes, marks or placeholders."""
    words = re.sub(r"[^\w,.&+()]+", " ", text).strip()
    return f" /* {words} */" if words else ""
