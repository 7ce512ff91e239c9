"""What the commands show in the terminal."""

import re
import sys
from collections.abc import Collection, Iterable

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hfdp._messages import Note
from hfdp.cli.terms import in_flags

_LEAST_WRAPPED = 20
_CONTROLS = re.compile("[\0-\t\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _visible(text: str) -> Text:
    """Text that the terminal can show and will not obey, whatever a file put in it."""
    printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    # Escaped here and not on the way out, so that a table's columns stay in line.
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return Text(printable.encode(encoding, "backslashreplace").decode(encoding))


def say(*lines: str | Note, aside: bool = False) -> None:
    """Print lines in the command's terms, on standard error if they are an `aside`."""
    console = Console(stderr=aside)
    for line in lines:
        console.print(_visible(in_flags(line)), soft_wrap=not console.is_terminal)


def verbatim(content: str) -> None:
    """Print what is to be copied or piped: never wrapped, and changed only to spare a terminal."""
    if not sys.stdout.isatty():
        # A value must reach a database as it is, whatever the console's encoding.
        sys.stdout.buffer.write(content.encode())
        sys.stdout.flush()
        return
    safe = _CONTROLS.sub(lambda found: repr(found[0])[1:-1], content)
    safe = safe.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding)
    print(safe, end="", flush=True)
    if safe != content:
        say("Warning: A terminal cannot show all of this as it is. Use --out FILE.", aside=True)


def warn(notes: Iterable[Note]) -> None:
    say(*(f"Warning: {in_flags(note)}" for note in notes), aside=True)


def show_frame(frame: pd.DataFrame, left: Collection[str] = (), wrap: str | None = None) -> None:
    """Print a frame of text whole, in as many panels of columns as the terminal needs.

    The first column and those in `left` are aligned left. The column to `wrap` takes what is left.
    """
    console = Console()
    panels, used = [[frame.columns[0]]], 0
    room = (console.width if console.is_terminal else 10_000) - _width(frame, frame.columns[0])
    for name in frame.columns[1:]:
        width = _LEAST_WRAPPED if name == wrap else _width(frame, name)
        if used and used + width > room:
            panels, used = [*panels, [frame.columns[0]]], 0
        panels[-1].append(name)
        used += width
    for names in panels:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for name in names:
            table.add_column(
                _visible(str(name)),
                justify="left" if name == names[0] or name in left else "right",
                overflow="fold",
                no_wrap=wrap is not None and name != wrap,
            )
        for row in frame[names].itertuples(index=False):
            table.add_row(*map(_visible, row))
        Console(width=None if console.is_terminal else 10_000).print("", table)
    console.print()


def _width(frame: pd.DataFrame, name: str) -> int:
    return 2 + max(_visible(text).cell_len for text in (str(name), *frame[name]))
