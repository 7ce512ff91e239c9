"""Let a process wait for a kernel that another is compiling, and not compile it too.

This only saves work: the cache is right without it. The system frees the lock of a process that
dies. Locks are taken from caller to callee, so no two processes can wait for each other.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

_PATIENCE_SECONDS = 60.0
"""A process that keeps a lock for longer has probably been suspended."""

_gave_up = threading.Event()


@contextmanager
def turn_to_compile(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, or go on without it if that cannot be done."""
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
