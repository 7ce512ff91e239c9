"""SPSS, Stata and SAS files keep their labels and their declared missing values."""

import datetime
import struct
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hfdp.cli import table_input
from hfdp.data.column_types import type_columns
from hfdp.files import inferences
from hfdp.files.suitability import why_no_feature

NAN = np.nan
SURVEY = pd.DataFrame(
    {
        "sex": [1, 2, 1, 2, 9, 1],
        "school": [3, 1, 2, 8, 1, 3],
        "region": [1, 2, 3, 1, 2, 3],
        "trust": [1, 2, 3, 4, 5, 3],
        "income": [1.125, 2500, 9998, 9999, NAN, 40],
    },
    dtype=float,
).assign(town=["a", "b", "zz", "a", "", "b"])
VALUE_LABELS = {
    "sex": {1: "Man", 2: "Woman", 9: "Refused"},
    "school": {1: "Primary", 2: "Secondary", 3: "College", 8: "Unsure"},
    "region": {1: "North", 2: "East", 3: "West"},
    "trust": {1: "Not at all", 5: "Fully"},
    "income": {9998: "Unsure", 9999: "Refused"},
}


@pytest.fixture
def written(tmp_path):
    def write(writer, frame, **options):
        writer(frame, str(tmp_path / "written"), **options)
        return (tmp_path / "written").read_bytes()

    return write


@pytest.fixture(params=[False, True], ids=["sav", "zsav"])
def spss(request, written):
    return written(
        pyreadstat.write_sav,
        SURVEY,
        compress=request.param,
        column_labels={"sex": "Sex, as registered", "trust": "Trust", "region": "Trust"},
        variable_value_labels=VALUE_LABELS,
        missing_ranges={
            "sex": [9],
            "school": [8],
            "income": [{"lo": 9990, "hi": 9999}],
            "town": ["zz"],
        },
        variable_measure={"school": "ordinal", "region": "nominal", "trust": "ordinal"},
    )


def test_labels_decide_what_is_a_category(opened, spss):
    parser = opened(spss)
    raw = table_input.raw_table(parser, ["school", "region", "trust", "income"])
    school, region, trust, income = type_columns(raw, {})
    assert (school.kind, school.levels) == ("ordinal", ("Primary", "Secondary", "College"))
    assert (region.kind, set(region.levels)) == ("nominal", {"North", "East", "West"})
    assert (trust.kind, trust.levels, income.kind) == ("ordinal", (1, 2, 3, 4, 5), "numeric")
    assert inferences.ValueLabelsUsed(("sex", "school", "region")) in parser.table.notes
    assert inferences.PartlyLabelled(("trust",)) in parser.table.notes


def test_declared_missing_values_are_missing_and_still_written(opened, spss):
    parser = opened(spss)
    np.testing.assert_array_equal(parser.numbers("income"), [1.125, 2500, NAN, NAN, NAN, 40])
    assert parser.categories("sex").tolist() == ["Man", "Woman", "Man", "Woman", None, "Man"]
    assert parser.categories("town").tolist() == ["a", "b", None, "a", None, "b"]
    assert parser.table.cells.loc[3, ["school", "income"]].tolist() == ["Unsure", "9999"]
    assert inferences.MissingCodes(("sex", "school", "income", "town"), 5) in parser.table.notes


def test_a_variable_label_names_its_column_unless_it_is_shared(opened, spss):
    table = opened(spss).table
    assert table.labels["sex"] == "Sex, as registered"
    assert table.find_all(["sex, as registered", "Trust"]) == ["sex", "trust"]


def test_codes_and_labels_stand_for_each_other(opened, spss):
    parser = opened(spss, missing=["3"])
    assert parser.categories("region").tolist() == ["North", "East", None] * 2
    assert parser.categories("sex", ["1", "2"]).tolist() == ["1", "2", "1", "2", None, "1"]
    assert parser.categories("trust").tolist() == ["Not at all", "2", None, "4", "Fully", None]
    np.testing.assert_array_equal(parser.numbers("school"), [NAN, 1, 2, NAN, 1, NAN])


def test_odd_labels_keep_codes_apart_and_categories(opened, written):
    frame = pd.DataFrame({"a": [1.0, 2, 3, 4, 5]})
    labels = {"a": {1: "Other", 2: "other", 3: "2019", 4: "2020"}}
    parser = opened(written(pyreadstat.write_sav, frame, variable_value_labels=labels))
    assert parser.categories("a").tolist() == ["Other (1)", "other (2)", "2019", "2020", "5"]
    assert parser.census("a").n_numbers == 0


