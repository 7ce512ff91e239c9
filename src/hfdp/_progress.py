"""Progress on standard error: a bar in a terminal, lines in a log, or nothing."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_SECONDS_BETWEEN_LINES = 20
_COMPILING = "Compiling for this machine. Later runs skip this."

_announcing = ContextVar("announcing", default=False)


class Progress:
    """Receives the stages of a fit, and shows nothing."""

    def stage(self, name: str, steps: int | None = None) -> None:
        """A new stage begins, of this many steps if that is known."""

    def advance(self, steps: int = 1) -> None:
        """Some steps of the stage are done."""


class _Bar(Progress):
    def __init__(self, display: Any) -> None:
        self.display, self.task = display, display.add_task("Preparing", total=None)

    def stage(self, name: str, steps: int | None = None) -> None:
        self.display.remove_task(self.task)
        self.task = self.display.add_task(name, total=steps)

    def advance(self, steps: int = 1) -> None:
        self.display.advance(self.task, steps)


class _Log(Progress):
    """A line for each stage, and now and then one on how far it has come."""

    def __init__(self) -> None:
        self.started = self.last_line = time.monotonic()
        self.name, self.done = "", 0
        self.steps: int | None = None

    def stage(self, name: str, steps: int | None = None) -> None:
        if name != self.name:
            self._write(name)
        self.name, self.steps, self.done = name, steps, 0

    def advance(self, steps: int = 1) -> None:
        self.done += steps
        if time.monotonic() - self.last_line >= _SECONDS_BETWEEN_LINES:
            how_far = f"{self.done / self.steps:.0%}" if self.steps else f"step {self.done}"
            self._write(f"{self.name}: {how_far}")

    def _write(self, text: str) -> None:
        self.last_line = time.monotonic()
        minutes, seconds = divmod(int(self.last_line - self.started), 60)
        print(f"[{minutes}:{seconds:02d}] {text}", file=sys.stderr, flush=True)


@contextmanager
def show_progress(verbose: bool) -> Iterator[Progress]:
    """Progress is shown if `verbose`, which also says when a wait is due to compiling."""
    if not verbose:
        yield Progress()
        return
    from rich import console, progress

    screen = console.Console(stderr=True)
    columns = (*progress.Progress.get_default_columns()[:3], progress.TimeElapsedColumn())
    shown = screen.is_terminal or screen.is_jupyter
    display = progress.Progress(*columns, console=screen, transient=True, disable=not shown)
    with display, announce_compiling():
        yield _Bar(display) if shown else _Log()


@contextmanager
def announce_compiling() -> Iterator[None]:
    """Say once, on standard error, that a wait is due to compiling. It may be nested."""
    if _announcing.get():
        yield
        return
    token = _announcing.set(True)
    try:
        with when_compiling(lambda: print(_COMPILING, file=sys.stderr, flush=True)):
            yield
    finally:
        _announcing.reset(token)


@contextmanager
def when_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Take the `action` as soon as any kernel is not found in the cache, and only once."""
    from numba.core import event

    class Listener(event.Listener):
        waiting = True

        def on_start(self, _: Any) -> None:
            if self.waiting:
                self.waiting = False
                action()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
