"""A profile as the data frame that `hfdp.profile` gives."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hfdp._types import Floats
from hfdp.explain.profile import FeatureProfile, Profile
from hfdp.results.formatting import level_text


def profile_frame(profile: Profile, descriptions: list[str], names: Sequence[Any]) -> pd.DataFrame:
    """A row for each of the segments, which have these `names`, and one for the whole table."""
    sizes = np.append(profile.sizes, profile.sizes.sum())
    columns: dict[tuple[Any, str], Any] = {
        ("description", ""): [*descriptions, "the whole table"],
        ("rows", ""): sizes,
    }
    if profile.weights is not None:
        columns["weight", ""] = np.append(profile.shares, 1.0)
    for feature in profile.features:
        columns |= {(feature.column.name, name): own for name, own in statistics_of(feature)}
    whole = "(all)" if "all" in names else "all"
    frame = pd.DataFrame(dict(enumerate(columns.values())))
    frame.index = pd.Index([*names, whole], dtype=object, name="segment", tupleize_cols=False)
    frame.columns = _two_levels(list(columns))
    frame.attrs["separation"] = {own.column.name: own.separation for own in profile.features}
    return frame


def statistics_of(feature: FeatureProfile) -> Iterator[tuple[str, Floats]]:
    """Each statistic's name, and its value in each segment and last in the whole table."""
    for figure in feature.having("mean", "median", "share", "missing"):
        if figure.statistic == "share":
            yield f"share of {level_text(feature.column.levels[figure.level])}", figure.values
        else:
            yield figure.statistic, figure.values
        if figure.quartiles is not None:
            yield from zip(("lower quartile", "upper quartile"), figure.quartiles, strict=True)
    if feature.total is not None:
        yield "share of total", np.append(feature.total, 1.0)


def _two_levels(pairs: list[tuple[Any, str]]) -> pd.MultiIndex:
    """Its features are coded in their own order, or pandas would warn that it is not sorted."""
    parts = [pd.Series(own, dtype=object).factorize() for own in zip(*pairs, strict=True)]
    return pd.MultiIndex(
        levels=[own[1] for own in parts],
        codes=[own[0] for own in parts],
        names=["feature", "statistic"],
    )
