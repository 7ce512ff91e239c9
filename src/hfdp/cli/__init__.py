"""The `hfdp` command. Each subcommand imports what is heavy only once it runs."""

import gc
from typing import Annotated

import typer

from hfdp._version import __version__
from hfdp.cli import audit, calibrate, fit, predict
from hfdp.cli.errors import explained

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)
for command in (fit.fit, predict.predict, audit.audit, calibrate.calibrate):
    app.command()(explained(command))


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
    try:
        status = app(prog_name="hfdp", standalone_mode=False)
    except typer.Abort:
        raise SystemExit(130) from None
    except Exception as error:
        # Typer's own report of a wrong option takes four lines, where one will do.
        if not hasattr(error, "format_message"):
            raise
        message = error.format_message()
        typer.echo(message if "Usage:" in message else f"Error: {message} See --help.", err=True)
        raise SystemExit(2) from None
    gc.freeze()  # It would scan them once more on the way out.
    raise SystemExit(status)
