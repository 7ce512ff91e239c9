"""How well the features tell a row's group, judged on rows that the guess was not learned from."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hfdp._parallel import map_tasks
from hfdp._progress import Progress
from hfdp._types import Floats, Ints, Mask
from hfdp.data.columns import Column
from hfdp.data.dataset import Dataset
from hfdp.explain.fairness_cost import judge, label_without_groups
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.explain.separation import ranks_of
from hfdp.fairness.intervals import LEVEL
from hfdp.results.formatting import group_text
from hfdp.segment.scorecard.basis import Basis

TOGETHER = "(all together)"

PROXY_ROWS, N_FOLDS = 10_000, 5

_FEWEST_MEMBERS, _MOST_GROUPS = 2 * N_FOLDS, 12
"""Only the largest groups are guessed, and none that has fewer rows than this."""

_TREES, _LEAF_ROWS, _TREE_ROWS = 40, 10, 3000


class _Task(NamedTuple):
    """Each row's share in the groups of these `names` (N, G), the `weights` (N, G) with which it
    counts for or against each, and its fold."""

    names: list[str]
    members: Floats
    weights: Floats
    folds: Ints


class _Told(NamedTuple):
    """The area under the ROC curve for one `group` against the others, and its interval."""

    auc: float = np.nan
    low: float = np.nan
    high: float = np.nan
    group: str | None = None


def find_proxies(
    rng: np.random.Generator, fit: FitWithRows, ignoring: Ints, progress: Progress
) -> pd.DataFrame:
    """All features together, and then each, the strongest first.

    `ignoring` are the labels of a fit that never saw the groups.
    """
    columns, n_jobs = fit.result.schema.features, fit.settings.n_jobs
    counted = fit.data.take(np.flatnonzero(fit.data.group_shares().sum(axis=1) > 0))
    data = counted.take(counted.sample_rows(rng, PROXY_ROWS))
    data = data.take(data.shuffled_by_stratum(rng))
    task = _task(fit, data)
    progress.stage("Looking for proxies", len(columns) + N_FOLDS)
    each = map_tasks(
        lambda column, x: _by_curves(task, (column,), x[:, None]),
        *(columns, data.X.T),
        n_jobs=n_jobs,
        progress=progress,
    )
    by_forest = _by_forest(rng, task, data.X, n_jobs, progress)
    together = max(_by_curves(task, columns, data.X), by_forest, key=lambda told: told.auc)
    order = np.argsort([-told.auc for told in each], kind="stable")
    names = [TOGETHER, *(columns[j].name for j in order)]
    index = pd.Index(names, name="feature", tupleize_cols=False)
    frame = pd.DataFrame([together, *(each[j] for j in order)], index)
    unbounded = np.full((len(frame), 2), np.nan)
    unbounded[0] = _figures(fit, ignoring)
    if task.names and (without := _without(fit.data, order[0], fit.result.n_clusters)):
        progress.stage("Fitting without the strongest proxy")
        labels = label_without_groups(fit.settings, fit.result, without, fit.result.n_clusters)
        unbounded[1] = _figures(fit, labels)
    return frame.assign(unbounded_parity=unbounded[:, 0], unbounded_explained=unbounded[:, 1])


def _figures(fit: FitWithRows, labels: Ints) -> tuple[float, float]:
    found = judge(fit, labels)
    return found.parity, found.variance_explained


def _without(data: Dataset, j: int, n_clusters: int) -> Dataset | None:
    """The rows with one value throughout column j, unless too few would then differ.

    So it plays no part, and all else that the settings say of the columns still applies.
    """
    X = data.X.copy()
    X[:, j] = np.fmin.reduce(X[:, j])
    return replace(data, X=X) if len(pd.DataFrame(X).drop_duplicates()) >= n_clusters else None


def _task(fit: FitWithRows, data: Dataset) -> _Task:
    """The rows are sorted by stratum, so each fold gets its share of every group."""
    shown = fit.result.shown_groups
    tables = shown.tables(data.group_shares().toarray().T)
    members = np.vstack(tables).T
    counts = np.vstack([np.broadcast_to(table.sum(axis=0), table.shape) for table in tables]).T
    sizes = members.sum(axis=0)
    is_enough = np.minimum(sizes, counts.sum(axis=0) - sizes) >= _FEWEST_MEMBERS
    # Rising, so that of two groups, which are told equally well, the smaller is named.
    kept = [at for at in sizes.argsort(kind="stable") if is_enough[at]][-_MOST_GROUPS:]
    weights = counts if data.groups.weights is None else counts * data.groups.weights[:, None]
    names, folds = [group_text(shown.names[at]) for at in kept], np.arange(len(data)) % N_FOLDS
    return _Task(names, members[:, kept], weights[:, kept], folds)


def _by_curves(task: _Task, columns: tuple[Column, ...], X: Floats) -> _Told:
    """Ridge regression on a scorecard's shapes: a broken line for a number, and each level."""
    features = Basis.learn(columns, X).features(X).T
    penalty = np.diag(np.append(np.full(features.shape[1] - 1, features.shape[1]), 1e-9))
    guesses = np.empty(task.members.shape)
    for fold in range(N_FOLDS):
        tried = task.folds == fold
        known = features[~tried]
        slopes = np.linalg.solve(known.T @ known + penalty, known.T @ task.members[~tried])
        guesses[tried] = features[tried] @ slopes
    # Rows with equal values must tie, whatever the last digits of their sums.
    return _best_told(task, guesses.round(10))


