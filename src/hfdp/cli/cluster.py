"""`hfdp fit --scheduler`: a folder of Parquet files, on a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hfdp.cli import fitting, inputs, options
from hfdp.estimators.inputs import Given
from hfdp.estimators.schema import as_table
from hfdp.files import writing
from hfdp.files.columns import Columns
from hfdp.files.table import Table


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


def fit_folder(given: dict[str, Any]) -> None:
    """Fit Parquet files, each as one partition. Their values are taken as they are typed."""
    try:
        import dask
        import distributed  # noqa: F401
        from dask import dataframe
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask. Install it with pip install 'hfdp[dask]', or in a clone with "
            "pip install '.[dask]'."
        ) from None
    for flag in ("group_probabilities", "covariates", "resume"):
        if given[flag]:
            raise ValueError(f"--{flag.replace('_', '-')} cannot be combined with --scheduler.")
    notes, names, path = [], ["labels.parquet", *fitting.RESULTS], given["file"].absolute()
    if given["method"] == "gibbs":
        given = given | {"method": "em"}
        notes.append("A table on a cluster is fitted with --method em.")
    writing.check_destination(given["out"], names, force=given["force"])
    with _connect(given["scheduler"], given["jobs"]):
        whole = dataframe.read_parquet(path, split_row_groups=False)
        if not len(whole.columns):
            raise ValueError(f"{given['file']} holds no Parquet file. Check the path.")
        heads = (whole.partitions[at].head(2000) for at in range(whole.npartitions))
        head = next((head for head in heads if len(head)), whole._meta).reset_index(drop=True)
        table = Table(head, np.arange(1, len(head) + 1), "row", notes=notes)
        roles = inputs.assign_roles(Columns(table, options.read_options(given)), given)
        # An exempt value is typed as text, and the column may hold numbers.
        asked = pd.Series(given["exempt"] or [], dtype=object)
        exempt = [np.nan, "", *asked, *pd.to_numeric(asked, errors="coerce").dropna()]
        model = fitting.build_model(given, roles, exempt)
        used = dataframe.read_parquet(
            path, columns=roles.features + roles.groups, split_row_groups=False
        )
        fitting.fit_quietly(model, used[roles.features], sensitive_features=used[roles.groups])
        if model._fitted.predictor.bound.exempt:
            count = model._fitted.clusters.table[-1].sum()
            notes.append(f"{count:,} rows are exempt: clustered, but not counted in the bound.")
        added = writing.free_names(list(whole.columns), ["cluster", "probability"])
        labels, model.labels_, model.membership_ = model.labels_, None, None
        with writing.staged(given["out"], names) as scratch:
            (folder := (scratch / names[0]).absolute()).mkdir()
            pieces = zip(whole.to_delayed(False), labels.to_delayed(False), strict=True)
            write = dask.delayed(partial(_write_part, model, roles, added))
            dask.compute(
                [write(folder / f"part-{at:06d}.parquet", *own) for at, own in enumerate(pieces)]
            )
            fitting.write_results(scratch, model, given, roles, notes, added, None)
    fitting.tell(model, given, notes, added, names)


def _write_part(
    model: Any,
    roles: inputs.Roles,
    added: list[str],
    path: Path,
    rows: pd.DataFrame,
    labels: pd.Series,
) -> None:
    if len(rows):
        data = model._fitted.layout.read(as_table(rows[roles.features]), Given(rows[roles.groups]))
        own = model._probabilities(data)[np.arange(len(rows)), labels].round(4)
        rows.assign(**{added[0]: labels.to_numpy(), added[1]: own}).to_parquet(path)
