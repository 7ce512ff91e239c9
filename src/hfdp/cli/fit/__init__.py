"""`hfdp fit`: from a table to fair clusters."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hfdp._compile.folder import cache_folder
from hfdp._parallel import thread_count
from hfdp._progress import when_compiling
from hfdp.cli.fit.cluster import require_dask
from hfdp.cli.fit.in_memory import fit_file
from hfdp.cli.requests import FitRequest
from hfdp.inference.mcmc import warm_up
from hfdp.results.storage import load_model


def run(request: FitRequest) -> None:
    previous = None if request.previous is None else load_model(request.previous)
    if request.scheduler is None:
        samples = request.method == "gibbs" and not request.dry_run
        with second_compiler(samples=samples, n_jobs=request.jobs):
            fit_file(request, previous)
    else:
        require_dask()
        from hfdp.cli.fit.on_dask import fit_folder

        fit_folder(request, request.scheduler, previous)


@contextmanager
def second_compiler(*, samples: bool, n_jobs: int) -> Iterator[None]:
    """On a first run, let a spare core compile the sampler while this one compiles the search.

    The two share their work through the kernel cache. The fit does not depend on the other process,
    which starts at the first sign of compiling if the fit `samples`, and is stopped at the end.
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
