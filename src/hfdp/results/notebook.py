"""The HTML that a notebook shows. It sets no colours, so it suits any theme."""

from collections.abc import Iterable
from html import escape
from typing import Any

import pandas as pd

from hfdp.results.side_by_side import Row


def as_html(
    sentences: Iterable[str], titles: Iterable[Any], rows: list[Row], notes: Iterable[str] = ()
) -> str:
    """Some sentences, a table with the segments of these `titles` across, and small notes."""
    head = "".join(f"<th>{escape(str(title))}</th>" for title in ("segment", *titles))
    body = "".join(map(_row, rows))
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    above = "".join(f"<p>{escape(own)}</p>" for own in sentences)
    below = "".join(f"<p><small>{escape(own)}</small></p>" for own in notes)
    return _block(f"{above}{table}{below}")


def with_tables(sentences: Iterable[str], tables: Iterable[pd.DataFrame]) -> str:
    """Some sentences, and tables of text."""
    above = "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)
    return _block(above + "".join(table.to_html(index=False, border=0) for table in tables))


def as_preformatted(sentence: str, text: str) -> str:
    return _block(f"<p>{escape(sentence)}</p><pre>{escape(text)}</pre>")


def _block(content: str) -> str:
    """The classes keep a notebook from taking dollar signs for mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">{content}</div>'


def _row(row: Row) -> str:
    cells = (
        f"<td>{escape(cell)}{f'<br><small>{escape(small)}</small>' if small else ''}</td>"
        for cell, small in zip(row.cells, row.small_print, strict=True)
    )
    return f"<tr><th>{escape(row.label)}</th>{''.join(cells)}</tr>"