def test_statas_lettered_missing_values(opened, written):
    frame = pd.DataFrame({"sex": [1, 2, "a", 1], "age": [30.5, "z", "a", 41.0]}, dtype=object)
    content = written(
        pyreadstat.write_dta,
        frame,
        variable_value_labels={"sex": {1: "Man", 2: "Woman", "a": "Refused"}},
        missing_user_values={"sex": ["a"], "age": ["a", "z"]},
    )
    parser = opened(content)
    assert parser.categories("sex").tolist() == ["Man", "Woman", None, "Man"]
    np.testing.assert_array_equal(parser.numbers("age"), [30.5, NAN, NAN, 41])
    assert parser.table.cells["age"].tolist() == ["30.5", ".z", ".a", "41"]


@pytest.mark.parametrize(
    ("writer", "options"),
    [
        (pyreadstat.write_por, {}),
        (pyreadstat.write_xport, {"file_format_version": 5}),
        (pyreadstat.write_xport, {"file_format_version": 8}),
        (pyreadstat.write_dta, {"version": 8}),
        (pyreadstat.write_dta, {"version": 15}),
    ],
)
def test_each_format_is_known_by_its_content(opened, written, writer, options):
    content = written(writer, SURVEY, column_labels=[*"abcd", "Pay", "e"], **options)
    parser = opened(content)
    np.testing.assert_allclose(parser.numbers(parser.table.find("pay")), SURVEY["income"])
    assert parser.table.cells[parser.table.find("sex")].astype(str).tolist() == list("121291")


def test_sas_takes_labels_from_the_catalog_beside_it(opened, written, tmp_path, monkeypatch):
    # Only SAS can write a catalog, so what is in this one is made up here.
    catalog = SimpleNamespace(value_labels={"REGION": VALUE_LABELS["region"]})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path, encoding: (None, catalog))
    content = written(pyreadstat.write_xport, SURVEY, variable_format={"region": "REGION8."})
    assert opened(content).categories("region")[0] == "1"
    (tmp_path / "formats.sas7bcat").touch()
    assert opened(content).categories("region")[0] == "North"


def test_a_file_cut_short_is_named(opened, spss):
    with pytest.raises(ValueError, match="SPSS file cannot be read"):
        opened(spss[:-30])


def kinds(parser, *names):
    return {own.name: own for own in type_columns(table_input.raw_table(parser, names), {})}


def test_levels_of_measurement_are_used_and_said(opened, written):
    codes = np.arange(60.0) % 4 + 1
    frame = pd.DataFrame(dict.fromkeys(["region", "rank", "count", "liking"], codes))
    frame = frame.assign(age=np.arange(60.0), liking=np.where(codes == 4, 9, codes))
    measures = {"region": "nominal", "rank": "ordinal", "count": "scale", "liking": "scale"}
    content = written(
        pyreadstat.write_sav,
        frame,
        variable_measure=measures | {"age": "nominal"},
        variable_value_labels={"liking": {1: "wenig", 2: "etwas", 3: "viel", 9: "Weiß nicht"}},
    )
    parser = opened(content)
    found = kinds(parser, *frame)
    expected = ["nominal", "ordinal", "numeric", "ordinal", "numeric"]
    assert [own.kind for own in found.values()] == expected
    assert found["liking"].levels == ("wenig", "etwas", "viel")
    assert found["liking"].no_answers == ("Weiß nicht",)
    assert inferences.NominalByMeasure(("region",)) in parser.table.notes
    assert inferences.OrderedByCode(("rank", "liking")) in parser.table.notes


@pytest.mark.parametrize("measure", ["scale", "ordinal"])
def test_dont_know_among_numbers_is_no_amount(opened, written, measure):
    frame = pd.DataFrame({"trust": [0.0, 1, 2, 3, 4, 5, 98]})
    labels = {"trust": {0: "None", 3: "Not sure", 5: "Complete", 98: "Don't know/Refused"}}
    options = {"variable_value_labels": labels, "variable_measure": {"trust": measure}}
    parser = opened(written(pyreadstat.write_sav, frame, **options))
    np.testing.assert_array_equal(parser.numbers("trust"), [0, 1, 2, 3, 4, 5, NAN])
    assert 98 not in kinds(parser, "trust")["trust"].levels
    assert inferences.NoAnswerCodes(("trust",)) in parser.table.notes


