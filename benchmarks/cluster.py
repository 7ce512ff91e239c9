"""Fit synthetic Parquet files that no worker can hold, on two workers of 1 GB on loopback."""

import resource
import tempfile
import time
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from cases import blobs, timed
from distributed import Client, LocalCluster
from docs_tables import markdown, parser, run_parts

from hfdp import HFDP, FairKMeans

COLUMNS = [f"x{j}" for j in range(10)]
PART_ROWS = 250_000


def write_part(folder, number):
    X, groups = blobs(PART_ROWS, seed=number)
    pd.DataFrame(X, columns=COLUMNS).assign(group=groups).to_parquet(
        f"{folder}/{number:04d}.parquet"
    )


def time_a_scan(table):
    # The scheduler needs a moment to forget the last result, which it would otherwise give again.
    time.sleep(2)
    return timed(table.sum().compute)[0]


def beside_a_scan(n_rows):
    n_parts, rows = n_rows // PART_ROWS, []
    warnings.simplefilter("ignore")
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GB",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster), tempfile.TemporaryDirectory() as folder:
        dask.compute([dask.delayed(write_part)(folder, number) for number in range(n_parts)])
        table = dd.read_parquet(folder)
        X, groups = blobs(PART_ROWS)
        small = dd.from_pandas(pd.DataFrame(X, columns=COLUMNS).assign(group=groups), 4)
        for model in (
            FairKMeans(10, n_jobs=2, random_state=0),
            HFDP(method="em", n_jobs=2, random_state=0),
        ):
            # This compiles the kernels, and loads them on the workers.
            model.fit(small[COLUMNS], sensitive_features=small["group"])
            scan = np.median([time_a_scan(table) for _ in range(3)])
            began = time.perf_counter()
            model.fit(table[COLUMNS], sensitive_features=table["group"])
            seconds = time.perf_counter() - began
            counted = (
                model.labels_.map_partitions(lambda z: z.value_counts())
                .compute()
                .groupby(level=0)
                .sum()
            )
            sizes = model.summary().clusters.query("quantity == 'size'")["estimate"]
            if not np.array_equal(counted, sizes):
                raise SystemExit("the labels do not have the sizes that the fit reported")
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            rows.append(
                [
                    type(model).__name__,
                    f"{seconds:.0f}",
                    f"{scan:.1f}",
                    f"{seconds / scan:.0f}",
                    f"{model.parity_:.4f}",
                    f"{peak:.2f}",
                ]
            )
    header = ["estimator", "seconds", "a scan (s)", "in Dask's own scans", "parity"]
    return markdown([*header, "client's peak (GB)"], rows)


PARTS = {"scans": beside_a_scan}

if __name__ == "__main__":
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--rows", type=int, default=20_000_000)
    options = arguments.parse_args()
    run_parts(__file__, PARTS, options, options.rows)
