"""The short form of the report that `hfdp fit` prints."""

import pandas as pd

from hfdp._messages import shorten
from hfdp.cli import printing
from hfdp.cli.fit.arguments import DEFAULT_KMEANS_CLUSTERS
from hfdp.cli.fit.outputs import FinishedFit
from hfdp.cli.terms import in_flags
from hfdp.explain.explanation import Explanation
from hfdp.report import heat_map
from hfdp.report.page import Findings
from hfdp.results.formatting import in_a_sentence
from hfdp.results.notes import MovedByBound
from hfdp.results.shown_groups import about_attributes

_MOST_FEATURES, _MOST_LINES = 6, 9


def print_results(fit: FinishedFit, written: list[str]) -> None:
    findings, request, say = fit.findings, fit.plan.request, printing.say
    result, explanation = findings.result, findings.explanation
    assert explanation is not None
    say(*result.main_changes, "")
    for answer in findings.verdict.answers:
        say(" ".join(filter(None, (answer.question, answer.short, in_flags(answer.reason)))))
    if result.n_clusters > 1:
        _print_segments(findings, explanation)
        _print_fairness(findings, explanation)
        _print_details(findings)
    _print_count(fit, explanation)
    printing.warn(result.warnings)
    if fit.added.renamed:
        ours = in_a_sentence(list(map(repr, fit.added.names.values())))
        say(f"To keep the table's own columns, ours are called {ours}.")
    say(f"Wrote {', '.join(written)} in {request.out}.")


def _print_segments(findings: Findings, explanation: Explanation) -> None:
    result = findings.result
    table = findings.segments
    printing.show_frame(table, left=["who they are", "stability", "change"], wrap="who they are")
    lines = list(heat_map.lines_of(explanation.profile.features[:_MOST_FEATURES]))[:_MOST_LINES]
    if explanation.described is not None:
        lines += heat_map.lines_of(explanation.described.features)
    rows = [
        [
            f"{shorten(line.feature, 28)}, {shorten(line.statistic, 24)}",
            *(c.text for c in line.cells),
        ]
        for line in lines
    ]
    printing.show_frame(pd.DataFrame(rows, columns=["segment", *map(str, result.numbers), "all"]))


def _print_fairness(findings: Findings, explanation: Explanation) -> None:
    summary, cost = findings.summary, explanation.cost
    printing.say(
        summary.findings()[0], *about_attributes(summary.attributes, summary.worst_crossing)
    )
    printing.say(*filter(None, [summary.nature]))
    if findings.stability is not None:
        printing.say(findings.stability.verdict)
    if summary.n_moved_by_bound:
        printing.say(MovedByBound(summary.n_moved_by_bound))
    if cost is not None:
        ignoring = cost.like_for_like.variance_explained
        printing.say(
            f"The segments explain {cost.variance_explained:.1%} of the average feature's "
            f"variance; ignoring the groups, they would explain {ignoring:.1%}."
        )


def _print_count(fit: FinishedFit, explanation: Explanation) -> None:
    request, comparison = fit.plan.request, explanation.comparison
    if request.clusters is None and request.method == "kmeans" and request.previous is None:
        printing.say(f"--clusters changes the number of segments from {DEFAULT_KMEANS_CLUSTERS}.")
    if comparison is not None and comparison["chosen"].any():
        chosen = comparison["chosen"].idxmax()
        if chosen != fit.findings.result.n_clusters:
            printing.say(f"We would take {chosen} segments. The report compares the numbers.")


def _print_details(findings: Findings) -> None:
    result, diagnostics = findings.result, findings.summary.diagnostics
    if result.feature_inclusion is not None:
        chances = zip(result.feature_types, result.feature_inclusion, strict=True)
        pairs = ", ".join(f"{name} {chance:.0%}" for name, chance in chances)
        printing.say(f"Chance that a feature differs between clusters: {pairs}.")
    if result.clusters.n_split_ties:
        printing.say(
            f"{result.clusters.n_split_ties:,} rows have an identical row in another cluster. "
            "Which went where was drawn at random."
        )
    # No figure of cuts comes from the chains, so their agreement would only seem to vouch for them.
    if diagnostics and not diagnostics.worrying and not result.has_cuts:
        printing.say(diagnostics.verdict)
