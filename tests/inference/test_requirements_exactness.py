"""The sampler against enumeration, with two attributes, with sizes and with weights."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from hfdp import HFDP
from hfdp.inference.mcmc.chain_kinds import start_chain
from hfdp.inference.optimise.search import search

from enumeration import PRIOR, describe, exact_posterior, tiny_table
from reference import long_but, may_warn, meets, pose_problem

X, CELLS = tiny_table((2, 2, 2, 2))
TWO = pd.DataFrame({"sex": CELLS // 2, "old": CELLS % 2})


@pytest.mark.parametrize(
    ("columns", "parity", "sizes", "count", "X"),
    long_but(
        [0, 1],
        [
            (TWO, 0.5, (None, None), {"max_clusters": 3}, X / 2),
            (TWO[["sex"]], 0.5, (2, 4), {"max_clusters": 4}, X / 2),
            (TWO, 0.9, (4, 4), {"n_clusters": 2}, X / 5),
        ],
    ),
    ids=["two attributes", "sizes", "both"],
)
@may_warn("The number of clusters reached", ".* is so tight that")
def test_draws_match_the_enumerated_posterior(columns, parity, sizes, count, X):
    strata = CELLS if columns.shape[1] == 2 else CELLS // 2
    slots, fixed = *count.values(), "n_clusters" in count
    every, weights = exact_posterior(X, strata, slots, fixed, "shared", min_parity=0)
    limits = (sizes[0] or 0, sizes[1] or 8)
    weights *= [meets(labels, columns, {"min_parity": parity}, limits) for labels in every]
    weights /= weights.sum()
    assert weights.max() < 0.8, "the case should have real uncertainty"
    model = HFDP(components="shared", protect="each", min_parity=parity, **count, **PRIOR)
    model.set_params(
        min_cluster_size=sizes[0], max_cluster_size=sizes[1], n_draws=5000, random_state=0
    )
    draws = model.fit(X, sensitive_features=columns).posterior_.labels.reshape(-1, len(X))
    np.testing.assert_allclose(describe(draws), describe(every, weights), atol=0.025)


def test_weighted_draws_are_the_rows_probabilities_restricted_to_the_bound():
    rng = np.random.default_rng(0)
    sex, weights = CELLS // 2, rng.uniform(0.5, 2, 8)
    model = HFDP(2, components="shared", min_parity=0.5, min_cluster_size=3, **PRIOR)
    problem, order = pose_problem(model, X / 5, sensitive_features=sex, sample_weight=weights)
    chain = start_chain(rng, problem, search(rng, problem))
    every = np.array(list(product(range(2), repeat=8)))
    columns, weights = {"sex": sex[order]}, weights[order]
    chances = np.prod(chain._probabilities[every, np.arange(8)], axis=1)
    chances *= [
        0 < sum(z) < 8 and meets(z, columns, {"min_parity": 0.5}, (3, 8), weights) for z in every
    ]
    draws = np.array([chain.sweep() or chain.labels.copy() for _ in range(12_000)])
    np.testing.assert_allclose(describe(draws), describe(every, chances / chances.sum()), atol=0.03)
    assert len(np.unique(draws, axis=0)) > 10
