"""Progress on standard error: a bar in a terminal, lines in a log, or nothing."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_BETWEEN_LINES = 10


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
        self.name, self.steps, self.done = name, steps, 0
        self._write(name)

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
    from numba.core import event
    from rich import console, progress

    screen = console.Console(stderr=True)

    class Notice(event.Listener):
        given = False

        def on_start(self, _: Any) -> None:
            if not self.given:
                self.given = True
                screen.print("Compiling for this machine. Later runs skip this.", highlight=False)

        def on_end(self, _: Any) -> None:
            pass

    columns = (*progress.Progress.get_default_columns()[:3], progress.TimeElapsedColumn())
    shown = screen.is_terminal or screen.is_jupyter
    display = progress.Progress(*columns, console=screen, transient=True, disable=not shown)
    with display, event.install_listener("numba:compile", Notice()):
        yield _Bar(display) if shown else _Log()
