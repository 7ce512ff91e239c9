"""The default fit and the whole command, beside scikit-learn's search of mixtures by BIC.

Both sides have one thread, and everything is compiled first, except where a line says otherwise.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import segment_tables
from cases import peak_bytes, timed
from docs_tables import markdown, parser, run_parts
from peers import Peer, mixture_by_bic
from scipy.special import ndtri
from segments import by_use, shuffled
from threadpoolctl import threadpool_limits

from hfdp import HFDP
from hfdp.exceptions import MixingWarning

HERE = Path(__file__).parent
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

BESIDE_THE_SWEEP = "size", "K", "HFDP (s)", "sweep (s)", "ratio"
"""A K has a star if the fit warned that its chains disagree."""

WHOLE_TABLES = {
    "telco": ("tables/Telco-Customer-Churn.csv", ",", "gender", "customerID"),
    "attrition": ("tables/emp_attrition.csv", ",", "Gender", "EmployeeNumber"),
    "bank": ("bank-full.csv", ";", "marital", ""),
}
"""Each file, with its separator, its group, and any column that only names the rows."""

SWEEP_SCRIPT = """
import sys
import pandas as pd
from peers import Peer, mixture_by_bic
file, separator, group, identifier, out = sys.argv[1:]
table = pd.read_csv(file, sep=separator, na_values=" ")
X = table.drop(columns=[group, identifier], errors="ignore")
table.assign(cluster=Peer(mixture_by_bic, X, 0).labels).to_csv(out)
"""

SMALL_SCRIPT = """
import sys
import pandas as pd
from sklearn.mixture import BayesianGaussianMixture
table = pd.read_csv(sys.argv[1])
X = table[["age", "income", "visits_per_month"]]
model = BayesianGaussianMixture(n_components=10, random_state=0)
table.assign(cluster=model.fit_predict(X.fillna(X.median()))).to_csv(sys.argv[2])
"""


def wide_table(n_columns, n_rows=5000):
    """Four synthetic Gaussians, and two groups that have nothing to do with them."""
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(4, n_columns))[rng.integers(4, size=n_rows)]
    X = pd.DataFrame(centres + rng.normal(size=centres.shape)).add_prefix("x")
    return X, pd.Series(rng.integers(2, size=n_rows))


def one_crowd(kind, n_columns, n_rows=4000):
    """Synthetic counts, or amounts that are 60% to 95% zero, which all follow two traits."""
    rng, shape = np.random.default_rng(0), (n_rows, n_columns)
    loadings = rng.normal([[0.5], [0.0]], 0.4, (2, n_columns))
    wishes = rng.normal(size=(n_rows, 2)) @ loadings + rng.normal(size=shape)
    wishes /= wishes.std(axis=0)
    if kind == "counts":
        X = rng.poisson(np.exp(rng.uniform(-1.5, 1.5, n_columns) + 0.8 * wishes))
    else:
        amounts = np.exp(3 + 0.5 * wishes + rng.normal(0, 0.8, shape)).round(2)
        X = amounts * (wishes > ndtri(rng.uniform(0.6, 0.95, n_columns)))
    return pd.DataFrame(X).add_prefix("x"), pd.Series(rng.integers(2, size=n_rows))


def with_gaps(table):
    X, groups = table
    return X.mask(np.random.default_rng(1).random(X.shape) < 0.1), groups


def fit(X, groups, **arguments):
    """The model, and whether it warned that its chains disagree."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = HFDP(random_state=0, **arguments).fit(X, sensitive_features=groups)
    return model, any(issubclass(one.category, MixingWarning) for one in caught)


def compile_kernels(folder):
    """On tables with gaps, with categories and with ordered levels."""
    for name in ("insurance", "mall_shoppers"):
        X, _ = with_gaps(shuffled(segment_tables.CLASSLESS[name](folder), 0))
        for shape, fewest in product(("diag", "full"), (1, 6)):
            short = {"n_warmup": 5, "n_draws": 10, "min_clusters": fewest}
            fit(X[:400], np.arange(400) % 2, covariance_type=shape, **short)


