import pytest

from tests.support.tables import read, refusal, warned
from wearout.data.life_data import ColumnSpec


def column(cells, separator):
    return f"time{separator}event\n" + "".join(f'"{cell}"{separator}1\n' for cell in cells)


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["5,4", "1.234"], ";", [5.4, 1234]),
        (["5,4", "1,234"], ",", [5.4, 1.234]),
        (["5.4", "1,234"], ",", [5.4, 1234]),
        (["1,234,567", "1,234"], "\t", [1234567, 1234]),
        (["1.234.567", "1.234"], ",", [1234567, 1234]),
        (["1 234,5", "2\u202f000", "3\u00a0000"], ";", [1234.5, 2000, 3000]),
        (["1'234.5", "12,34,567"], ";", [1234.5, 1234567]),
        (["0,125", "1,250"], "|", [0.125, 1.25]),
        (["1,5E+03", "+2", ",5"], ";", [1500, 2, 0.5]),
        (["1.234", "2.345"], ",", [1.234, 2.345]),
        (["1,234", "2,345"], ";", [1.234, 2.345]),
        (["540", "1,870"], ",", [540, 1870]),
        (["540", "1.870"], ";", [540, 1870]),
    ],
)
def test_the_decimal_mark_is_decided_for_the_whole_column(cells, separator, expected):
    assert read(column(cells, separator)).lower.tolist() == expected


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["1,234", "2,345"], ","),
        (["1.234"], ";"),
        (["1.234"], "\t"),
        (["540", "1,870"], ";"),
        (["1.234", "1,234"], ","),
    ],
)
def test_a_mark_that_could_be_either_is_asked_about(cells, separator):
    assert "format.decimal" in refusal(column(cells, separator)).detail


@pytest.mark.parametrize(("decimal", "expected"), [(".", 1.234), (",", 1234)])
def test_the_mark_can_be_set(decimal, expected):
    assert read(column(["1.234"], ";"), format={"decimal": decimal}).lower.tolist() == [expected]


def test_another_used_column_can_show_the_mark():
    assert read("time\tload\n1.234\t2,5\n", ["load"]).lower.tolist() == [1234]
    assert read("time\tload\n1.234\t2.5\n", ["load"]).lower.tolist() == [1.234]


@pytest.mark.parametrize("other", ["03.2023", "11.2023", "2.5"])
def test_an_unused_column_does_not_decide_the_mark(other):
    file = f"time;other\n1.234;{other}\n2.871;{other}\n"

    assert "format.decimal" in refusal(file).detail
    assert read(file, format={"decimal": ","}).lower.tolist() == [1234, 2871]


def test_a_category_of_months_does_not_decide_the_mark():
    assert "format.decimal" in refusal("time;month\n1.234;11.2023\n2.871;12.2023\n", ["month"]).detail


def test_a_mark_that_an_unused_column_contradicts_is_doubted():
    data = read('time,load\n1.234,"2,5"\n2.871,"3,5"\n')

    assert [warning["code"] for warning in data.warnings] == ["uncertain_reading"]


def test_a_late_cell_can_show_the_mark():
    assert read(column(["1.234"] * 2000 + ["1,5"], ",")).lower[0] == 1234


def test_a_cell_with_the_other_mark_is_a_fault():
    [fault] = refusal(column(["1,5", "2,5", "3.5"], ";")).errors
    assert fault["row"] == 4
    assert "'3.5' does not fit the decimal mark ','" in fault["detail"]


def test_typed_numbers_are_not_reread_with_the_mark_of_the_text_beside_them():
    assert read({"time": [1.234, "2,5"]}).lower.tolist() == [1.234, 2.5]


def test_minus_signs():
    data = read({"time": [1, 2, 3], "temp": ["−4", "12,5-", "-1"]}, {"temp": ColumnSpec("numeric")})
    assert data.covariates["temp"].tolist() == [-4, -12.5, -1]


@pytest.mark.parametrize("cell", ["24O", "1,23,4", "1.2.3", "12 h", "0x10", "1_000", ">500", "1 2", True, [1]])
def test_what_is_not_a_number_is_quoted(cell):
    [fault] = refusal({"time": [1, 2, cell]}).errors
    assert fault["pointer"] == "/data/time/2"
    assert "is not a number" in fault["detail"]
    assert not isinstance(cell, str) or f"'{cell}'" in fault["detail"]


def test_all_nines_for_the_age_of_a_failure():
    assert "may be a code" in warned(read({"lower": [0, 100, 200], "upper": [100, 200, 99999]}), "uncertain_reading")
    assert "may be a code" in warned(read({"time": [120, 9999, 340]}), "uncertain_reading")
    assert read({"time": [7120, 9999, 8340]}).warnings == ()
    assert read({"time": [120, 9999, 340], "event": [1, 0, 1]}).warnings == ()
