"""Whether the chains agree, however clusters are numbered, and whether it matters if they don't."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hfdp._messages import Message
from hfdp._types import Floats, Ints
from hfdp.inference.matching import vote
from hfdp.inference.mcmc import mixing
from hfdp.inference.mcmc.alignment import Aligned
from hfdp.inference.mcmc.draws import Draws, Plan, flatten
from hfdp.inference.mcmc.moves.state import MOVES

MAX_R_HAT = 1.05
MIN_EFFECTIVE_DRAWS = 100
FEWEST_DRAWS = 8
_STUCK_R_HAT = 100.0

_OTHER_PROBABILITY = 0.2
"""A chain gives another probability if it is this far from that of all the draws."""

_FEW_ROWS = 0.01
"""So small a share of a cluster's rows changes none of its figures."""

_NO_DISTANCE = 0.02
"""Centres that are this many of the features' standard deviations apart are the same."""


@dataclass(frozen=True)
class Diagnostics:
    """What the chains say about their own reliability.

    Attributes
    ----------
    converged : bool
        Whether every R-hat is under 1.05 and every effective sample size is at least 100.
    verdict : str
        The same in plain words, with what to do.
    r_hat, ess : dict
        Rank-normalised split R-hat, at most 100, and bulk effective sample size of
        ``"log_posterior"``, ``"n_clusters"`` and the sorted sizes ``"size_0"``, ``"size_1"``, ...
        A quantity that never varies has None.
    acceptance : dict
        The share of each kind of move that was accepted, or None if it was never tried.
    harmless : bool
        Whether the chains fail that test, but in a way that changes no label or printed figure by
        more than its uncertainty. There is then no warning.
    n_warmup, n_draws : int or None
        The sweeps of each chain that were discarded, and used.
    """

    converged: bool
    verdict: str
    r_hat: dict[str, float | None]
    ess: dict[str, float | None]
    acceptance: dict[str, float | None]
    harmless: bool = False
    n_warmup: int | None = None
    n_draws: int | None = None

    @property
    def worrying(self) -> bool:
        """Whether the verdict is a warning."""
        return not (self.converged or self.harmless)


def diagnose(
    log_posterior: Floats,
    sizes: Ints,
    tally: Ints,
    plan: Plan,
    *,
    learned: bool,
    matters: Callable[[], bool] = lambda: True,
) -> Diagnostics:
    """Judge traces of shape (chain, draw), and `sizes` of shape (chain, draw, slots), sorted.

    If they fail, `matters` is asked whether that changes the result.
    """
    n_clusters = np.count_nonzero(sizes, axis=2)
    traces = {"log_posterior": log_posterior, "n_clusters": n_clusters}
    traces |= {f"size_{k}": sizes[:, :, k] for k in range(n_clusters.max())}
    figures = {name: _figures(trace) for name, trace in traces.items()}
    r_hat = {name: pair and pair[0] for name, pair in figures.items()}
    ess = {name: pair and pair[1] for name, pair in figures.items()}
    acceptance = {
        move: float(accepted / tried) if tried else None
        for move, (tried, accepted) in zip(MOVES, tally, strict=True)
    }
    varying = {name: pair for name, pair in figures.items() if pair}
    converged, verdict = _judge(varying, n_clusters, plan, learned)
    harmless = not converged and not matters()
    verdict = _footnote(varying) if harmless else verdict
    return Diagnostics(
        converged, verdict, r_hat, ess, acceptance, harmless, plan.n_warmup, plan.n_draws
    )


def _footnote(figures: dict[str, tuple[float, float]]) -> str:
    shortfall = "too few were kept"
    if figures:
        r_hats, sample_sizes = zip(*figures.values(), strict=True)
        shortfall = f"R-hat up to {max(r_hats):.2f}; as few as {min(sample_sizes):.0f} effective"
    return (
        f"The draws fall short of our limits, an R-hat under {MAX_R_HAT} and "
        f"{MIN_EFFECTIVE_DRAWS} effective draws ({shortfall}), but that changes no label or "
        "printed figure by more than its uncertainty."
    )


def _figures(trace: np.ndarray) -> tuple[float, float] | None:
    if trace.shape[1] < FEWEST_DRAWS:
        return None
    trace = trace.astype(np.float64)
    if len(trace) == 1:
        trace = trace[0, trace.shape[1] % 2 :].reshape(2, -1)
    # The halves leave out the middle draw of an odd number, which may be the only one to differ.
    if np.ptp(mixing.halves(trace)) <= 1e-12 * abs(trace).max():
        return None
    r_hat, ess = mixing.r_hat(trace), mixing.effective_draws(trace)
    # Chains that each sit still, on different values, have no finite R-hat.
    return (r_hat if r_hat < _STUCK_R_HAT else _STUCK_R_HAT), (ess if math.isfinite(ess) else 1.0)


def _describe(name: str) -> str:
    words = {"log_posterior": "how well the clusters fit", "n_clusters": "the number of clusters"}
    return words.get(name, "the clusters' sizes")


