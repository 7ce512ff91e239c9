"""What each command can be asked. A request's fields are its flags, and its docstring its help.

Nothing heavy may be imported here.
"""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from hfdp.cli.shared_flags import (
    Amount,
    BalanceByColumn,
    Bands,
    ColumnLabels,
    Columns,
    Compare,
    Describe,
    Epsilon,
    Exempt,
    File,
    FitsRows,
    Force,
    Group,
    Jobs,
    Json,
    MinBalance,
    MinParity,
    Model,
    ParityByColumn,
    PoolUnder,
    Probabilities,
    Protect,
    RenamedGroup,
    Stability,
    Weight,
)


@dataclass(frozen=True, kw_only=True)
class ReadingFlags:
    """How to read a file. None leaves a thing to be inferred."""

    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The file's encoding, as in cp1252.")
    ] = None
    delimiter: Annotated[
        str | None,
        Option(metavar="CHAR", help="What separates columns: a character, tab or space."),
    ] = None
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None
    header_row: Annotated[
        int | None,
        Option(metavar="N", min=0, help="The line with the column names; 0 if there is none."),
    ] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None
    missing: Annotated[
        list[str] | None,
        Option(
            metavar="TEXT",
            help="A missing value's text, in place of NA, ? and the like. Repeatable.",
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class ModelFlags(ReadingFlags):
    """The table, the bound and the model."""

    file: File
    group: Group = None
    features: Annotated[
        Columns,
        Option(metavar="A,B,C", help="The columns to cluster on. Default: all that look suitable."),
    ] = None
    exclude: Annotated[Columns, Option(metavar="A,B", help="Columns to leave out.")] = None
    feature_weight: Annotated[
        Columns,
        Option(
            metavar="A,B=W",
            help="Let a feature count W times, or let several share W. Repeatable.",
        ),
    ] = None
    min_parity: ParityByColumn = None
    min_balance: BalanceByColumn = None
    epsilon: Epsilon = None
    exempt: Exempt = None
    protect: Protect = "crossed"
    weight: Weight = None
    pool_under: PoolUnder = None
    bands: Bands = None
    min_cluster_size: Annotated[
        float | None, Option(metavar="N", help="The fewest rows in a cluster, or a fraction.")
    ] = None
    max_cluster_size: Annotated[
        float | None, Option(metavar="N", help="The most rows in a cluster, or a fraction.")
    ] = None
    group_probabilities: Annotated[
        Columns, Option(metavar="A,B", help="In place of --group: each group's probability.")
    ] = None
    blind: Annotated[
        bool, Option("--blind", help="Use the groups only to fit: the rule never sees them.")
    ] = False
    adaptive: Annotated[
        bool | None,
        Option(
            "--adaptive/--no-adaptive",
            help="The adaptive model or the plain one. Default: adaptive, but for --g and --b.",
        ),
    ] = None
    as_is: Annotated[
        Columns, Option(metavar="A,B", help="Columns that the adaptive model must not recode.")
    ] = None
    ordinal: Annotated[
        Columns, Option(metavar="COL[=A,B,C]", help="Ordered categories. Repeatable.")
    ] = None
    nominal: Annotated[Columns, Option(metavar="A,B", help="Categories without an order.")] = None
    censored: Annotated[
        Columns, Option(metavar="COL=LOW:HIGH", help="A column that is cut off. Repeatable.")
    ] = None
    covariates: Annotated[
        Columns, Option(metavar="A,B", help="Columns whose effect on the features is taken out.")
    ] = None
    select_features: Annotated[
        bool, Option("--select-features", help="Learn which features differ between clusters.")
    ] = False
    family: Annotated[str, Option(metavar="F", help="gaussian, or t for heavy tails.")] = "gaussian"
    components: Annotated[str, Option(metavar="C", help="shifted, separate or shared.")] = "shifted"
    covariance: Annotated[str, Option(metavar="C", help="auto, full or diag.")] = "auto"
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same result.")] = 0
    jobs: Jobs = -1


@dataclass(frozen=True, kw_only=True)
class FitRequest(ModelFlags):
    """Find fair clusters in a table. The default bound is --min-parity 0.95."""

    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder for the results. Required, but for --dry-run."),
    ] = None
    describe: Describe = None
    amount: Amount = None
    column_labels: ColumnLabels = None
    probabilities: Probabilities = False
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show the columns' types and the groups, and stop.")
    ] = False
    previous: Annotated[
        Path | None,
        Option(metavar="MODEL", help="Start from this model.hfdp, and keep its numbers."),
    ] = None
    clusters: Annotated[
        int | None, Option(metavar="K", help="Exactly K clusters. Default: learn the number.")
    ] = None
    min_clusters: Annotated[
        int | None,
        Option(metavar="K", help="At least K segments, by cuts if need be. Default: 2 if it can."),
    ] = None
    max_clusters: Annotated[int, Option(metavar="K", help="The most clusters to learn.")] = 10
    method: Annotated[
        str, Option(metavar="M", help="gibbs, em (no intervals), kmeans, paper-gibbs or paper-em.")
    ] = "gibbs"
    estimate: Annotated[
        str,
        Option(metavar="E", help="auto, consensus (fewest errors), map (most probable) or dahl."),
    ] = "auto"
    stability: Stability = True
    compare: Compare = True
    g: Annotated[float | None, Option(metavar="X", help="The concentration prior's shape.")] = None
    b: Annotated[float | None, Option(metavar="X", help="The concentration prior's rate.")] = None
    chains: Annotated[int, Option(metavar="N", help="Chains, and the plain model's searches.")] = 4
    warmup: Annotated[
        int | None, Option(metavar="N", help="Sweeps of each chain to discard. Default: as needed.")
    ] = None
    draws: Annotated[
        int | None, Option(metavar="N", help="Sweeps of each chain to use. Default: as needed.")
    ] = None
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Fit Parquet files on this Dask cluster, or 'local'."),
    ] = None
    resume: Annotated[bool, Option("--resume", help="Go on from an interrupted run.")] = False
    force: Force = False

    @property
    def folder(self) -> Path:
        """Where the results go."""
        if self.out is None:
            raise ValueError("Missing option '--out'. See --help.")
        return self.out


