"""The adaptive model's chains against their targets, written down in full."""

from dataclasses import replace
from functools import cache
from itertools import product
from math import perm

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, softmax

from hfdp import HFDP
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.inference.mcmc.chain_kinds import start_chain
from hfdp.pipeline.preparation import rows_to_segment, set_up_table
from hfdp.pipeline.settings import mixture_settings
from hfdp.segment.rows import THOROUGH
from hfdp.segment.segmenter import Wanted, segment
from hfdp.segment.survey import Survey

from enumeration import describe, log_table_prior, partitions, tiny_table
from reference import counts, is_fair, niw_log_marginal

BOUND = {"min_parity": 0.5}


def learned(X, groups, natural=None, **arguments):
    """The problem that the chains are given, a start, and the groups of its rows.

    So few rows show no clusters, so the `natural` ones may be given.
    """
    rng = np.random.default_rng(0)
    settings = mixture_settings(HFDP(n_chains=1, **BOUND, **arguments).get_params())
    table = read_training(X, SideInputs(groups), settings.table)
    order = table.rows.shuffled_by_stratum(rng)
    data = table.rows.take(order)
    setup = set_up_table(settings, table.schema, data)
    rows, start = rows_to_segment(settings, setup.preprocessor, data, 1.0), None
    if natural is not None:
        start = Survey.given(rows, settings.prior.diagonal, natural[order])
    found = segment(rng, rows, setup.problem.quota, Wanted.exactly(2), THOROUGH, start)
    return found.problem, found.solution, data.groups.codes


def draws_of(problem, start, count):
    chain, draws = start_chain(np.random.default_rng(1), problem, start), []
    for sweep in range(count + 100):
        chain.sweep(adapt=sweep < 100)
        draws.append(chain.labels.copy())
    return np.array(draws[100:])


def enumerated(problem, groups, n_clusters):
    model, slots = problem.likelihood, problem.weight_prior.slots
    gaussian, nominal = model.prior.families
    numbers, codes = model.values[:2].T, model.values[2:].T.astype(int)
    scale = np.zeros((2, 2))
    scale[gaussian.pairs] = scale.T[gaussian.pairs] = gaussian.scale
    prior = gaussian.mean_precision, gaussian.degrees_of_freedom

    @cache
    def cell(rows):
        total = sum(
            niw_log_marginal(
                numbers[np.ix_(rows, j)], np.zeros(len(j)), *prior, scale[np.ix_(j, j)]
            )
            for j in ([[0], [1]] if gaussian.diagonal else [[0, 1]])
        )
        for column, first in zip(codes.T, nominal.starts, strict=False):
            marks = np.eye(column.max() + 1 - first)[column - first]
            # A fifth of each row's category is that of the table at large.
            shapes = 0.5 + (0.8 * marks + 0.2 * marks.mean(axis=0))[list(rows)].sum(axis=0)
            total += (gammaln(shapes) - gammaln(0.5)).sum()
            total += gammaln(0.5 * len(shapes)) - gammaln(shapes.sum())
        return total

    @cache
    def sizes(columns):
        table = np.array(columns).T
        if not is_fair(table, **BOUND):
            return -np.inf
        return log_table_prior(table, slots, 1.0, 0.1) + np.log(perm(slots, len(columns)))

    every, logs = partitions(len(groups), slots), []
    for z in every:
        columns = tuple(sorted(tuple(np.bincount(groups[z == k], minlength=2)) for k in set(z)))
        fit = sum(cell(tuple(np.flatnonzero(z == k))) for k in set(z))
        logs.append(sizes(columns) + fit if len(columns) in n_clusters else -np.inf)
    return describe(every, softmax(logs))


@pytest.mark.slow
@pytest.mark.parametrize("covariance_type", ["full", "diag"])
def test_draws_match_the_enumerated_posterior_under_the_learned_prior(covariance_type):
    X, groups = tiny_table((4, 4), seed=2)
    natural = 1 * (np.arange(8) % 4 < 2)
    X += 3 * natural[:, None]
    table = pd.DataFrame(X, columns=["a", "b"]).assign(card=list("ynynynny"), shop=list("pqprpqrq"))
    arguments = {"max_clusters": 3, "covariance_type": covariance_type}
    problem, start, groups = learned(table, groups, natural, **arguments)
    assert problem.fixed_rule is None
    found = describe(draws_of(problem, start, 12_000))
    np.testing.assert_allclose(found, enumerated(problem, groups, [2]), atol=0.02)
    assert abs(found - enumerated(problem, groups, [1, 2, 3])).max() > 0.04, "K should be held"


@pytest.mark.slow
def test_draws_of_cuts_match_their_enumeration():
    X, groups = stats.norm.ppf(np.arange(1, 10) / 10)[:, None], np.arange(9) % 2
    problem, start, groups = learned(X, groups, n_clusters=2)
    assert problem.has_cuts
    # Softer borders leave real uncertainty in so small a table.
    problem = replace(problem, unit=4 * problem.unit)
    centres = problem.centres(start.moments)
    points = problem.likelihood.values.T
    scores = -(((points[:, None] - centres) / problem.unit) ** 2).sum(axis=2) / 2
    labellings = map(np.array, product((0, 1), repeat=9))
    every = np.array([z for z in labellings if np.ptp(z) and is_fair(counts(z, groups), **BOUND)])
    weights = softmax(scores[np.arange(9), every].sum(axis=1))
    assert weights.max() < 0.5
    found = draws_of(problem, start, 15_000).mean(axis=0)
    np.testing.assert_allclose(found, weights @ every, atol=0.02)