def _judge(
    figures: dict[str, tuple[float, float]], n_clusters: Ints, plan: Plan, learned: bool
) -> tuple[bool, str]:
    caveat = "The labels meet the bound, but treat probabilities and intervals as rough."
    if n_clusters.shape[1] < FEWEST_DRAWS:
        return False, Message(
            "Too few draws were kept to judge the chains. {caveat} Raise {arg:n_draws}.",
            caveat=caveat,
        )
    if not figures:
        return True, "Every draw is the same, which says nothing about how well the chains mix."
    worst = max(figures, key=lambda name: figures[name][0])
    slowest = min(figures, key=lambda name: figures[name][1])
    r_hat, ess = figures[worst][0], figures[slowest][1]
    who = "The chains" if len(n_clusters) > 1 else "The parts of the one chain"
    if r_hat >= MAX_R_HAT:
        figure = f"R-hat {r_hat:.2f}; our limit is {MAX_R_HAT}"
        return False, Message(
            "{who} disagree about {what} ({figure}). {caveat} Raise {arg:n_warmup} and "
            "{arg:n_draws} from {n_warmup} and {n_draws}{fix}; if they still disagree, several "
            "clusterings fit about equally well.",
            n_warmup=plan.n_warmup,
            n_draws=plan.n_draws,
            who=who,
            what=_describe(worst),
            figure="each keeps to a value of its own" if r_hat == _STUCK_R_HAT else figure,
            caveat=caveat,
            fix=Message(", or fix {arg:n_clusters}") if learned else "",
        )
    if ess < MIN_EFFECTIVE_DRAWS:
        return False, Message(
            "{who} agree, but move slowly: they are worth only {ess:.0f} independent draws of "
            "{what}. {caveat} Raise {arg:n_draws} from {n_draws}.",
            n_draws=plan.n_draws,
            who=who,
            ess=ess,
            what=_describe(slowest),
            caveat=caveat,
        )
    verdict = f"{who} agree (R-hat at most {r_hat:.2f}, at least {ess:.0f} effective draws)."
    if learned and "n_clusters" not in figures:
        verdict += " The number of clusters never changed, which is no evidence that it is certain."
    return True, verdict


def changes_the_result(draws: Draws, aligned: Aligned) -> bool:
    """Whether any one chain would give other labels, figures or probabilities than all do.

    A single chain is taken in two halves.
    """
    n_chains, n_kept = draws.log_density.shape
    if n_kept < FEWEST_DRAWS:
        return True
    parts = np.array_split(np.arange(n_chains * n_kept), max(n_chains, 2))
    sizes = aligned.tables.sum(axis=1)
    n_clusters = flatten(draws.tables).any(axis=1).sum(axis=1)
    has_count = 1.0 * (n_clusters[:, None] == np.unique(n_clusters))
    return (
        _changes_labels(draws, aligned, parts)
        or _strays(sizes, parts, np.maximum(sizes.std(axis=0), _FEW_ROWS * sizes.mean(axis=0)))
        or _changes_centres(aligned.centres, parts)
        or _strays(has_count, parts, _OTHER_PROBABILITY)
        or _strays(1.0 * flatten(draws.chosen), parts, _OTHER_PROBABILITY)
    )


def _strays(values: Floats, parts: list[np.ndarray], allowed: Floats | float) -> bool:
    """Whether any part's mean of these values (draw, ...) is further than allowed from all's."""
    whole = values.mean(axis=0)
    return any((abs(values[part].mean(axis=0) - whole) > allowed).any() for part in parts)


def _changes_centres(centres: Floats, parts: list[np.ndarray]) -> bool:
    """A draw that lacks a cluster says nothing of its centre. That shows in the sizes."""
    known = ~np.isnan(centres)
    means = np.where(known, centres, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    filled = np.where(known, centres, means)
    return _strays(filled, parts, np.maximum(filled.std(axis=0), _NO_DISTANCE))


def _changes_labels(draws: Draws, aligned: Aligned, parts: list[np.ndarray]) -> bool:
    """A row near a border changes sides by chance, so only those count whose probability moves."""
    labels, n_clusters = flatten(draws.labels), aligned.tables.shape[2]
    membership = vote(labels, aligned.matches, n_clusters)
    rows, likeliest = np.arange(len(membership)), membership.argmax(axis=1)
    allowed = _FEW_ROWS * np.bincount(likeliest, minlength=n_clusters)
    for part in parts:
        alone = vote(labels[part[0] : part[-1] + 1], aligned.matches[part], n_clusters)
        other = alone.argmax(axis=1)
        lost = membership[rows, likeliest] - alone[rows, likeliest]
        changed = (other != likeliest) & (lost > _OTHER_PROBABILITY)
        touched = np.bincount(np.append(likeliest[changed], other[changed]), minlength=n_clusters)
        if (touched > allowed).any():
            return True
    return False
