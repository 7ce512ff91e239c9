"""Give notes as Python warnings."""

import inspect
import warnings
from collections.abc import Iterable

from hfdp._messages import Note
from hfdp.exceptions import HFDPWarning


def warn_of(notes: Iterable[Note], category: type[Warning] = HFDPWarning) -> None:
    """Each warning points at the line that called hfdp, however deep it arose."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("hfdp."):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(str(note), category, stacklevel=level)
