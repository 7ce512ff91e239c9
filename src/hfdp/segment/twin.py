"""A table's twin: the same columns and correlations, drawn from one crowd.

Ticks that follow one trait, or amounts with many zeros, have evidence for clusters, and so have
their twins. This is the parametric bootstrap of Hennig and Lin (2015), with a Gaussian copula.
"""

from dataclasses import replace

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.inference.problem import Problem
from hfdp.model.likelihood import Likelihood
from hfdp.segment.candidates import Measured, Rung
from hfdp.segment.ladder import Search, climb_ladders, contenders, gains

_NEAR = 0.5
"""A twin comes near a clustering if it has this share of its gain."""

_ROUNDS = 8
_TWIN_ROWS, _TWIN_ERRORS = 1500, 2.0


def twin_gains(rng: np.random.Generator, found: Measured, most: int) -> dict[int, float]:
    """What up to `most` clusters could gain in a twin of the rows, allowing for chance."""
    columns, seed = found.rows.preprocessor.feature_columns, rng.integers(2**63)
    twins = {}
    for ladder in found.ladders:
        same = np.random.default_rng(seed)
        problem = ladder.problem.subsample(same, _TWIN_ROWS)
        twin = twin_of(same, problem.likelihood, columns)
        twins[ladder] = replace(problem, likelihood=twin, most_clusters=most)
    # The search is short, so it starts from the table's own clusters too.
    rungs = [rung for count, rung in found.best.items() if 1 < count <= most]
    known = [_carried(rung, twins[rung.ladder]) for rung in rungs]
    rivals = [twins[ladder] for ladder in contenders(found.ladders)]
    # A twin that cannot come near the leader cannot unseat it, however many clusters it has.
    goal = _NEAR * found.leading_gain
    each = gains(climb_ladders(rng, rivals, known, Search.FROM_BELOW, goal))
    best = np.array([max(0, *(gain.get(k, 0) for gain in each)) for k in range(1, most + 1)])
    # Over n rows, a mean log-likelihood ratio g has a variance of about 2g / n.
    errors = np.sqrt(2 * best / problem.n_rows)
    return dict(enumerate((best + _TWIN_ERRORS * errors).tolist(), start=1))


def _carried(rung: Rung, twin: Problem) -> Ints:
    """Labels of the twin's rows by the rung's clusters."""
    scores = twin.likelihood.scores(*twin.parameters(rung.solution.moments))
    return np.unique(scores.argmax(axis=0), return_inverse=True)[1]


def twin_of(rng: np.random.Generator, model: Likelihood, columns: Ints) -> Likelihood:
    """Each column keeps its values and gaps. Only which row has which is drawn anew.

    `columns` has the user's column behind each feature, as a spike's flag must follow its amount.
    """
    _, firsts, owners = np.unique(columns, return_index=True, return_inverse=True)
    rows = _draw_rows(rng, _in_order(model)[firsts].T)[:, owners]
    values, limits = np.take_along_axis(model.values, rows.T, axis=1), model.limits
    if limits is not None:
        limits = np.ascontiguousarray(np.take_along_axis(limits, rows[:, : model.d, None], axis=0))
    return replace(model, values=np.ascontiguousarray(values), limits=limits)


def _in_order(model: Likelihood) -> Floats:
    """The features as numbers. A category is the mean of its rows on the table's longest axis."""
    points, keys = _unit_columns(model.points.T), model.values.copy()
    places = points @ np.linalg.eigh(points.T @ points)[1][:, -1]
    for key in keys[model.d : model.prior.value_starts[2]]:
        codes = np.unique(key, return_inverse=True)[1]
        key[:] = (np.bincount(codes, places) / np.bincount(codes))[codes]
    return keys


def _draw_rows(rng: np.random.Generator, keys: Floats) -> Ints:
    """For each column of the `keys` (N, any), a permutation that keeps their correlations."""
    keys, order = _unit_columns(keys), keys.argsort(axis=0, kind="stable")
    wanted, noise = keys.T @ keys, rng.normal(size=keys.shape)
    hidden = wanted
    # Ties weaken correlations, so the hidden ones are raised until those that show are right.
    for _ in range(_ROUNDS):
        variances, axes = np.linalg.eigh(hidden)
        root = _unit_columns((axes * np.sqrt(variances.clip(1e-6))) @ axes.T, centred=False)
        rows = np.empty_like(order)
        np.put_along_axis(rows, (noise @ root).argsort(axis=0), order, axis=0)
        shown = np.take_along_axis(keys, rows, axis=0)
        hidden = root.T @ root + wanted - shown.T @ shown
    return rows


def _unit_columns(values: Floats, *, centred: bool = True) -> Floats:
    values = values - values.mean(axis=0) if centred else values
    return values / np.linalg.norm(values, axis=0).clip(1e-9)
