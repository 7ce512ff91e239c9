"""Cost, time and memory beside scikit-learn, on one thread each unless a line says otherwise."""

import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from cases import blobs, peak_bytes, public, timed
from docs_tables import markdown, parser, run_parts
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from hfdp import HFDP, FairKMeans
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.inference.mcmc.chain_kinds import start_chain
from hfdp.inference.optimise.em import em_step
from hfdp.inference.optimise.search import search
from hfdp.pipeline.preparation import set_up_table
from hfdp.pipeline.settings import mixture_settings

CASES = {"adult": (10, 0.4912), "bank": (5, 0.4689), "credit": (10, 0.0234), "blobs": (10, 0.5321)}


def case(name, folder):
    X, groups = blobs(1_000_000) if name == "blobs" else public(name, folder)
    if name == "bank":
        X, groups = X[groups != "divorced"], groups[groups != "divorced"]
    return (X - X.mean(axis=0)) / X.std(axis=0), groups


def kmeans(folder):
    rows = []
    for name, (k, balance) in CASES.items():
        (X, groups), runs = case(name, folder), []
        for seed in range(5):
            model = FairKMeans(k, min_balance=balance, random_state=seed)
            ours = timed(model.fit, X, sensitive_features=groups)[0]
            theirs, peer = timed(KMeans(k, n_init=10, random_state=seed).fit, X)
            costs = model.inertia_ / len(X), peer.inertia_ / len(X)
            runs.append((*costs, model.balance_, ours, theirs))
        cost, unfair_cost, reached, ours, theirs = np.median(runs, axis=0)
        quality = f"{cost:.3f}", f"{unfair_cost:.3f}", f"{reached:.4f}"
        rows.append([name, *quality, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])
    header = ["case", "cost", "KMeans's cost", "balance", "FairKMeans (s)", "KMeans (s)", "ratio"]
    return markdown(header, rows)


def iterations(folder):
    (X, groups), rng = case("adult", folder), np.random.default_rng(0)
    settings = mixture_settings(HFDP(10, adaptive=False).get_params())
    table = read_training(X, SideInputs(groups), settings.table)
    problem = set_up_table(
        settings, table.schema, table.rows.take(table.rows.shuffled_by_stratum(rng))
    ).problem
    best = search(rng, problem)
    chain, moments, prices = start_chain(rng, problem, best), best.moments, best.prices.copy()
    for _ in range(100):
        chain.sweep(adapt=True)
    sweep = timed(lambda: [chain.sweep() for _ in range(300)])[0] / 300
    began = time.perf_counter()
    for _ in range(50):
        moments = em_step(problem, moments, prices, 1.0, 6)[0]
    step = (time.perf_counter() - began) / 50
    short, long = (
        timed(GaussianMixture(10, max_iter=n, tol=0, random_state=0).fit, X)[0] for n in (10, 60)
    )
    theirs = (long - short) / 50
    rows = [
        [name, f"{1e3 * t:.1f}", f"{1e3 * theirs:.1f}", f"{t / theirs:.2f}"]
        for name, t in (("Gibbs sweep", sweep), ("fair EM iteration", step))
    ]
    return markdown(
        ["plain model on adult, K = 10", "hfdp (ms)", "GaussianMixture iteration (ms)", "ratio"],
        rows,
    )


def large_model(name, n_jobs=None):
    if name == "em":
        return HFDP(method="em", n_jobs=n_jobs, random_state=0)
    return FairKMeans(10, n_jobs=n_jobs, random_state=0)


def threads(folder):
    """Medians of five runs each, in turn."""
    large, rows = blobs(1_000_000), []
    cases = {
        "default fit, bank": (partial(HFDP, random_state=0), public("bank", folder)),
        "em, 1,000,000 rows": (partial(large_model, "em"), large),
        "kmeans, 1,000,000 rows": (partial(large_model, "kmeans"), large),
    }
    for name, (model, (X, groups)) in cases.items():
        model().fit(X[::10], sensitive_features=groups[::10])
        runs = {1: [], 2: []}
        for n_jobs in (1, 2) * 5:
            seconds, fitted = timed(model(n_jobs=n_jobs).fit, X, sensitive_features=groups)
            runs[n_jobs].append((seconds, fitted.labels_))
        labels = [found for each in runs.values() for _, found in each]
        same = all(np.array_equal(found, labels[0]) for found in labels)
        times = [np.median([seconds for seconds, _ in each]) for each in runs.values()]
        rows.append([name, *speed_up(*times), "yes" if same else "no"])
    free = [[timed(independent_work, n)[0] for n in (1, 2)] for _ in range(5)]
    rows.append(["what the machine allows", *speed_up(*np.median(free, axis=0)), ""])
    return markdown(["case", "1 thread (s)", "2 threads (s)", "speed-up", "same labels"], rows)


def speed_up(one, two):
    return f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"


def independent_work(n_threads):
    """Products of matrices, which share nothing and leave Python free."""
    matrix = np.ones((500, 500))
    with ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(lambda _: (matrix @ matrix).sum(), range(100)))


def one_size(name, n_rows):
    """Run in a process of its own, so that the peak memory is this fit's."""
    X, groups = blobs(100_000)
    large_model(name).fit(X, sensitive_features=groups)
    X, groups = blobs(n_rows)
    seconds = timed(large_model(name).fit, X, sensitive_features=groups)[0]
    print(seconds, peak_bytes())


def scaling(_):
    rows = []
    for name in ("em", "kmeans"):
        for n_rows in (100_000, 1_000_000, 10_000_000):
            command = [sys.executable, __file__, "--one", name, str(n_rows)]
            seconds, peak = map(float, subprocess.check_output(command).split())
            rows.append(
                [
                    name,
                    f"{n_rows:,}",
                    f"{seconds:.1f}",
                    f"{peak / 1e9:.2f}",
                    f"{80 * n_rows / 1e9:g}",
                ]
            )
    return markdown(["method", "rows", "seconds", "process peak (GB)", "the array (GB)"], rows)


PARTS = {part.__name__: part for part in (kmeans, iterations, threads, scaling)}

if __name__ == "__main__":
    options = parser(__doc__, PARTS)
    options.add_argument("--one", nargs=2, help="internal: one fit for `scaling`")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        if args.one:
            one_size(args.one[0], int(args.one[1]))
        else:
            run_parts(__file__, PARTS, args, args.data_dir)
