"""k-means with a bound on each attribute, and with limits on the size, beside other software."""

import warnings

import numpy as np
import pandas as pd
from cases import timed
from docs_tables import markdown, parser, run_parts
from sklearn.cluster import KMeans
from speed import CASES, case
from threadpoolctl import threadpool_limits

from hfdp import FairKMeans
from hfdp.exceptions import HFDPWarning, UnreachableBoundError

SEEDS = range(5)


def median_fit(make, X, **given):
    """The median time and cost over the seeds, and the lowest parity if the model has one."""
    runs = [timed(make(seed).fit, X, **given) for seed in SEEDS]
    seconds, cost = np.median([(took, model.inertia_ / len(X)) for took, model in runs], axis=0)
    return seconds, cost, min(getattr(model, "parity_", np.nan) for _, model in runs)


def each_attribute(folder):
    X, _ = case("adult", folder)
    table = pd.read_csv(folder / "adult.data", header=None, skipinitialspace=True)
    groups = pd.DataFrame(
        {"sex": table[9], "race": table[8], "age": np.digitize(table[0], [30, 50])}
    )
    FairKMeans(2, protect="each", min_parity=0.9).fit(X, sensitive_features=groups)
    unit, cost, _ = median_fit(lambda seed: KMeans(10, n_init=10, random_state=seed), X)
    rows = [["KMeans, not fair", f"{cost:.3f}", "", f"{unit:.2f}", "1"]]
    for protect in ("each", "crossed"):

        def make(seed, protect=protect):
            return FairKMeans(10, protect=protect, min_parity=0.9, random_state=seed)

        try:
            seconds, cost, parity = median_fit(make, X, sensitive_features=groups)
        except UnreachableBoundError:
            rows.append([protect, "out of reach", "", "", ""])
            continue
        rows.append(
            [protect, f"{cost:.3f}", f"{parity:.4f}", f"{seconds:.2f}", f"{seconds / unit:.1f}"]
        )
    return markdown(["protect", "cost", "parity", "time (s)", "ratio"], rows)


def sizes(folder):
    from k_means_constrained import KMeansConstrained

    rows = []
    for name in ("adult", "bank"):
        X, count = case(name, folder)[0], CASES[name][0]
        least, most = len(X) // (2 * count), 3 * len(X) // (2 * count)

        def make(seed, count=count, least=least, most=most):
            return FairKMeans(
                count, min_cluster_size=least, max_cluster_size=most, random_state=seed
            )

        ours, cost, _ = median_fit(make, X)
        theirs, peer = timed(KMeansConstrained(count, least, most, random_state=0).fit, X)
        figures = f"{cost:.4f}", f"{peer.inertia_ / len(X):.4f}", f"{ours:.2f}", f"{theirs:.0f}"
        rows.append([name, *figures, f"{ours / theirs:.4f}"])
    return markdown(["case", "cost", "its cost", "time (s)", "its time (s)", "ratio"], rows)


PARTS = {"each": each_attribute, "sizes": sizes}

if __name__ == "__main__":
    options = parser(__doc__, PARTS).parse_args()
    warnings.simplefilter("ignore", HFDPWarning)
    with threadpool_limits(1):
        run_parts(__file__, PARTS, options, options.data_dir)
