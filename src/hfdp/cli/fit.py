"""`hfdp fit`: from a table to fair clusters."""

import json
import warnings
from pathlib import Path
from typing import Annotated

from typer import Option

from hfdp import __version__
from hfdp.cli import options
from hfdp.cli.errors import in_flags

_RESULTS = ["labels.csv", "summary.json"]


def fit(
    file: options.File,
    group: options.Group,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    features: Annotated[
        list[str] | None,
        Option(metavar="A,B,C", help="The columns to cluster on. Default: all that look suitable."),
    ] = None,
    clusters: Annotated[
        int | None, Option(metavar="K", help="Exactly K clusters. Default: learn the number.")
    ] = None,
    max_clusters: Annotated[int, Option(metavar="K", help="The most clusters to learn.")] = 10,
    min_parity: options.MinParity = None,
    min_balance: options.MinBalance = None,
    epsilon: options.Epsilon = None,
    method: Annotated[
        str, Option(metavar="M", help="gibbs, or em, which is faster and has no intervals.")
    ] = "gibbs",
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
    force: options.Force = False,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    header_row: options.HeaderRow = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
) -> None:
    """Find fair clusters in a table. Without a bound, it is --min-parity 0.95."""
    from hfdp import HFDP
    from hfdp.cli import inputs, printing
    from hfdp.estimators.summary import plain
    from hfdp.exceptions import HFDPWarning
    from hfdp.files import writing

    writing.check_destination(out, _RESULTS, force=force)
    wanted = group + (features or [])
    columns = options.open_table(
        file, wanted, encoding, delimiter, decimal, header_row, sheet, missing
    )
    table = columns.table
    protected = table.find_all(group)
    names = inputs.choose_features(columns, features, protected)
    X, groups = inputs.read_features(columns, names), inputs.read_groups(columns, protected)
    model = HFDP(
        clusters,
        max_clusters=max_clusters,
        min_parity=min_parity,
        min_balance=min_balance,
        epsilon=epsilon,
        method=method,
        components=components,
        covariance_type=covariance,
        estimate=estimate,
        g=g,
        b=b,
        n_chains=chains,
        n_warmup=warmup,
        n_draws=draws,
        n_jobs=jobs,
        random_state=seed,
        verbose=True,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HFDPWarning)
        model.fit(X, sensitive_features=groups)

    summary, added = (
        model.summary(),
        writing.free_names(list(table.cells), ["cluster", "probability"]),
    )
    cautions = list(map(in_flags, model.warnings_))
    record = summary.to_dict() | {
        "n_rows": len(X),
        "n_clusters": model.n_clusters_,
        "fair_score": model.fair_score_,
        "n_split_ties": model.n_split_ties_,
        "settings": model.get_params() | {"file": file.name, "group": protected, "features": names},
        "added_columns": added,
        "notes": table.notes,
        "warnings": cautions,
        "version": __version__,
    }
    own = model.membership_[range(len(X)), model.labels_].round(4)
    with writing.staged(out, _RESULTS) as scratch:
        labelled = table.cells.assign(**{added[0]: model.labels_, added[1]: own})
        writing.write_csv(scratch / "labels.csv", labelled)
        (scratch / "summary.json").write_text(json.dumps(plain(record), indent=2) + "\n")

    printing.say(*table.notes)
    printing.show_summary(summary)
    if model.n_clusters_ == 1 and clusters is None:
        printing.say(
            "The data support only one cluster. To divide the rows anyway, use --clusters."
        )
    if model.n_split_ties_:
        printing.say(
            f"{model.n_split_ties_:,} rows have an identical row in another cluster. Which went "
            "where was drawn at random."
        )
    if summary.diagnostics and summary.diagnostics.converged:
        printing.say(in_flags(summary.diagnostics.verdict))
    printing.say(*(f"Warning: {text}" for text in cautions), aside=True)
    if added[0] != "cluster":
        printing.say(f"The table has a column 'cluster' already, so ours is {added[0]!r}.")
    printing.say(f"Wrote {', '.join(_RESULTS)} in {out}.")