@dataclass(frozen=True, kw_only=True)
class CompareRequest(ModelFlags):
    """Compare numbers of segments, each under the bound, and mark the one that we would take."""

    min_clusters: Annotated[int, Option(metavar="K", min=1, help="The fewest to try.")] = 1
    max_clusters: Annotated[int, Option(metavar="K", min=1, help="The most to try.")] = 8
    method: Annotated[str, Option(metavar="M", help="em or kmeans.")] = "em"
    resamples: Annotated[
        int, Option(metavar="N", min=0, help="Refits for each number's stability.")
    ] = 10
    as_json: Json = False


@dataclass(frozen=True, kw_only=True)
class ReviseRequest(ReadingFlags):
    """Merge, split, name and order a saved model's segments. The others keep their rows."""

    model: Model
    file: FitsRows = None
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
    merge: Annotated[
        list[str] | None, Option(metavar="K,L", help="Make these segments one. Repeatable.")
    ] = None
    split: Annotated[
        list[str] | None,
        Option(metavar="K[=N]", help="Cut a segment into 2 parts, or N. Repeatable."),
    ] = None
    name: Annotated[
        list[str] | None, Option(metavar="K=NAME", help="Name a segment. Repeatable.")
    ] = None
    order_by: Annotated[
        str | None, Option(metavar="COL", help="Number the segments by their rising mean of this.")
    ] = None
    descending: Annotated[bool, Option("--descending", help="By the falling mean.")] = False
    describe: Describe = None
    amount: Amount = None
    column_labels: ColumnLabels = None
    probabilities: Probabilities = False
    stability: Stability = True
    compare: Compare = True
    group: RenamedGroup = None
    weight: Weight = None
    jobs: Jobs = -1
    force: Force = False


@dataclass(frozen=True, kw_only=True)
class PredictRequest(ReadingFlags):
    """Place new rows in a saved model's clusters. Columns are matched by name."""

    model: Model
    file: File
    out: Annotated[Path, Option(metavar="FILE", help="The file to write: CSV, .xlsx or .parquet.")]
    fair: Annotated[bool, Option("--fair", help="Guarantee the bound on these rows.")] = False
    probabilities: Probabilities = False
    group: RenamedGroup = None
    weight: Weight = None
    force: Force = False


