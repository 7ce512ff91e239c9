from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import minimize
from scipy.special import rel_entr

from hfdp.fairness.bounds import make_bound
from hfdp.fairness.rule import column_loads, project

from reference import is_fair

tables = arrays(
    np.int64, st.tuples(st.integers(1, 4), st.integers(1, 4)), elements=st.integers(0, 25)
).filter(lambda table: table.any(axis=1).all())
bounds = st.one_of(
    st.fixed_dictionaries({"min_parity": st.sampled_from([0, 0.3, 0.5, 0.8, 0.95, 1])}),
    st.fixed_dictionaries({"min_balance": st.sampled_from([0, 0.2, 0.5, 1])}),
    st.fixed_dictionaries({"epsilon": st.sampled_from([0, 0.01, 0.2])}),
)


@given(tables, bounds)
def test_a_bound_holds_exactly_when_its_definition_does(table, bound):
    assert make_bound(**bound).holds(table) == is_fair(table, **bound)


@given(tables)
def test_a_table_meets_the_bound_set_to_its_own_figure_in_any_order(table):
    for name in ("min_parity", "min_balance", "epsilon"):
        figure = make_bound(**{name: 0.5}).measure(table)
        if np.isfinite(figure):
            assert make_bound(**{name: figure}).holds(table[:, ::-1])


@given(tables, bounds, st.booleans())
def test_the_planes_and_the_least_counts_state_the_same_bound_as_the_loads(table, bound, exempt):
    if exempt:
        table = np.vstack([table, np.arange(table.shape[1])])
    rule = replace(make_bound(**bound), exempt=exempt).rule(table.sum(axis=1))
    used = table[:, table[: len(rule.scale)].any(axis=0)]
    loads = column_loads(rule, np.ascontiguousarray(used))
    slopes, offsets = rule.planes(used * 1.0)
    heights = (slopes @ used - offsets[:, None]).max(axis=0, initial=0)
    if rule.budget:
        finite = np.isfinite(loads)
        np.testing.assert_allclose(heights[finite], loads[finite], atol=1e-12)
    else:
        assert ((heights < 1e-9) == (loads == 0)).all()
    if rule.holds(table):
        assert (used >= rule.least_counts(len(table))[:, None]).all()


def test_nineteen_against_twenty_meets_the_default():
    assert make_bound().holds(np.array([[19, 81], [20, 80]]))
    assert not make_bound().holds(np.array([[18, 82], [19, 81]]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_parity": 0.9, "epsilon": 0.1}, "one bound only, not min_parity and epsilon"),
        ({"min_parity": 95}, "min_parity must be a number from 0 to 1"),
        ({"min_balance": float("nan")}, "min_balance"),
        ({"min_balance": "0.5"}, "min_balance"),
        ({"epsilon": -1}, "epsilon must be a number of at least 0"),
    ],
)
def test_a_wrong_bound_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_bound(**arguments)


@pytest.mark.parametrize("bound", [{"min_parity": 0.9}, {"min_balance": 0.4}, {"epsilon": 0.004}])
@pytest.mark.parametrize("seed", range(3))
def test_the_projection_is_scipys(bound, seed):
    rng = np.random.default_rng(seed)
    table, softness = rng.uniform(2, 30, (3, 4)), rng.uniform(0.5, 3, (3, 4))
    sizes = table.sum(axis=1).round().astype(int)

    def slack(flat):
        p = flat.reshape(3, 4)
        if "epsilon" in bound:
            spent = rel_entr(np.outer(sizes / sizes.sum(), p.sum(axis=0)), p).sum()
            return bound["epsilon"] * sizes.sum() - spent
        rates = p / sizes[:, None] if "min_parity" in bound else p
        return (rates[:, None] - sum(bound.values()) * rates).ravel()

    best = minimize(
        lambda flat: ((flat - table.ravel()) ** 2 / softness.ravel()).sum(),
        np.outer(sizes, np.full(4, 0.25)).ravel(),
        constraints={"type": "ineq", "fun": slack},
        bounds=[(1e-6, None)] * 12,
        tol=1e-11,
    )
    rule = make_bound(**bound).rule(sizes)
    ours = project(rule, rule.curved_budget, table, softness)
    np.testing.assert_allclose(ours.ravel(), best.x, atol=2e-3)
