"""The workbook: the report's figures as real numbers, to send on and to work with."""

import datetime
import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hfdp._messages import word
from hfdp._version import __version__
from hfdp.explain.card_of_model import exact_cards
from hfdp.explain.estimates import FEWEST_SHOWN, Estimates, Item, every_item_of
from hfdp.explain.explanation import Explanation
from hfdp.explain.points_table import how_to_read, points_table, steps_of, sum_title
from hfdp.explain.profile import FeatureProfile, Profile
from hfdp.report import heat_map
from hfdp.report.findings import Findings, Provenance
from hfdp.report.sheets import SHARE, WHOLE, Entry, Number, Sheet, Strong, format_among
from hfdp.report.tables import COMPARED, comparison_table, influence_title
from hfdp.report.takeaways import headlines
from hfdp.results.formatting import group_text, titled
from hfdp.results.result import KMeansDetails, Result
from hfdp.results.shown_groups import about_attributes

_TONES = {"good": "#ebf7f2", "mixed": "#fdf6e7", "bad": "#fceeea", "plain": "#f2f5f7"}
_GREY = "#f0f0f0"
_FIGURE = 17
"""The width of a column of figures."""

_COMPARED_AS = {"evidence": WHOLE, "bic": WHOLE, "variance_explained": SHARE, "smallest": SHARE}


def workbook(findings: Findings, provenance: Provenance) -> bytes:
    """The same findings give the same bytes."""
    from xlsxwriter import Workbook

    result, explanation, file = findings.result, findings.explanation, io.BytesIO()
    with Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        _summary(book, findings, provenance)
        if explanation is not None:
            _profile(book, result, explanation)
        if explanation is not None and explanation.outcomes:
            _outcomes(book, result, explanation)
        _fairness(book, findings, provenance)
        if explanation is not None:
            _items(book, result, explanation)
            _influences(book, explanation)
            _counts(book, findings, explanation)
        if result.is_blind or isinstance(result.details, KMeansDetails):
            _scorecard(book, result)
        _notes(book, findings, provenance)
    return file.getvalue()


def _heads(result: Result) -> list[str]:
    names = result.names
    return [titled(k, names) if k in names else name for k, name in result.all_names.items()]


def _title(feature: FeatureProfile) -> str:
    return f"{feature.label} ({feature.column.name})" if feature.label else feature.title


def _profiles(explanation: Explanation) -> Iterator[Profile]:
    return filter(None, (explanation.profile, explanation.described))


def _summary(book: Any, findings: Findings, provenance: Provenance) -> None:
    result, explanation, stability = findings.result, findings.explanation, findings.stability
    texts = findings.segments
    columns: dict[str, list[Entry]] = {name: texts[name].tolist() for name in texts}
    columns["segment"] = [Number(number, "0") for number in result.numbers.tolist()]
    columns["rows"] = [Number(size, WHOLE) for size in result.row_counts]
    shares = {
        "weighted share" if result.is_weighted else "share": result.sizes / result.sizes.sum()
    }
    shares |= {
        heading: values for _, heading, values in (headlines(explanation) if explanation else ())
    }
    for heading, values in shares.items():
        columns[heading] = [Number(value, SHARE) for value in values]
    if "name" in columns:
        columns["name"] = list(map(Strong, texts["name"]))
    if stability is not None and stability.grade:
        columns["stability"] = [Number(index, "0.00") for index in stability.clusters]
        columns["grade"] = list(stability.cluster_grades)
    widths = {"segment": 10, "name": 22, "who they are": 64, "grade": 19, "change": 19, "rows": 10}
    columns_widths = [widths.get(name, _FIGURE) for name in columns]
    sheet = Sheet(book, "Summary", columns_widths + [60] * (explanation is None))
    sheet.heading(findings.heading(provenance.title))
    for answer in findings.verdict.answers:
        text = f"{answer.short} {word(answer.reason, provenance.terms)}".strip()
        sheet.paragraph(text, Strong(answer.question, _TONES[answer.tone]))
    sheet.space()
    sheet.table(list(columns), zip(*columns.values(), strict=True))
    sheet.space()
    for sentence in findings.takeaways.all:
        sheet.paragraph(sentence)
    for note in result.warnings:
        sheet.paragraph(word(note, provenance.terms), Strong("Warning", _TONES["mixed"]))


