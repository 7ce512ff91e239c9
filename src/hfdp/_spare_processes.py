"""Other processes that take tasks off this one's threads, for as long as a command runs.

A refit makes thousands of short calls, so threads would spend their time waiting for Python's lock.
A pool would make the first tasks wait for its imports. Here this process starts on them at once,
and the others join in when they are ready. The result is the same wherever a task runs.
"""

import gc
import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from joblib import wrap_non_picklable_objects

from hfdp._compile.folder import cache_folder
from hfdp._parallel import thread_count

T = TypeVar("T")

_FEWEST_ROWS = 1000
"""A smaller table is done before another process is ready."""

_MOST_PROCESSES = 7
"""Each takes some 300 MB."""


class _Spare:
    """A process that has imported `module`, and answers each pickled call with its result."""

    def __init__(self, module: str, idle: "SimpleQueue[_Spare | None]") -> None:
        command, pipe = [sys.executable, "-P", "-m", __name__, module], subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self.waiter = Thread(target=self._report_when_ready, args=[idle], daemon=True)
        self.waiter.start()

    def _report_when_ready(self, idle: "SimpleQueue[_Spare | None]") -> None:
        assert self.process.stdout is not None
        if self.process.stdout.read(1):
            idle.put(self)

    def call(self, task: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        pickle.dump((wrap_non_picklable_objects(task, False), arguments), self.process.stdin)
        self.process.stdin.flush()
        result: T = pickle.load(self.process.stdout)
        return result

    def stop(self) -> None:
        self.process.kill()
        self.waiter.join()
        with suppress(OSError), self.process:
            pass  # Leaving it closes the pipes.


_idle: SimpleQueue[_Spare | None] | None = None
"""While there are spare processes, those that are free. None among them stands for this one."""


@contextmanager
def spare_processes(module: str, n_rows: int, n_jobs: int | None) -> Iterator[None]:
    """Start one for each job but the first, if that pays. `module` imports what the tasks need."""
    global _idle
    # Without a cache, each of them would compile every kernel again.
    pays = n_rows >= _FEWEST_ROWS and cache_folder(Path(__file__)) is not None
    idle: SimpleQueue[_Spare | None] = SimpleQueue()
    idle.put(None)
    started = []
    try:
        with suppress(OSError):
            for _ in range(pays * min(thread_count(n_jobs) - 1, _MOST_PROCESSES)):
                started.append(_Spare(module, idle))
        _idle = idle if started else None
        yield
    finally:
        _idle = None
        for spare in started:
            spare.stop()


def anywhere(task: Callable[..., T], *arguments: Any) -> T:
    """``task(*arguments)``, which must return all that it changes, and may not call this itself."""
    if (idle := _idle) is None:
        return task(*arguments)
    while (spare := idle.get()) is not None:
        # A process that fails is not used again. The task goes on to the next, and in the end to
        # this one, which so raises any error of the task's own.
        with suppress(Exception):
            result = spare.call(task, arguments)
            idle.put(spare)
            return result
    try:
        return task(*arguments)
    finally:
        idle.put(None)


def _serve(module: str) -> None:
    """Until an error, or the end of the input."""
    gc.set_threshold(200_000, 50, 1000)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    importlib.import_module(module)
    answers.write(b"!")
    while True:
        answers.flush()
        task, arguments = pickle.load(sys.stdin.buffer)
        answers.write(pickle.dumps(task(*arguments)))


if __name__ == "__main__":
    _serve(sys.argv[1])
