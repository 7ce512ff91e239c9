"""Each extension beside its obvious shortcut, on synthetic tables with two known clusters."""

import warnings

import numpy as np
from docs_tables import markdown, parser, run_parts
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP, metrics

N = 600


def missing(rng, X, groups):
    X = np.column_stack([X, X.mean(axis=1) + rng.normal(size=N)])
    X[rng.random(X.shape) < 0.3] = np.nan
    return (X, {}, {}), (np.where(np.isnan(X), np.nanmean(X, axis=0), X), {}, {})


def ordinal(rng, X, groups):
    codes = np.array([0, 1, 2, 5, 10, 30])[np.digitize(X, [-0.5, 0.7, 1.7, 2.8, 4])]
    return (codes, {"ordinal": [0, 1]}, {}), (codes, {}, {})


def nominal(rng, X, groups):
    favoured = 2 * rng.integers(3, size=(N, 4)) + (X.sum(axis=1) > 3.5)[:, None]
    codes = np.where(rng.random((N, 4)) < 0.8, favoured, rng.integers(6, size=(N, 4)))
    return (codes, {"nominal": range(4)}, {}), (codes, {}, {})


def censored(rng, X, groups):
    X = X.clip(0, 3.5)
    return (X, {"censored": dict.fromkeys([0, 1], (0, 3.5))}, {}), (X, {}, {})


def covariates(rng, X, groups):
    age = rng.uniform(-1, 1, N)
    X = X + 6 * age[:, None]
    return (X, {}, {"covariates": age}), (X, {}, {})


def selection(rng, X, groups):
    X = np.column_stack([X, rng.normal(size=(N, 10))])
    return (X, {"select_features": True}, {}), (X, {}, {})


def heavy_tails(rng, X, groups):
    centres = 3.5 * (X.sum(axis=1) > 3.5)[:, None]
    X = centres + rng.normal(size=(N, 2)) / np.sqrt(rng.chisquare(2, (N, 1)) / 2)
    return (X, {"family": "t"}, {}), (X, {}, {})


def uncertain(rng, X, groups):
    """The evidence on a row's group is weak, and the smaller group is seldom the likelier."""
    odds = np.exp(rng.normal(groups - 0.5)) * groups.mean() / (1 - groups.mean())
    shares = np.column_stack([1 / (1 + odds), odds / (1 + odds)])
    X = X + 1.5 * groups[:, None]
    ours = {"sensitive_features": None, "group_probabilities": shares}
    return (X, {}, ours), (X, {}, {"sensitive_features": shares.argmax(axis=1)})


SHORTCUTS = {
    missing: "mean imputation",
    ordinal: "codes read as numbers",
    nominal: "codes read as numbers",
    censored: "clipped values at face value",
    covariates: "no adjustment",
    selection: "all columns kept",
    heavy_tails: "Gaussian components",
    uncertain: "the likeliest group taken as certain",
}


def one_seed(make, seed):
    """The adjusted Rand index, K and parity on the true groups: ours, and then the shortcut's."""
    warnings.simplefilter("ignore")
    rng, figures = np.random.default_rng(seed), []
    groups, truth = np.arange(N) % 3 // 2, np.arange(N) % 2
    for X, options, given in make(rng, rng.normal(size=(N, 2)) + 3.5 * truth[:, None], groups):
        model = HFDP(adaptive=False, n_warmup=200, n_draws=300, random_state=seed, **options)
        labels = model.fit_predict(X, **{"sensitive_features": groups} | given)
        parity = metrics.parity(labels, sensitive_features=groups)
        figures += [adjusted_rand_score(truth, labels), model.n_clusters_, parity]
    return figures


def beside_shortcuts(n_seeds):
    seeds, rows = range(n_seeds), []
    for make, shortcut in SHORTCUTS.items():
        runs = np.array(Parallel(-1)(delayed(one_seed)(make, seed) for seed in seeds))
        ours, theirs = (
            "{:.2f} / {:g} / {:.2f}".format(*own) for own in np.median(runs, axis=0).reshape(2, 3)
        )
        wins = f"{(runs[:, 0] > runs[:, 3]).sum()} / {(runs[:, 0] < runs[:, 3]).sum()}"
        rows.append([make.__name__.replace("_", " "), ours, shortcut, theirs, wins])
    header = ["extension", "ARI / K / parity", "shortcut", "ARI / K / parity", "won / lost"]
    return markdown(header, rows)


PARTS = {"shortcuts": beside_shortcuts}

if __name__ == "__main__":
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--seeds", type=int, default=10)
    options = arguments.parse_args()
    run_parts(__file__, PARTS, options, options.seeds)
