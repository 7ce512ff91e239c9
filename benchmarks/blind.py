"""What a blind rule costs, how it carries over to new rows, and how long it takes."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from docs_tables import markdown, parser, run_parts
from peers import Peer, kmeans_with
from segment_tables import CLASSLESS, SET_ASIDE
from speed import case

from hfdp import HFDP, FairKMeans, metrics
from hfdp.exceptions import UnreachableBoundError

SEEDS = range(5)
ESTIMATORS = {
    "`FairKMeans`": partial(FairKMeans, standardize=True),
    "`HFDP`, EM": partial(HFDP, method="em"),
}

TRIAL = {"adult": 1.36, "bank": 1.43, "law": 1.17}
"""The cost of a blind rule with linear scores, in an earlier trial."""


def encoded(X):
    """Median-filled, standardised, one-hot columns, on which every cost is measured."""
    return Peer(partial(kmeans_with, 1), X, 0).encoder.transform(X)


def cost(points, labels):
    frame = pd.DataFrame(points)
    return ((frame - frame.groupby(labels).transform("mean")) ** 2).sum(axis=None)


def projected_kmeans(points, groups, count, seed):
    """k-means without the directions in which the groups' means differ, as a rule for any rows."""
    means = pd.DataFrame(points).groupby(np.asarray(groups)).mean().to_numpy()
    n_directions = min(means.shape) - 1
    apart = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)[2][:n_directions]
    level = np.eye(points.shape[1]) - apart.T @ apart
    model = kmeans_with(count, points @ level, seed)
    return lambda rows: model.predict(rows @ level)


def parity(labels, groups):
    return metrics.parity(labels, sensitive_features=groups)


def tables(folder):
    """Four segments at parity 0.8, on the 18 tables without a class."""
    found = []
    for name, read in CLASSLESS.items():
        X, groups = read(folder)
        points, costs = encoded(X), {}
        for method, estimator in ESTIMATORS.items():
            make = partial(estimator, 4, min_parity=0.8, random_state=0)
            costs[method] = cost(points, make().fit_predict(X, sensitive_features=groups))
            try:
                labels = make(blind=True).fit(X, sensitive_features=groups).predict(X)
            except UnreachableBoundError:
                found.append((name, f"blind {method}", 0.0, np.inf))
                continue
            ratio = cost(points, labels) / costs[method]
            found.append((name, f"blind {method}", parity(labels, groups), ratio))
        labels = projected_kmeans(points, groups, 4, 0)(points)
        ratio = cost(points, labels) / costs["`FairKMeans`"]
        found.append((name, "k-means after projection", parity(labels, groups), ratio))
        print(*found[-3:], flush=True)
    frame, rows = pd.DataFrame(found, columns=["table", "method", "parity", "cost"]), []
    for method, part in frame.groupby("method", sort=False):
        aside, meets = part[part["table"].isin(SET_ASIDE)], part["parity"] >= 0.8
        rows.append(
            [
                method,
                f"{meets.sum()} ({(aside['parity'] >= 0.8).sum()})",
                f"{part['cost'].median():.3f} ({aside['cost'].median():.3f})",
                f"{part['cost'].max():.2f}",
                f"{part['parity'].min():.2f}",
            ]
        )
    return markdown(["", "bound met", "median cost", "highest cost", "lowest parity"], rows)


def tight(folder):
    """Five segments at parity 0.95, fitted on half of the rows. Costs are over plain k-means's."""

    def listed(name):
        X, groups = CLASSLESS[name](folder)
        return encoded(X), groups.to_numpy()

    cases = {name: case(name, folder) for name in ("adult", "bank")} | {"law": listed("law")}
    cases |= {"adult, with marital status": listed("adult"), "bank, three groups": listed("bank")}
    rows = []
    for name, (points, groups) in cases.items():
        found = []
        for seed in SEEDS:
            half, other = np.array_split(np.random.default_rng(seed).permutation(len(points)), 2)
            fitted, given = points[half], {"sensitive_features": groups[half]}
            aware = FairKMeans(5, random_state=seed).fit(fitted, **given)
            blind = FairKMeans(5, blind=True, random_state=seed).fit(fitted, **given)
            projected = projected_kmeans(fitted, groups[half], 5, seed)(fitted)
            costs = aware.inertia_, blind.inertia_, cost(fitted, projected)
            found.append(
                [
                    *np.divide(costs, kmeans_with(5, fitted, seed).inertia_),
                    parity(projected, groups[half]),
                    parity(blind.predict(points[other]), groups[other]),
                ]
            )
        aware, blind, projected, its_parity, later = np.median(found, axis=0)
        figures = f"{aware:.2f}", f"{blind:.2f}", TRIAL.get(name, ""), f"{later:.2f}"
        rows.append([name, *figures, f"{projected:.2f}, at parity {its_parity:.2f}"])
    header = ["", "with the group", "blind", "linear trial", "parity on the other half"]
    return markdown([*header, "k-means after projection"], rows)


