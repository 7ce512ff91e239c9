"""`hfdp fit`: from a table to fair clusters.

Its modules are imported late, so that the spare processes make their own imports meanwhile.
"""

from hfdp.cli.other_processes import second_compiler, spares
from hfdp.cli.requests import FitRequest


def run(request: FitRequest) -> None:
    is_here = request.scheduler is None and not request.dry_run
    samples = is_here and request.method == "gibbs"
    has_refits = samples or (is_here and (request.stability or request.compare))
    with (
        spares(request.jobs, has_refits=has_refits),
        second_compiler(samples=samples, n_jobs=request.jobs),
    ):
        _fit(request)


def _fit(request: FitRequest) -> None:
    from hfdp.cli.fit.cluster import require_dask
    from hfdp.cli.fit.in_memory import fit_file
    from hfdp.results.storage import load_model

    previous = None if request.previous is None else load_model(request.previous)
    if request.scheduler is None:
        fit_file(request, previous)
    else:
        require_dask()
        from hfdp.cli.fit.on_dask import fit_folder

        fit_folder(request, request.scheduler, previous)
