"""The scorecard: how good the default segments are, beside peers that have no bound.

Each table's figure is its median over the seeds. Every table is printed; the manual gets the means.
While you try a change, leave out the tables that are set aside, with --tuning.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import segment_kinds
import segment_tables
from docs_tables import markdown, parser, run_parts
from joblib import Parallel, delayed
from peers import Peer, kmeans_by_silhouette, kmeans_with, mixture_by_bic
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP

MOST_ROWS = 4000


class Ours:
    def __init__(self, X, groups, seed, **arguments):
        with warnings.catch_warnings(action="ignore"):
            self.model = HFDP(random_state=seed, **arguments).fit(X, sensitive_features=groups)
        self.labels = self.model.labels_

    def predict(self, X, groups):
        with warnings.catch_warnings(action="ignore"):
            return self.model.predict(X, sensitive_features=groups)


def shuffled(table, seed):
    """At most 4,000 of a table's features and groups, in random order."""
    X, groups = table
    rows = np.random.default_rng(seed).permutation(len(X))[:MOST_ROWS]
    return X.iloc[rows], groups.iloc[rows]


def over_seeds(options, measure):
    """What a function of the seed gives for each."""
    return Parallel(options.jobs)(delayed(measure)(seed) for seed in range(options.seeds))


def medians(options, measure, names):
    """A row for each name, of the figures that `measure(options, name, seed)` gives by name."""
    names = [name for name in names if not (options.tuning and name in segment_tables.SET_ASIDE)]
    pairs = [(name, seed) for name in names for seed in range(options.seeds)]
    figures = Parallel(options.jobs)(delayed(measure)(options, *pair) for pair in pairs)
    frame = pd.DataFrame(figures, [name for name, _ in pairs]).groupby(level=0).median()
    print(frame.round(2).to_string(), end="\n\n")
    return frame


def by_use(frame):
    """The rows of the tables that were tuned on, of those set aside, and of all."""
    aside = frame.index.isin(segment_tables.SET_ASIDE)
    return {"tuned on": frame[~aside], "set aside": frame[aside], "all": frame}


def recovery(options, X, groups, truth, seed, **arguments):
    """Each method's adjusted Rand index against the truth."""
    fits = {"hfdp": Ours(X, groups, seed, method=options.method, **arguments)}
    if not options.no_peers:
        fits["k-means"] = Peer(kmeans_by_silhouette, X, seed)
        fits["mixture"] = Peer(mixture_by_bic, X, seed)
    model = fits["hfdp"].model
    counts = {"classes": len(set(truth)), "K": model.n_clusters_}
    indices = {name: adjusted_rand_score(truth, fit.labels) for name, fit in fits.items()}
    return counts | {"natural": model.n_natural_clusters_} | indices


def mean_indices(parts):
    methods = list(next(iter(parts.values())).columns[3:])
    rows = [
        [f"{name} ({len(part)})", *(f"{mean:.3f}" for mean in part[methods].mean())]
        for name, part in parts.items()
    ]
    return markdown(["tables", *methods], rows)


def of_known(options, name, seed):
    return recovery(options, *segment_tables.known(name, options.data_dir), seed, min_clusters=2)


def known_classes(options):
    frame = medians(options, of_known, segment_tables.KNOWN)
    many = by_use(frame[frame["classes"] >= 6])
    return mean_indices(by_use(frame) | {f"six or more classes, {k}": v for k, v in many.items()})


def explained(points, labels):
    """The share of the points' variance that lies between the segments."""
    within = points - pd.DataFrame(points).groupby(labels).transform("mean").to_numpy()
    return 1 - within.var(axis=0).sum() / points.var(axis=0).sum()


def of_classless(options, name, seed):
    """A fit gives K. Each half is then fitted with that K, and both place all the rows."""
    X, groups = shuffled(segment_tables.CLASSLESS[name](options.data_dir), seed)
    whole = Ours(X, groups, seed, method=options.method, min_clusters=2)
    count, halves = whole.model.n_clusters_, np.array_split(np.arange(len(X)), 2)
    ours = [
        Ours(X.iloc[half], groups.iloc[half], seed, method=options.method, n_clusters=count)
        for half in halves
    ]
    peer = Peer(partial(kmeans_with, count), X, seed)
    peers = [Peer(partial(kmeans_with, count), X.iloc[half], seed) for half in halves]
    points = peer.encoder.transform(X)
    return {
        "K": count,
        "natural": whole.model.n_natural_clusters_,
        "agreement": adjusted_rand_score(*(fit.predict(X, groups) for fit in ours)),
        "k-means's agreement": adjusted_rand_score(*(fit.predict(X) for fit in peers)),
        "explained": explained(points, whole.labels),
        "k-means explains": explained(points, peer.labels),
    }


def no_class(options):
    frame = medians(options, of_classless, segment_tables.CLASSLESS)
    figures = list(frame.columns[2:])
    rows = [
        [
            f"{name} ({len(part)})",
            part["K"].between(3, 8).sum(),
            *(f"{mean:.3f}" for mean in part[figures].mean()),
        ]
        for name, part in by_use(frame).items()
    ]
    return markdown(["tables", "with 3 to 8 segments", *figures], rows)


def of_kind(options, name, seed):
    rng = np.random.default_rng(seed)
    X, truth = getattr(segment_kinds, name)(rng)
    return recovery(options, pd.DataFrame(X), rng.integers(2, size=len(truth)), truth, seed)


def synthetic_kinds(options):
    names = [kind.__name__ for kind in segment_kinds.SEGMENTED]
    return mean_indices({"synthetic kinds": medians(options, of_kind, names)})


def crowds(options):
    """How often a table of one crowd is said to have natural clusters."""

    def has_types(kind, seed):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(kind(rng))
        fit = Ours(X, rng.integers(2, size=len(X)), seed, method=options.method)
        return fit.model.n_natural_clusters_ > 1

    found = {
        kind.__name__.replace("_", " "): sum(over_seeds(options, partial(has_types, kind)))
        for kind in segment_kinds.CROWDS
    }
    where = ", ".join(f"{name} ({count})" for name, count in found.items() if count)
    row = [len(found), len(found) * options.seeds, sum(found.values()), where]
    return markdown(["kinds of crowd", "fits", "with natural clusters", "of which kind"], [row])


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
            indices, found = np.transpose(over_seeds(options, partial(measure, n_rows, k)))
            index = f", index {np.median(indices):.2f}" if k > 1 else ""
            rows[-1].append(f"{(found == k).sum()} of {len(found)}{index}")
    return markdown(["rows", "k = 1", "k = 3", "k = 5"], rows)


PARTS = {
    "known": known_classes,
    "classless": no_class,
    "kinds": synthetic_kinds,
    "crowds": crowds,
    "customers": growing_tables,
}

if __name__ == "__main__":
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--seeds", type=int, default=3)
    arguments.add_argument("--method", choices=("gibbs", "em"), default="em")
    arguments.add_argument("--jobs", type=int, default=-1)
    arguments.add_argument("--no-peers", action="store_true")
    arguments.add_argument("--tuning", action="store_true", help="skip the tables set aside")
    options = arguments.parse_args()
    run_parts(__file__, PARTS, options, options)
