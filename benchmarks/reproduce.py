"""Rerun the study of Chakraborty, Bhattacharya and Pati (2023), and write its tables and plots."""

import shutil
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import reproduce_figures as figures
from cases import public, simulation
from docs_tables import DOCS, markdown, parser, run_parts
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP
from hfdp.baselines import Fairlets, MultiColour, ProbabilisticFair
from hfdp.exceptions import UnreachableBoundError

SIMULATED = ["A.1", "A.2", "A.3", "B", "uncertain 0.7", "uncertain 0.8", "uncertain 0.9"]
SUBSAMPLES = {
    "diabetes": {"Male": 474, "Female": 526},
    "bank": {"married": 626, "not married": 374},
    "credit": {"married": 200, "single": 200, "other": 200},
}
PUBLISHED = {"components": "separate", "n_chains": 2, "n_warmup": 200, "n_draws": 500}


def draw_table(name, seed, tables):
    """Features, the arguments that give the groups, and the true clusters if there are any."""
    rng = np.random.default_rng([seed, 1])
    if name in SUBSAMPLES:
        X, groups = tables[name]
        if name == "bank":
            groups = np.where(groups == "married", "married", "not married")
        picks = [
            rng.choice(np.flatnonzero(groups == a), n, False) for a, n in SUBSAMPLES[name].items()
        ]
        rows = np.concatenate(picks)
        return X[rows], {"sensitive_features": groups[rows]}, None
    if not name.startswith("uncertain"):
        X, groups, truth = simulation(name, seed)
        return X, {"sensitive_features": groups}, truth
    (X, groups, truth), accuracy = simulation("A.1", seed), float(name.split()[1])
    recorded = np.where(rng.random(len(X)) < accuracy, groups, 1 - groups)
    return X, {"group_probabilities": np.where(np.eye(2)[recorded], accuracy, 1 - accuracy)}, truth


def one_seed(name, seed, tables):
    warnings.simplefilter("ignore")
    (X, given, truth), records = draw_table(name, seed, tables), []

    def run(method, model):
        began, record = time.perf_counter(), {"experiment": name, "seed": seed, "method": method}
        try:
            model.set_params(random_state=seed).fit(X, **given)
            record |= {
                "fair-score": model.fair_score_,
                "balance": model.balance_,
                "K": model.n_clusters_,
            }
            record["ARI"] = np.nan if truth is None else adjusted_rand_score(truth, model.labels_)
        except UnreachableBoundError:
            pass
        records.append(record | {"seconds": time.perf_counter() - began})
        return model

    # As in the paper, the rival gets the K that HFDP found.
    k, uncertain = (
        max(run("default", HFDP(adaptive=False)).n_clusters_, 2),
        "group_probabilities" in given,
    )
    rival = ProbabilisticFair if uncertain else MultiColour if name in ("B", "credit") else Fairlets
    balance = run("rival", rival(k)).balance_
    if uncertain:
        matched = HFDP(k, min_balance=balance, method="paper-em", **PUBLISHED)
    else:
        matched = HFDP(k, min_balance=balance, method="em", components="separate", g=1)
    run("matched", matched)
    for method in ("paper-gibbs", "paper-em"):
        run(method, HFDP(method=method, **PUBLISHED))
    return records


def tabulate(results):
    formats = {"fair-score": "{:.0f}", "balance": "{:.3f}", "K": "{:g}", "ARI": "{:.2f}"}
    rows = []
    for name, own in results.groupby("experiment", sort=False):
        scores = own.pivot(index="seed", columns="method", values="fair-score")
        for method, runs in own.groupby("method", sort=False):
            middle = runs[list(formats)].median()
            cells = [form.format(middle[c]).replace("nan", "") for c, form in formats.items()]
            wins = "" if method == "rival" else (scores[method] > scores["rival"] + 1e-6).sum()
            rows.append([name, method, *cells, wins, runs["K"].isna().sum() or ""])
    return markdown(["experiment", "method", *formats, "beats the rival", "no fair draw"], rows)


def comparison(args):
    """The study's main table. Its plots and each fit's figures go to `args.out`."""
    tables = {}
    if args.data_dir.is_dir():
        tables = {name: public(name, args.data_dir) for name in SUBSAMPLES}
    elif args.write:
        raise SystemExit(f"{args.data_dir} is absent. Without --write, the simulations run alone.")
    else:
        print(f"{args.data_dir} is absent, so only the simulations are run.")
    for name in ("A.1", "uncertain 0.8"):
        one_seed(name, 0, {})  # Compile before anything is timed.
    jobs = (
        delayed(one_seed)(n, s, {n: tables.get(n)})
        for n in [*SIMULATED, *tables]
        for s in range(args.seeds)
    )
    results = pd.DataFrame([record for own in Parallel(-1)(jobs) for record in own])
    args.out.mkdir(parents=True, exist_ok=True)
    results.to_csv(args.out / "results.csv", index=False)
    plots = {
        "comparison.png": figures.comparison(results),
        "calibration.png": figures.calibration(),
        "lifted-beta.png": figures.lifted_beta(),
    }
    for name, plot in plots.items():
        plot.savefig(args.out / name, dpi=100)
        if args.write:
            shutil.copy(args.out / name, DOCS / "images")
    return tabulate(results)


PARTS = {
    "comparison": comparison,
    "flipping": lambda args: figures.flipping(args.seeds),
    "projection": lambda args: figures.projection(args.seeds),
}

if __name__ == "__main__":
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--seeds", type=int, default=20)
    arguments.add_argument("--out", type=Path, default=Path("out/reproduce"))
    options = arguments.parse_args()
    run_parts(__file__, PARTS, options, options)
