"""What weights, a bound on each attribute and limits on the size cost, and how that grows."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from cases import timed
from docs_tables import markdown, parser, run_parts
from sklearn.cluster import KMeans
from speed import CASES, case
from threadpoolctl import threadpool_limits

from hfdp import HFDP, FairKMeans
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


def people(n_rows):
    """Three synthetic clusters, with two protected columns and weights. Sex leans on the first."""
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=n_rows)
    points = 8 * np.eye(3, 2)[truth] + rng.normal(size=(n_rows, 2))
    return pd.DataFrame(points, columns=["x", "y"]).assign(
        sex=np.where(rng.random(n_rows) < np.where(truth == 0, 0.55, 0.45), "f", "m"),
        race=rng.choice(["p", "q", "r"], n_rows, p=[0.5, 0.3, 0.2]),
        weight=rng.lognormal(0, 0.5, n_rows),
    )


def fit_weighted(n_rows):
    table, model = people(n_rows), FairKMeans(8, protect="each", random_state=0, n_jobs=1)
    groups = table[["sex", "race"]]
    model.fit(table[["x", "y"]], sensitive_features=groups, sample_weight=table.weight)


def fit_teams(count):
    X = np.random.default_rng(0).normal(size=(4 * count, 3))
    limits = {"min_cluster_size": 4, "max_cluster_size": 4}
    model = HFDP(count, method="em", min_parity=0.5, random_state=0, n_jobs=1, **limits)
    model.fit(X, sensitive_features=np.arange(len(X)) % 2)


def fit_capped(count):
    table = people(8000)
    model = FairKMeans(
        count, min_parity=0.8, max_cluster_size=1.2 / count, random_state=0, n_jobs=1
    )
    model.fit(table[["x", "y"]], sensitive_features=table.sex)


def least_processor_time(fit, size):
    """The quicker of two runs, as the first may compile."""
    times = []
    for _ in range(2):
        began = time.process_time()
        fit(size)
        times.append(time.process_time() - began)
    return min(times)


def growth(_folder):
    jobs = {
        "weighted rows, each attribute": (fit_weighted, 300),
        "teams of four": (fit_teams, 10),
        "clusters under a largest size": (fit_capped, 20),
    }
    rows = []
    for name, (fit, size) in jobs.items():
        few, many = (least_processor_time(fit, count) for count in (size, 10 * size))
        rows.append([name, size, f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}"])
    return markdown(["job", "number", "time (s)", "ten times as many (s)", "ratio"], rows)


OPTIONS = {
    "weights": "--weight weight",
    "each": "--group race --protect each",
    "sizes": "--min-cluster-size 0.08 --max-cluster-size 0.4",
}


def small_tables(folder):
    """Tables of 200 rows with the columns that `OPTIONS` name, and the features of each."""
    survey = pd.read_csv(folder / "tables" / "nhanes.csv").sample(200, random_state=0)
    survey = survey.assign(
        sex=survey.Gender,
        race=np.where(survey.Race1 == "White", "white", "other"),
        weight=survey.WTMEC2YR,
    )
    return {"synthetic": (people(200), "x,y"), "nhanes": (survey, "Age,BMI,Pulse,BPSysAve,TotChol")}


def command_time(flags, scratch):
    """The processor time of one `hfdp fit`, and whether it refused the bound as out of reach."""
    words = f"-m hfdp fit table.csv --group sex --out out --force --jobs 1 {flags}".split()
    began = os.times()
    done = subprocess.run([sys.executable, *words], cwd=scratch, capture_output=True, text=True)
    ended = os.times()
    if done.returncode and "What can be reached" not in done.stderr:
        raise SystemExit(done.stderr)
    seconds = ended.children_user + ended.children_system
    return seconds - began.children_user - began.children_system, bool(done.returncode)


def small(folder):
    """The whole command with each set of options, over its time with none."""
    sets = [names for count in (1, 2, 3) for names in itertools.combinations(OPTIONS, count)]
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, (table, features) in small_tables(folder).items():
            table.to_csv(Path(scratch) / "table.csv", index=False)
            for method in ("gibbs", "kmeans"):
                plain = f"--features {features} --method {method}"
                unit = min(command_time(plain, scratch)[0] for _ in range(2))
                cells = []
                for names in sets:
                    flags = " ".join([plain, *map(OPTIONS.get, names)])
                    seconds, is_refused = command_time(flags, scratch)
                    if seconds > 2 * unit:  # It may have been compiling.
                        seconds = min(seconds, command_time(flags, scratch)[0])
                    cells.append(f"{seconds / unit:.1f}{' (refused)' * is_refused}")
                rows.append([name, method, f"{unit:.1f}", *cells])
    return markdown(["table", "method", "with none (s)", *map(", ".join, sets)], rows)


PARTS = {"each": each_attribute, "sizes": sizes, "growth": growth, "small": small}

if __name__ == "__main__":
    options = parser(__doc__, PARTS).parse_args()
    warnings.simplefilter("ignore", HFDPWarning)
    with threadpool_limits(1):
        run_parts(__file__, PARTS, options, options.data_dir)
