"""`hfdp audit`: measure how fair anyone's labels are."""

import json
from typing import Annotated

import typer

from hfdp.cli import options


def audit(
    file: options.File,
    group: options.Group,
    labels: Annotated[str, typer.Option(metavar="COL", help="The column of cluster labels.")],
    min_parity: options.MinParity = None,
    min_balance: options.MinBalance = None,
    epsilon: options.Epsilon = None,
    exempt: options.Exempt = None,
    as_json: options.Json = False,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    header_row: options.HeaderRow = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
) -> None:
    """Measure how fair any labels are. Exits with 1 if they break a bound that you give."""
    given = dict(locals())
    import pandas as pd

    from hfdp import _limits
    from hfdp.cli import inputs, printing
    from hfdp.cli.errors import in_flags
    from hfdp.estimators.summary import floor_text, group_text, plain
    from hfdp.fairness import measures
    from hfdp.fairness.bounds import make_bound
    from hfdp.fairness.groups import encode_groups, sorted_positions

    bound = make_bound(min_parity, min_balance, epsilon)
    columns = options.open_table(file, [*(group or []), labels], given)
    table = columns.table
    frame, excused = inputs.read_groups(columns, table.find_all(group or []), exempt or [])
    groups, named = (
        encode_groups(frame, None, exempt=excused),
        columns.categories(table.find(labels)),
    )
    _limits.check_groups(len(groups.names), len(frame), list(frame))
    if named.isna().any():
        raise ValueError(
            f"Column {named.name!r} has no label on {table.where(named.isna().argmax())}. Fill it "
            "in or drop the row; if the text there is a label, add --missing ''."
        )
    clusters = sorted(named.unique(), key=lambda text: (len(text) * text.isdecimal(), text))
    if len(clusters) > _limits.MAX_CLUSTERS:
        raise ValueError(
            f"Column {named.name!r} has {len(clusters):,} labels, and the limit is "
            f"{_limits.MAX_CLUSTERS:,}. Is it the right column?"
        )
    order = sorted_positions(groups.names)
    counts = groups.table(pd.Index(clusters).get_indexer(named))[order]
    names = [group_text(groups.names[a]) for a in order]
    kinds = ("parity", "balance", "divergence", "mutual_information")
    found = {kind: getattr(measures, kind)(counts) for kind in kinds}
    asked = (min_parity, min_balance, epsilon) != (None, None, None)
    if asked and len(names) == 1:
        raise ValueError(
            f"Only the group {names[0]!r} is counted, so there is nothing to hold to the bound. "
            "Check --group and --exempt; if a group is called NA, add --missing ''."
        )
    holds = bound.holds(counts) if asked else None
    if as_json:
        by_cluster = pd.DataFrame(counts, names, clusters).to_dict()
        head = {
            "n_rows": len(frame),
            "n_exempt": len(frame) - counts.sum(),
            "n_clusters": len(clusters),
        }
        tail = {"bound": str(bound) if asked else None, "holds": holds, "counts": by_cluster}
        print(json.dumps(plain(head | found | tail | {"notes": table.notes}), indent=2))
    else:
        shares = counts / counts.sum(axis=0).clip(1)
        rows = [["rows", *(f"{n:,}" for n in counts.sum(axis=0))]]
        rows += [
            [name, *(f"{x:.1%}" for x in own)] for name, own in zip(names, shares, strict=True)
        ]
        printing.say(*table.notes)
        printing.show_frame(pd.DataFrame(rows, columns=["cluster ", *clusters]))
        printing.say(
            f"Parity {floor_text(found['parity'])}, balance {floor_text(found['balance'])}, "
            f"divergence {found['divergence']:.4g}, "
            f"mutual information {found['mutual_information']:.4g}."
        )
        if asked:
            printing.say(f"The labels {'meet' if holds else 'break'} {in_flags(str(bound))}.")
    if holds is False:
        raise typer.Exit(1)
