"""What a decision needs beside the verdict: shares of totals, outcomes by group, who moved."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hfdp._messages import shorten
from hfdp._types import Floats
from hfdp.explain.estimates import level_name
from hfdp.explain.explanation import Explanation
from hfdp.explain.moved import Contrast, Moved
from hfdp.explain.outcomes import Gap, clearest_gaps
from hfdp.explain.profile import FeatureProfile, Profile
from hfdp.results.formatting import rough_text
from hfdp.results.result import Result

_MOST_HEADLINES, _MOST_GAPS = 3, 2
_LONGEST_TITLE = 36

_CONCENTRATED = 1.25
"""A segment's share of an amount is worth a sentence from this many times its share of the rows."""


class Headline(NamedTuple):
    """A column of the table of segments: each one's share of a flag, or of an amount."""

    feature: FeatureProfile
    heading: str
    shares: Floats


def headlines(explanation: Explanation, *, unasked: bool = True) -> list[Headline]:
    """The amounts and the flags that were asked for, and perhaps one amount `unasked`."""
    asked = explanation.described.features if explanation.described else ()
    flags = list(map(_of_flag, (feature for feature in asked if len(feature.column.levels) == 2)))
    amounts = _amounts(explanation, unasked=unasked)
    totals = [Headline(amount, f"share of {_title(amount)}", total) for amount, total in amounts]
    n_flags = max(_MOST_HEADLINES - len(totals), 1)
    return [*totals[: _MOST_HEADLINES - bool(flags)], *flags[:n_flags]]


def _of_flag(flag: FeatureProfile) -> Headline:
    heading = f"{_title(flag)}: {level_name(flag, flag.flagged)}"
    return Headline(flag, heading, flag.shown_share.values[:-1])


def _amounts(
    explanation: Explanation, *, unasked: bool = True
) -> list[tuple[FeatureProfile, Floats]]:
    """Those that were asked for, or else the first among the features, with their shares."""

    def among(profile: Profile | None) -> list[tuple[FeatureProfile, Floats]]:
        features = profile.features if profile else ()
        return [(feature, feature.total) for feature in features if feature.total is not None]

    return among(explanation.described) or among(explanation.profile)[: int(unasked)]


def _title(feature: FeatureProfile) -> str:
    return shorten(feature.title, _LONGEST_TITLE)


@dataclass(frozen=True)
class Takeaways:
    """Sentences on shares of `totals`, on outcomes' `gaps` between groups, and on who `moved`."""

    totals: list[str]
    gaps: list[str]
    moved: list[str]

    @classmethod
    def of(cls, result: Result, explanation: Explanation | None) -> Self:
        if explanation is None or result.n_clusters == 1:
            return cls([], [], [])
        totals, shares = [], explanation.profile.shares
        for amount, total in _amounts(explanation)[:2]:
            k = int((total - shares).argmax())
            if total[k] >= _CONCENTRATED * shares[k]:
                totals.append(
                    f"With {shares[k]:.0%} of the rows, {result.called(k)} has {total[k]:.0%} of "
                    f"“{_title(amount)}”."
                )
        gaps = [_about_gap(result, gap) for gap in clearest_gaps(explanation.outcomes)[:_MOST_GAPS]]
        if gaps:
            gaps[-1] += " The bound is on who is in a segment, and not on outcomes."
        moved = explanation.moved
        return cls(totals, gaps, [_about_moved(result, moved)] if moved and moved.n_rows else [])

    @property
    def all(self) -> list[str]:
        return [*self.totals, *self.gaps, *self.moved]


def _about_gap(result: Result, gap: Gap) -> str:
    item, k = gap.outcome.item, gap.segment
    values = np.array([gap.outcome.by_group[name].values[k] for name in (gap.lower, gap.higher)])
    low, high = (f"{value:.0%}" if item.is_share else rough_text(value, values) for value in values)
    title = _title(item.feature)
    what = f"“{title}: {item.statistic}”" if item.is_share else f"the mean of “{title}”"
    return (
        f"In {result.called(k)}, {what} is {low} in the group “{gap.lower}” and {high} in "
        f"“{gap.higher}”."
    )


def _about_moved(result: Result, moved: Moved) -> str:
    count = f"{moved.n_rows:,} row{'s' * (moved.n_rows != 1)}"
    if moved.n_seen < result.n_counted:
        count += f" of a random {moved.n_seen:,}"
    their = "their" if moved.n_rows > 1 else "its"
    said = f"Meeting the bound moved {count} out of {their} likeliest segment."
    if not moved.flows:
        return said
    flow, contrast = moved.flows[0], moved.flows[0].contrast
    theirs, usual = contrast_texts(contrast)
    rows = f"{flow.n_rows:,} rows of the group “{flow.group}”"
    title, segment = _title(contrast.feature), result.called(flow.segment)
    if contrast.is_median:
        example = (
            f"have a median “{title}” of about {theirs}, but are in {segment}, whose median is "
            f"{usual}"
        )
    else:
        example = (
            f"are in {segment}, where {usual} have “{title}: {contrast.statistic}”, though "
            f"{theirs} of these rows do"
        )
    return f"{said} For example, {rows} {example}."


def contrast_texts(contrast: Contrast) -> list[str]:
    """The moved rows' figure, and their segment's."""
    values = np.array([contrast.theirs, contrast.segments])
    return [rough_text(value, values) if contrast.is_median else f"{value:.0%}" for value in values]
