"""`hfdp fit`: from a table to fair clusters."""

from pathlib import Path
from typing import Annotated

from typer import Option

from hfdp.cli import options

Columns = list[str] | None


def fit(
    file: options.File,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    group: options.Group = None,
    features: Annotated[
        Columns,
        Option(metavar="A,B,C", help="The columns to cluster on. Default: all that look suitable."),
    ] = None,
    clusters: Annotated[
        int | None, Option(metavar="K", help="Exactly K clusters. Default: learn the number.")
    ] = None,
    max_clusters: Annotated[int, Option(metavar="K", help="The most clusters to learn.")] = 10,
    min_parity: options.MinParity = None,
    min_balance: options.MinBalance = None,
    epsilon: options.Epsilon = None,
    exempt: options.Exempt = None,
    group_probabilities: Annotated[
        Columns, Option(metavar="A,B", help="In place of --group: each group's probability.")
    ] = None,
    method: Annotated[
        str, Option(metavar="M", help="gibbs, em (no intervals), kmeans, paper-gibbs or paper-em.")
    ] = "gibbs",
    ordinal: Annotated[
        Columns, Option(metavar="COL[=A,B,C]", help="Ordered categories. Repeatable.")
    ] = None,
    nominal: Annotated[Columns, Option(metavar="A,B", help="Categories without an order.")] = None,
    censored: Annotated[
        Columns, Option(metavar="COL=LOW:HIGH", help="A column that is cut off. Repeatable.")
    ] = None,
    covariates: Annotated[
        Columns, Option(metavar="A,B", help="Columns whose effect on the features is taken out.")
    ] = None,
    select_features: Annotated[
        bool, Option("--select-features", help="Learn which features differ between clusters.")
    ] = False,
    family: Annotated[
        str, Option(metavar="F", help="gaussian, or t for heavy tails.")
    ] = "gaussian",
    components: Annotated[
        str, Option(metavar="C", help="shifted, separate or shared.")
    ] = "shifted",
    covariance: Annotated[str, Option(metavar="C", help="full or diag.")] = "full",
    estimate: Annotated[
        str,
        Option(metavar="E", help="map, the most probable clustering, or dahl, the most typical."),
    ] = "map",
    g: Annotated[float | None, Option(metavar="X", help="The concentration prior's shape.")] = None,
    b: Annotated[float | None, Option(metavar="X", help="The concentration prior's rate.")] = None,
    chains: Annotated[int, Option(metavar="N", help="Independent searches and chains.")] = 4,
    warmup: Annotated[int, Option(metavar="N", help="Sweeps of each chain to discard.")] = 500,
    draws: Annotated[int, Option(metavar="N", help="Sweeps of each chain to use.")] = 1000,
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same result.")] = 0,
    jobs: Annotated[int, Option(metavar="N", help="Threads; -1 is all cores.")] = -1,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Fit a folder of Parquet on this Dask cluster, or 'local'."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from an interrupted run.")] = False,
    force: options.Force = False,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    header_row: options.HeaderRow = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
) -> None:
    """Find fair clusters in a table. The default bound is --min-parity 0.95."""
    given = dict(locals())
    if bool(group) == bool(group_probabilities):
        raise ValueError(
            "Name the protected column with --group, or else give --group-probabilities."
        )
    if scheduler is None:
        from hfdp.cli.fitting import fit_file as run
    else:
        from hfdp.cli.cluster import fit_folder as run
    run(given)