def test_spss_counts_its_weight_through_long_texts(opened, written):
    frame = pd.DataFrame({"a": [1.0], "essay": ["x" * 300], "b": [2.0], "Long_weight_name": [3.0]})
    options = {"column_labels": ["odd", "", "seven b", ""], "missing_ranges": {"a": [8, 9]}}
    content = bytearray(written(pyreadstat.write_sav, frame, **options))
    assert opened(bytes(content)).table.weight is None
    (n_records,) = struct.unpack_from("<i", content, 68)
    struct.pack_into("<i", content, 76, n_records)
    assert opened(bytes(content)).table.weight == "Long_weight_name"


def test_statas_weight_is_that_of_svyset(opened, tmp_path):
    pd.DataFrame({"a": [1.0], "wt": [2.0]}).to_stata(tmp_path / "s", version=114, write_index=False)
    content = (tmp_path / "s").read_bytes()
    field = b"_dta".ljust(33, b"\0") + b"_svy_wvar".ljust(33, b"\0") + b"wt\0"
    # The characteristics end with five zeros, just before the two doubles of the data.
    at = len(content) - 16 - 5
    marked = content[:at] + struct.pack("<bi", 1, len(field)) + field + content[at:]
    assert opened(marked).table.weight == "wt"


SPSS_DAY = (datetime.date(2020, 3, 1) - datetime.date(1582, 10, 14)).days * 86_400
DAY = (datetime.date(2020, 3, 1) - datetime.date(1960, 1, 1)).days


@pytest.mark.parametrize(
    ("writer", "shown_as", "number", "text"),
    [
        (pyreadstat.write_sav, "QYR8", SPSS_DAY, "2020-03-01"),
        (pyreadstat.write_sav, "YMDHMS20", SPSS_DAY + 61, "2020-03-01 00:01:01"),
        (pyreadstat.write_sav, "DTIME12", 2 * 86_400 + 90.5, "48:01:30.5"),
        (pyreadstat.write_dta, "%-tdMon_YY", DAY, "2020-03-01"),
        (pyreadstat.write_dta, "%tcHH:MM", DAY * 86_400_000 + 1000, "2020-03-01 00:00:01"),
        (pyreadstat.write_dta, "%tm", 60 * 12 + 2, "2020-03-01"),
        (pyreadstat.write_dta, "%tq", -1, "1959-10-01"),
        (pyreadstat.write_xport, "YYMMDDN8.", DAY, "2020-03-01"),
        (pyreadstat.write_xport, "DATEAMPM22.", DAY * 86_400, "2020-03-01 00:00:00"),
    ],
)
def test_a_date_is_written_as_one_and_is_no_feature(
    opened, written, writer, shown_as, number, text
):
    frame = pd.DataFrame({"x": [float(number), NAN]})
    parser = opened(written(writer, frame, variable_format={"x": shown_as}))
    assert parser.table.cells["x"].tolist() == [text, ""]
    assert why_no_feature(parser, "x") == "dates"
    assert parser.numbers("x")[0] == number


@pytest.mark.parametrize(
    ("writer", "options"),
    [
        (pyreadstat.write_dta, {"version": 12}),
        (pyreadstat.write_xport, {}),
        (pyreadstat.write_sav, {}),
    ],
)
@pytest.mark.parametrize(
    ("word", "encoding", "given"),
    [
        ("Féminin", "utf-8", None),
        ("café", "cp1252", None),
        ("Женщина", "cp1251", None),
        ("Łódź", "cp1250", "Windows_1250"),
        ("Größe", "mac-roman", "mac-roman"),
    ],
)
def test_text_is_decoded_as_in_any_file(opened, written, writer, options, word, encoding, given):
    if writer is pyreadstat.write_sav and word == "café":
        word = "cafés"  # The file says that it is UTF-8, in which the other is only cut short.
    stored = word.encode(encoding)
    stand_in = "Q" * len(stored)
    content = written(writer, pd.DataFrame({"a": [stand_in]}), column_labels=[stand_in], **options)
    table = opened(content.replace(stand_in.encode(), stored), encoding=given).table
    assert (table.cells["a"][0], table.labels["a"]) == (word, word)
