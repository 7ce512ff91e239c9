"""With no --features, the columns are those that a person would take, and of the same types."""

import numpy as np
import pandas as pd
import pytest

from hfdp.cli import table_input
from hfdp.cli.fit.roles import assign_roles
from hfdp.cli.requests import FitRequest
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import TableOptions, read_training

from reference import public_file

N = 200
RNG = np.random.default_rng(0)
SEX = RNG.choice(["f", "m"], N)
LEFT_OUT = {
    "CLIENTNUM": RNG.integers(10**5, 10**7, N),
    "id_student": RNG.integers(10**3, 10**6, N // 2).repeat(2),
    "customerId": RNG.integers(10**3, 10**6, N) * 1.0,
    "x1": RNG.integers(10**11, 10**12, N),
    "x2": RNG.permutation(N),
    "Zip Code": RNG.choice([94110, 10001, 60601], N),
    "postcode": RNG.choice(["SW1A 1AA", "EC1A 1BB", "M1 1AE"], N),
    "admission_type_id": RNG.integers(1, 9, N),
    "joined": RNG.choice([20240131, 20230506, 20221224], N),
    "hours": 80,
    "rate": 0.25,
    "ticked": RNG.choice([1, np.nan], N),
    "male": 1 * (SEX == "m"),
}
KEPT = {
    "amount_paid": RNG.integers(10**3, 10**6, N),
    "price": RNG.integers(10**5, 10**6, N),
    "number of visits": RNG.poisson(4, N),
    "no_claims": RNG.integers(2, size=N),
    "zip wire": RNG.choice(["yes", "no"], N),
    "born": RNG.integers(1940, 2005, N),
    "reason": RNG.choice(["I saw it in a shop near my home", "A friend of mine told me of it"], N),
}


def chosen(path, group, **flags):
    request = FitRequest(file=path, out=path, group=[group], **flags)
    parser = table_input.open_table(path, [group], request)
    return parser, assign_roles(parser, request).features


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_only_what_measures_people_is_a_feature_and_the_rest_is_named(tmp_path, form):
    table = pd.DataFrame(LEFT_OUT | KEPT | {"sex": SEX})
    getattr(table, f"to_{form}")(tmp_path / "table", index=False)
    parser, features = chosen(tmp_path / "table", "sex")
    assert features == list(KEPT)
    said = " ".join(map(str, parser.table.notes))
    assert all(repr(name) in said for name in LEFT_OUT)
    assert "Read 200 rows of 21 columns" in said
    assert "Zip Code" in chosen(tmp_path / "table", "sex", nominal=["Zip Code"])[1]


def test_k_means_takes_categories_unasked_only_if_there_are_no_numbers(tmp_path):
    table = pd.DataFrame(KEPT | {"sex": SEX})
    table[["price", "reason", "sex"]].to_csv(tmp_path / "mixed", index=False)
    table[["reason", "sex"]].to_csv(tmp_path / "words", index=False)
    assert chosen(tmp_path / "mixed", "sex", method="kmeans")[1] == ["price"]
    assert chosen(tmp_path / "words", "sex", method="kmeans")[1] == ["reason"]


@pytest.mark.parametrize(
    ("name", "group", "left_out", "n_with_levels"),
    [
        ("Mall_Customers.csv", "Genre", "CustomerID", 0),
        ("Telco-Customer-Churn.csv", "gender", "customerID", 15),
        ("bfi.csv", "gender", "column_1 X", 0),
        ("emp_attrition.csv", "Gender", "EmployeeCount EmployeeNumber Over18 StandardHours", 7),
        ("german_data_credit.csv", "sex", "", 13),
        ("insurance.csv", "sex", "", 2),
        ("law_school_clean.csv", "race", "", 0),
        ("marketing_campaign.csv", "Marital_Status", "ID Dt_Customer Z_CostContact Z_Revenue", 1),
    ],
)
def test_public_tables(name, group, left_out, n_with_levels):
    parser, features = chosen(public_file(f"tables/{name}"), group)
    assert set(parser.table.cells) - {group, *features} == set(left_out.split())
    training = read_training(table_input.raw_table(parser, features), SideInputs(), TableOptions())
    assert sum(bool(column.levels) for column in training.schema.features) == n_with_levels
    assert training.warnings == ()


def test_padded_codes_are_categories_and_a_word_among_new_codes_is_missing(tmp_path):
    codes = {"branch": RNG.choice(["001", "002", "040"], N), "tier": RNG.integers(3, size=N)}
    pd.DataFrame(codes | {"sex": SEX}).to_csv(tmp_path / "fit", index=False)
    parser, features = chosen(tmp_path / "fit", "sex")
    options = TableOptions(declared={"nominal": ["tier"]})
    schema = read_training(table_input.raw_table(parser, features), SideInputs(), options).schema
    assert schema.feature_types == {"branch": "nominal", "tier": "nominal"}
    (tmp_path / "new").write_text("branch,tier,sex\n002,1,f\n040,gold,m\n001,2.0,f\n")
    new, unseen = table_input.raw_table(chosen(tmp_path / "new", "sex")[0], features), []
    tiers = schema.read(new, SideInputs(), unseen).X[:, 1]
    assert [schema.features[1].levels[int(at)] for at in tiers[[0, 2]]] == [1, 2]
    assert np.isnan(tiers[1])
    assert [note.values for note in unseen] == [("gold",)]
