"""Keep compiled kernels on disk, in place of Numba's cache.

Each kernel has an entry for each signature, processor and set of versions. An entry is two files,
with Numba's suffixes: the machine code (.nbc), and a hash (.nbi) of that code and of the kernel's
fingerprint. Code is loaded only if the hash agrees. So an entry that is stale, damaged, half
written or written by two processes at once is simply not found, and is compiled and written anew.
"""

import hashlib
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import llvmlite
import numba
import numpy as np

from hfdp._compile.folder import cache_folder, delete_unused
from hfdp._compile.private import internals
from hfdp._compile.private.fingerprint import fingerprint
from hfdp._version import __version__

_LAYOUT = 3
"""Raise this when the way that code is compiled or stored changes."""

_PATIENCE_SECONDS = 60.0
"""A process that keeps a lock for longer has probably been suspended."""

_gave_up = threading.Event()


@dataclass(frozen=True)
class _Entry:
    """The files named `stem` plus a suffix, and the fingerprint that their code must have."""

    stem: Path
    fingerprint: str

    def file(self, suffix: str) -> Path:
        return self.stem.with_name(self.stem.name + suffix)

    def read(self) -> bytes | None:
        """The code, if it is whole and up to date."""
        try:
            code, checksum = self.file(".nbc").read_bytes(), self.file(".nbi").read_bytes()
        except OSError:
            return None
        if checksum != self._checksum(code):
            return None
        for suffix in (".nbc", ".nbi"):
            with suppress(OSError):
                os.utime(self.file(suffix))  # For `delete_unused`.
        return code

    def write(self, code: bytes) -> None:
        for suffix, content in ((".nbc", code), (".nbi", self._checksum(code))):
            # In a shared folder, another user's file can be deleted but not overwritten.
            self.file(suffix).unlink(missing_ok=True)
            self.file(suffix).write_bytes(content)

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self.fingerprint.encode() + code).hexdigest().encode()


class KernelCache:
    """One kernel's entries. Numba calls all but `release`, and holds its own lock as it does.

    No failure here reaches the caller, since the kernel can always be compiled.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self._function = compiled.py_func
        self._turns: dict[tuple[int, Any], ExitStack] = {}

    @property
    def cache_path(self) -> str | None:
        """The folder, or None if none can be written."""
        folder = cache_folder(Path(self._function.__code__.co_filename))
        return None if folder is None else str(folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None. After None, other processes wait until `release`."""
        with suppress(Exception):
            if (entry := self._entry(signature, context)) is None:
                return None
            if (code := entry.read()) is None:
                turn = self._turns.setdefault((threading.get_ident(), signature), ExitStack())
                turn.enter_context(turn_to_compile(entry.file(".lock")))
                code = entry.read()
            if code is not None:
                return internals.deserialise(code, signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep a compiled function, if the disk allows."""
        with suppress(Exception):
            if entry := self._entry(signature, result.target_context):
                entry.stem.parent.mkdir(parents=True, exist_ok=True)
                delete_unused(entry.stem.parent)
                entry.write(internals.serialise(result))

    def release(self, signature: Any) -> None:
        """Let in the processes that wait for this thread to compile `signature`."""
        if turn := self._turns.pop((threading.get_ident(), signature), None):
            turn.close()

    def flush(self) -> None:
        """Numba calls this before it recompiles. A changed kernel misses its entries anyway."""

    def _entry(self, signature: Any, context: Any) -> _Entry | None:
        if (folder := self.cache_path) is None:
            return None
        function = self._function
        versions = [module.__version__ for module in (llvmlite, numba, np)]
        target = fingerprint(
            f"{function.__module__}.{self._compiled.__qualname__}{signature}",
            (_LAYOUT, __version__, sys.implementation.cache_tag, *versions),
            internals.processor(context),
            numba.config.BOUNDSCHECK,
        )
        name = re.sub(r"\W", "", function.__name__)
        stem = Path(folder, f"{name}-{target[:16]}")
        return _Entry(stem, fingerprint(target, self._compiled, signature))


@contextmanager
def turn_to_compile(path: Path) -> Iterator[None]:
    """Hold the lock file `path` if that can be done, so that others wait and do not compile too.

    The cache is right without it. The system frees the lock of a process that dies. Locks are taken
    from caller to callee, so no two processes can wait for each other.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            if _lock(stack.enter_context(path.open("ab"))):
                stack.callback(_delete, path)
        yield


def _lock(file: IO[bytes]) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if _gave_up.is_set() or time.monotonic() > deadline:
            _gave_up.set()
            return False
        time.sleep(0.05)


def _delete(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
