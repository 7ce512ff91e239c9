"""Whether intervals of parity, forecasts for new rows and alarms of drift can be believed."""

import itertools
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from docs_tables import markdown, parser, run_parts
from joblib import Parallel, delayed
from scipy.optimize import brentq
from segment_tables import CLASSLESS, SET_ASIDE

import hfdp
from hfdp import HFDP, FairKMeans, metrics
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness import measures
from hfdp.fairness.forecast import parity_range

N_SAMPLES = 1000
SHAPES = [(1.0, "one"), (0.95, "all"), (0.8, "one"), (0.8, "all"), (0.4, "one")]
"""A population's parity, and whether one segment or all fall short."""

SMALL_FIT, LARGE_TABLE = 1500, 8000
BATCH = 1000


def side_by_side(function, cases):
    def quietly(*case):
        warnings.simplefilter("ignore")
        return function(*case)

    found = Parallel(-1)(delayed(quietly)(*case) for case in cases)
    return pd.DataFrame(itertools.chain.from_iterable(found))


def both(frame, column):
    """The share on the tables that were tuned on, and on those set aside."""
    aside = frame["table"].isin(SET_ASIDE)
    tuned = f"{frame[column][~aside].mean():.1%}"
    return f"{tuned} ({frame[column][aside].mean():.1%})" if aside.any() else tuned


def population(n_groups, n_segments, parity, where):
    """Each group's rates. Every segment and group has 60% of the rows of the one before."""
    sizes, tilts = 0.6 ** np.arange(n_segments), np.zeros((n_groups, n_segments))
    if where == "one":
        tilts[-1, -1] = -1
    else:
        tilts[1::2] = (-1) ** np.arange(n_segments)

    def rates(strength):
        table = sizes * np.exp(strength * tilts)
        return table / table.sum(axis=1, keepdims=True)

    return rates(brentq(lambda x: measures.parity(rates(x)) - parity, 0, 5) if parity < 1 else 0)


def intervals_of(n_rows, last_density, n_groups, n_segments, shape):
    """With weights, the last segment is sampled more or less densely than the first."""
    weighted = last_density != 1
    rng, rates = np.random.default_rng([n_rows, n_groups]), population(n_groups, n_segments, *shape)
    density = np.geomspace(1, last_density, n_segments)
    chances = (0.6 ** np.arange(n_groups)[:, None] * rates * density).ravel()
    ends = []
    for _ in range(N_SAMPLES):
        cells = np.repeat(np.arange(chances.size), rng.multinomial(n_rows, chances / chances.sum()))
        groups, labels = np.divmod(cells, n_segments)
        weights = rng.lognormal(0, 0.5, n_rows) / density[labels] if weighted else None
        ends.append(
            metrics.parity_interval(labels, sensitive_features=groups, sample_weight=weights)
        )
    low, high = np.transpose(ends)
    covered = np.mean((low <= shape[0]) & (shape[0] <= high))
    return [(n_rows, weighted, n_groups, shape[0], covered, np.median(high - low))]


def intervals(_):
    """2, 3 and 5 groups, 2 and 5 segments, and five shapes. With weights, each has two designs."""
    cases = itertools.product((300, 3000, 30_000), (1, 4, 0.25), (2, 3, 5), (2, 5), SHAPES)
    frame, rows = side_by_side(intervals_of, cases), []
    frame.columns = ["n_rows", "weighted", "n_groups", "parity", "covered", "width"]
    for (weighted, n_rows), part in frame.groupby(["weighted", "n_rows"]):
        widths = part.groupby("n_groups")["width"].median()
        covered = part["covered"]
        shares = covered.min(), covered.mean(), covered[part["parity"] == 1].min()
        name = f"{n_rows:,}" + ", weighted" * weighted
        rows.append([name, *map("{:.1%}".format, shares), *map("{:.2f}".format, widths)])
    header = ["rows", "least coverage", "mean", "least at parity 1", "width, 2 groups", "3", "5"]
    return markdown(header, rows)


ESTIMATORS = {
    "`HFDP`": partial(HFDP, min_clusters=2),
    "`FairKMeans(4)`": partial(FairKMeans, 4, standardize=True),
}


def strong_proxies(_):
    """Synthetic. Two of five columns go with the group, so a blind rule gains by fitting chance."""
    rng = np.random.default_rng(0)
    groups = pd.Series(rng.random(50_000) < 0.25)
    X = rng.normal(size=(len(groups), 5)) + np.outer(groups, [0.8, 0.5, 0, 0, 0])
    return pd.DataFrame(X).add_prefix("x"), groups


