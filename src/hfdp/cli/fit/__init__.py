"""`hfdp fit`: from a table to fair clusters."""

from hfdp.cli.fit.cluster import require_dask
from hfdp.cli.fit.in_memory import fit_file
from hfdp.cli.fit.second_compiler import second_compiler
from hfdp.cli.requests import FitRequest
from hfdp.results.storage import load_model


def run(request: FitRequest) -> None:
    previous = None if request.previous is None else load_model(request.previous).result
    if request.scheduler is None:
        samples = request.method == "gibbs" and not request.dry_run
        with second_compiler(samples=samples, n_jobs=request.jobs):
            fit_file(request, previous)
    else:
        require_dask()
        from hfdp.cli.fit.on_dask import fit_folder

        fit_folder(request, request.scheduler, previous)
