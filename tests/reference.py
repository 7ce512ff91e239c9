"""Synthetic tables, and plain statements of the formulas that the tests compare against."""

import os
import resource
import subprocess
import sys
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from scipy import stats
from scipy.special import rel_entr

from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.pipeline.preparation import set_up_table
from hfdp.pipeline.settings import mixture_settings

DATA = Path(__file__).parents[2] / "shared" / "data"

short_chains = pytest.mark.filterwarnings("ignore::hfdp.exceptions.MixingWarning")
"""For tests whose chains are too short, or whose tables too small, for the diagnostics to pass."""


def may_warn(*openings):
    """Let a test's fits give warnings that start like these patterns. Any other fails it."""
    return pytest.mark.filterwarnings(
        *(f"ignore:{text}:hfdp.exceptions.HFDPWarning" for text in openings)
    )


RULE_FALLS_SHORT = "The labels meet the bound, but predict"
"""The warning of a fit whose tied rows, or very few rows, keep `predict` from the bound."""


def public_file(name):
    """A public data set, to be read in place."""
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return DATA / name


def long_but(kept, cases):
    """Parameters of a test, of which only those at the `kept` positions run in `make test`."""
    rows = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [
        pytest.param(*row, marks=pytest.mark.slow if at in kept else pytest.mark.long)
        for at, row in enumerate(rows)
    ]


def penguins():
    table = pd.read_csv(public_file("penguins.csv")).dropna()
    return table.iloc[:, 2:6].to_numpy(), table["sex"].to_numpy(), table["species"].to_numpy()


def simulation(seed, n_groups=2, weight=0.5, rows=200):
    """The paper's simulation A.1, or B with four groups: features, groups and true clusters."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(n_groups), rows)
    truth = (rng.random(len(groups)) > weight).astype(int)
    noise = rng.multivariate_normal([0, 0], [[3, 0.9], [0.9, 3]], len(groups))
    return (4 - 2 * groups + 6 * truth)[:, None] + noise, groups, truth


def counts(labels, groups):
    return pd.crosstab(np.asarray(groups), np.asarray(labels)).to_numpy()


def is_fair(table, min_parity=None, min_balance=None, epsilon=None):
    """The bounds as their definitions state them, in exact arithmetic where that is possible."""
    table = np.asarray(table)[:, np.any(table, axis=0)]
    sizes, total = table.sum(axis=1), table.sum()
    if epsilon is not None:
        independent = np.outer(sizes, table.sum(axis=0)) / total**2
        return rel_entr(independent, table / total).sum() <= epsilon + 1e-15
    if min_parity == 1:
        return (abs(table * total - np.outer(sizes, table.sum(axis=0))) < total).all()
    if min_balance is not None:
        limit, sizes = min_balance, np.ones_like(sizes)
    else:
        limit = 0.95 if min_parity is None else min_parity
    shares = [
        [Fraction(n.item()) / Fraction(size.item()) for n, size in zip(c, sizes, strict=True)]
        for c in table.T
    ]
    return all(float(min(column) / max(column)) >= limit for column in shares)


def meets(labels, columns, bound, sizes=(0, np.inf), weights=None):
    """Whether each protected column meets its `bound`, and every cluster the `sizes` in rows.

    A missing value is not counted in its own column.
    """
    weights = np.ones(len(labels), dtype=int) if weights is None else np.asarray(weights)
    labels = np.asarray(labels)
    n_rows = np.unique(labels, return_counts=True)[1]
    for name, values in columns.items():
        asked = {
            key: limit[name] if isinstance(limit, dict) else limit for key, limit in bound.items()
        }
        codes = pd.factorize(np.asarray(values))[0]
        table = np.zeros((codes.max() + 2, labels.max() + 1), dtype=weights.dtype)
        np.add.at(table, (codes, labels), weights)
        table = table[:-1][table[:-1].any(axis=1)]
        if len(table) and not is_fair(table, **asked):
            return False
    return sizes[0] <= n_rows.min() and n_rows.max() <= sizes[1]


def niw_log_marginal(X, mean, precision, freedom, scale):
    """The marginal density of the rows, as a chain of Student-t predictive densities."""
    total, d = 0.0, X.shape[1]
    for x in X:
        dof = freedom - d + 1
        shape = scale * (precision + 1) / (precision * dof)
        total += stats.multivariate_t(mean, shape, df=dof).logpdf(x)
        scale = scale + precision / (precision + 1) * np.outer(x - mean, x - mean)
        mean = (precision * mean + x) / (precision + 1)
        precision, freedom = precision + 1, freedom + 1
    return total


def shift_groups(X, groups):
    return X - pd.DataFrame(X).groupby(groups).transform("mean").to_numpy() + X.mean(axis=0)


def pose_problem(model, X, seed=0, **given):
    """The problem that `model.fit` would work on, and the order of its rows."""
    settings = mixture_settings(model.get_params())
    table = read_training(X, SideInputs(**given), settings.table)
    order = table.rows.shuffled_by_stratum(np.random.default_rng(seed))
    return set_up_table(settings, table.schema, table.rows.take(order)).problem, order


def blurred_groups(groups, accuracy, seed=0):
    """Probabilities of two groups, from a record that is right this often."""
    recorded = np.where(
        np.random.default_rng(seed).random(len(groups)) < accuracy, groups, 1 - groups
    )
    return np.where(np.eye(2)[recorded] == 1, accuracy, 1 - accuracy)


def _damage(kind, where, noise):
    def apply(content):
        at = int(where * len(content))
        rest = {"overwrite": content[at + len(noise) :], "insert": content[at:], "cut": b""}[kind]
        return content[:at] + noise + rest

    return apply


damages = st.builds(
    _damage,
    st.sampled_from(["overwrite", "insert", "cut"]),
    st.integers(0, 9999).map(lambda n: n * 7919 % 10_000 / 10_000),
    st.binary(max_size=6),
)


def within_caps(function, *args, **options):
    """The result or the ValueError. Taking a minute of processor time or a gigabyte fails."""

    def used():
        return np.array([time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss])

    before = used()
    try:
        outcome = function(*args, **options)
    except ValueError as error:
        outcome = error
    assert (used() - before < [60, 1e9 if sys.platform == "darwin" else 1e6]).all()
    return outcome


def run_python(code, cwd=None, **environment):
    command, environment = [sys.executable, "-B", "-c", code], os.environ | environment
    return subprocess.check_output(command, text=True, cwd=cwd, env=environment).strip()
