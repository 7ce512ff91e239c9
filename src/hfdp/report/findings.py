"""All that the report, the workbook and the terminal have to show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from hfdp._messages import LIBRARY, Note, Terms
from hfdp.explain.explanation import Explanation
from hfdp.explain.fairness_cost import FairnessCost
from hfdp.report.tables import LeastCertain, segment_table
from hfdp.report.takeaways import Takeaways, headlines
from hfdp.report.verdict import Verdict
from hfdp.results.result import Result
from hfdp.results.stability import Stability
from hfdp.results.summarising import summary_of
from hfdp.results.summary import Summary


@dataclass(frozen=True)
class Provenance:
    """Where a result came from: the `command` that repeats it, and `notes` on reading its file.

    `terms` are those of the reader, who used the library or the command.
    """

    title: str
    command: str
    notes: Sequence[Note] = ()
    terms: Terms = LIBRARY


@dataclass(frozen=True)
class Findings:
    """The last two need the fit's rows."""

    result: Result
    stability: Stability | None = None
    explanation: Explanation | None = None
    least_certain: LeastCertain | None = None

    @cached_property
    def summary(self) -> Summary:
        return summary_of(self.result)

    @property
    def cost(self) -> FairnessCost | None:
        return self.explanation.cost if self.explanation else None

    @property
    def segments(self) -> pd.DataFrame:
        explanation = self.explanation
        if explanation is None:
            return segment_table(self.result, None, [], self.stability)
        columns = headlines(explanation)
        return segment_table(self.result, explanation.descriptions, columns, self.stability)

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict.of(self.result, self.stability, self.explanation)

    @cached_property
    def takeaways(self) -> Takeaways:
        return Takeaways.of(self.result, self.explanation)

    def heading(self, title: str) -> str:
        if self.result.n_clusters > 1:
            return f"Segments of {title}" if title else "Segments"
        return f"No segments found in {title}" if title else "No segments found"