def beside_the_sweep(tables, n_runs=3):
    """A row for each table, with the medians of runs in turn."""
    found = {}
    for name, (X, groups) in tables.items():
        runs = []
        for _ in range(n_runs):
            seconds, (model, warned) = timed(fit, X, groups)
            runs.append((seconds, timed(Peer, mixture_by_bic, X, 0)[0]))
        count = f"{model.n_clusters_}{'*' * warned}"
        found[name] = f"{len(X):,} × {X.shape[1]}", count, *np.median(runs, axis=0)
    return pd.DataFrame(found.values(), list(found), ["size", "K", "ours", "theirs"])


def each_of(frame):
    return [
        [name, size, count, *beside(*times)] for name, size, count, *times in frame.itertuples()
    ]


def all_of(frame, name):
    return [f"{name} ({len(frame)})", "", "", *beside(frame["ours"].sum(), frame["theirs"].sum())]


def worst_of(frame, count):
    """Every table is printed. The manual gets those with the highest ratios."""
    print(markdown(["table", *BESIDE_THE_SWEEP], each_of(frame)), end="\n\n")
    return each_of(frame.loc[(frame["ours"] / frame["theirs"]).nlargest(count).index])


def beside(ours, theirs):
    return f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"


def yes(answer):
    return "yes" if answer else "no"


def classless(folder):
    return {name: shuffled(read(folder), 0) for name, read in segment_tables.CLASSLESS.items()}


def tables(folder):
    compile_kernels(folder)
    known = {name: segment_tables.known(name, folder)[:2] for name in segment_tables.KNOWN}
    large = {name: table for name, table in known.items() if len(table[0]) >= 1000}
    patients = {"patients": shuffled(segment_tables.patients(folder), 0)}
    frame = beside_the_sweep(classless(folder) | patients | large)
    sums = [all_of(part, name) for name, part in by_use(frame).items()]
    return markdown(["tables", *BESIDE_THE_SWEEP], [*sums, *worst_of(frame, 4)])


def gaps(folder):
    compile_kernels(folder)
    gapped = {name: with_gaps(table) for name, table in classless(folder).items()}
    frame = beside_the_sweep(gapped, n_runs=1)
    rows = [all_of(frame, "all"), *worst_of(frame, 1)]
    return markdown(["a tenth missing", *BESIDE_THE_SWEEP], rows)


def synthetic(folder):
    compile_kernels(folder)
    crowds = {
        f"{kind}, {width}": one_crowd(kind, n_columns)
        for kind in ("counts", "zeros")
        for width, n_columns in (("narrow", 8), ("wide", 50))
    }
    gaussians = {"Gaussians": wide_table(50), "Gaussians with gaps": with_gaps(wide_table(50))}
    return markdown(["synthetic", *BESIDE_THE_SWEEP], each_of(beside_the_sweep(crowds | gaussians)))


def run(*words, **variables):
    """The seconds that Python takes with these arguments, and all that it prints."""
    path = os.pathsep.join([str(HERE), os.environ.get("PYTHONPATH", "")])
    # An installed package has bytecode, so the project's own source may keep its too.
    imports = {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""}
    environment = os.environ | ONE_THREAD | imports | variables
    options = {"env": environment, "capture_output": True, "check": True, "text": True}
    seconds, done = timed(subprocess.run, [sys.executable, *map(str, words)], **options)
    return seconds, done.stdout + done.stderr


def fit_command(file, group, out, jobs=1):
    return "-m", "hfdp", "fit", file, "--group", group, "--out", out, "--force", "--jobs", jobs


