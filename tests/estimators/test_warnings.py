"""A fit says what it changed and what held it back, in the library's terms and the command's."""

import pickle

import numpy as np
import pandas as pd
import pytest

from hfdp import HFDP, FairKMeans, load
from hfdp.cli.terms import in_flags
from hfdp.estimators.base import result_of
from hfdp.exceptions import HFDPWarning, UnreachableBoundError
from hfdp.fairness.bounds import make_bound
from hfdp.preprocessing.basis import (
    ConstantColumnsDropped,
    PrincipalComponentsUsed,
    RedundantColumnsDropped,
)
from hfdp.preprocessing.effects import CovariatesTakenOut, GroupsShifted
from hfdp.preprocessing.far_values import FarValuesMoved
from hfdp.preprocessing.intervals import LevelsAsIntervals
from hfdp.preprocessing.recoding import RedundantColumnsLeftOut, WildValuesSetAside
from hfdp.preprocessing.rounding_units import TakenAsRounded
from hfdp.results import notes

from reference import simulation

X, GROUPS, _ = simulation(0)
FRAME = pd.DataFrame(X, columns=["age", "income"])
WILD = FRAME.assign(income=FRAME.income.mask(FRAME.index < 2, 1e9))
WIDE = np.random.default_rng(0).normal(size=(36, 100))


def em(**arguments):
    return HFDP(method="em", n_chains=1, random_state=0, **arguments)


CASES = {
    "outliers": (
        em(adaptive=False),
        WILD,
        GROUPS,
        FarValuesMoved({"income": 2}),
        "nearest ordinary",
    ),
    "wild values": (
        em(),
        WILD,
        GROUPS,
        WildValuesSetAside({"income": 2}),
        r"\(2 in column 'income'\)",
    ),
    "most natural clusters": (
        em(max_clusters=2),
        X + np.outer(np.arange(400) % 4, [30, -30]),
        GROUPS,
        notes.MostClustersReached(2),
        "reached max_clusters=2",
    ),
    "tiny group": (
        em(),
        X + np.outer(np.arange(400) < 60, [40, 40]),
        np.where(np.arange(400) % 100 == 70, "rare", "usual"),
        notes.TinyGroupSetsSizes({"rare": 4}),
        r"sets the clusters' sizes.*'rare' \(4\)",
    ),
    "principal components": (
        em(max_clusters=1, covariance_type="full"),
        WIDE,
        np.arange(36) % 2,
        PrincipalComponentsUsed(100, 6),
        "100 columns, so the leading 6 .* covariance_type='diag'",
    ),
    "most clusters": (
        em(max_clusters=2, adaptive=False),
        FRAME,
        GROUPS,
        notes.MostClustersReached(2),
        "reached max_clusters=2",
    ),
    # Two rows of each group, and one of "a" with two of "b": rates of 1/3 and 1/2 in the latter.
    "rounding": (
        FairKMeans(2, min_parity=1, random_state=0),
        [[0], [0], [9], [0], [0], [9], [9]],
        list("aaabbbb"),
        notes.RoundingLowersParity(2 / 3),
        "a parity of only 0.667",
    ),
    "empty column": (
        em(),
        FRAME.assign(blank=np.nan),
        GROUPS,
        notes.EmptyColumn("blank"),
        "'blank' has no values",
    ),
    "censored everywhere": (
        em(censored={"capped": (None, 1)}),
        FRAME.assign(capped=2.0),
        GROUPS,
        notes.CensoredColumnIsConstant("capped"),
        "'capped' does not vary within its limits",
    ),
    "tight bound": (
        em(epsilon=0),
        FRAME[1:],
        GROUPS[1:],
        notes.TightBoundLimitsClusters(make_bound(epsilon=0), 1),
        "epsilon=0 is so tight",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_warning_is_given_and_is_saved_as_a_record(tmp_path, name):
    model, table, groups, note, text = CASES[name]
    with pytest.warns(HFDPWarning, match=text) as caught:
        model.fit(table, sensitive_features=groups)
    assert [str(warning.message) for warning in caught] == model.warnings_ == [str(note)]
    assert caught[0].filename == __file__
    model.save(tmp_path / "m")
    assert result_of(load(tmp_path / "m")).warnings == [note]


def test_each_change_to_the_values_is_told():
    rng = np.random.default_rng(0)
    table = FRAME.assign(
        age=FRAME.age.round(),
        double=2 * FRAME.income,
        constant=7.0,
        band=pd.cut(rng.normal(size=400), [-9, -1, 1, 9]),
        colour=rng.choice(["red", "green", "blue"], 400),
    )
    model = em().fit(table, sensitive_features=GROUPS, covariates=rng.normal(size=400))
    changes = {type(change): change for change in result_of(model).changes}
    ((left_out, [kept]),) = changes.pop(RedundantColumnsLeftOut).sources.items()
    assert {left_out, kept} == {"double", "income"}
    rounded = changes.pop(TakenAsRounded)
    assert list(rounded.units) == ["age"]
    assert f"taken as rounded: 'age' to {rounded.units['age']:.3g}." in str(model.summary())
    assert list(changes.values()) == [
        ConstantColumnsDropped(("constant",)),
        LevelsAsIntervals(("band",)),
        GroupsShifted(("age", kept, "band")),
        CovariatesTakenOut(("age", kept, "band")),
        notes.FullCovariances(),
    ]
    plain = em(adaptive=False).fit(table, sensitive_features=GROUPS)
    assert TakenAsRounded({"age": 1.0}) in result_of(plain).changes
    assert RedundantColumnsDropped in map(type, result_of(plain).changes)
    untouched = em(components="shared", adaptive=False).fit(FRAME, sensitive_features=GROUPS)
    assert untouched.summary().changes == ()


def test_the_command_gets_flags_and_the_users_words_stay():
    tricky = "n_clusters=3 {arg:method} of X"
    assert in_flags(notes.EmptyColumn(tricky)).startswith(f"Column {tricky!r} has")
    assert "Use --covariance diag to keep" in in_flags(PrincipalComponentsUsed(100, 6))
    assert "reached --max-clusters 2, and" in in_flags(notes.MostClustersReached(2))


def test_an_error_is_plain_text_that_keeps_its_flags_across_processes():
    with pytest.raises(UnreachableBoundError) as caught:
        em(min_balance=0.9).fit(X[100:], sensitive_features=GROUPS[100:])
    (message,) = pickle.loads(pickle.dumps(caught.value)).args
    assert isinstance(message, str)
    assert "reached is min_balance=0.5. Unlike this bound, min_parity suits" in message
    assert "is --min-balance 0.5. Unlike this bound, --min-parity suits" in in_flags(message)
