"""`hfdp audit`: measure how fair anyone's labels are."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import typer

from hfdp import _limits
from hfdp._messages import Note
from hfdp._types import Counts
from hfdp.cli import printing, table_input
from hfdp.cli.grouping import bound_arguments, read_protected, read_weights, weight_column
from hfdp.cli.requests import AuditRequest
from hfdp.cli.terms import in_flags
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import check_groups
from hfdp.fairness import measures
from hfdp.fairness.bounds import Bound, make_requirements
from hfdp.fairness.counting import Count
from hfdp.files.parsing import CellParser
from hfdp.results.chance import about_population, about_shortfall
from hfdp.results.formatting import floor_text, group_text, json_ready
from hfdp.results.shown_groups import about_attributes, each_attribute, worst_crossing

_MEASURES: dict[str, tuple[Callable[[Counts], float], Callable[..., float]]] = {
    "parity": (measures.parity, min),
    "balance": (measures.balance, min),
    "divergence": (measures.divergence, max),
    "mutual_information": (measures.mutual_information, max),
}


@dataclass(frozen=True)
class _Audit:
    """Where no bound was `asked` for, that of the `count` still says which groups are compared."""

    count: Count
    clusters: list[str]
    n_exempt: int
    asked: bool
    notes: list[Note]

    @property
    def bound(self) -> Bound:
        return self.count.bound

    @property
    def table(self) -> Counts:
        return self.count.table

    @property
    def counts(self) -> pd.DataFrame:
        """With the crossed groups down and the clusters across."""
        return pd.DataFrame(self.table, list(map(group_text, self.count.names)), self.clusters)

    @property
    def figures(self) -> dict[str, float]:
        """For columns that are protected each on its own, those of the worst."""
        tables = self.bound.promised(self.table)
        return {name: worst(map(measure, tables)) for name, (measure, worst) in _MEASURES.items()}

    @property
    def attributes(self) -> pd.DataFrame | None:
        return each_attribute(self.bound, self.table)

    @property
    def worst_crossing(self) -> dict[str, Any] | None:
        return worst_crossing(self.bound, self.table, self.clusters)

    @property
    def holds(self) -> bool | None:
        return self.count.holds if self.asked else None

    @property
    def beyond_chance(self) -> bool | None:
        return self.count.is_short_beyond_chance if self.asked else None


def run(request: AuditRequest) -> None:
    asked = (request.min_parity, request.min_balance, request.epsilon) != (None, None, None)
    if request.beyond_chance and not asked:
        raise ValueError("--beyond-chance needs a bound to judge by. Add one, as --min-parity 0.8.")
    parser = table_input.open_table(request.file, [*(request.group or []), request.labels], request)
    table, columns = parser.table, parser.table.find_all(request.group or [])
    no_sizes = {"min_cluster_size": None, "max_cluster_size": None}
    bound = make_requirements(bound_arguments(request, table) | no_sizes).of_columns(tuple(columns))
    protected, each = read_protected(parser, columns, request), bound.attributes is not None
    weights = read_weights(parser, weight_column(table, request.weight), request.weight)
    side = SideInputs(protected.frame, sample_weight=weights)
    groups = side.groups(len(table.cells), protected.exempt, each=each)
    check_groups(groups.names, tuple(columns), len(table.cells), each=each)
    labels, clusters = _read_labels(parser, table.find(request.labels))
    count = Count.of(bound, groups, pd.Index(clusters).get_indexer(labels))
    if asked and len(count.names) == 1:
        raise ValueError(
            f"Only the group {group_text(count.names[0])!r} is counted, so there is nothing to "
            "hold to the bound. Check --group and --exempt; if a group is called NA, add "
            "--missing ''."
        )
    n_exempt = int(np.sum(groups.codes == len(groups.names)))
    notes = table.notes + [step.note for step in protected.regrouping]
    audit = _Audit(count, clusters, n_exempt, asked, notes)
    if request.as_json:
        _print_json(audit)
    else:
        _print_table(audit)
    if audit.beyond_chance if request.beyond_chance else audit.holds is False:
        raise typer.Exit(1)


def _read_labels(parser: CellParser, name: str) -> tuple[pd.Series, list[str]]:
    """Each row's label, and the different labels in order."""
    labels = parser.categories(name)
    if labels.isna().any():
        raise ValueError(
            f"Column {name!r} has no label on {parser.table.where(labels.isna().argmax())}. Fill "
            "it in or drop the row; if the text there is a label, add --missing ''."
        )
    clusters = sorted(
        labels.unique(), key=lambda text: (len(text) if text.isdecimal() else 0, text)
    )
    if len(clusters) > _limits.MAX_CLUSTERS:
        raise ValueError(
            f"Column {name!r} has {len(clusters):,} labels, and the limit is "
            f"{_limits.MAX_CLUSTERS:,}. Is it the right column?"
        )
    return labels, clusters


def _print_json(audit: _Audit) -> None:
    attributes = audit.attributes
    if attributes is not None and not audit.asked:
        attributes = attributes.assign(bound=None)
    record = {
        "n_rows": int(audit.count.n_rows.sum()),
        "n_exempt": audit.n_exempt,
        "n_clusters": audit.counts.shape[1],
        **audit.figures,
        "bound": str(audit.bound) if audit.asked else None,
        "holds": audit.holds,
        "parity_interval": audit.count.parity_interval(),
        "beyond_chance": audit.beyond_chance,
        "attributes": None if attributes is None else attributes.to_dict("records"),
        "worst_crossing": audit.worst_crossing,
        "counts": audit.counts.to_dict(),
        "notes": list(map(in_flags, audit.notes)),
    }
    print(json.dumps(json_ready(record), indent=2))


def _print_table(audit: _Audit) -> None:
    figures, rows = audit.figures, [["rows", *(f"{n:,}" for n in audit.count.n_rows)]]
    names, attributes = [list(audit.counts.index)], audit.bound.attributes
    if attributes is not None:
        names = [[f"{own.column}: {value}" for value in own.values] for own in attributes.each]
    for own, counts in zip(names, audit.bound.promised(audit.table), strict=True):
        for name, shares in zip(own, counts / np.maximum(counts.sum(axis=0), 1e-300), strict=True):
            rows.append([name, *(f"{share:.1%}" for share in shares)])
    printing.say(*audit.notes)
    printing.show_frame(pd.DataFrame(rows, columns=["cluster ", *audit.counts.columns]))
    printing.say(
        f"Parity {floor_text(figures['parity'])}, balance {floor_text(figures['balance'])}, "
        f"divergence {figures['divergence']:.4g}, "
        f"mutual information {figures['mutual_information']:.4g}."
    )
    printing.say(*about_attributes(audit.attributes, audit.worst_crossing))
    printing.say(about_population(audit.count))
    if audit.asked:
        printing.say(f"The labels {'meet' if audit.holds else 'break'} {in_flags(audit.bound)}.")
        printing.say(*about_shortfall(audit.count))
