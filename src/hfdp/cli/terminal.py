"""The verdict and the segments, as `hfdp fit` and `hfdp revise` print them."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from hfdp._messages import Note, listing
from hfdp.cli import printing
from hfdp.cli.outputs import Finished
from hfdp.cli.terms import in_flags
from hfdp.preprocessing.recoding import SpikesFlagged, TailsReshaped, TwoValuesAsCategories
from hfdp.report.findings import Findings
from hfdp.report.tables import segment_table
from hfdp.report.takeaways import headlines
from hfdp.results.formatting import in_a_sentence
from hfdp.results.result import Result
from hfdp.results.shown_groups import about_attributes


def print_changes(result: Result) -> None:
    """What a fit did to the columns. The usual recodings share a line, as the report has each."""
    recoded, others = [], list[Note]()
    for note in result.main_changes:
        if isinstance(note, SpikesFlagged):
            recoded += list(note.values)
        elif isinstance(note, TwoValuesAsCategories | TailsReshaped):
            recoded += note.columns
        else:
            others.append(note)
    printing.say(*others)
    if names := [name for name in result.schema.feature_types if name in recoded]:
        printing.say(f"Recoded {listing(names, 2)}; see the report and --as-is.")


def print_results(finished: Finished, folder: Path, written: list[str], *hints: str) -> None:
    findings, say = finished.findings, printing.say
    result, summary = findings.result, findings.summary
    say(*map(in_flags, findings.verdict.answers))
    if result.n_clusters > 1:
        _print_segments(findings)
        say(*about_attributes(summary.attributes, summary.worst_crossing))
        say(*findings.takeaways.gaps, *_details(result))
    say(*hints)
    printing.warn(result.warnings)
    if finished.added.renamed:
        ours = in_a_sentence(list(map(repr, finished.added.names.values())))
        say(f"To keep the table's own columns, ours are called {ours}.")
    say(f"Wrote {', '.join(written)} in {folder}.")
    say(f"Next: {_next_command(finished, folder, written[0])}")


def _print_segments(findings: Findings) -> None:
    """With only the figures that were asked for. The verdict has said which segments are stable."""
    result, explanation = findings.result, findings.explanation
    assert explanation is not None
    table = segment_table(
        result, explanation.descriptions, headlines(explanation, unasked=False), None
    )
    printing.show_frame(table, left=["name", "who they are", "change"], wrap="who they are")


def _details(result: Result) -> Iterator[str]:
    if result.feature_inclusion is not None:
        chances = zip(result.feature_types, result.feature_inclusion, strict=True)
        pairs = ", ".join(f"{name} {chance:.0%}" for name, chance in chances)
        yield f"Chance that a feature differs between clusters: {pairs}."
    if result.clusters.n_split_ties:
        yield (
            f"{result.clusters.n_split_ties:,} rows have an identical row in another segment. "
            "Which went where was drawn at random."
        )


def _next_command(finished: Finished, folder: Path, labels: str) -> str:
    """Segments are first named, and then put to work. Capitals are for the user to fill in."""
    result, model = finished.findings.result, str(folder / "model.hfdp")
    unnamed = [number for number in result.numbers.tolist() if number not in result.names]
    if result.n_clusters == 1:
        return "hfdp fit again, with other --features, a looser bound or --clusters"
    if unnamed and labels.endswith(".csv"):
        words = ["revise", model, "--name", f"{unnamed[0]}=NAME", "--out", "DIR"]
    elif result.is_blind:
        words = ["export", model, str(folder / labels), "--scorecard"]
    else:
        words = ["predict", model, "NEW_FILE", "--fair", "--out", "FILE"]
    return shlex.join(["hfdp", *words])
