"""Turn the library's errors into a line for the terminal, in terms of flags."""

import functools
import re
from collections.abc import Callable
from typing import Any

import typer

BAD_INPUT = 2

_FLAGS = {
    "n_clusters": "--clusters",
    "max_clusters": "--max-clusters",
    "min_parity": "--min-parity",
    "min_balance": "--min-balance",
    "epsilon": "--epsilon",
    "method": "--method",
    "components": "--components",
    "covariance_type": "--covariance",
    "estimate": "--estimate",
    "n_chains": "--chains",
    "n_warmup": "--warmup",
    "n_draws": "--draws",
    "n_jobs": "--jobs",
    "random_state": "--seed",
    "sensitive_features": "--group",
    "group_probabilities": "--group-probabilities",
    "select_features": "--select-features",
    "group_sizes": "--group-sizes",
    "g": "--g",
    "family": "--family",
    "ordinal": "--ordinal",
    "exempt": "--exempt",
}
# These are also ordinary words, and count as arguments only before "=" or "must".
_WORDS = ("g", "method", "components", "estimate", "family", "ordinal", "exempt")
_NAMES = "|".join(name + "(?==| must)" * (name in _WORDS) for name in _FLAGS)
# Quoted text is the user's own, and stays as it is.
_ARGUMENT = re.compile(
    rf"""(?<!\w)'[^']*'|"[^"]*"|(?<![-\w./])({_NAMES})(?:=(?:'([-\w]+)')?|(?![-\w/]|\.\w))"""
)


def in_flags(message: str) -> str:
    """A message of the library's, with its arguments called as they are on the command line."""

    def flag(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        return _FLAGS[found[1]] + (f" {found[2] or ''}" if "=" in found[0] else "")

    message = re.sub(
        r"ordinal=\{'(.*?)': \[(.*)\]\}",
        lambda m: "--ordinal " + repr(f"{m[1]}={m[2]}".replace("'", "")),
        message,
    )
    message = re.sub(
        r"row (\d+) \(counting from 0\)", lambda m: f"data row {int(m[1]) + 1}", message, flags=re.I
    )
    message = re.sub(r" \(n_samples=\d+\)| of X\b", "", message)
    return " ".join(_ARGUMENT.sub(flag, message).split())


def explained(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command end with one line, not a traceback, on bad input or a failing machine."""

    @functools.wraps(command)
    def run(*args: Any, **options: Any) -> None:
        try:
            return command(*args, **options)
        except KeyboardInterrupt:
            typer.echo("Stopped.", err=True)
            raise typer.Exit(130) from None
        except BrokenPipeError:
            raise
        except (ValueError, ImportError) as error:
            message = in_flags(str(error))
        except OSError as error:
            where = f" ({error.filename})" if error.filename else ""
            message = f"{error.strerror or error}{where}."
        except MemoryError:
            message = "Out of memory. Try fewer --features, a lower --max-clusters or --method em."
        typer.echo(f"Error: {message}", err=True)
        raise typer.Exit(BAD_INPUT)

    return run