def _by_forest(
    rng: np.random.Generator, task: _Task, X: Floats, n_jobs: int | None, progress: Progress
) -> _Told:
    """It also finds columns that tell the group only jointly."""
    if not task.names:
        return _Told()
    ranks = np.nan_to_num(np.column_stack(list(map(ranks_of, X.T))), nan=-1.0)
    folds, seeds = (
        [task.folds == fold for fold in range(N_FOLDS)],
        rng.integers(2**31, size=N_FOLDS),
    )
    guess = partial(_forest_guesses, ranks, task.members)
    guesses = np.empty(task.members.shape)
    for tried, found in zip(
        folds, map_tasks(guess, folds, seeds, n_jobs=n_jobs, progress=progress), strict=True
    ):
        guesses[tried] = found
    return _best_told(task, guesses)


def _forest_guesses(X: Floats, members: Floats, tried: Mask, seed: int) -> Floats:
    from sklearn.ensemble import RandomForestRegressor

    known = members[~tried]
    forest = RandomForestRegressor(
        _TREES,
        min_samples_leaf=_LEAF_ROWS,
        max_features=min(max(X.shape[1] // 3, 2), X.shape[1]),
        max_samples=min(len(known), _TREE_ROWS),
        random_state=int(seed),
    )
    forest.fit(X[~tried], known if known.shape[1] > 1 else known[:, 0])
    found: Floats = forest.predict(X[tried]).reshape(-1, members.shape[1])
    return found


def _best_told(task: _Task, guesses: Floats) -> _Told:
    """It goes by the lower end, as a small group can seem well told by chance."""
    each = zip(task.names, guesses.T, task.members.T, task.weights.T, strict=True)
    found = [_told(task.folds, *group) for group in each]
    return max(found, key=lambda told: round(told.low, 9), default=_Told())


def _told(folds: Ints, name: str, guesses: Floats, members: Floats, weights: Floats) -> _Told:
    """Rows are compared only within a fold, as each fold's guesses have their own level."""
    inside, outside = members * weights, (1 - members) * weights
    n_right = n_pairs = 0.0
    for rows in (folds == fold for fold in range(N_FOLDS)):
        below = ranks_of(guesses[rows], outside[rows])
        n_right += outside[rows].sum() * (inside[rows] @ below)
        n_pairs += outside[rows].sum() * inside[rows].sum()
    auc = n_right / n_pairs
    reach = ndtri((1 + LEVEL) / 2) * _error(auc, _kish(inside), _kish(outside))
    return _Told(auc, max(auc - reach, 0.0), min(auc + reach, 1.0), name)


def _kish(weights: Floats) -> Any:
    return weights.sum() ** 2 / (weights @ weights)


def _error(auc: float, n_inside: float, n_outside: float) -> float:
    """Hanley and McNeil's, with the mean of the two sizes for each, as Newcombe has it."""
    others = (n_inside + n_outside) / 2 - 1
    shape = 1 + others * ((1 - auc) / (2 - auc) + auc / (1 + auc))
    return float(np.sqrt(max(auc * (1 - auc), 0.0) * shape / (n_inside * n_outside)))
