"""One line for each segment, such as "older, high balance, few visits"."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hfdp._limits import ENOUGH_ROWS
from hfdp._types import Floats, Ints
from hfdp.explain import trait_words
from hfdp.explain.meanings import is_yes_or_no
from hfdp.explain.profile import FeatureProfile, Figure, Profile
from hfdp.explain.separation import ranks_of
from hfdp.explain.trait_words import Words

_MOST_TRAITS = 3
_MOST_FEATURES = 40
_SAMPLE_ROWS = 5000

_LEAST_CONTRAST = 0.25
"""A trait must differ this much from the other segments, on the scale of `Figure.differences`."""

_LEAST_ERRORS = 3.5
"""It must also differ by this many standard errors."""

_TOLD_APART, _CLEARLY_BETTER = 0.5, 0.15
"""Neighbours whose traits differ by less get any that differs by this much more."""

_LEAST_SHARE_OF_BEST = 0.45
_SAME_FACT = 0.9
"""Traits whose rows are correlated this much say the same thing twice."""

_MANY_ITEMS, _NEARLY_ALL_ITEMS = 8, 0.8
"""Among so many items of yes or no, a segment may lean one way on this share of them."""

_NARROW = 0.7
"""A segment in the middle is called so if its ranks have this share of the table's spread."""


@dataclass(frozen=True)
class _Trait:
    """`signal` is what it measures in a sample of the rows, standardised. `standings` say how each
    segment stands in that against the whole table. One that does not stand out has no `strength`.
    """

    words: Words
    strength: float
    feature: int
    signal: Floats
    standings: Floats

    @property
    def text(self) -> str:
        return str(self.words)

    def likeness(self, other: "_Trait") -> float:
        return float(abs(self.signal @ other.signal)) / len(self.signal)

    def repeats(self, other: "_Trait") -> bool:
        return self.feature == other.feature or self.likeness(other) > _SAME_FACT


class Description(NamedTuple):
    """A segment's line, and the positions in the profile of the features that it speaks of."""

    text: str
    features: tuple[int, ...] = ()


def describe(profile: Profile) -> list[Description]:
    """Each segment's strongest traits. Segments that would read alike get what tells them apart."""
    n_segments = len(profile.sizes)
    if np.count_nonzero(profile.sizes) == 1:
        return [Description("all rows" if size else "no rows") for size in profile.sizes]
    rows = np.random.default_rng(0).permutation(len(profile.labels))[:_SAMPLE_ROWS]
    candidates: list[list[_Trait]] = [[] for _ in range(n_segments)]
    for j, feature in enumerate(profile.features[:_MOST_FEATURES]):
        for k, trait in _traits(profile, j, feature, rows):
            candidates[k].append(trait)
    # Of traits that are about as strong, the shortest is the easiest to read.
    every = [sorted(own, key=lambda t: (-round(t.strength, 2), len(t.text))) for own in candidates]
    ranked = [[trait for trait in traits if trait.strength] for traits in every]
    chosen = list(map(_strongest, ranked))
    _tell_apart(chosen, ranked)
    _tell_from_nearest(chosen, every)
    return list(map(_description, chosen, _ways_of_answering(profile)))


def _description(traits: list[_Trait], overall: list[Words]) -> Description:
    """What holds of all the items takes the place of a segment's third trait."""
    traits = traits[: _MOST_TRAITS - len(overall)] + traits[_MOST_TRAITS:]
    text = trait_words.in_one_line([*overall, *(trait.words for trait in traits)])
    return Description(text or "close to the average", tuple(trait.feature for trait in traits))


def _ways_of_answering(profile: Profile) -> list[list[Words]]:
    """For each segment, whether it says yes to far fewer of many items than is usual, or more."""
    items = [one.shown_share for one in profile.features if is_yes_or_no(one.column)]
    found: list[list[Words]] = [[] for _ in profile.sizes]
    if len(items) < _MANY_ITEMS:
        return found
    shares = np.nan_to_num([item.values for item in items])
    *of_segments, usual = shares.sum(axis=0)
    for k, count in enumerate(of_segments):
        is_alike = np.mean((shares[:, k] > shares[:, -1]) == (count > usual)) >= _NEARLY_ALL_ITEMS
        if is_alike and profile.sizes[k] and abs(count - usual) >= _LEAST_CONTRAST * usual:
            how_many = "many" if count > usual else "few"
            found[k] = [Words(f"yes to {how_many} items ({count:.0f} of {len(items)})")]
    return found


def _strongest(ranked: list[_Trait]) -> list[_Trait]:
    """The strongest, and then those that add most to it."""
    chosen = ranked[:1]
    strong = [own for own in ranked if own.strength >= _LEAST_SHARE_OF_BEST * ranked[0].strength]

    def worth(trait: _Trait) -> float:
        return round(trait.strength * (1 - max(map(trait.likeness, chosen)) ** 2 / 2), 2)

    while len(chosen) < _MOST_TRAITS:
        fresh = [own for own in strong if not any(map(own.repeats, chosen))]
        # A lone trait is easier to understand when it is also told in another way.
        if not fresh and len(chosen) == 1:
            fresh = [own for own in strong if own.feature != chosen[0].feature]
        if not fresh:
            break
        chosen.append(max(fresh, key=worth))
    return chosen


