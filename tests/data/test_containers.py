"""A table is the same table in any container, with any dtypes and under any kind of name."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import hfdp
from hfdp import HFDP, FairKMeans, _limits
from hfdp.data.protected import encode_groups
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import TableOptions, read_training

from reference import simulation

TABLE = pd.DataFrame(
    {
        "amount": [1.5, np.nan, 3, 4, 5, 6],
        "visits": [1, 2, 3, 4, 5, 7],
        "owner": [True, False, False, True, False, True],
        "colour": ["red", "blue", None, "green", "blue", "red"],
    }
)
ENCODED = [[1.5, 1, 1, 0], [np.nan, 2, 0, 1], [3, 3, 0, np.nan], [4, 4, 1, 2]]
ARROW = pa.Table.from_pandas(TABLE)
DICTIONARY = ARROW.set_column(3, "colour", ARROW["colour"].dictionary_encode())
X, GROUPS, _ = simulation(0, rows=60)


class ArrowStream:
    """What DuckDB and others hand over."""

    def __arrow_c_stream__(self, requested_schema=None):
        return ARROW.__arrow_c_stream__(requested_schema)


FORMS = {
    "nullable": TABLE.convert_dtypes(),
    "arrow-backed": TABLE.convert_dtypes(dtype_backend="pyarrow"),
    "arrow-backed dictionary": DICTIONARY.to_pandas(types_mapper=pd.ArrowDtype),
    "objects": TABLE.astype(object),
    "sparse columns": TABLE.astype({"amount": "Sparse[float]", "owner": "Sparse[bool]"}),
    "decimals": TABLE.assign(amount=[Decimal("1.5"), None, *map(Decimal, "3456")]),
    "bytes": TABLE.assign(colour=TABLE["colour"].str.encode("utf-8")),
    "row multiindex": TABLE.set_axis(pd.MultiIndex.from_product([range(3), range(2)])),
    "column multiindex": pd.concat({"2025": TABLE}, axis=1),
    "mixed names": TABLE.set_axis(["amount", 7, 2.5, datetime.date(2025, 1, 1)], axis=1),
    "arrow": ARROW,
    "arrow dictionary": DICTIONARY,
    "arrow batch": ARROW.to_batches()[0],
    "arrow stream": ArrowStream(),
    "polars": pl.from_arrow(ARROW),
    "polars categories": pl.from_arrow(DICTIONARY),
    "dictionary of lists": TABLE.to_dict("list"),
    "dictionary of series": dict(TABLE.items()),
    "records": TABLE.to_dict("records"),
    "structured array": TABLE.to_records(index=False),
    "object array": TABLE.to_numpy(),
    "lists": TABLE.to_numpy().tolist(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_is_read_alike(form):
    training = read_training(FORMS[form], SideInputs(), TableOptions())
    kinds = [column.kind for column in training.schema.features]
    assert kinds == ["numeric", "numeric", "binary", "nominal"]
    assert training.schema.features[3].levels == ("red", "blue", "green")
    np.testing.assert_array_equal(training.rows.X[:4], ENCODED)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_fitted_saved_and_placed(tmp_path, form):
    groups = list("fmfmfm")
    expected = FairKMeans(2, random_state=0).fit(TABLE, sensitive_features=groups)
    FairKMeans(2, random_state=0).fit(FORMS[form], sensitive_features=groups).save(tmp_path / "m")
    found = hfdp.load(tmp_path / "m").transform(FORMS[form])
    np.testing.assert_allclose(found, expected.transform(TABLE))


@pytest.mark.parametrize(
    "values",
    [
        {"sex": list("fmf")},
        pa.array(list("fmf")),
        pa.chunked_array([["f"], ["m", "f"]]).dictionary_encode(),
        pa.table({"sex": list("fmf")}),
        pd.Series(list("fmf"), dtype=pd.ArrowDtype(pa.string())),
        pd.Series(list("fmf"), pd.MultiIndex.from_product([[0], range(3)]), name=("a", "sex")),
        pd.Index(list("fmf")),
        pd.Series(list("fmf")).array,
        np.array([b"f", b"m", b"f"]),
    ],
)
def test_groups_come_in_any_container(values):
    groups = SideInputs(values).groups(3, None)
    assert (groups.names, groups.codes.tolist()) == (("f", "m"), [0, 1, 0])


def test_an_index_can_be_the_groups():
    index = pd.MultiIndex.from_arrays([list("fmf"), [1, 1, 2]], names=["sex", "age"])
    assert SideInputs(index).group_columns == ("sex", "age")
    assert encode_groups(index, 3).names == (("f", 1), ("m", 1), ("f", 2))


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_a_sparse_matrix_is_the_dense_one(form):
    one, other = (
        FairKMeans(2, random_state=0).fit(own, sensitive_features=GROUPS) for own in (X, form(X))
    )
    assert (one.labels_ == other.labels_).all()


def test_a_sparse_matrix_that_is_too_large_is_refused_before_it_is_dense(monkeypatch):
    monkeypatch.setattr(_limits, "available_memory", lambda: 1e9)
    with pytest.raises(ValueError, match=r"sparse, and would take 40\.0 GB.*TruncatedSVD"):
        FairKMeans(2).fit(sparse.csr_array((1_000_000, 5000)))


@pytest.mark.parametrize(
    "names",
    [
        ["a", "b"],
        [0, 1],
        [1, 0],
        [2024, 2025],
        ["a", 5],
        [("a", 1), ("a", 2)],
        list(pd.date_range("2025", periods=2)),
    ],
)
def test_columns_are_matched_by_any_kind_of_name(tmp_path, names):
    frame = pd.DataFrame(X * [1, 50], columns=pd.Index(names))
    model = FairKMeans(2, random_state=0).fit(frame, sensitive_features=GROUPS)
    model.save(tmp_path / "m")
    for own in (model, hfdp.load(tmp_path / "m")):
        assert (own.transform(frame.iloc[:, ::-1]) == model.transform(frame)).all()
    if names != [0, 1]:
        with pytest.raises(ValueError, match=r"It lacks .* and has 77"):
            model.transform(frame.set_axis(pd.Index([names[0], 77], tupleize_cols=False), axis=1))


def test_an_array_has_no_names_to_match_by():
    frame = pd.DataFrame(X * [1, 50], columns=[1, 0])
    for fitted, placed in ((frame, frame.to_numpy()), (frame.to_numpy(), frame)):
        model = FairKMeans(2, random_state=0).fit(fitted, sensitive_features=GROUPS)
        assert (model.transform(placed) == model.transform(fitted)).all()


def test_covariates_and_protected_columns_are_matched_by_numbers_too():
    rng = np.random.default_rng(0)
    crossed = pd.DataFrame({10: GROUPS, 20: np.arange(120) % 2})
    covariates = pd.DataFrame({3: rng.normal(size=120), 4: 9 * rng.normal(size=120)})
    side = {"sensitive_features": crossed, "covariates": covariates}
    model = HFDP(2, method="em", random_state=0).fit(X + covariates.to_numpy(), **side)
    turned = {name: own.iloc[:, ::-1] for name, own in side.items()}
    assert (model.predict_proba(X, **turned) == model.predict_proba(X, **side)).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.set_axis(list("abab"), axis=1), "more than one column called 'a', 'b'"),
        ({"a": [1, 2], "b": [1]}, "differ in length"),
        ({"a": pd.Series([1, 2]), "b": pd.Series([1, 2], [1, 0])}, "different indexes"),
        (pl.from_arrow(ARROW).lazy(), r"\.collect\(\)"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused_before_the_fit(table, message):
    with pytest.raises(ValueError, match=message):
        read_training(table, SideInputs(), TableOptions())
