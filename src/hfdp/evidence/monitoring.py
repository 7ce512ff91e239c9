"""What `hfdp.monitor` found, in tables and in plain words."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Message, Note
from hfdp.fairness.counting import Count
from hfdp.results.chance import about_each_limit, about_population, about_shortfall
from hfdp.results.formatting import floor_text, in_a_sentence, json_ready, number_text, texts_of
from hfdp.results.notebook import with_tables

_MOST_NAMED = 5
_MANY_GAPS = 0.05


@dataclass(frozen=True, repr=False)
class Monitoring:
    """A batch beside the rows that a model was fitted on. Print it, or read its parts.

    Attributes
    ----------
    segments : DataFrame
        For each segment its ``name``, ``n_rows`` in the batch, ``fit_share`` and ``share``, the
        ``p_value`` of the difference, and whether it has ``drifted``.
    features : DataFrame
        For each column its population stability index ``psi``, the ``shift`` of its mean in the
        fit's standard deviations, ``fit_mean`` and ``mean``, the shares ``fit_missing`` and
        ``missing``, a ``p_value``, and whether it has ``drifted``. What is not known is NaN.
    n_rows : int
        The batch's rows that have any weight.
    n_strays : int or None
        How many of them fit no segment: they lie far from every centre, or have a value far from
        the fit's. An older model cannot tell.
    has_many_strays : bool
        Whether those are a change that counts.
    fit_parity : float
        That of the fit's labels.
    parity_fell : bool
        Whether the batch breaks the bound, and is less fair than the fit by a change that counts.
    notes : tuple
        What could not be checked, or was compared otherwise than usual. Each prints as a sentence.
    count, is_held_to_bound
        Internal: the batch's table of groups, and whether it could be counted as the fit's was.
    """

    segments: pd.DataFrame
    features: pd.DataFrame
    n_rows: int
    n_strays: int | None
    has_many_strays: bool
    fit_parity: float
    parity_fell: bool
    count: Count | None
    is_held_to_bound: bool
    notes: tuple[Note, ...]

    @property
    def drifted(self) -> bool:
        """Whether any change is both beyond chance and large enough to matter."""
        has_moved = self.segments["drifted"].any() or self.features["drifted"].any()
        return bool(has_moved or self.has_many_strays or self.parity_fell)

    @property
    def parity(self) -> float | None:
        """That of these rows as `predict` places them, or None without two groups to compare."""
        return None if self.count is None else self.count.parity

    @property
    def parity_interval(self) -> tuple[float, float] | None:
        """The 90% interval for that of the population that they come from."""
        return None if self.count is None else self.count.parity_interval()

    @property
    def verdict(self) -> str:
        """Whether anything has moved, and what."""
        rows = "this row" if self.n_rows == 1 else f"these {self.n_rows:,} rows"
        if self.drifted:
            return " ".join([f"Drifted? Yes, in {rows}.", *self._changes()])
        return (
            f"Drifted? No. In {rows}, no change that could be checked is both beyond chance and "
            "large enough to matter."
        )

    def _changes(self) -> Iterator[str]:
        for number, row in self.segments[self.segments["drifted"]].iterrows():
            name = "" if row["name"] == f"Segment {number}" else f" ({row['name']})"
            yield f"Segment {number}{name} went from {row['fit_share']:.0%} to {row['share']:.0%}."
        moved = self.features[self.features["drifted"]].sort_values("psi", ascending=False)
        if len(moved):
            names = [f"“{name}”" for name in moved.index[:_MOST_NAMED]]
            names += [f"{len(moved) - _MOST_NAMED} more"] * (len(moved) > _MOST_NAMED)
            yield f"The values of {in_a_sentence(names)} have shifted."
        for name, row in moved[moved["missing"] - moved["fit_missing"] >= _MANY_GAPS].iterrows():
            yield f"In {row['missing']:.0%} of the rows, “{name}” is missing or has a new category."
        if self.has_many_strays:
            yield f"{self.n_strays:,} rows fit no segment."
        if self.parity_fell:
            yield f"Parity fell from {self.fit_parity:.2f} to {self.parity:.2f}."

    def to_dict(self) -> dict[str, Any]:
        """Give all of it in plain lists, numbers and text, as JSON can hold them.

        Returns
        -------
        dict
            The attributes by name, with ``"beyond_chance"`` for any shortfall from the bound.
        """
        count = self.count if self.is_held_to_bound else None
        names = ["drifted", "verdict", "n_rows", "n_strays", "has_many_strays"]
        names += ["parity", "parity_interval", "fit_parity", "parity_fell"]
        return json_ready(
            {name: getattr(self, name) for name in names}
            | {
                "holds": count and not count.is_short,
                "beyond_chance": count and count.is_short_beyond_chance,
                "segments": self.segments.reset_index().to_dict("records"),
                "features": self.features.reset_index().to_dict("records"),
                "notes": list(map(str, self.notes)),
            }
        )

    def __repr__(self) -> str:
        tables = (table.to_string(index=False) for table in text_tables(self))
        said = " ".join([*details_of(self), *map(str, self.notes)])
        return "\n\n".join([textwrap.fill(self.verdict, 100), *tables, textwrap.fill(said, 100)])

    def _repr_html_(self) -> str:
        return with_tables(
            [self.verdict, *details_of(self), *map(str, self.notes)], text_tables(self)
        )


def details_of(found: Monitoring) -> list[str]:
    """The sentences on the rows that fit no segment, and on parity."""
    count, n_strays = found.count, found.n_strays
    strays = [] if n_strays is None else [f"Rows that fit no segment: {n_strays:,}."]
    if count is None:
        return [*strays, "There are no groups to compare, so fairness was not checked."]
    said = f"These rows have parity {floor_text(count.parity)}"
    if not found.is_held_to_bound or count.bound.lifted:
        return [*strays, f"{said}.", about_population(count)]
    do, bound = "do not meet" if count.is_short else "meet", count.bound.without_sizes()
    judged = Message("{said}, and {do} {bound}.", said=said, do=do, bound=bound)
    lines = [*strays, judged, *about_each_limit(count), about_population(count)]
    lines += about_shortfall(count)
    if count.is_short_beyond_chance and not found.parity_fell:
        lines.append("But parity has not clearly fallen from what the fit's rows allow.")
    return lines


def text_tables(found: Monitoring) -> list[pd.DataFrame]:
    """The segments and the features, of which the most changed comes first."""
    segments, features = found.segments, found.features.sort_values("psi", ascending=False)
    of_segments = {
        "segment": list(map(str, segments.index)),
        "name": list(segments["name"]),
        "rows": texts_of(segments["n_rows"], "{:,}".format),
        "share in the fit": texts_of(segments["fit_share"], "{:.1%}".format),
        "now": texts_of(segments["share"], "{:.1%}".format),
        "drifted": np.where(segments["drifted"], "yes", ""),
    }
    if all(name == f"Segment {number}" for number, name in segments["name"].items()):
        del of_segments["name"]
    of_features = {
        "column": list(map(str, features.index)),
        "PSI": texts_of(features["psi"], "{:.3f}".format),
        "mean in the fit": texts_of(features["fit_mean"], number_text),
        "now": texts_of(features["mean"], number_text),
        "shift, in SD": texts_of(features["shift"], "{:+z.2f}".format),
        "missing in the fit": texts_of(features["fit_missing"], "{:.1%}".format),
        "missing now": texts_of(features["missing"], "{:.1%}".format),
        "drifted": np.where(features["drifted"], "yes", ""),
    }
    if not (features[["fit_missing", "missing"]] > 0).any(axis=None):
        del of_features["missing in the fit"], of_features["missing now"]
    return [pd.DataFrame(of_segments), pd.DataFrame(of_features)]
