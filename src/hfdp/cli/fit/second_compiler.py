"""On a first run, let another core compile the sampler while this process compiles the search."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hfdp._compile.folder import cache_folder
from hfdp._parallel import thread_count
from hfdp._progress import when_compiling
from hfdp.inference.mcmc import warm_up


@contextmanager
def second_compiler(*, samples: bool, n_jobs: int) -> Iterator[None]:
    """If the fit `samples` and has a core to spare, start one at the first sign of compiling.

    The two share their work through the kernel cache. The fit does not depend on the other process,
    which is stopped at the end.
    """
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if samples and thread_count(n_jobs) > 1 and cache_folder(Path(warm_up.__file__)):
            command, nowhere = [sys.executable, "-P", "-m", warm_up.__name__], subprocess.DEVNULL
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
