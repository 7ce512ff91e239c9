"""`hfdp fit`: from a table to fair clusters."""

from hfdp.cli.fit.cluster import require_dask
from hfdp.cli.fit.in_memory import fit_file
from hfdp.cli.requests import FitRequest


def run(request: FitRequest) -> None:
    if bool(request.group) == bool(request.group_probabilities):
        raise ValueError(
            "Name the protected column with --group, or else give --group-probabilities."
        )
    if request.scheduler is None:
        fit_file(request)
    else:
        require_dask()
        from hfdp.cli.fit.on_dask import fit_folder

        fit_folder(request, request.scheduler)
