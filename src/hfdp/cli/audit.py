"""`hfdp audit`: measure how fair anyone's labels are."""

import json
from dataclasses import dataclass

import pandas as pd
import typer

from hfdp import _limits
from hfdp._messages import Note
from hfdp.cli import printing, table_input
from hfdp.cli.requests import AuditRequest
from hfdp.cli.terms import in_flags
from hfdp.data.protected import encode_groups
from hfdp.fairness import measures
from hfdp.fairness.bounds import Bound, make_bound
from hfdp.fairness.groups import sorted_positions
from hfdp.files.parsing import CellParser
from hfdp.results.formatting import floor_text, group_text, json_ready

_MEASURES = {
    "parity": measures.parity,
    "balance": measures.balance,
    "divergence": measures.divergence,
    "mutual_information": measures.mutual_information,
}


@dataclass(frozen=True)
class _Audit:
    """`counts` has the counted groups down and the clusters across. `bound` is any asked for."""

    n_rows: int
    counts: pd.DataFrame
    bound: Bound | None
    notes: list[Note]

    @property
    def figures(self) -> dict[str, float]:
        return {name: measure(self.counts.to_numpy()) for name, measure in _MEASURES.items()}

    @property
    def holds(self) -> bool | None:
        return None if self.bound is None else self.bound.holds(self.counts.to_numpy(copy=True))


def run(request: AuditRequest) -> None:
    limits = request.min_parity, request.min_balance, request.epsilon
    bound = None if limits == (None, None, None) else make_bound(*limits)
    protected = request.group or []
    parser = table_input.open_table(request.file, [*protected, request.labels], request)
    table = parser.table
    frame, exempt = table_input.read_groups(parser, table.find_all(protected), request.exempt or [])
    groups = encode_groups(frame, None, exempt=exempt)
    _limits.check_groups(len(groups.names), len(frame), list(frame))
    labels, clusters = _read_labels(parser, table.find(request.labels))
    order = sorted_positions(groups.names)
    names = [group_text(groups.names[a]) for a in order]
    if bound is not None and len(names) == 1:
        raise ValueError(
            f"Only the group {names[0]!r} is counted, so there is nothing to hold to the bound. "
            "Check --group and --exempt; if a group is called NA, add --missing ''."
        )
    counts = groups.table(pd.Index(clusters).get_indexer(labels))[order]
    audit = _Audit(len(frame), pd.DataFrame(counts, names, clusters), bound, table.notes)
    if request.as_json:
        _print_json(audit)
    else:
        _print_table(audit)
    if audit.holds is False:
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
    record = {
        "n_rows": audit.n_rows,
        "n_exempt": audit.n_rows - audit.counts.to_numpy().sum(),
        "n_clusters": audit.counts.shape[1],
        **audit.figures,
        "bound": None if audit.bound is None else str(audit.bound),
        "holds": audit.holds,
        "counts": audit.counts.to_dict(),
        "notes": list(map(in_flags, audit.notes)),
    }
    print(json.dumps(json_ready(record), indent=2))


def _print_table(audit: _Audit) -> None:
    sizes, figures = audit.counts.sum(), audit.figures
    rows = [["rows", *(f"{n:,}" for n in sizes)]]
    for name, shares in (audit.counts / sizes.clip(1)).iterrows():
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    printing.say(*audit.notes)
    printing.show_frame(pd.DataFrame(rows, columns=["cluster ", *audit.counts.columns]))
    printing.say(
        f"Parity {floor_text(figures['parity'])}, balance {floor_text(figures['balance'])}, "
        f"divergence {figures['divergence']:.4g}, "
        f"mutual information {figures['mutual_information']:.4g}."
    )
    if audit.bound is not None:
        printing.say(f"The labels {'meet' if audit.holds else 'break'} {in_flags(audit.bound)}.")