@dataclass(frozen=True, kw_only=True)
class ExportRequest(ReadingFlags):
    """Write a saved model's segments as a scorecard, or as a few rules that are only close."""

    model: Model
    file: File
    scorecard: Annotated[
        bool, Option("--scorecard", help="A table of points that keeps the bound, and not a tree.")
    ] = False
    format: Annotated[str, Option(metavar="F", help="text, sql or both.")] = "both"
    dialect: Annotated[
        str,
        Option(
            metavar="D",
            help="standard, sqlite, duckdb, postgres, mysql, sqlserver, bigquery, snowflake or "
            "spark.",
        ),
    ] = "standard"
    names: Annotated[
        bool, Option("--names", help="Let the SQL give the segments' names, not their numbers.")
    ] = False
    codes: Annotated[
        bool, Option("--codes", help="Match labelled values, as from SPSS, by their codes.")
    ] = False
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The file to write. Default: print them.")
    ] = None
    max_rules: Annotated[
        int | None, Option(metavar="N", min=1, help="The most rules. Default: 3 for each segment.")
    ] = None
    group: RenamedGroup = None
    weight: Weight = None
    force: Force = False


@dataclass(frozen=True, kw_only=True)
class AuditRequest(ReadingFlags):
    """Measure how fair any labels are. Exits with 1 if they break a bound that you give."""

    file: File
    group: Group
    labels: Annotated[str, Option(metavar="COL", help="The column of cluster labels.")]
    min_parity: ParityByColumn = None
    min_balance: BalanceByColumn = None
    epsilon: Epsilon = None
    exempt: Exempt = None
    protect: Protect = "crossed"
    weight: Weight = None
    pool_under: PoolUnder = None
    bands: Bands = None
    beyond_chance: Annotated[
        bool, Option("--beyond-chance", help="Exit with 1 only if a shortfall is more than chance.")
    ] = False
    as_json: Json = False


@dataclass(frozen=True, kw_only=True)
class ReviewRequest(ReadingFlags):
    """Show a saved model's parity on new rows, the cost of other bounds, and its proxies."""

    model: Model
    file: FitsRows = None
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder, or a page's name in .html. Default: the model's."),
    ] = None
    batch: Annotated[
        list[int] | None,
        Option(metavar="N", min=1, help="Also forecast a batch of this many rows. Repeatable."),
    ] = None
    as_json: Json = False
    seed: Annotated[
        int | None, Option(metavar="S", min=0, help="For the resamples. Default: the fit's.")
    ] = None
    group: RenamedGroup = None
    weight: Weight = None
    jobs: Jobs = -1
    force: Force = False


@dataclass(frozen=True, kw_only=True)
class MonitorRequest(ReadingFlags):
    """Hold a batch against a saved model's rows. Exits with 1 for a large change beyond chance."""

    model: Model
    file: File
    as_json: Json = False
    group: RenamedGroup = None
    weight: Weight = None


@dataclass(frozen=True, kw_only=True)
class CalibrateRequest:
    """Find the g and b under which the paper's prior meets a bound."""

    group_sizes: Annotated[str, Option(metavar="N,N", help="The number of rows in each group.")]
    min_parity: MinParity = None
    min_balance: MinBalance = None
    epsilon: Epsilon = None
    probability: Annotated[
        float, Option(metavar="P", help="The wanted prior chance of meeting the bound.")
    ] = 0.9
    clusters: Annotated[int, Option(metavar="K", help="The number of clusters.")] = 2
    g: Annotated[float | None, Option(metavar="X", help="Keep g at this value.")] = None
    b: Annotated[
        float | None, Option(metavar="X", help="With --g: describe this prior, and do not search.")
    ] = None
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the prior, as PNG, SVG or PDF.")
    ] = None
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same result.")] = 0
    as_json: Json = False
    force: Force = False


def flags_in_order(request: type) -> list[str]:
    """A request's fields as the help lists them: the main ones, its own, and the shared ones."""
    names = [field.name for field in dataclasses.fields(request)]
    if not issubclass(request, ModelFlags):
        return sorted(names, key=ReadingFlags.__dataclass_fields__.__contains__)
    main = ("file", "out", "group", "features", "exclude", "min_parity")
    shared = ModelFlags.__dataclass_fields__, ReadingFlags.__dataclass_fields__
    return sorted(names, key=lambda name: (name not in main, sum(name in each for each in shared)))
