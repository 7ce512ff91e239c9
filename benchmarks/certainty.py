"""Whether what we say of our certainty is true of default fits on the scorecard's tables."""

import numpy as np
import segment_tables
from docs_tables import markdown, parser, run_parts
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from segments import Ours, shuffled
from sklearn.metrics.cluster import contingency_matrix

import hfdp

BANDS = {"0.5 to 0.7": (0.5, 0.7), "0.7 to 0.9": (0.7, 0.9001), "over 0.9": (0.9001, 2)}


def one_story(name, X, groups, seed, **arguments):
    """A row of the table: do the labels, probabilities, intervals and chains of one fit agree?"""
    model = Ours(X, groups, seed, **arguments).model
    summary, labels = model.summary(), model.labels_
    own = model.membership_[np.arange(len(labels)), labels]
    figures = summary.clusters.dropna()
    outside = np.maximum(figures.lower - figures.estimate, figures.estimate - figures.upper)
    found = summary.diagnostics
    r_hat = max(filter(None, found.r_hat.values()), default=1)
    remark = "" if found.converged else ", footnote" if found.harmless else ", warns"
    return [
        name,
        f"{model.n_clusters_} ({model.n_natural_clusters_})",
        f"{(own == model.membership_.max(axis=1)).mean():.1%}",
        f"{model.moved_by_bound_.mean():.1%}",
        f"{(own < 0.1).mean():.1%}",
        f"{(model.predict(X, sensitive_features=groups) == labels).mean():.1%}",
        f"{(outside <= 0).sum()} of {len(figures)}",
        (outside > figures.upper - figures.lower).sum(),
        f"{r_hat:.2f}{remark}",
        f"{found.n_warmup + found.n_draws:,}",
    ]


def stories(options):
    folder, seed, jobs = options.data_dir, options.first_seed, []
    for name in segment_tables.KNOWN:
        jobs.append(delayed(one_story)(name, *segment_tables.known(name, folder)[:2], seed))
    jobs.append(delayed(one_story)("mall", *segment_tables.mall(folder), seed))
    for name, read in segment_tables.CLASSLESS.items():
        jobs.append(delayed(one_story)(name, *shuffled(read(folder), seed), seed, min_clusters=2))
    bank = segment_tables.CLASSLESS["bank"](folder)
    jobs.append(delayed(one_story)("all of bank", *bank, seed, min_clusters=2))
    header = ["table", "K (natural)", "likeliest", "moved by the bound", "under 0.1"]
    header += ["`predict` agrees", "figures inside", "far outside", "worst R-hat", "sweeps"]
    return markdown(header, Parallel(options.jobs)(jobs))


def against_the_other_half(table, seed):
    """One half's stability, and what a default fit of the other half makes of its rows.

    Gives each row's chance and whether it kept its segment, and each segment's two Jaccard indices.
    """
    X, groups = shuffled(table, seed)
    halves = slice(len(X) // 2), slice(len(X) // 2, None)
    first, second = (Ours(X.iloc[own], groups.iloc[own], seed, min_clusters=2) for own in halves)
    X, groups = X.iloc[halves[0]], groups.iloc[halves[0]]
    given = hfdp.stability(first.model, X, sensitive_features=groups, random_state=seed)
    other = np.unique(second.predict(X, groups), return_inverse=True)[1]
    shared = contingency_matrix(first.labels, other)
    partners = np.full(len(shared), -1)
    ours, theirs = linear_sum_assignment(shared, maximize=True)
    partners[ours] = theirs
    either = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared
    return (
        given.rows,
        partners[first.labels] == other,
        given.clusters,
        (shared / either).max(axis=1),
    )


def calibration_row(name, outcomes):
    chances, kept, given, reached = map(np.concatenate, zip(*outcomes, strict=True))
    bands = [(low <= chances) & (chances < high) for low, high in BANDS.values()]
    stable = given.round(2) >= 0.75
    return [
        name,
        *(f"{chances[own].mean():.2f}, {kept[own].mean():.2f}" for own in bands),
        *(f"{np.median(reached[own]):.2f} ({own.sum()})" for own in (stable, ~stable)),
    ]


def halves(options):
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    tables = [read(options.data_dir) for read in segment_tables.CLASSLESS.values()]
    outcomes = {
        seed: Parallel(options.jobs)(delayed(against_the_other_half)(own, seed) for own in tables)
        for seed in seeds
    }
    rows = [calibration_row(seed, own) for seed, own in outcomes.items()]
    rows.append(calibration_row("all", [one for own in outcomes.values() for one in own]))
    return markdown(["seed", *BANDS, "segments graded stable", "the others"], rows)


PARTS = {"stories": stories, "halves": halves}

if __name__ == "__main__":
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--first-seed", type=int, default=10)
    arguments.add_argument("--seeds", type=int, default=5)
    arguments.add_argument("--jobs", type=int, default=-1)
    options = arguments.parse_args()
    run_parts(__file__, PARTS, options, options)
