"""Call SciPy's integer solver, HiGHS, without its stray output and its ambiguous status."""

import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from scipy.optimize import milp

from hfdp._types import Floats

_STDOUT = 1
_OF_HIGHS = re.compile(rb"Highs\w*::[^\n]*\n?")


def solve_milp(costs: Floats, **model: Any) -> tuple[Floats | None, bool]:
    """The best solution that `milp` finds, if any, and whether it proved that there is none."""
    with _SIEVE.in_place():
        result = milp(costs, **model)
    # SciPy gives the same status to a model that HiGHS refuses, as for a huge coefficient.
    return result.x, result.status == 2 and "infeasible" in result.message.lower()


class _Sieve:
    """HiGHS has a `printf` that no option turns off, so we put a file in standard output's place.

    A process has only one, so the threads that solve share it. What any other thread prints
    meanwhile is passed on once the last has finished.
    """

    def __init__(self) -> None:
        self._lock, self._n_solving, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def in_place(self) -> Iterator[None]:
        with self._lock:
            if self._n_solving == 0:
                # There may be no standard output, or nowhere to keep a file.
                with suppress(OSError):
                    self._undo.enter_context(_held_back())
            self._n_solving += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_solving -= 1
                if self._n_solving == 0:
                    self._undo.close()


@contextmanager
def _held_back() -> Iterator[None]:
    with open(os.dup(_STDOUT), "wb") as real, tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), _STDOUT)
        try:
            yield
        finally:
            _c_library().fflush(None)
            os.dup2(real.fileno(), _STDOUT)
            held.seek(0)
            real.write(_OF_HIGHS.sub(b"", held.read()))


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


_SIEVE = _Sieve()
