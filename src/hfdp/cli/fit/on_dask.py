"""`hfdp fit --scheduler`: a folder of Parquet files, on a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Note
from hfdp._progress import show_progress
from hfdp.cli import remarks, table_input
from hfdp.cli.fit import refitting
from hfdp.cli.fit.arguments import settings_of
from hfdp.cli.fit.outputs import RESULT_FILES, FinishedFit, print_results, write_results
from hfdp.cli.fit.roles import Roles, assign_roles
from hfdp.cli.requests import FitRequest
from hfdp.cli.terms import flag
from hfdp.data.dataset import Dataset
from hfdp.data.raw import RawTable
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.files import writing
from hfdp.files.added_columns import AddedColumns
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table
from hfdp.pipeline.run import fit_table
from hfdp.pipeline.stability import Refits
from hfdp.results.result import Result

_WRITTEN = ["labels.parquet", *RESULT_FILES]
_HEAD_ROWS = 2000


def fit_folder(request: FitRequest, scheduler: str) -> None:
    """Fit Parquet files, each as one partition. Their values are taken as they are typed."""
    _require_dask()
    from dask import dataframe

    for field in ("group_probabilities", "covariates", "resume"):
        if getattr(request, field):
            raise ValueError(f"{flag(field)} cannot be combined with --scheduler.")
    notes: list[Note] = []
    if request.method == "gibbs":
        request = replace(request, method="em")
        notes.append(remarks.EmUsedOnDask())
    elif request.method in ("paper-gibbs", "paper-em"):
        raise ValueError(f"--method {request.method} cannot be combined with --scheduler.")
    writing.check_destination(request.out, _WRITTEN, force=request.force)
    read = partial(dataframe.read_parquet, request.file.absolute(), split_row_groups=False)
    with _connect(scheduler, request.jobs):
        whole = read()
        if not len(whole.columns):
            raise ValueError(f"{request.file} holds no Parquet file. Check the path.")
        parser = CellParser(_first_rows(whole, notes), table_input.read_options(request))
        roles = assign_roles(parser, request)
        settings = settings_of(request, roles, _exempt_values(request))
        used = read(columns=roles.features + roles.groups)
        with show_progress(verbose=True) as progress:
            side = SideInputs(used[roles.groups])
            training = read_training(used[roles.features], side, settings.table)
            result, stability, refits = fit_table(settings, training, progress), None, None
            if request.stability:
                assert not isinstance(training.rows, Dataset)
                stability, refits = refitting.of_blocks(settings, result, training.rows, progress)
        if result.n_exempt:
            notes.append(remarks.RowsExempt(result.n_exempt))
        added = AddedColumns.beside(list(whole.columns), *["stability"] * request.stability)
        fit = FinishedFit(request, roles, settings, result, notes, added, stability)
        with writing.staged(request.out, _WRITTEN) as scratch:
            _write_labels((scratch / "labels.parquet").absolute(), fit, refits, whole)
            write_results(scratch, fit, None)
    print_results(fit, _WRITTEN)


def _require_dask() -> None:
    try:
        import dask.dataframe  # noqa: F401
        import distributed  # noqa: F401
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask. Install it with pip install 'hfdp[dask]', or in a clone with "
            "pip install '.[dask]'."
        ) from None


@contextmanager
def _connect(address: str, n_jobs: int) -> Iterator[None]:
    """Use the scheduler at `address`, or for "local" one that we start on loopback."""
    from distributed import Client, LocalCluster

    if address != "local":
        try:
            client = Client(address, timeout=10)
        except (OSError, ValueError):
            raise ValueError(
                f"No Dask scheduler answers at {address}. Check it, or use --scheduler local."
            ) from None
        with client:
            yield
        return
    cluster = LocalCluster(
        n_workers=n_jobs if n_jobs > 0 else None,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster):
        yield


def _first_rows(whole: Any, notes: list[Note]) -> Table:
    """Some rows of the first partition that has any, to choose the features by."""
    heads = (whole.partitions[at].head(_HEAD_ROWS) for at in range(whole.npartitions))
    head = next((head for head in heads if len(head)), whole.head(0)).reset_index(drop=True)
    return Table(head, np.arange(1, len(head) + 1), "row", notes=notes)


def _exempt_values(request: FitRequest) -> list[Any]:
    """An exempt value is typed as text, and the column may hold numbers."""
    asked = pd.Series(request.exempt or [], dtype=object)
    return [np.nan, "", *asked, *pd.to_numeric(asked, errors="coerce").dropna()]


def _write_labels(folder: Path, fit: FinishedFit, refits: Refits | None, whole: Any) -> None:
    import dask

    assert fit.result.rows is not None
    folder.mkdir()
    pairs = zip(whole.to_delayed(False), fit.result.rows.labels.to_delayed(False), strict=True)
    result = fit.result.without_rows()
    write = dask.delayed(partial(_write_partition, result, refits, fit.roles, fit.added))
    dask.compute([write(folder / f"part-{at:06d}.parquet", *own) for at, own in enumerate(pairs)])


def _write_partition(
    result: Result,
    refits: Refits | None,
    roles: Roles,
    added: AddedColumns,
    path: Path,
    rows: pd.DataFrame,
    labels: pd.Series,
) -> None:
    if len(rows):
        data = result.schema.read(RawTable.of(rows[roles.features]), SideInputs(rows[roles.groups]))
        own = labels.to_numpy()
        more = {} if refits is None else {"stability": refits.chances(data, own).round(4)}
        added.add_to(rows, own, result.predictor.probabilities(data), **more).to_parquet(path)
