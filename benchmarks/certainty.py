"""Whether what we say of our certainty is true of default fits on the scorecard's tables."""

import numpy as np
import pandas as pd
import segment_tables
from docs_tables import markdown, parser, run_parts
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from segments import Ours, by_use, shuffled
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

import hfdp
from hfdp.estimators.base import result_of
from hfdp.report.verdict import Verdict

BANDS = {"under 0.5": 0.4999, "0.5 to 0.7": 0.6999, "0.7 to 0.9": 0.9001, "over 0.9": 2}


def one_story(X, groups, seed, **arguments):
    """Do the labels, probabilities, intervals and chains of one fit agree?"""
    fit = Ours(X, groups, seed, **arguments)
    model, labels, summary = fit.model, fit.labels, fit.model.summary()
    chances = model.membership_[np.arange(len(labels)), labels]
    figures = summary.clusters.dropna()
    outside = np.maximum(figures.lower - figures.estimate, figures.estimate - figures.upper)
    return {
        "likeliest": (chances == model.membership_.max(axis=1)).mean(),
        "moved by the bound": model.moved_by_bound_.mean(),
        "under 0.1": (chances < 0.1).mean(),
        "`predict` agrees": (fit.predict(X, groups) == labels).mean(),
        "figures inside": (outside <= 0).mean(),
        "far outside": (outside > figures.upper - figures.lower).mean(),
        "chains agree": summary.diagnostics.converged,
        "they warn": summary.diagnostics.worrying,
    }


def stories(options):
    folder, seed = options.data_dir, options.first_seed
    tables = {name: segment_tables.known(name, folder)[:2] for name in segment_tables.KNOWN}
    tables |= {name: read(folder) for name, read in segment_tables.CLASSLESS.items()}
    jobs = (delayed(one_story)(*shuffled(t, seed), seed, min_clusters=2) for t in tables.values())
    frame = pd.DataFrame(Parallel(options.jobs)(jobs), list(tables)).astype(float)
    print(frame.round(3).to_string(), end="\n\n")
    shares = {name: frame.agg(name) for name in ("mean", "min", "max")}
    rows = [[name, *(f"{share:.1%}" for share in row.iloc[:6])] for name, row in shares.items()]
    counts = [f"{count:.0f} of {len(frame)}" for count in frame.sum().iloc[6:]]
    rows = [rows[0] + counts, *([*row, "", ""] for row in rows[1:])]
    return markdown(["over the tables", *frame.columns], rows)


def against_the_other_half(options, name, seed):
    """One half's stability, and what a fit of the other half makes of its rows.

    Gives each row's chance and whether it kept its segment, and the verdict with the two fits'
    agreement.
    """
    X, groups = shuffled(segment_tables.CLASSLESS[name](options.data_dir), seed)
    halves, arguments = np.array_split(np.arange(len(X)), 2), {"method": options.method}
    first, second = (
        Ours(X.iloc[half], groups.iloc[half], seed, min_clusters=2, **arguments) for half in halves
    )
    X, groups = X.iloc[halves[0]], groups.iloc[halves[0]]
    given = hfdp.stability(first.model, X, sensitive_features=groups, random_state=seed)
    other = np.unique(second.predict(X, groups), return_inverse=True)[1]
    shared = contingency_matrix(first.labels, other)
    partners = np.full(len(shared), -1)
    ours, theirs = linear_sum_assignment(shared, maximize=True)
    partners[ours] = theirs
    rows = pd.DataFrame({"chance": given.rows, "kept": partners[first.labels] == other})
    verdict = Verdict.of(result_of(first.model), given, None).answers[-1].short
    fit = {"table": name, "verdict": verdict, "agreement": adjusted_rand_score(first.labels, other)}
    return rows.assign(table=name), fit


def calibration_row(name, rows, fits):
    means = rows.groupby(pd.cut(rows["chance"].to_numpy(), [-1, *BANDS.values()]), observed=False)
    trusted = fits["agreement"][fits["verdict"] == "Yes."]
    return [
        name,
        *(f"{band['chance'].mean():.2f}, {band['kept'].mean():.2f}" for _, band in means),
        f"{(trusted >= 0.7).sum()} of {len(trusted)}",
        len(fits),
    ]


def halves(options):
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    aside = segment_tables.SET_ASIDE
    names = [name for name in segment_tables.CLASSLESS if not (options.tuning and name in aside)]
    jobs = (delayed(against_the_other_half)(options, name, s) for name in names for s in seeds)
    rows, fits = zip(*Parallel(options.jobs)(jobs), strict=True)
    rows, fits = (
        by_use(pd.concat(rows).set_index("table")),
        by_use(pd.DataFrame(fits).set_index("table")),
    )
    lines = [calibration_row(name, rows[name], fits[name]) for name in fits if len(fits[name])]
    return markdown(["tables", *BANDS, "“Yes”, and agree to 0.7", "fits"], lines)


PARTS = {"stories": stories, "halves": halves}

if __name__ == "__main__":
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--first-seed", type=int, default=10)
    arguments.add_argument("--seeds", type=int, default=3)
    arguments.add_argument("--method", choices=("gibbs", "em"), default="gibbs")
    arguments.add_argument("--tuning", action="store_true", help="skip the tables set aside")
    arguments.add_argument("--jobs", type=int, default=-1)
    options = arguments.parse_args()
    run_parts(__file__, PARTS, options, options)
