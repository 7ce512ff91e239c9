"""`hfdp predict`: place new rows in a saved model's clusters."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hfdp.cli import options

if TYPE_CHECKING:
    from hfdp.estimators.inputs import Layout
    from hfdp.files.columns import Columns


def predict(
    model: Annotated[Path, Argument(metavar="MODEL", help="A model.hfdp from hfdp fit.")],
    file: options.File,
    out: Annotated[Path, Option(metavar="FILE", help="The CSV file to write.")],
    fair: Annotated[bool, Option("--fair", help="Guarantee the bound on these rows.")] = False,
    group: Annotated[
        list[str] | None,
        Option(metavar="COL", help="The protected column, if it had another name in the fit."),
    ] = None,
    force: options.Force = False,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    header_row: options.HeaderRow = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
) -> None:
    """Place new rows in a saved model's clusters. Columns are matched by name."""
    given = dict(locals())
    from hfdp import load
    from hfdp.cli import inputs, printing
    from hfdp.cli.errors import in_flags
    from hfdp.estimators.advice import about_drift
    from hfdp.estimators.inputs import Given
    from hfdp.estimators.schema import as_table
    from hfdp.estimators.summary import floor_text
    from hfdp.exceptions import UnreachableBoundError
    from hfdp.fairness import measures
    from hfdp.files import writing

    writing.check_destination(out.parent, [out.name], force=force)
    estimator = load(model)
    layout, predictor = estimator._fitted.layout, estimator._fitted.predictor
    protected = group or (list(layout.group_columns) if layout.grouping else [])
    if not all(isinstance(name, str) for name in protected):
        raise ValueError(
            "The model does not know its protected column's name. Give it with --group."
        )
    if not all(isinstance(column.name, str) for column in layout.features + layout.covariates):
        raise ValueError("The model has no column names. Fit it on a data frame, or with hfdp fit.")
    columns = options.open_table(file, protected + [c.name for c in layout.features], given)
    table, beside = columns.table, {}
    if layout.grouping:
        beside[layout.grouping] = _read_groups(columns, layout, list(map(table.find, protected)))
    if layout.covariates:
        beside["covariates"] = inputs.read_like(columns, layout.covariates)
    X = as_table(inputs.read_like(columns, layout.features))
    data = estimator._check_rows(layout.read(X, Given(**beside)))
    membership = estimator._probabilities(data)
    labels = best = membership.argmax(axis=1)
    if fair:
        try:
            labels = predictor.assign(data)
        except UnreachableBoundError as error:
            cause = str(error).partition(" Ask for")[0]
            raise ValueError(
                f"{cause} Add rows of the smaller group, or leave --fair out."
            ) from None
        moved = (labels != best).sum()
        table.notes.append(f"To meet the bound, {moved:,} rows are not in their likeliest cluster.")
    printing.say(*(f"Warning: {text}" for text in about_drift(estimator._fitted, data)), aside=True)
    added = writing.free_names(list(table.cells), ["cluster", "probability"])
    own = membership[range(len(labels)), labels].round(4)
    with writing.staged(out.parent, [out.name]) as scratch:
        writing.write_csv(
            scratch / out.name, table.cells.assign(**{added[0]: labels, added[1]: own})
        )

    counts = data.groups.table(labels)[: len(layout.group_names)]
    counts, bound = counts[counts.any(axis=1)], replace(predictor.bound, exempt=False)
    printing.say(*table.notes, f"Wrote {len(labels):,} rows, with {added[0]!r} added, to {out}.")
    if len(counts):
        verdict = "meet {}." if bound.holds(counts) else "do not meet {}; --fair guarantees it."
        reached = floor_text(measures.parity(counts))
        printing.say(f"They have parity {reached}, and {verdict.format(in_flags(str(bound)))}")


def _read_groups(columns: "Columns", layout: "Layout", names: list[str]) -> Any:
    """The groups, under the very values that the model knows them by."""
    from hfdp.cli import inputs
    from hfdp.files.columns import as_text

    if layout.grouping == "group_probabilities":
        return inputs.read_features(columns, names).set_axis(layout.group_columns, axis=1)
    if len(names) != len(layout.group_columns):
        raise ValueError(f"The model has {len(layout.group_columns)} protected columns. Name each.")
    parts = zip(*(name if len(names) > 1 else (name,) for name in layout.group_names), strict=True)
    known = [{as_text(value): value for value in (*layout.exempt, *own)} for own in parts]
    frame, _ = inputs.read_groups(columns, names, [], list(map(list, known)))
    for name, own in zip(names, known, strict=True):
        frame[name] = frame[name].map(lambda text, own=own: own.get(text, text))
    return frame.set_axis(layout.group_columns, axis=1)
