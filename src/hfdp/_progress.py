"""A progress bar on standard error, and the silent stand-in for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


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


@contextmanager
def show_progress(verbose: bool) -> Iterator[Progress]:
    """A bar if `verbose`, which also says when a wait is due to compiling."""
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
        yield _Bar(display)
