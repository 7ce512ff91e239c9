"""Try the rules in `hfdp.segment.count` on the scorecard's tables, in seconds.

The first run searches each table and keeps its figures in build/ladders. Delete those after any
change to the search. No bound is applied, so confirm a rule with segments.py.
"""

import argparse
import pickle
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import segment_kinds
import segment_tables
from joblib import Parallel, delayed
from peers import Peer, kmeans_with
from segments import explained, shuffled
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.pipeline.preparation import learn_columns, rows_to_segment
from hfdp.segment import count, cuts, survey
from hfdp.segment.twin import twin_gains

FOLDER = Path(__file__).parents[1] / "build" / "ladders"
SUITES = {
    "known": segment_tables.KNOWN,
    "classless": segment_tables.CLASSLESS,
    "kinds": [kind.__name__ for kind in segment_kinds.SEGMENTED],
    "crowds": [kind.__name__ for kind in segment_kinds.CROWDS],
}


def read(suite, name, folder, seed):
    """The features, groups and any true classes."""
    if suite == "known":
        return segment_tables.known(name, folder)
    if suite == "classless":
        return *shuffled(segment_tables.CLASSLESS[name](folder), seed), None
    rng = np.random.default_rng(seed)
    made = getattr(segment_kinds, name)(rng)
    X, truth = made if suite == "kinds" else (made, np.zeros(len(made)))
    return pd.DataFrame(X), rng.integers(2, size=len(X)), truth


def search(X, groups, truth, seed):
    """All that the rules ask about, and each clustering's index against the truth. Without a
    truth, the index is the variance that it explains over what k-means does."""
    rng, settings = np.random.default_rng(seed), HFDP()._settings()
    table = read_training(X, SideInputs(groups), settings.table)
    order = table.rows.shuffled_by_stratum(rng)
    data = table.rows.take(order)
    rows = rows_to_segment(settings, learn_columns(settings, table.schema, data), data, 1.0)
    found = survey.search(rng, rows, 12, is_thorough=True)

    model = rows.problem(True, 1).likelihood
    points = cuts.points_as_one_crowd(rows.preprocessor, model)
    one, counts = np.zeros(len(data), dtype=int), range(2, count.USEFUL_MOST + 1)

    plain = Peer(partial(kmeans_with, 1), X, seed).encoder.transform(X)[order]

    @cache
    def by_kmeans(n_clusters):
        return explained(plain, kmeans_with(n_clusters, plain, seed).labels_)

    def index(labels):
        if truth is not None:
            return adjusted_rand_score(np.asarray(truth)[order], labels)
        return explained(plain, labels) / by_kmeans(len(set(labels)))

    return {
        "candidates": list(map(tuple, found.candidates)),
        "indices": [index(rung.solution.labels) for rung in found.rungs],
        "twin": twin_gains(rng, found, 12),
        "agreements": cuts.agreements(rng, points, one, counts, 8),
        "of cuts": {k: index(cuts.divide(rng, points, k, 12).labels) for k in counts},
    }


def figures(suite, name, folder, seed):
    path = FOLDER / f"{suite}-{name}-{seed}.pickle"
    if not path.exists():
        path.write_bytes(pickle.dumps(search(*read(suite, name, folder, seed), seed)))
    return pickle.loads(path.read_bytes())


def outcome(kept):
    """What today's rules make of a table's figures, with a minimum of 2."""
    candidates = [count.Candidate(*one) for one in kept["candidates"]]
    natural = count.choice(count.natural_weights(candidates, lambda _: kept["twin"]))
    if natural == 1:
        n_cuts = count.choice(count.cut_weights(kept["agreements"], fewest_useful=3))
        return {"K": n_cuts, "has types": 0, "index": kept["of cuts"][n_cuts]}
    each = zip(count.worths(candidates), candidates, kept["indices"], strict=True)
    index = max(one for one in each if one[1].n_clusters == natural)[2]
    return {"K": natural, "has types": 1, "index": index}


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--data-dir", type=Path, default=Path("../shared/data"))
    arguments.add_argument("--seeds", type=int, default=3)
    options = arguments.parse_args()
    FOLDER.mkdir(parents=True, exist_ok=True)
    for suite, names in SUITES.items():
        tuned = [name for name in names if name not in segment_tables.SET_ASIDE]
        pairs = [(name, seed) for name in tuned for seed in range(options.seeds)]
        jobs = (delayed(figures)(suite, name, options.data_dir, seed) for name, seed in pairs)
        frame = pd.DataFrame(map(outcome, Parallel(-1)(jobs)), [name for name, _ in pairs])
        frame = frame.groupby(level=0).median()
        frame.loc[f"mean of {suite}"] = frame.mean()
        print(frame.round(3).to_string(), end="\n\n")
