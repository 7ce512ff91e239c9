"""The scorecard: how good the default segments are, beside two peers that have no bound.

Each cell is the median over the seeds, with the median number of clusters in brackets.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import segment_kinds
import segment_tables
from docs_tables import markdown, parser, run_parts
from joblib import Parallel, delayed
from peers import Peer, kmeans_by_silhouette, mixture_by_bic
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP

MOST_ROWS = 4000


class Ours:
    def __init__(self, X, groups, seed, **arguments):
        with warnings.catch_warnings(action="ignore"):
            self.model = HFDP(random_state=seed, **arguments).fit(X, sensitive_features=groups)
        self.labels = self.model.labels_

    def predict(self, X, groups):
        return self.model.predict(X, sensitive_features=groups)


def contenders(options, **arguments):
    """Each column of a scorecard, and the function that fits it."""
    found = {"hfdp": partial(Ours, method=options.method, **arguments)}
    if not options.no_peers:
        found["k-means"] = partial(Peer, kmeans_by_silhouette)
        found["mixture"] = partial(Peer, mixture_by_bic)
    return found


def recovery(fit, table, seed):
    """The adjusted Rand index against the truth, and K."""
    X, groups, truth = table(seed)
    labels = fit(X, groups, seed).labels
    return adjusted_rand_score(truth, labels), len(set(labels))


def shuffled(table, seed):
    """At most 4,000 of a table's features and groups, in random order."""
    X, groups = table
    rows = np.random.default_rng(seed).permutation(len(X))[:MOST_ROWS]
    return X.iloc[rows], groups.iloc[rows]


def agreement(fit, table, seed):
    """How alike two halves' models place all the rows, and the first half's K.

    For hfdp also its natural K, and the share of the rows in either half's smallest segment.
    """
    X, groups = shuffled(table, seed)
    halves = slice(len(X) // 2), slice(len(X) // 2, None)
    first, second = (fit(X.iloc[half], groups.iloc[half], seed) for half in halves)
    sizes = [np.unique(own.labels, return_counts=True)[1] for own in (first, second)]
    index = adjusted_rand_score(first.predict(X, groups), second.predict(X, groups))
    natural = getattr(first.model, "n_natural_clusters_", np.nan)
    smallest = min(own.min() / own.sum() for own in sizes)
    return index * (min(map(len, sizes)) > 1), len(sizes[0]), natural, smallest


def over_seeds(options, measure, n_seeds=None):
    """The figures (seed, figure) of a function of the seed."""
    seeds = range(n_seeds or options.seeds)
    return np.array(Parallel(options.jobs)(delayed(measure)(seed) for seed in seeds))


def scorecard(options, measure, tables, fits):
    """A row for each table and one of means, and our own figures for each table and seed."""
    rows, indices, ours = [], [], []
    for name, table in tables.items():
        figures = [over_seeds(options, partial(measure, fit, table)) for fit in fits.values()]
        medians = np.median(figures, axis=1)
        rows.append([name, *(f"{own[0]:.2f} ({own[1]:g})" for own in medians)])
        indices.append(medians[:, 0])
        ours.append(figures[0])
    rows.append(["mean", *(f"{mean:.3f}" for mean in np.mean(indices, axis=0))])
    return rows, ours


def known_classes(options):
    def table(name, seed):
        return segment_tables.known(name, options.data_dir)

    fits = contenders(options)
    tables = {name: partial(table, name) for name in segment_tables.KNOWN}
    return markdown(["table", *fits], scorecard(options, recovery, tables, fits)[0])


def no_class(options):
    fits = contenders(options, min_clusters=2)
    tables = {name: read(options.data_dir) for name, read in segment_tables.CLASSLESS.items()}
    rows, ours = scorecard(options, agreement, tables, fits)
    more = [[f"{np.median(own[:, 2]):g}", f"{own[:, 3].min():.1%}"] for own in ours]
    rows = [row + extra for row, extra in zip(rows, [*more, ["", ""]], strict=True)]
    return markdown(["table", *fits, "hfdp's natural K", "its smallest segment"], rows)


def synthetic_kinds(kinds, options):
    def table(kind, seed):
        rng = np.random.default_rng(seed)
        X, truth = kind(rng)
        return pd.DataFrame(X), rng.integers(2, size=len(truth)), truth

    fits = contenders(options)
    tables = {kind.__name__.replace("_", " "): partial(table, kind) for kind in kinds}
    return markdown(["kind", *fits], scorecard(options, recovery, tables, fits)[0])


def growing_tables(options):
    """Whether K climbs with the number of rows."""

    def measure(n_rows, k, seed):
        X, groups, truth = segment_tables.customers(options.data_dir)(n_rows, k, seed)
        fit = Ours(X, groups, seed, method="em" if n_rows > 10_000 else options.method)
        return adjusted_rand_score(truth, fit.labels), fit.model.n_natural_clusters_

    rows = []
    for n_rows in (1000, 10_000, 100_000):
        rows.append([f"{n_rows:,}"])
        for k in (1, 3, 5):
            indices, found = over_seeds(options, partial(measure, n_rows, k), 2 * options.seeds).T
            index = f", index {np.median(indices):.2f}" if k > 1 else ""
            rows[-1].append(f"{(found == k).sum()} of {len(found)}{index}")
    return markdown(["rows", "k = 1", "k = 3", "k = 5"], rows)


PARTS = {
    "known": known_classes,
    "classless": no_class,
    "tuned": partial(synthetic_kinds, segment_kinds.TUNED),
    "held-out": partial(synthetic_kinds, segment_kinds.HELD_OUT),
    "customers": growing_tables,
}

if __name__ == "__main__":
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--seeds", type=int, default=5)
    arguments.add_argument("--method", choices=("gibbs", "em"), default="em")
    arguments.add_argument("--jobs", type=int, default=-1)
    arguments.add_argument("--no-peers", action="store_true")
    options = arguments.parse_args()
    run_parts(__file__, PARTS, options, options)
