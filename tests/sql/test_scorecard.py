"""A scorecard's table, its `predict` and its SQL all give the same labels."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sqlglot
from sqlglot import exp

from hfdp import HFDP, FairKMeans, metrics, revise, rules, scorecard
from hfdp.baselines import ProbabilisticFair
from hfdp.exceptions import UnreachableBoundError
from hfdp.explain.card_of_model import Cards
from hfdp.explain.sql.dialects import DIALECTS
from hfdp.model.card import Card, Term

from databases import ODD_VALUES, awkward_table
from reference import RULE_FALLS_SHORT, blurred_groups, counts, is_fair, may_warn, simulation

pytestmark = may_warn(
    RULE_FALLS_SHORT,
    "Column .* which the model did not see",
    "Some (rows|values) lie",
    "The group is unk",
)

MODELS = {
    "blind k-means": FairKMeans(4, standardize=True, blind=True),
    "blind mixture": HFDP(3, method="em", blind=True),
    "k-means": FairKMeans(5, standardize=True),
    "mixture": HFDP(3, method="em"),
}


@cache
def fitted(name):
    X, sex = awkward_table(0, 600)
    model = MODELS[name].set_params(min_parity=0.9, random_state=0).fit(X, sensitive_features=sex)
    return model, scorecard(model, X, sensitive_features=pd.Series(sex, name="se'x")), X, sex


def later_rows():
    """With unseen categories, a gap in every column, and numbers beyond those of the fit."""
    X, sex = awkward_table(1)
    X.iloc[::9, 1], X.iloc[1::9, 1], X.iloc[::11, 3] = "unheard of", "o'brien", "Often "
    X.iloc[::13, 0] *= 40
    X.iloc[::17, 2] = -70
    X.iloc[5] = X.iloc[5].mask([True] * 7)
    return X, pd.Series(sex).mask(np.arange(len(sex)) % 10 == 0)


@pytest.mark.parametrize("name", MODELS)
def test_sql_gives_the_cards_labels(database, name):
    model, card, X, sex = fitted(name)
    for rows, groups in ((X, sex), later_rows()):
        expected = card.predict(rows, groups)
        table = rows.assign(**{"se'x": groups}) if card.uses_group else rows
        np.testing.assert_array_equal(database.run(table, card.sql(database.dialect)), expected)
        if database.dialect != "mysql":
            np.testing.assert_array_equal(database.run(table, card.sql()), expected)
        assert len(set(expected)) == model.n_clusters_
        if card.exact:
            np.testing.assert_array_equal(model.predict(rows, sensitive_features=groups), expected)


@pytest.mark.parametrize("name", MODELS)
def test_the_figures_are_those_of_its_labels(name):
    model, card, X, sex = fitted(name)
    assert (card.uses_group, card.exact) == ("blind" not in name, name != "mixture")
    assert (card.predict(X, sex) == card.labels).all()
    assert card.agreement == np.mean(card.labels == model.labels_) > (0.999 if card.exact else 0.9)
    assert card.parity == metrics.parity(card.labels, sensitive_features=sex)
    assert is_fair(counts(card.labels, sex), 0.9)


@pytest.mark.parametrize("name", MODELS)
def test_a_reader_of_the_table_gets_the_same_labels(name):
    model, card, X, sex = fitted(name)
    sums = np.zeros((len(X), model.n_clusters_))
    for line in card.points.to_dict("records"):
        cells = X.assign(**{"(start)": "always", "(group)": sex})[line["column"]]
        if np.isnan(line["low"]):
            texts = cells.astype(object).map(str)
            applies = cells.isna() if line["when"].startswith("missing") else texts == line["when"]
        else:
            x = cells.to_numpy(float, na_value=np.nan)
            applies = (line["low"] <= x) & (x < line["high"])
            if not np.isnan(line["per_unit_from"]):
                applies = np.where(applies, x - line["per_unit_from"], 0)
        sums += np.outer(applies, [line[k] for k in range(model.n_clusters_)])
    assert (sums.argmax(axis=1) == card.labels).all()


def test_equal_sums_go_to_the_first_segment(database):
    """In doubles 0.1 + 0.2 is more than 0.3, where decimals would have them equal."""
    X = pd.DataFrame({"x": np.arange(30.0)})
    made = scorecard(
        FairKMeans(3, blind=True, random_state=0).fit(X, sensitive_features=[0, 1] * 15), X
    )
    rows = pd.DataFrame({"x": [0.0, np.nan, 1.0, 2.0]})
    for base, slopes, expected in (
        ([0.0, 1.0, 1.0], [1.0, 0.0, 0.0], [1, 1, 0, 0]),
        ([0.3, 0.1, 0.1], [0.0, 0.2, 0.2], [0, 0, 1, 1]),
    ):
        points = Card(np.array(base), (Term.of_line(0, np.array(slopes)),))
        card = replace(made, _cards=Cards(points))
        assert card.predict(rows).tolist() == expected
        assert database.run(rows, card.sql(database.dialect)).tolist() == expected
        if database.dialect != "mysql":
            assert database.run(rows, card.sql()).tolist() == expected


@pytest.mark.parametrize("seed", range(6))
def test_that_of_k_means_is_exact_on_tied_rows(seed):
    rng = np.random.default_rng(seed)
    X, sex = rng.integers(4, size=(500, 2)), rng.integers(3, size=500)
    model = FairKMeans(4, random_state=0).fit(X, sensitive_features=sex)
    card = scorecard(model, X, sensitive_features=sex)
    assert (card.labels == model.predict(X, sensitive_features=sex)).all()


@pytest.mark.parametrize("model", [FairKMeans(3), HFDP(3, method="em")])
@pytest.mark.parametrize("protect", ["crossed", "each"])
def test_points_for_several_protected_columns(database, model, protect):
    X, sex, _ = simulation(0)
    X, rng = pd.DataFrame(X, columns=["a", "b"]), np.random.default_rng(1)
    race = pd.Series(rng.choice(["x", "y", "refused", None], len(X), p=[0.5, 0.3, 0.1, 0.1]))
    groups = pd.DataFrame({"sex": sex, "race": race})
    model.set_params(protect=protect, exempt=["refused", np.nan], min_parity=0.9, random_state=0)
    card = scorecard(model.fit(X, sensitive_features=groups), X, sensitive_features=groups)
    assert card.agreement > 0.95
    assert card.parity >= 0.9
    assert (database.run(X.join(groups), card.sql(database.dialect)) == card.labels).all()


@pytest.mark.parametrize("model", [FairKMeans(2), HFDP(method="em"), ProbabilisticFair(2)])
def test_points_for_probabilities_of_groups(database, model):
    X, sex, _ = simulation(0)
    X = pd.DataFrame(X, columns=["a", "b"])
    chances = pd.DataFrame(blurred_groups(sex, 0.8), columns=["p", "q"])
    model.set_params(random_state=0).fit(X, group_probabilities=chances)
    card = scorecard(model, X, group_probabilities=chances)
    assert card.agreement > 0.95
    assert (card.predict(X, group_probabilities=chances) == card.labels).all()
    assert (database.run(X.join(chances), card.sql(database.dialect)) == card.labels).all()


def test_a_level_that_these_rows_lack_keeps_its_points(database):
    model, whole, X, _ = fitted("blind k-means")
    card = scorecard(model, X.dropna().head(2))
    assert np.isnan(card.parity)
    assert "parity was not checked" in card.verdict
    assert (database.run(X, card.sql(database.dialect)) == whole.labels).all()


def test_a_card_that_cannot_divide_identical_rows_is_refused():
    X, groups = (
        np.repeat([0.0, 10.0, 0.0, 10.0], [150, 50, 50, 150])[:, None],
        [0] * 200 + [1] * 200,
    )
    model = HFDP(2, method="em", components="shared", random_state=0)
    with pytest.raises(UnreachableBoundError, match="cannot divide identical rows"):
        scorecard(model.fit(X, sensitive_features=groups), X, sensitive_features=groups)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_parses_and_keeps_text_as_text(dialect):
    names = [*ODD_VALUES, "line\\\nbreak"]
    X = pd.DataFrame({'a"b`c]d': names * 20, "n": np.arange(180) % 9 * 0.01})
    model = FairKMeans(9, random_state=0).fit(X, sensitive_features=[0, 1] * 90)
    given = {"sensitive_features": pd.Series([0, 1] * 90, name="g")}
    card, tree = scorecard(model, X, **given), rules(model, X, **given, dialect=dialect)
    for sql, least in ((card.sql(dialect), len(names)), (tree.sql, 0)):
        (parsed,) = sqlglot.parse(f"SELECT {sql} FROM t", read=DIALECTS[dialect].writer)
        listed = {
            "".join(part.name for part in value.find_all(exp.Literal, exp.National))
            for test in parsed.find_all(exp.In)
            for value in test.expressions
        }
        assert len(listed & set(names)) >= least
        assert listed <= {*names, "0", "1"}
        assert {column.name for column in parsed.find_all(exp.Column)} <= {
            *X,
            "g",
            "Latin1_General_BIN2",
        }


def test_what_a_database_would_read_into_a_text_is_kept_apart():
    assert DIALECTS["spark"].value("${x}") == "CONCAT('$', '{x}')"
    assert DIALECTS["sqlserver"].value("é\\\n") == "CONCAT(N'é\\', N'\n')"
    with pytest.raises(ValueError, match=r"dialect must be .*'snowflake'"):
        fitted("k-means")[1].sql("oracle")


NAMES = ["O'Neil's */ 50% -- ?", "Überall; DROP \\ ${x}"]


@pytest.mark.parametrize("name", MODELS)
def test_a_revised_models_card_runs_in_sql_with_its_numbers_or_names(database, name):
    model, _, X, sex = fitted(name)
    groups = pd.Series(sex, name="se'x")
    new = revise(model, X, sensitive_features=groups, merge=[[1, 2]], split={0: 2})
    new = revise(new, X, sensitive_features=groups, names=dict(enumerate(NAMES)))
    card = scorecard(new, X, sensitive_features=groups)
    assert is_fair(counts(card.labels, sex), min_parity=0.9)
    assert card.agreement > 0.9
    assert {"1a", "1b"} <= set(card.points)
    assert f"1a {NAMES[1]}" in card.text
    for rows, later in ((X, sex), later_rows()):
        expected = card.predict(rows, later)
        if card.exact:
            assert (expected == new.predict(rows, sensitive_features=later)).all()
        table = rows.assign(**{"se'x": later}) if card.uses_group else rows
        np.testing.assert_array_equal(database.run(table, card.sql(database.dialect)), expected)
        named = database.run(table, card.sql(database.dialect, names=True))
        assert list(named) == [new.cluster_names_[number] for number in expected]
    assert "0 /* O Neil s 50 */" in card.sql()
    tree = rules(new, X, sensitive_features=groups, dialect=database.dialect, names=True)
    assert list(database.run(X, tree.sql)) == [new.cluster_names_[k] for k in tree.labels]
    for dialect, writer in DIALECTS.items():
        assert len(sqlglot.parse(f"SELECT {card.sql(dialect, names=True)}", writer.writer)) == 1


def test_the_points_of_a_split_say_where_to_go_on():
    X, sex = pd.DataFrame({"x": np.arange(200.0)}), ["f", "m"] * 100
    model = FairKMeans(2, blind=True, random_state=0).fit(X, sensitive_features=sex)
    card = scorecard(revise(model, X, sensitive_features=sex, split={1: 2}), X)
    sums = [list(lines.dropna(axis=1).columns[-2:]) for _, lines in card.points.groupby("step")]
    assert sums == [[0, "step 2"], [1, 2]]
    assert "Step 2\n" in card.text