def forecast_of(folder, name, method, blind, bound, seed, n_fitted):
    """The forecast is that of `hfdp.review`, without its other parts."""
    X, groups = CLASSLESS.get(name, strong_proxies)(folder)
    if n_fitted and len(X) < LARGE_TABLE:
        return []
    order = np.random.default_rng([seed, blind, int(100 * bound)]).permutation(len(X))
    (X, groups), (new, later) = (
        (X.iloc[rows], groups.iloc[rows]) for rows in np.split(order, [n_fitted or len(X) // 2])
    )
    model = ESTIMATORS[method](min_parity=bound, blind=blind, random_state=seed)
    try:
        model.fit(X, sensitive_features=groups)
    except UnreachableBoundError:
        return []
    forecast = hfdp.stability(model, X, sensitive_features=groups, random_state=seed).forecast
    low, high = parity_range(forecast.batch(len(new)), 0.9)
    parity = metrics.parity(model.predict(new, sensitive_features=later), sensitive_features=later)
    facts = {"table": name, "method": method, "blind": blind, "small": bool(n_fitted)}
    return [facts | {"within": low <= parity <= high, "under": parity < low, "width": high - low}]


def forecasts(folder):
    """Bounds of 0.8 and 0.95, with one split each for HFDP and four for k-means."""
    seeds = {"`HFDP`": [10], "`FairKMeans(4)`": range(10, 14)}
    cases = [
        (folder, name, method, blind, bound, seed, n_fitted)
        for name, method, blind, bound in itertools.product(
            CLASSLESS, seeds, (False, True), (0.8, 0.95)
        )
        for seed in seeds[method]
        for n_fitted in (None, SMALL_FIT)
    ]
    synthetic = [
        (folder, "synthetic", "`FairKMeans(4)`", True, bound, seed, n_fitted)
        for bound, seed, n_fitted in itertools.product((0.8, 0.95), range(20), (SMALL_FIT, 6000))
    ]
    frame, rows = side_by_side(forecast_of, cases), []
    halves = frame[~frame["small"]]
    parts = {
        m + ", blind" * blind: part for (m, blind), part in halves.groupby(["method", "blind"])
    }
    parts |= {"all": halves, f"all, fitted on {SMALL_FIT:,} rows": frame[frame["small"]]}
    parts["synthetic, blind, with strong proxies"] = side_by_side(forecast_of, synthetic)
    for name, part in parts.items():
        under, width = part["under"].mean(), part["width"].median()
        rows.append([name, len(part), both(part, "within"), f"{under:.1%}", f"{width:.2f}"])
    return markdown(["", "fits", "in the range", "under it", "median width"], rows)


def moved_column(rng, X, name, is_number):
    """The table, and its rows' chances of being drawn, once a column has moved by half a standard
    deviation. Of categories, it is the share of the commonest that moves."""
    if is_number:
        return X.assign(**{name: X[name] + rng.choice([-0.5, 0.5]) * X[name].std()}), np.ones(
            len(X)
        )
    has = (X[name] == X[name].mode()[0]).to_numpy()
    share = has.mean()
    wanted = share + np.sign(0.5001 - share) * 0.5 * np.sqrt(share * (1 - share))
    return X, np.where(has, wanted / share, (1 - wanted) / (1 - share))


def alarms_of(folder, name, method, blind, seed):
    """Five segments are fitted on half of the rows, and batches come from the other half.

    Changed batches are drawn with replacement, as a half may have fewer rows than a batch.
    """
    X, groups = CLASSLESS[name](folder)
    rng = np.random.default_rng([seed, blind])
    half, other = np.array_split(rng.permutation(len(X)), 2)
    make = {"HFDP": partial(HFDP, method="em"), "k-means": partial(FairKMeans, standardize=True)}
    model = make[method](5, min_parity=0.8, blind=blind, random_state=seed)
    try:
        model.fit(X.iloc[half], sensitive_features=groups.iloc[half])
    except UnreachableBoundError:
        return []
    X, groups, found = X.iloc[other], groups.iloc[other], []

    def check(case, table, rows):
        given = {"sensitive_features": groups.iloc[rows]}
        alarms = (hfdp.monitor(model, table.iloc[rows], **side).drifted for side in (given, {}))
        found.append(dict(zip(("with", "without"), alarms, strict=True), table=name, case=case))

    def drawn(chances):
        return rng.choice(len(X), BATCH, p=chances / chances.sum())

    labels = model.predict(X, sensitive_features=groups)
    fifth = abs(np.bincount(model.labels_) / len(half) - 0.2).argmin()
    check("unchanged, the whole other half", X, np.arange(len(X)))
    for _ in range(5):
        for n_rows in (100, BATCH):
            check(f"unchanged, {n_rows:,} rows", X, rng.permutation(len(X))[:n_rows])
        check("the segment nearest a fifth halves", X, drawn(np.where(labels == fifth, 0.5, 1)))
        column = rng.choice(X.columns)
        table, chances = moved_column(rng, X, column, model.feature_types_[column] == "numeric")
        check("a column moves by half a deviation", table, drawn(chances))
    return found


def alarms(folder):
    cases = itertools.product([folder], CLASSLESS, ("HFDP", "k-means"), (False, True), range(3))
    frame = side_by_side(alarms_of, cases)
    print(frame.pivot_table("with", "table", "case").round(2).to_string())
    rows = [
        [case, f"{len(part):,}", both(part, "with"), both(part, "without")]
        for case, part in frame.groupby("case")
    ]
    return markdown(["batch", "batches", "alarms, with groups", "without"], rows)


def seconds(*words):
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "hfdp", *map(str, words)], check=True, capture_output=True
    )
    return time.perf_counter() - start


def review_time(folder):
    """`hfdp review` over `hfdp fit`, each with its defaults and all cores."""
    ratios = {}
    for name, flags in [*((name, []) for name in CLASSLESS), ("mortgages", ["--blind"])]:
        X, groups = CLASSLESS[name](folder)
        with tempfile.TemporaryDirectory() as scratch:
            file, out = Path(scratch, "table.csv"), Path(scratch, "out")
            X.assign(protected=groups).to_csv(file, index=False)
            fit = seconds("fit", file, "--group", "protected", "--out", out, *flags)
            ratios[" ".join([name, *flags])] = seconds("review", out / "model.hfdp") / fit
        print(name, *flags, f"{fit:.0f} s", f"{list(ratios.values())[-1]:.2f}", flush=True)
    figures = min(ratios.values()), np.median(list(ratios.values())), max(ratios.values())
    row = ["a review's time over the fit's", *map("{:.1f}".format, figures)]
    return markdown(["", "least", "median", "most"], [row])


PARTS = {"intervals": intervals, "forecasts": forecasts, "alarms": alarms, "time": review_time}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    options = parser(__doc__, PARTS).parse_args()
    run_parts(__file__, PARTS, options, options.data_dir)