def _tell_apart(chosen: list[list[_Trait]], ranked: list[list[_Trait]]) -> None:
    """Where a segment's traits are all another's too, add the best one that the other lacks."""
    for own, candidates in zip(chosen, ranked, strict=True):
        for theirs, their_candidates in zip(chosen, ranked, strict=True):
            shared = {trait.text for trait in their_candidates}
            if theirs is not own and len(own) <= _MOST_TRAITS and {t.text for t in own} <= shared:
                fresh = (t for t in candidates if not any(map(t.repeats, own)))
                own += [trait for trait in fresh if trait.text not in shared][:1]


def _tell_from_nearest(chosen: list[list[_Trait]], ranked: list[list[_Trait]]) -> None:
    """Add a trait that tells a segment from the one most like it far better than those chosen.

    The parts of a split share all that sets them apart from the rest.
    """
    every = np.array([trait.standings for traits in ranked for trait in traits if trait.strength])
    for k, (traits, candidates) in enumerate(zip(chosen, ranked, strict=True)):
        if not 0 < len(traits) <= _MOST_TRAITS:
            continue
        distances = ((every - every[:, [k]]) ** 2).sum(axis=0)
        distances[k] = np.inf
        gaps = [
            abs(np.diff(trait.standings[[k, distances.argmin()]])[0])
            for trait in (*traits, *candidates)
        ]
        told, of_candidates = max(gaps[: len(traits)]), gaps[len(traits) :]
        best = candidates[int(np.argmax(of_candidates))]
        is_needed = told < _TOLD_APART and max(of_candidates) >= told + _CLEARLY_BETTER
        if is_needed and not any(map(best.repeats, traits)):
            traits.append(best)


def _traits(
    profile: Profile, j: int, feature: FeatureProfile, rows: Ints
) -> Iterator[tuple[int, _Trait]]:
    """Each segment's traits in one feature."""
    is_ordered = feature.column.kind == "ordinal"
    for figure in feature.having("share from", "missing") if is_ordered else feature.figures:
        raw = _signal(figure, feature.values[rows])
        spread = float(np.nanstd(raw)) if not np.isnan(raw).all() else 0.0
        if spread == 0:
            continue
        signal = np.nan_to_num((raw - np.nanmean(raw)) / spread)
        contrasts = _contrasts(profile, feature, figure, spread)
        standings = np.nan_to_num(figure.differences)
        # A common answer may not stand out, and still tell a segment from its neighbour.
        is_usual = (figure.statistic == "share") & (figure.values[:-1] > 0.5) & (standings > 0)
        for k in np.flatnonzero((contrasts != 0) | is_usual).tolist():
            if words := _words(profile, feature, figure, contrasts, k):
                yield k, _Trait(words, abs(contrasts[k]), j, signal, standings)
        if figure.statistic in ("mean", "median") and len(np.unique(signal)) > 2:
            for k, narrowness in _middling(contrasts, signal, profile.labels[rows]):
                yield k, _Trait(trait_words.of_middle(feature), narrowness, j, signal, standings)


def _words(
    profile: Profile, feature: FeatureProfile, figure: Figure, contrasts: Floats, k: int
) -> Words | None:
    if figure.statistic in ("share", "missing"):
        words = trait_words.of_share(feature, figure, k)
    else:
        differences = np.where(contrasts != 0, figure.differences, 0)
        words = trait_words.of_amount(feature, differences, k, feature.values[profile.labels == k])
    is_sparse = any(gaps.values[k] > 0.5 for gaps in feature.having("missing"))
    if words and is_sparse and figure.statistic != "missing":
        return words._replace(subject=f"{words.subject} where known")
    return words


def _signal(figure: Figure, x: Floats) -> Floats:
    """What the figure's differences are the means of."""
    if figure.statistic == "missing":
        return 1.0 * np.isnan(x)
    if figure.statistic in ("mean", "median"):
        return 2 * ranks_of(x)
    has_it = x == figure.level if figure.statistic == "share" else x >= figure.level
    return np.where(np.isnan(x), np.nan, has_it)


def _contrasts(profile: Profile, feature: FeatureProfile, figure: Figure, spread: float) -> Floats:
    """Each segment's difference from the others, or 0 where that is small or may be chance."""
    sizes = profile.effective_sizes
    if figure.statistic != "missing":
        for gaps in feature.having("missing"):
            sizes = np.nan_to_num(sizes * (1 - gaps.values[:-1]))
    others = 1 - sizes / (sizes.sum() or 1.0)
    contrasts = np.nan_to_num(figure.differences) / np.where(others > 0, others, np.inf)
    beyond_chance = abs(contrasts) * np.sqrt(sizes * others) > _LEAST_ERRORS * spread
    # In a very small table, a complete division is all the proof that there can be.
    is_complete = (abs(contrasts) > 0.99) & (len(profile.labels) < ENOUGH_ROWS)
    is_clear = beyond_chance & (abs(contrasts) >= _LEAST_CONTRAST)
    return np.where(is_clear | is_complete, contrasts, 0.0)


def _middling(contrasts: Floats, signal: Floats, labels: Ints) -> Iterator[tuple[int, float]]:
    """The segments that lie in a narrow band between high and low ones, and how narrow it is."""
    if contrasts.min() < 0 < contrasts.max():
        for k in np.flatnonzero(contrasts == 0):
            own = signal[labels == k]
            if len(own) >= 10 and own.std() < _NARROW:
                yield int(k), float(1 - own.std())
