"""The Dask cluster that `--scheduler` names."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hfdp.files.destination import make_scratch, nearest_existing


def require_dask() -> None:
    try:
        import dask.array  # noqa: F401
        import distributed  # noqa: F401
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask. Install it with pip install 'hfdp[dask]', or in a clone with "
            "pip install '.[dask]'."
        ) from None


@contextmanager
def connect(address: str, n_jobs: int) -> Iterator[Any]:
    """A client of the scheduler at `address`, or for "local" of one that we start on loopback."""
    from distributed import Client, LocalCluster

    if address != "local":
        try:
            client = Client(address, timeout=10)
        except (OSError, ValueError):
            raise ValueError(
                f"No Dask scheduler answers at {address}. Check it, or use --scheduler local."
            ) from None
        with client:
            yield client
        return
    cluster = LocalCluster(
        n_workers=n_jobs if n_jobs > 0 else None,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster) as client:
        yield client


def check_workers(client: Any, source: Path, out: Path) -> None:
    """Find out now whether every worker sees the input, and can write where we will look."""
    # A cluster that scales by demand has no worker until it has a task.
    client.submit(os.getpid, pure=False).result()
    probe = make_scratch(nearest_existing(out))
    try:
        answers = client.run(_try_folders, source.absolute(), probe.absolute())
    finally:
        shutil.rmtree(probe, ignore_errors=True)
    for worker, (sees_source, can_write) in answers.items():
        if not sees_source:
            raise ValueError(
                f"The worker at {worker} does not see {source.absolute()}. Put the table on a "
                "disk that all workers have under the same path."
            )
        if not can_write:
            raise ValueError(
                f"The worker at {worker} cannot write in {out.absolute()}. Choose an --out on a "
                "disk that all workers have under the same path, and run them as the same user."
            )


def _try_folders(source: Path, probe: Path) -> tuple[bool, bool]:
    sees_source = os.access(source, os.R_OK)
    try:
        (probe / f"worker-{os.getpid()}").write_bytes(b"hfdp")
    except OSError:
        return sees_source, False
    return sees_source, True