def _profile(book: Any, result: Result, explanation: Explanation) -> None:
    def row(line: heat_map.Line) -> list[Entry]:
        form = "0%" if line.is_share else format_among(cell.value for cell in line.cells)
        *segments, whole = line.cells
        title = _title(line.feature)
        return [
            Strong(title) if line.is_first else title,
            line.statistic,
            *(Number(cell.value, form, cell.colour) for cell in segments),
            Number(whole.value, form, _GREY),
        ]

    sheet = Sheet(book, "Profile", [48, 24, *[_FIGURE] * (result.n_clusters + 1)])
    sheet.heading("Each segment against all rows")
    sheet.paragraph("Green is higher than for all rows, and purple lower.")
    heads = ["figure", *_heads(result), "all"]
    sheet.table(["feature", *heads], map(row, heat_map.all_lines(explanation.profile)), frozen=2)
    if explanation.described is not None:
        sheet.heading("Beside the features")
        sheet.table(["column", *heads], map(row, heat_map.all_lines(explanation.described)))


def _influences(book: Any, explanation: Explanation) -> None:
    sheet = Sheet(book, "What decided", [60, *[_FIGURE] * 3])
    sheet.heading("What decided the segments")
    sheet.paragraph(
        "A feature's say is its share of all variance, as the fit measures and weighs it. What it "
        "decided is its share of the variance between the segments."
    )
    rows: list[list[Entry]] = [
        [
            influence_title(influence, explanation.profile),
            Number(influence.weight),
            Number(influence.offered, SHARE),
            Number(influence.decided, SHARE),
        ]
        for influence in explanation.influences
    ]
    sheet.table(["feature", "weight", "its say", "it decided"], rows)


def _format_of(item: Item, found: Estimates) -> str:
    return SHARE if item.is_share else format_among(found.values)


def _outcomes(book: Any, result: Result, explanation: Explanation) -> None:
    rows: list[list[Entry]] = []
    for outcome in explanation.outcomes:
        item, form = outcome.item, _format_of(outcome.item, outcome.overall)
        for k, segment in enumerate([*_heads(result), "all"]):
            for at, (group, found) in enumerate(
                [("all rows", outcome.overall), *outcome.by_group.items()]
            ):
                number = partial(Number, colour=None if at else _GREY)
                figures = (
                    number(each[k], form) for each in (found.values, found.lower, found.upper)
                )
                names = _title(item.feature), item.statistic, segment, group
                rows.append([*names, *figures, number(found.n_rows[k], WHOLE)])
    sheet = Sheet(book, "Outcomes", [30, 20, 26, 22, *[12] * 4])
    sheet.heading("Outcomes by segment and group")
    sheet.paragraph(
        "The 90% intervals take the segments as given. The bound does not make outcomes alike "
        f"between groups. A figure of fewer than {FEWEST_SHOWN} of a group's rows is left out."
    )
    heads = ["column", "figure", "segment", "group", "value", "from", "to", "rows"]
    sheet.table(heads, rows, frozen=1)


def _fairness(book: Any, findings: Findings, provenance: Provenance) -> None:
    result, summary, groups = findings.result, findings.summary, findings.result.shown_groups
    sheet = Sheet(book, "Fairness", [44, *[_FIGURE] * max(result.n_clusters + 1, 6)])
    sheet.heading("Fairness")
    sheet.paragraph(word(summary.findings()[0], provenance.terms))
    for sentence in about_attributes(summary.attributes, summary.worst_crossing):
        sheet.paragraph(sentence)
    table, names = result.clusters.table, list(map(group_text, groups.names))
    counts = np.vstack(groups.tables(table))
    totals = counts.sum(axis=1, keepdims=True)
    kind = "Weighted rows" if result.is_weighted else "Rows"
    parts = [
        (
            f"{kind}, as expected" if result.schema.uncertain else kind,
            np.hstack([counts, totals]),
            WHOLE,
        ),
        ("Rates: the share of each group that is in a segment", counts / totals, SHARE),
        (
            f"Each group's {result.bound.compares} over the highest in the segment",
            groups.relative_levels(table),
            "0.0000",
        ),
    ]
    for heading, values, form in parts:
        sheet.heading(heading)
        heads = ["group", *_heads(result), "all"][: 1 + values.shape[1]]
        pairs = zip(names, values.tolist(), strict=True)
        sheet.table(heads, [[name, *(Number(value, form) for value in row)] for name, row in pairs])
    moved = findings.explanation and findings.explanation.moved
    if moved and moved.flows:
        rows: list[list[Entry]] = []
        for flow in moved.flows:
            contrast, figures = flow.contrast, (flow.contrast.theirs, flow.contrast.segments)
            form = format_among(figures) if contrast.is_median else "0%"
            places = (_heads(result)[k] for k in (flow.segment, flow.instead_of))
            what = f"{contrast.feature.title}, {contrast.statistic}"
            numbers = (Number(figure, form) for figure in figures)
            rows.append([what, *numbers, Number(flow.n_rows, WHOLE), flow.group, *places])
        sheet.heading("Who the bound moved")
        heads = ["what differs most", "theirs", "the segment's", "rows", "of the group"]
        heads += ["are in", "and not in"]
        sheet.table(heads, rows)
    sheet.space()
    sheet.paragraph(
        "The bound covers the groups named here, in these rows. It says nothing of other groups, "
        "of whether similar people are treated alike, or of what is done with the segments."
    )


