import pytest

from tests.support.tables import read, refusal, warned
from wearout.core.limits import Limits
from wearout.data.levels import level_key
from wearout.data.life_data import ColumnSpec


def table(cells):
    return {"time": list(range(1, len(cells) + 1)), "x": cells}


def covariate(cells, kind="auto"):
    return read(table(cells), {"x": ColumnSpec(kind)}).covariates["x"]


def test_levels_that_differ_in_case_or_spaces_are_one_under_the_commonest_spelling():
    category = covariate(["low", " High", "HIGH", "High ", "Low  ", "low", "12 V", "12v"])
    assert category.levels == ("12 V", "High", "low")
    assert category.codes.tolist() == [2, 1, 1, 1, 2, 2, 0, 0]


@pytest.mark.parametrize(
    ("cells", "kind", "levels"),
    [
        (["007", "7", "100"], "auto", ("007", "7", "100")),
        (["A", "B", "C", "3"], "auto", ("3", "A", "B", "C")),
        (["None", "NA", "yes"], "auto", ("NA", "None", "yes")),
        ([10, 2, 2.0], "categorical", ("2", "10")),
        (["150,0", "2,50"], "categorical", ("2.5", "150")),
        ([2.5, "2,5", 3], "categorical", ("2.5", "3")),
        (["1.1", "1.10"], "categorical", ("1.1", "1.10")),
        ([2**60, 2**60 + 1], "categorical", (str(2**60), str(2**60 + 1))),
        ([True, "FALSCH"], "categorical", ("false", "true")),
    ],
)
def test_levels(cells, kind, levels):
    assert covariate(cells, kind).levels == levels


def test_true_and_false_are_numbers():
    assert covariate([True, "false", "WAHR"]).tolist() == [1, 0, 1]


@pytest.mark.parametrize("cells", [[1, 2, "high"], ["1", "2", *["unknown"] * 5], ["2.5", "3.5", "05"]])
def test_numbers_with_a_stray_word_are_not_a_category(cells):
    detail = refusal(table(cells), ["x"]).detail
    assert f"'{cells[-1]}' is not a number" in detail
    assert "categorical" in detail


def test_names_match_in_any_case_and_keep_the_spelling_of_the_request():
    assert list(read(" TIME ,Oil  Temp\n1,2\n", ["oil_temp"]).covariates) == ["oil_temp"]


def test_empty_cells_are_refused_or_dropped():
    source = {"time": [1, 2, 3, 4], "x": [1, "n/a", 3, 4], "kind": ["a", "b", "c", None]}
    assert [fault["row"] for fault in refusal(source, ["x", "kind"]).errors] == [2, 4]
    data = read(source, ["x", "kind"], missing="drop")
    assert (data.lower.tolist(), data.covariates["kind"].levels) == ([1, 3], ("a", "c"))
    [warning] = data.warnings
    assert warning["code"] == "rows_dropped"
    assert "2 of 4" in warning["detail"]
    assert "No row is left" in refusal(table([None]), ["x"], missing="drop").detail


@pytest.mark.parametrize(
    ("wanted", "cell"),
    [
        (ColumnSpec(above=0), 0),
        (ColumnSpec(apart_from=0), 0),
        (ColumnSpec(), 1e300),
        (ColumnSpec(), "inf"),
        (ColumnSpec(), 10**400),
    ],
)
def test_values_that_a_term_cannot_take(wanted, cell):
    assert [fault["pointer"] for fault in refusal(table([1, cell]), {"x": wanted}).errors] == ["/data/x/1"]


@pytest.mark.parametrize("levels", [4, 5000])
def test_too_many_levels(levels):
    assert "max_levels" in refusal(table([f"s{n}" for n in range(levels)]), ["x"], Limits(max_levels=3)).detail


def test_a_query_finds_a_numeric_level_however_it_writes_it():
    [level] = covariate(["150.0"], "categorical").levels
    assert level_key(level) == level_key(150) == level_key(150.0) == level_key("150.0") != level_key("0150")


def test_a_row_of_totals_is_not_a_level():
    assert "row of totals" in refusal("x,time\na,1\nb,2\nTotal,3\n", ["x"]).detail
    assert len(read("x,time\ngood,1\npoor,2\naverage,3\n", ["x"])) == 3


@pytest.mark.parametrize("levels", [["6.75 kN", "2.5 kN"], ["12V", "24V"], ["80%", "95%"], ["85 °C", "125 °C"]])
def test_numbers_with_units_are_doubted_as_levels(levels):
    table = {"time": [5, 7], "x": levels}

    assert "numbers with a unit" in warned(read(table, ["x"]), "uncertain_reading")
    assert not read(table, {"x": ColumnSpec(kind="categorical")}).warnings


def test_codes_are_not_numbers_with_units():
    assert not read({"time": [5, 7, 9], "x": ["1A", "1B", "2C"]}, ["x"]).warnings


def test_levels_in_a_guessed_encoding_are_doubted():
    file = "time,site\n5,Łódź\n7,Köln\n".encode("cp1250")

    assert "format.encoding" in warned(read(file, ["site"]), "uncertain_reading")
    assert not read(file).warnings
    assert read(file, ["site"], format={"encoding": "cp1250"}).covariates["site"].levels == ("Köln", "Łódź")


def test_dropping_the_survivors_is_neither_advised_nor_silent():
    table = {"time": [5, 7, 9, 20], "event": [1, 1, 1, 0], "count": [1, 1, 1, 78], "x": [1, 2, 3, None]}

    assert '"drop"' not in refusal(table, ["x"]).detail
    warning = warned(read(table, ["x"], missing="drop"), "rows_dropped")
    assert "0 of 3 failures and 78 of 78 survivors" in warning
    assert "too short" in warning
