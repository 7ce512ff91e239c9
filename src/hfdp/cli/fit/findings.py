"""What `hfdp fit` goes on to find out about its segments, as far as the flags ask."""

from hfdp._progress import Progress
from hfdp._types import Ints
from hfdp.cli.fit.plan import Plan
from hfdp.data.dataset import Dataset
from hfdp.explain.explanation import Explanation
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.explain.profile import Profile
from hfdp.pipeline.stability import Refits, grade_fit
from hfdp.report.page import Findings
from hfdp.results.result import Result
from hfdp.results.summarising import summary_of


def find_out(
    plan: Plan,
    result: Result,
    data: Dataset,
    labels: Ints,
    described_labels: Ints | None,
    progress: Progress,
) -> tuple[Findings, Refits | None]:
    """From the fitted rows or a sample of them. `described_labels` go with `plan.described`."""
    stability = refits = described = None
    if plan.request.stability:
        stability, refits = grade_fit(plan.settings, result, data, labels, progress)
    if plan.described is not None and described_labels is not None:
        columns, values = plan.described.columns, plan.described.values
        described = Profile.of(
            columns, values, described_labels, result.n_clusters, data.groups.weights
        )
    fit, compare = FitWithRows.of(plan.settings, result, data, labels), plan.request.compare
    explanation = Explanation.of(
        fit, stability, progress, described, other_counts=compare, with_cost=compare
    )
    return Findings(result, summary_of(result), stability, explanation, None), refits
