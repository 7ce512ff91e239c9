"""The other processes that help a command. This module imports little, so they can start early."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from hfdp._compile.folder import cache_folder
from hfdp._parallel import thread_count
from hfdp._progress import when_compiling
from hfdp._spare_processes import spare_processes

_FOR_SPARES = ["hfdp.cli.outputs", "matplotlib.figure", "matplotlib.backends.backend_svg", "jinja2"]
"""What the refits and the report need."""

_WARM_UP = "hfdp.inference.mcmc.warm_up"


def spares(n_jobs: int, *, has_refits: bool = True) -> AbstractContextManager[None]:
    """Spare processes, if there will be enough to give them."""
    return spare_processes(_FOR_SPARES, n_jobs if has_refits else 1)


@contextmanager
def second_compiler(*, samples: bool, n_jobs: int) -> Iterator[None]:
    """On a first run, let a spare core compile the sampler while this one compiles the search.

    The two share their work through the kernel cache. The fit does not depend on the other process,
    which starts at the first sign of compiling if the fit `samples`, and is stopped at the end.
    """
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if samples and thread_count(n_jobs) > 1 and cache_folder(Path(__file__)):
            command, nowhere = [sys.executable, "-P", "-m", _WARM_UP], subprocess.DEVNULL
            with suppress(OSError):
                started.append(
                    subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                )

    try:
        with when_compiling(start):
            yield
    finally:
        for process in started:
            process.kill()
            process.wait()
