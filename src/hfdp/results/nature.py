"""Say whether a fit's segments are natural clusters or cuts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._messages import Note
from hfdp._types import Ints
from hfdp.results.formatting import in_a_sentence


@dataclass(frozen=True)
class NoNaturalClusters(Note):
    template = (
        "The data show no natural clusters. To divide the rows anyway, set {arg:min_clusters} or "
        "{arg:n_clusters}."
    )


@dataclass(frozen=True)
class AllNatural(Note):
    n_clusters: int
    template = "The {n_clusters} segments are natural clusters."


@dataclass(frozen=True)
class FewerThanNatural(Note):
    n_clusters: int
    n_supported: int
    template = "The data show {n_supported} natural clusters, which are joined into {n_clusters}."


@dataclass(frozen=True)
class NaturalButUneven(Note):
    n_clusters: int
    template = (
        "The {n_clusters} segments are natural clusters, but the groups are spread unevenly over "
        "them, so the bound puts some rows outside their own."
    )


@dataclass(frozen=True)
class AllCuts(Note):
    n_clusters: int
    template = (
        "The data show no natural clusters, so the {n_clusters} segments are cuts, whose borders "
        "are a matter of convenience."
    )


@dataclass(frozen=True)
class SomeCuts(Note):
    """Each of `families` lists the segments that one natural cluster was cut into."""

    n_natural: int
    families: tuple[tuple[int, ...], ...]
    template = (
        "The data show {n_natural} natural clusters. Segments {cuts}; the borders between cuts are "
        "a matter of convenience."
    )

    def details(self) -> dict[str, Any]:
        lists = list(map(in_a_sentence, self.families))
        others = "".join(f", and {cuts} of another" for cuts in lists[1:])
        return {"cuts": f"{lists[0]} are cuts of one of them{others}"}


@dataclass(frozen=True)
class MoreThanFound(Note):
    """The plain model has no cuts. It fits the number of clusters that it is told to."""

    n_clusters: int
    n_supported: int
    template = "Of the {n_clusters} segments, the data support {n_supported} as natural clusters."


@dataclass(frozen=True)
class CutsByWeight(Note):
    n_clusters: int
    n_supported: int
    template = (
        "The {n_clusters} segments are cuts that follow the features' weights. Without "
        "{arg:feature_weights}, the data show {n_supported} natural clusters."
    )


@dataclass(frozen=True)
class Revised(Note):
    n_supported: int
    template = "The segments were revised after the fit. The data show {natural} natural clusters."

    def details(self) -> dict[str, Any]:
        return {"natural": self.n_supported if self.n_supported > 1 else "no"}


def describe_nature(numbers: Ints, n_supported: int, parents: Ints | None) -> Note:
    """`parents` has each segment's natural cluster, if a fixed rule made the segments."""
    n_clusters = len(numbers)
    if n_clusters < n_supported:
        return FewerThanNatural(n_clusters, n_supported)
    if parents is None or len(set(parents)) == n_clusters:
        return AllNatural(n_clusters) if n_clusters > 1 else NoNaturalClusters()
    members = [tuple(numbers[parents == k].tolist()) for k in np.unique(parents)]
    if len(members) == 1:
        return AllCuts(n_clusters)
    return SomeCuts(len(members), tuple(sorted(cuts for cuts in members if len(cuts) > 1)))
