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
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Condition, Thread
from typing import Any, TypeVar

from joblib import wrap_non_picklable_objects

from hfdp._compile.folder import cache_folder
from hfdp._parallel import thread_count
from hfdp._progress import when_compiling

T = TypeVar("T")

_MOST_PROCESSES = 7
"""Each takes some 300 MB."""


class _Spare:
    """A process that imports the `modules`, and then answers each pickled call with its result."""

    def __init__(self, modules: Sequence[str], when_ready: Callable[["_Spare"], None]) -> None:
        command, pipe = [sys.executable, "-P", "-m", __name__, *modules], subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self.waiter = Thread(target=self._wait, args=[when_ready], daemon=True)
        self.waiter.start()

    def _wait(self, when_ready: Callable[["_Spare"], None]) -> None:
        assert self.process.stdout is not None
        if self.process.stdout.read(1):
            when_ready(self)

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


class _Crew:
    """This process and the spares, each of which takes one task at a time.

    A spare that fails is not used again. Its task goes on to the next, and in the end to this
    process, which so raises any error of the task's own.
    """

    def __init__(self) -> None:
        self.idle: list[_Spare] = []
        self.is_free_here, self.changed = True, Condition()
        self.head_starts: SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = SimpleQueue()

    def run(self, task: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        while (spare := self._take()) is not None:
            with suppress(Exception):
                result = spare.call(task, arguments)
                self._give_back(spare)
                return result
        try:
            return task(*arguments)
        finally:
            self._give_back(None)

    def join(self, spare: _Spare) -> None:
        """A spare that has become ready does any head starts before it takes other tasks."""
        for future, task in self._unclaimed():
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(spare.call(task, ()))
                except Exception as error:
                    future.set_exception(error)
                    return
        self._give_back(spare)

    def add_head_start(self, future: Future[T], task: Callable[[], T]) -> None:
        with self.changed:
            self.head_starts.put((future, task))
            if self.idle:
                Thread(target=self.join, args=[self.idle.pop()], daemon=True).start()

    def drop_head_starts(self) -> None:
        for future, _ in self._unclaimed():
            future.cancel()

    def _unclaimed(self) -> Iterator[tuple[Future[Any], Callable[[], Any]]]:
        with suppress(Empty):
            while True:
                yield self.head_starts.get_nowait()

    def _take(self) -> _Spare | None:
        """None stands for this process. It comes last, as it may have other things to do."""
        with self.changed:
            self.changed.wait_for(lambda: self.idle or self.is_free_here)
            if self.idle:
                return self.idle.pop()
            self.is_free_here = False
            return None

    def _give_back(self, spare: _Spare | None) -> None:
        with self.changed:
            if spare is None:
                self.is_free_here = True
            else:
                self.idle.append(spare)
            self.changed.notify()


_crew: _Crew | None = None
"""It is set while there are spare processes."""


@contextmanager
def spare_processes(modules: Sequence[str], n_jobs: int | None) -> Iterator[None]:
    """Start one for each job but the first. The tasks will need the `modules`."""
    global _crew
    count = min(thread_count(n_jobs) - 1, _MOST_PROCESSES)
    # Without a cache, each of them would compile every kernel again.
    if cache_folder(Path(__file__)) is None:
        count = 0
    crew, started = _Crew(), []
    try:
        with suppress(OSError):
            for _ in range(count):
                started.append(_Spare(modules, crew.join))
        _crew = crew if started else None
        # A head start would compile the very kernels that this process is compiling.
        with when_compiling(crew.drop_head_starts):
            yield
    finally:
        _crew = None
        for spare in started:
            spare.stop()


def anywhere(task: Callable[..., T], *arguments: Any) -> T:
    """``task(*arguments)``, which must return all that it changes, and may not call this itself."""
    return task(*arguments) if (crew := _crew) is None else crew.run(task, arguments)


def head_start(task: Callable[..., T], *arguments: Any) -> Callable[[], T]:
    """A function that gives ``anywhere(task, *arguments)``.

    The first spare that is free works it out, if it has not been asked for by then.
    """
    future: Future[T] = Future()
    if _crew is not None:
        _crew.add_head_start(future, partial(task, *arguments))

    def result() -> T:
        if future.cancel() or future.exception() is not None:
            return anywhere(task, *arguments)
        return future.result()

    return result


def _serve(modules: Sequence[str]) -> None:
    """Until an error, or the end of the input."""
    gc.set_threshold(200_000, 50, 1000)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    for module in modules:
        importlib.import_module(module)
    answers.write(b"!")
    while True:
        answers.flush()
        task, arguments = pickle.load(sys.stdin.buffer)
        answers.write(pickle.dumps(task(*arguments)))


if __name__ == "__main__":
    _serve(sys.argv[1:])
