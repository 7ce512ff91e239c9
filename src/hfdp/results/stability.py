"""Whether another sample would give the same segments, in figures and in plain words."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._messages import Message
from hfdp._types import Floats, Ints, Mask
from hfdp.fairness.forecast import Forecast
from hfdp.results.formatting import in_a_sentence, json_ready
from hfdp.results.notebook import as_html
from hfdp.results.side_by_side import Row

_STABLE = 0.75
_SEGMENT_GRADES = ((0.85, "highly stable"), (_STABLE, "stable"), (0.6, "doubtful"))
"""The least mean Jaccard index for each grade, after Hennig."""

_UNSTABLE = "not to be trusted"

REPRODUCES = 0.7
"""A segmentation reproduces if the refits' mean adjusted Rand index with it is at least this."""

_OFTEN = 0.25

_MEANINGS = {
    "natural": "these are natural clusters, and another sample would give them again",
    "reproducible": "another sample would give much the same segments",
    "constructed": "another sample could divide the rows quite differently",
}


@dataclass(frozen=True, repr=False)
class Stability:
    """How well refits on resampled rows give a model's segments again. Print it, or read its parts.

    Attributes
    ----------
    clusters : array of shape (n_clusters,)
        Each segment's mean Jaccard index with the refits' segment that is most like it.
    rows : array of shape (n_rows,)
        The share of refits that put each row in its own segment, once the segments are paired.
    overall : float
        The refits' mean adjusted Rand index with the labels.
    n_resamples, resample_size : int
        How many refits there were, and of about how many rows each.
    n_fewer, n_more : int
        How many of them chose fewer segments, and how many more.
    n_agreeing : int
        How many have an adjusted Rand index of at least 0.7 with the labels.
    natural : bool
        Whether the segments are natural clusters. Only the adaptive model can tell that they are.
    numbers : array of shape (n_clusters,)
        The segments' numbers, as in the model's `cluster_numbers_`.
    revised : bool
        Whether segments were merged or split, as each refit's then were too.
    forecast : object or None
        What the refits say of parity on new rows, for the report. `hfdp.review` gives its figures.
    """

    clusters: Floats
    rows: Floats
    overall: float
    n_resamples: int
    resample_size: int
    n_fewer: int
    natural: bool
    numbers: Ints
    n_more: int = 0
    n_agreeing: int | None = None
    revised: bool = False
    forecast: Forecast | None = None

    @property
    def grade(self) -> str | None:
        """One of "natural", "reproducible" and "constructed", or None for a single cluster."""
        if len(self.clusters) == 1:
            return None
        if self.overall < REPRODUCES:
            return "constructed"
        return "natural" if self.natural else "reproducible"

    @property
    def cluster_grades(self) -> list[str]:
        """For each segment, "highly stable", "stable", "doubtful" or "not to be trusted"."""
        return [
            next((grade for least, grade in _SEGMENT_GRADES if index >= least), _UNSTABLE)
            for index in self.clusters.round(2)
        ]

    @property
    def are_stable(self) -> Mask:
        """For each segment, whether it is at least "stable"."""
        return self.clusters.round(2) >= _STABLE

    @property
    def verdict(self) -> str:
        """The grades in a few sentences."""
        n_other = self.n_fewer + self.n_more
        if n_other < _OFTEN * self.n_resamples or self.grade is None:
            return self._grades
        template = "{grades} Of the refits, {n_other} chose another number of segments."
        if not self.revised:
            template += " To judge the borders alone, set {arg:n_clusters={count}}."
        return Message(template, grades=self._grades, n_other=n_other, count=len(self.clusters))

    @property
    def _grades(self) -> str:
        if self.grade is None:
            return "There is one cluster, so there is no segmentation to grade."
        meaning = _MEANINGS[self.grade]
        if self.natural and self.grade == "constructed":
            meaning = f"these look like natural clusters in this table, but {meaning}"
        return Message(
            "The segmentation is {grade}: {meaning} (agreement {overall:.2f} of 1, over {count} "
            "refits). {segments}",
            grade=self.grade,
            meaning=meaning,
            overall=np.floor(100 * self.overall + 1e-9) / 100,
            count=self.n_resamples,
            segments=self._about_segments(),
        )

    def _about_segments(self) -> str:
        grades, parts = self.cluster_grades, []
        if set(grades) == {_UNSTABLE}:
            return "No segment is to be trusted."
        if len(set(grades)) == 1:
            return f"Every segment is {grades[0]}."
        for grade in dict.fromkeys(grades):
            numbers = self.numbers[np.array(grades) == grade].tolist()
            subject = "segments {} are" if len(numbers) > 1 else "segment {} is"
            parts.append(f"{subject.format(in_a_sentence(numbers))} {grade}")
        return f"{'; '.join(parts).capitalize()}."

    def to_dict(self) -> dict[str, Any]:
        """Give all but the rows in plain lists, numbers and text, as JSON can hold them.

        Returns
        -------
        dict
            The attributes by name, with ``"grade"``, ``"cluster_grades"`` and ``"verdict"``.
        """
        names = ["grade", "verdict", "overall", "clusters", "cluster_grades"]
        names += ["n_resamples", "resample_size", "n_fewer", "n_more", "n_agreeing"]
        return json_ready({name: getattr(self, name) for name in names})

    def __repr__(self) -> str:
        each = zip(self.numbers, self.clusters, self.cluster_grades, strict=True)
        lines = [f"segment {k}: Jaccard index {index:.2f}, {grade}" for k, index, grade in each]
        return "\n".join([textwrap.fill(self.verdict, 100), *lines])

    def _repr_html_(self) -> str:
        row = Row("Jaccard index", [f"{index:.2f}" for index in self.clusters], self.cluster_grades)
        return as_html([self.verdict], self.numbers, [row])