def population(seed, strength, n_rows, draw):
    """Synthetic people of four kinds. A group of 30% is `strength` deviations higher in one number,
    and differs less in a skewed one, in a category and in its mix of kinds."""
    centres = np.random.default_rng(seed).normal(0, 1.5, (4, 5))
    rng = np.random.default_rng([seed, draw])
    group = rng.random(n_rows) < 0.3
    kind = np.where(rng.random(n_rows) < 0.1 * strength * group, 0, rng.integers(4, size=n_rows))
    X = centres[kind] + rng.normal(size=(n_rows, 5)) + np.outer(strength * group, [1, 0.5, 0, 0, 0])
    X[:, 1] = np.exp(X[:, 1] / 3)
    area = np.where(rng.random(n_rows) < 0.2 * strength * group, 0, rng.integers(5, size=n_rows))
    return pd.DataFrame(X).assign(area=pd.Categorical(area)).rename(columns=str), group


def new_rows(_):
    """Fitted on 20,000 rows at 0.95 with four segments: the parity on a million new ones."""
    rows = []
    for strength in (0.25, 0.5, 1, 2, 3):
        found = []
        for seed in SEEDS:
            X, group = population(seed, strength, 20_000, 0)
            new, later = population(seed, strength, 1_000_000, 1)
            models = [make(4, blind=True, random_state=seed) for make in ESTIMATORS.values()]
            placed = [model.fit(X, sensitive_features=group).predict(new) for model in models]
            placed.append(Peer(partial(kmeans_with, 4), X, seed).predict(new))
            found.append([parity(labels, later) for labels in placed])
        pairs = zip(np.median(found, axis=0), np.min(found, axis=0), strict=True)
        rows.append([strength, *(f"{middle:.2f} ({least:.2f})" for middle, least in pairs)])
    return markdown(["proxy's strength", *ESTIMATORS, "k-means"], rows)


def seconds(make, X, groups, repeats):
    found = []
    for _ in range(repeats):
        start = time.perf_counter()
        make().fit(X, sensitive_features=groups)
        found.append(time.perf_counter() - start)
    return min(found)


def speed(folder):
    """A blind fit's time over that of the same fit with the group, on one thread."""
    cases = {name: read(folder) for name, read in CLASSLESS.items()}
    large, rows = population(0, 1, 1_000_000, 0), []
    for method, estimator in (ESTIMATORS | {"`HFDP`, default": HFDP}).items():
        make = partial(estimator, 4, min_parity=0.8, random_state=0)

        def ratio(X, groups, make=make, method=method):
            repeats = 3 if "KMeans" in method or len(X) < 3000 else 1
            blind = seconds(partial(make, blind=True), X, groups, repeats)
            return blind / seconds(make, X, groups, repeats)

        ratio(*cases["mortgages"])  # It compiles.
        ratios = {name: ratio(*pair) for name, pair in cases.items()}
        print(method, {name: round(value, 1) for name, value in ratios.items()}, flush=True)
        figures = np.median(list(ratios.values())), max(ratios.values())
        of_large = "" if estimator is HFDP else f"{ratio(*large):.1f}"
        rows.append([method, *(f"{value:.1f}" for value in figures), of_large])
    return markdown(["", "median of 18 tables", "highest", "a million synthetic rows"], rows)


PARTS = {"tables": tables, "tight": tight, "new-rows": new_rows, "speed": speed}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    options = parser(__doc__, PARTS).parse_args()
    run_parts(__file__, PARTS, options, options.data_dir)
