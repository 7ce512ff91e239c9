"""The whole sampler, with its extensions, against posteriors worked out another way."""

from math import perm

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from hfdp import HFDP

from enumeration import PRIOR, describe, log_table_prior, partitions, tiny_table
from reference import RULE_FALLS_SHORT, counts, is_fair, long_but, may_warn, niw_log_marginal

MEAN, PRECISION, FREEDOM, SCALE, G, B = map(np.array, PRIOR.values())


def check(X, log_likelihood, tables, given, **options):
    """`tables` gives a partition's table for the prior, and whether it is fair."""
    kept, logs = [], []
    for z in partitions(len(X), 3):
        table, fair = tables(z)
        if fair:
            kept.append(z)
            prior = log_table_prior(table, 3, G, B) + np.log(perm(3, table.shape[1]))
            logs.append(prior + log_likelihood(z))
    assert softmax(logs).max() < 0.8
    options = {"n_draws": 5000} | options
    model = HFDP(max_clusters=3, components="shared", random_state=0, **PRIOR, **options)
    draws = model.fit(X, **given).posterior_.labels.reshape(-1, len(X))
    np.testing.assert_allclose(describe(draws), describe(np.array(kept), softmax(logs)), atol=0.02)


def gaussian(X, columns=(0, 1)):
    j = list(columns)
    prior = MEAN[j], PRECISION, FREEDOM - 2 + len(j), SCALE[np.ix_(j, j)]
    return lambda z: sum(niw_log_marginal(X[z == k][:, j], *prior) for k in set(z)) if j else 0.0


def plain_tables(groups):
    return lambda z: (counts(z, groups), is_fair(counts(z, groups), 0.5))


@pytest.mark.long
@may_warn(RULE_FALLS_SHORT)
def test_uncertain_groups():
    X, _ = tiny_table((3, 4))
    shares = np.random.default_rng(0).dirichlet([1, 1], 7)

    def tables(z):
        return np.bincount(z)[None], is_fair(shares.T @ np.eye(3)[z], 0.6)

    # These chains move slowly, so 5,000 draws leave a standard error of about 0.01.
    check(X, gaussian(X), tables, {"group_probabilities": shares}, min_parity=0.6, n_draws=8000)


@pytest.mark.slow
def test_exempt_rows():
    X, groups = tiny_table((2, 3, 2))

    def tables(z):
        return counts(z, groups), is_fair(counts(z, groups)[:2], 0.6)

    check(X, gaussian(X), tables, {"sensitive_features": groups}, min_parity=0.6, exempt=[2])


@pytest.mark.long
def test_variable_selection():
    X, groups = tiny_table((3, 4))
    one = np.zeros(7, dtype=int)
    choices = [gaussian(X, columns) for columns in ((), (0,), (1,), (0, 1))]

    def log_likelihood(z):
        return logsumexp([own(z) - own(one) for own in choices])

    given = {"sensitive_features": groups}
    check(X, log_likelihood, plain_tables(groups), given, min_parity=0.5, select_features=True)


@pytest.mark.parametrize("family", long_but([0], ["gaussian", "t"]))
def test_missing_and_censored_values(family):
    """Each cluster's marginal density comes from averaging over draws from the prior."""
    X, groups = tiny_table((3, 3))
    X[0, 1] = X[3, 0] = X[3, 1] = X[4, 1] = np.nan
    X[4, 0] = ceiling = np.nanmax(X[:, 0]) + 0.1
    rng, size = np.random.default_rng(0), 400_000
    covariances = stats.invwishart.rvs(FREEDOM.item(), SCALE, size, random_state=rng)
    factors = np.linalg.cholesky(covariances)
    means = MEAN + (factors @ rng.normal(size=(size, 2, 1)))[..., 0] / np.sqrt(PRECISION)
    tails = 4 if family == "t" else np.inf
    joint, margin = stats.multivariate_t([0, 0], df=tails), stats.t(tails)
    white = np.linalg.solve(factors, (np.nan_to_num(X)[:, None] - means).transpose(1, 2, 0))
    rows = joint.logpdf(white.transpose(2, 0, 1)) - np.log(np.linalg.det(factors))
    rows[0] = margin.logpdf(white[:, 0, 0]) - np.log(factors[:, 0, 0])
    rows[3], rows[4] = 0, margin.logsf(white[:, 0, 4])

    def log_likelihood(z):
        return sum(logsumexp(rows[z == k].sum(axis=0)) - np.log(size) for k in set(z))

    options = {"min_parity": 0.5, "family": family, "censored": {0: (None, ceiling)}}
    check(X, log_likelihood, plain_tables(groups), {"sensitive_features": groups}, **options)