def _items(book: Any, result: Result, explanation: Explanation) -> None:
    def row(item: Item, profile: Profile) -> list[Entry]:
        found = Estimates.of(item, profile.labels, result.n_clusters, profile.weights)
        form = _format_of(item, found)
        error_form = form if item.is_share else format_among(found.errors)
        pairs = zip(found.values.tolist(), found.errors.tolist(), strict=True)
        cells = [(Number(value, form), Number(error, error_form, _GREY)) for value, error in pairs]
        return [_title(item.feature), item.statistic, *(cell for pair in cells for cell in pair)]

    sheet = Sheet(book, "Items", [48, 24, *[_FIGURE, 9] * (result.n_clusters + 1)])
    sheet.heading("Every item by segment")
    sheet.paragraph(
        "Shares are of those who answered. Beside each figure is its standard error (SE), which "
        "takes the segments as given. They were made to differ in the features, so it is no test "
        "of that."
    )
    heads = [head for segment in (*_heads(result), "all") for head in (segment, "SE")]
    rows = [
        row(item, profile)
        for profile in _profiles(explanation)
        for feature in profile.features
        for item in every_item_of(feature)
    ]
    sheet.table(["item", "answer", *heads], rows, frozen=2)


def _counts(book: Any, findings: Findings, explanation: Explanation) -> None:
    if (comparison := explanation.comparison) is None:
        return
    columns: dict[str, list[Entry]] = {"segments": [Number(k, "0") for k in comparison.index]}
    for name, (heading, _) in COMPARED.items():
        columns[heading] = [Number(v, _COMPARED_AS.get(name, "0.000")) for v in comparison[name]]
    if weights := findings.summary.n_clusters_weights:
        columns["plausibility"] = [Number(weights.get(k, np.nan), "0%") for k in comparison.index]
    columns[""] = [Strong(mark) for mark in comparison_table(comparison, findings.result)[""]]
    sheet = Sheet(book, "Number of segments", [*[12] * (len(columns) - 1), 32])
    sheet.heading("How many segments?")
    sheet.paragraph(
        "Each number is under the same bound. Higher is better, but for BIC. More segments nearly "
        "always explain a little more, so look for where the gains stop and stability falls."
    )
    sheet.table(list(columns), zip(*columns.values(), strict=True))


def _scorecard(book: Any, result: Result) -> None:
    steps = steps_of(points_table(exact_cards(result), result))
    sheet = Sheet(
        book, "Scorecard", [34, 32, *[_FIGURE] * max(lines.shape[1] - 5 for lines in steps)]
    )
    sheet.heading("The model's rule")
    sheet.paragraph(how_to_read(len(steps)))
    for at, lines in enumerate(steps):
        if len(steps) > 1:
            sheet.heading(f"Step {at + 1}")
        heads = [sum_title(heading, result.names) for heading in lines.columns[5:]]
        each = zip(
            lines["column"], lines["when"], lines.iloc[:, 5:].to_numpy().tolist(), strict=True
        )
        rows: list[list[Entry]] = [
            [str(name), when, *map(Number, sums)] for name, when, sums in each
        ]
        sheet.table(["column", "when", *heads], rows, frozen=2 * (len(steps) == 1))


def _notes(book: Any, findings: Findings, provenance: Provenance) -> None:
    sheet, result = Sheet(book, "Notes", [130]), findings.result
    sheet.heading("What was done to the data")
    for note in (*provenance.notes, *result.changes, *result.edits):
        sheet.paragraph(word(note, provenance.terms))
    sheet.heading(f"To repeat this run, with hfdp {__version__}")
    sheet.paragraph(provenance.command)
