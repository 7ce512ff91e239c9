"""End a command with one line, not a traceback, on bad input or a failing machine."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

from hfdp._messages import Message
from hfdp.cli.terms import in_flags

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
