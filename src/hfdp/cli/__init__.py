"""The `hfdp` command. Each subcommand is a request, and a module that carries it out."""

import gc
import inspect
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from hfdp._messages import Message
from hfdp._progress import announce_compiling
from hfdp._version import __version__
from hfdp.cli import requests
from hfdp.cli.terms import in_flags

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)

BAD_INPUT = 2


@contextmanager
def explained() -> Iterator[None]:
    """Print what went wrong in the command's terms, and exit with the status for it."""
    try:
        yield
        return
    except KeyboardInterrupt:
        typer.echo("Stopped.", err=True)
        raise typer.Exit(130) from None
    except BrokenPipeError:
        raise
    except (ValueError, ImportError) as error:
        ours = error.args and isinstance(error.args[0], Message)
        message = in_flags(error.args[0]) if ours else str(error)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        message = f"{error.strerror or error}{where}."
    except EOFError as error:
        # Click would take it for Ctrl-D at a prompt, and stop without a word.
        message = f"A file or stream ended too early ({error}). Check that it is complete."
    except MemoryError:
        message = "Out of memory. Try fewer --features, a lower --max-clusters or --method em."
    typer.echo(f"Error: {' '.join(message.split())}", err=True)
    raise typer.Exit(BAD_INPUT)


def _command(request: type, module: str) -> Callable[..., None]:
    """A function whose arguments are the request's fields, for Typer to make flags of.

    The module is imported only once it is needed, so that --help loads nothing heavy.
    """

    def command(**flags: Any) -> None:
        if sys.platform == "win32":  # Its shells leave ~ to the program.
            paths = {name: own for name, own in flags.items() if isinstance(own, Path)}
            flags |= {name: path.expanduser() for name, path in paths.items()}
        with explained(), announce_compiling():
            import_module(module).run(request(**flags))

    signature = inspect.signature(request)
    flags = [signature.parameters[name] for name in requests.flags_in_order(request)]
    command.__signature__ = signature.replace(parameters=flags)  # type: ignore[attr-defined]
    command.__annotations__ = {flag.name: flag.annotation for flag in flags}
    command.__doc__ = request.__doc__
    return command


app.command("fit")(_command(requests.FitRequest, "hfdp.cli.fit"))
app.command("revise")(_command(requests.ReviseRequest, "hfdp.cli.revise"))
app.command("predict")(_command(requests.PredictRequest, "hfdp.cli.predict"))
app.command("compare")(_command(requests.CompareRequest, "hfdp.cli.compare"))
app.command("export")(_command(requests.ExportRequest, "hfdp.cli.export"))
app.command("audit")(_command(requests.AuditRequest, "hfdp.cli.audit"))
app.command("review")(_command(requests.ReviewRequest, "hfdp.cli.review"))
app.command("monitor")(_command(requests.MonitorRequest, "hfdp.cli.monitor"))
app.command("calibrate")(_command(requests.CalibrateRequest, "hfdp.cli.calibrate"))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hfdp {__version__}")
        raise typer.Exit


@app.callback()
def _hfdp(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Divide people into clusters in which no protected group is over- or under-represented."""


def main() -> None:
    """Run the command."""
    # Importing and compiling make millions of lasting objects, which the collector would rescan.
    gc.set_threshold(200_000, 50, 1000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # On Windows, Click would take --missing "*" for the names of all files.
        status = app(prog_name="hfdp", standalone_mode=False, windows_expand_args=False)
    except typer.Abort as abort:
        if isinstance(abort.__context__, EOFError):
            raise abort.__context__ from None
        raise SystemExit(130) from None
    except Exception as error:
        # Typer's own report of a wrong option takes four lines, where one will do.
        if not hasattr(error, "format_message"):
            raise
        message = error.format_message()
        # Typer may bring its own copy of Click, so the class cannot be imported from one place.
        is_help = type(error).__name__ == "NoArgsIsHelpError"
        typer.echo(message if is_help else f"Error: {message} See --help.", err=True)
        raise SystemExit(2) from None
    gc.freeze()  # It would scan them once more on the way out.
    raise SystemExit(status)
