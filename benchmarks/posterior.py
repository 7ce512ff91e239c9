"""How far the posterior can be trusted: calibration, and Dahl's estimate at scale."""

import resource
import time
import warnings

import numpy as np
from cases import simulation, true_means
from docs_tables import markdown, parser, run_parts
from scipy.optimize import linear_sum_assignment

from hfdp import HFDP
from hfdp.exceptions import HFDPWarning
from hfdp.prior import simulate

PRIOR = {
    "g": 30,
    "b": 0.05,
    "min_parity": 0.8,
    "mean_prior": [0, 0],
    "mean_precision_prior": 0.1,
    "degrees_of_freedom_prior": 8,
    "covariance_prior": [5, 5],
}


def from_the_model(seed):
    drawn = simulate([120, 180], 3, components="shared", random_state=seed, **PRIOR)
    model = HFDP(3, components="shared", n_draws=500, n_warmup=200, random_state=seed, **PRIOR)
    return model.fit(drawn.X, sensitive_features=drawn.groups), drawn.labels, drawn.means[0]


def from_a1(seed):
    X, groups, truth = simulation("A.1", seed)
    model = HFDP(n_draws=500, n_warmup=200, random_state=seed).fit(X, sensitive_features=groups)
    return model, truth, true_means(groups, truth)


def calibration(n_tables):
    rows = []
    for name, make in (("the model", from_the_model), ("A.1, default priors", from_a1)):
        right, covered = [], []
        for seed in range(n_tables):
            model, truth, means = make(seed)
            actual = np.eye(len(means))[truth]
            ours, theirs = linear_sum_assignment(model.membership_.T @ actual, maximize=True)
            right += list(actual[:, theirs][abs(model.membership_[:, ours] - 0.8) < 0.05])
            ends = model.summary().clusters.query("quantity == 'centre'")[["lower", "upper"]]
            low, high = ends.to_numpy().T.reshape(2, -1, 2)[:, ours]
            covered += list(((low < means[theirs]) & (means[theirs] < high)).ravel())
        rows.append([name, *(f"{np.mean(x):.1%} of {len(x):,}" for x in (right, covered))])
    return markdown(["synthetic rows from", "right at 0.75 to 0.85", "centres covered"], rows)


def dahl(_):
    X, groups, _ = simulation("A.1", 0, rows=50_000)
    began = time.perf_counter()
    HFDP(estimate="dahl", n_jobs=-1, random_state=0).fit(X, sensitive_features=groups)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    figures = f"{len(X):,}", f"{time.perf_counter() - began:.0f}", f"{peak:.2f}"
    return markdown(["rows", "seconds", "process peak (GB)"], [figures])


PARTS = {"calibration": calibration, "dahl": dahl}

if __name__ == "__main__":
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--tables", type=int, default=100)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", HFDPWarning)
    run_parts(__file__, PARTS, options, options.tables)