def commands(folder, n_runs=5):
    """With one job and with two, by the medians of runs in turn, and once as a script."""
    compile_kernels(folder)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, (file, separator, group, identifier) in WHOLE_TABLES.items():
            commands = [fit_command(folder / file, group, f"{scratch}/{n}", n) for n in (1, 2)]
            runs = [[run(*command)[0] for command in commands] for _ in range(n_runs)]
            one, two = np.median(runs, axis=0)
            arguments = folder / file, separator, group, identifier, f"{scratch}/labels.csv"
            theirs, _ = run("-c", SWEEP_SCRIPT, *arguments)
            labels, again = (pd.read_csv(f"{scratch}/{n}/labels.csv") for n in (1, 2))
            with_two = f"{two:.1f}", f"{one / two:.2f}", yes(labels.equals(again))
            rows.append([name, f"{len(labels):,}", *beside(one, theirs), *with_two])
    with_two = "2 jobs (s)", "speed-up", "same labels"
    return markdown(["table", "rows", "1 job (s)", "script (s)", "ratio", *with_two], rows)


def start_up(_):
    """Medians of runs in turn, on each of the two ways to compile."""
    example, paths = HERE.parent / "examples" / "customers.csv", {"private": "0", "plain": "1"}
    with tempfile.TemporaryDirectory() as scratch:

        def ours(path, cache, jobs):
            command = fit_command(example, "sex", f"{scratch}/out", jobs)
            folder = f"{scratch}/{path}{cache}"
            return run(*command, NUMBA_CACHE_DIR=folder, HFDP_PLAIN_NUMBA=paths[path])[0]

        def theirs():
            return run("-c", SMALL_SCRIPT, example, f"{scratch}/labels.csv")[0]

        first = [[ours(path, n, jobs=-1) for path in paths] for n in range(3)]
        later = [[*(ours(path, 0, jobs=1) for path in paths), theirs()] for _ in range(7)]
    *later, script = np.median(later, axis=0)
    rows = [
        [path, f"{cold:.1f}", *beside(warm, script)]
        for path, cold, warm in zip(paths, np.median(first, axis=0), later, strict=True)
    ]
    return markdown(["path", "first run (s)", "later run (s)", "script (s)", "ratio"], rows)


def one_size(folder, grown, size):
    """Run in a process of its own, so that the rise in its peak memory is this fit's."""
    if grown == "rows":
        (X, groups, _), arguments = segment_tables.customers(folder)(size, 5, 0), {}
    else:
        (X, groups), arguments = wide_table(size), {"covariance_type": "diag"}
    fit(X[:300], groups[:300], n_warmup=5, n_draws=10, **arguments)
    before = peak_bytes()
    seconds, (model, warned) = timed(fit, X, groups, **arguments)
    print(seconds, (peak_bytes() - before) / 1e6, model.n_clusters_, int(warned))


def growth(folder):
    compile_kernels(folder)
    rows = []
    for grown, sizes in (("rows", (10_000, 100_000)), ("columns", (20, 200))):
        found = []
        for size in sizes:
            _, said = run(__file__, "--data-dir", folder, "--one", grown, size)
            seconds, memory, count, warned = map(float, said.split()[-4:])
            found.append((seconds, memory))
            figures = f"{seconds:.1f}", f"{memory:.0f}"
            rows.append([f"{size:,} {grown}", f"{count:g}", yes(warned), *figures])
        rows.append(["growth", "", "", *(f"{ratio:.1f} ×" for ratio in np.divide(*found[::-1]))])
    return markdown(["table", "K", "warned", "seconds", "added memory (MB)"], rows)


PARTS = {part.__name__: part for part in (tables, gaps, synthetic, commands, start_up, growth)}

if __name__ == "__main__":
    options = parser(__doc__, PARTS)
    options.add_argument("--one", nargs=2, help="internal: one fit for `growth`")
    args = options.parse_args()
    with threadpool_limits(1):
        if args.one:
            one_size(args.data_dir, args.one[0], int(args.one[1]))
        else:
            run_parts(__file__, PARTS, args, args.data_dir)
