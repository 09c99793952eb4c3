"""Merged ranges, errors, formulas and typed cells read the same from every kind of workbook."""

import re
import struct
from datetime import date, datetime, timedelta
from math import inf

import pytest

from tests.support.tables import options, read, refusal, workbook
from tests.support.workbooks import Xml, ods, rewritten, xls, xlsb, xlsx
from wearout.core.limits import Limits
from wearout.data.io.table import read_table

each_kind = pytest.mark.parametrize("write", [xlsx, xls, xlsb, ods])
each_typed_kind = pytest.mark.parametrize("write", [xlsx, xls, ods])
ENDS = ["lower", "upper"]
NOT_CALCULATED = "#FORMULA NOT CALCULATED"


def cells(file):
    """By row number, as text."""
    table = read_table(file, options())
    return {int(row): [column.cell(index) for column in table.columns] for index, row in enumerate(table.rows)}


def blamed(file, **request):
    return [(fault["row"], fault.get("column")) for fault in refusal(file, **request).errors]


def with_cell(xml, change=str):
    """An XLSX file of three units, whose cell B2 is written so."""
    file = xlsx([ENDS, [1, 99], [2], [3, 4]])
    return rewritten(file, lambda sheet: change(re.sub(r'<c r="B2".*?</c>', xml, sheet)))


def with_prefix(sheet):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", sheet).replace("xmlns=", "xmlns:x=")


@each_kind
def test_a_merged_range_holds_its_value_in_every_cell(write):
    rows = [[], [None, "Time to failure"], [None, *ENDS], [None, 1, 9], [None, 2], [None, 3], [None, 4], [None, 5]]
    data = read(write(rows, ["B2:C2", "C4:C6", "B7:C7"]))
    assert (data.lower.tolist(), data.upper.tolist()) == ([1, 2, 3, 4, 5], [9, 9, 9, 4, inf])


def test_a_value_hidden_under_a_merged_range_is_not_read():
    assert read(ods([ENDS, [1, 9], [2, 3]], ["B2:B3"])).upper.tolist() == [9, 9]


def test_a_merged_title_is_not_the_header():
    file = xlsx([["Time"], [], ["hours", "state"], [5, "F"], [7, "S"]], ["A1:B2"])
    assert read(file, columns={"time": "hours", "event": "state"}).lower.tolist() == [5, 7]


def test_columns_merged_for_width_are_one_column():
    rows = [["time", None, "event"], [5, None, 1], [7, None, 0]]
    data = read(xlsx(rows, [f"{left}{row}:{right}{row}" for left, right in ("AB", "CD") for row in (1, 2, 3)]))
    assert (data.lower.tolist(), data.failures) == ([5, 7], 1)


def test_a_note_merged_down_the_margin_adds_no_units():
    rows = [[*ENDS, "note"], [1, 2, "rig 3"], [3, 4], [], [5, 6]]
    assert read(xlsx(rows, ["C2:C30"])).lower.tolist() == [1, 3, 5]


@pytest.mark.parametrize(("footer", "merged"), [("Checked", "A5:C5"), (2024, "A5:C5"), ("Checked", "A5:C6")])
def test_a_merged_footer_is_not_a_unit(footer, merged):
    file = xlsx([["serial", *ENDS], ["a", 1, 2], ["b", 3, 4], ["c", 5], [footer]], [merged])
    assert blamed(file)[0][0] == 5
    assert read(file, format={"last_row": 4}).upper.tolist() == [2, 4, inf]


def test_a_table_of_tall_rows_has_a_unit_for_each():
    file = xlsx([["time", "event"], [5, 1], [], [7, 0]], ["A2:A3", "B2:B3", "A4:A5", "B4:B5"])
    assert read(file).lower.tolist() == [5, 7]


@pytest.mark.parametrize("rows", [[[5, 1], [6], [], [7, 0]], [[5, 1], [6]]], ids=["within", "last"])
def test_a_row_merged_in_all_its_cells_may_be_several_units(rows):
    error = refusal(xlsx([["time", "event"], *rows], ["A3:A4", "B2:B4"]))
    assert "Row 3 is merged with the next" in error.detail


@pytest.mark.parametrize("write", [xlsx, xlsb, ods])
def test_a_huge_merged_range_is_not_laid_out(write):
    assert read(write([ENDS, [1, 9], [2]], ["B2:XFD1048576"])).upper.tolist() == [9, 9]
    assert "no rows" in refusal(write([["Title"]], ["A1:XFD1048576"])).detail


def test_overlapping_ranges_are_refused():
    assert "overlap in row 3" in refusal(xlsx([ENDS, [1, 9], [2]], ["B2:B3", "A3:B3"])).detail


@each_kind
def test_errors_are_not_empty(write):
    file = write([[], [None, *ENDS], [None, 1, "#REF!"], [None, 2, 3], ["#NAME?", 4, "#DIV/0!"], [None, None, "#NUM!"]])
    assert cells(file) == {
        3: ["", "1", "#REF!"],
        4: ["", "2", "3"],
        5: ["#NAME?", "4", "#DIV/0!"],
        6: ["", "", "#NUM!"],
    }
    assert set(blamed(file)) >= {(3, "upper"), (5, "upper"), (6, "upper")}


@each_typed_kind
def test_an_uncalculated_formula_is_not_empty(write):
    assert cells(write([ENDS, [1, "=1+1"], ["=2+2"]])) == {2: ["1", NOT_CALCULATED], 3: [NOT_CALCULATED, ""]}


@pytest.mark.parametrize(
    ("xml", "expected"),
    [
        ('<c r="B2" t="str"><f>A2</f></c>', NOT_CALCULATED),
        ('<c s="0" cm="1" t="b" r="B2"><f ca="1">A2&gt;1</f><v></v></c>', NOT_CALCULATED),
        ("<c r='B2'>\n <f t='shared' si='0' />\n</c>", NOT_CALCULATED),
        ("<c><f>A2</f></c>", NOT_CALCULATED),
        ('<c r="B2"><f>A2</f><v>0</v></c>', NOT_CALCULATED),  # in a workbook that asks to be recalculated
        ("<c t='e' r='B2'><f>1/0</f><v>#DIV/0!</v></c>", "#DIV/0!"),
        ('<c r="B2" t="e"><v>#SPILL!</v></c>', "#SPILL!"),
        ('<c r="B2" t="str"><f>""</f><v></v></c>', ""),
        ('<c t="str" r="B2"><f t="shared" si="0"/><v/></c>', ""),
        ('<c r="B2"><f t="shared" si="0"/><v>7</v></c>', "7"),
    ],
)
@pytest.mark.parametrize("change", [str, with_prefix], ids=["plain", "prefix"])
def test_formulas_however_their_xml_is_written(xml, expected, change):
    assert cells(with_cell(xml, change)) == {2: ["1", expected], 3: ["2", ""], 4: ["3", "4"]}


def test_a_calculated_zero_is_a_number():
    file = with_cell('<c r="B2"><f>1-1</f><v>0</v></c><c r="C2"><f>1+1</f><v>2</v></c>')
    assert cells(file)[2] == ["1", "0", "2"]


def test_an_uncalculated_array_formula_covers_its_range():
    array = '<table:table-cell table:formula="of:=[.A2:.A3]" table:number-matrix-rows-spanned="2"/>'
    assert blamed(ods([ENDS, [1, Xml(array)], [2], [3, 4]])) == [(2, "upper"), (3, "upper")]
    assert blamed(with_cell('<c r="B2"><f ref="B2:B3" t="array">A2:A3</f><v/></c>')) == [(2, "upper"), (3, "upper")]


def test_a_huge_array_formula_is_refused():
    refusal(with_cell('<c r="B2"><f t="array" ref="B2:XFD1048576">A2</f></c>'), code="too_large")


def test_results_of_formulas_in_xls():
    empty, error = struct.pack("<B5xH", 3, 0xFFFF), struct.pack("<BxB3xH", 2, 23, 0xFFFF)
    file = xls([ENDS, [1, "=1+1"], [2, "=1+1"], [3, "=1+1"]])
    file = file.replace(empty, struct.pack("<d", 2), 1).replace(empty, error, 1)
    assert cells(file) == {2: ["1", "2"], 3: ["2", "#REF!"], 4: ["3", ""]}


@pytest.mark.parametrize(
    ("attributes", "inside", "expected"),
    [
        ('table:formula="of:=1>2"', "<text:p/>", ""),
        ('table:formula="of:=1>2" office:value-type="float"', "", NOT_CALCULATED),
        ('table:formula="of:=1/0" office:value-type="float" office:value="0"', "<text:p>#DIV/0!</text:p>", "#DIV/0!"),
        ('office:value-type="time" office:time-value="PT2623H54M00.000000002S"', "", "2623:54:00.000000"),
        ('office:value-type="time" office:time-value="P1DT90M"', "", "25:30:00.000000"),
        ('office:value-type="time" office:time-value="-PT01H30M00S"', "", "-1:30:00.000000"),
        ('office:value-type="string"', "<text:p>PT100S</text:p>", "PT100S"),
        (
            'office:value-type="string"',
            "<office:annotation><text:p>a</text:p></office:annotation><text:p>F</text:p>",
            "F",
        ),
    ],
)
def test_cells_of_ods(attributes, inside, expected):
    cell = Xml(f"<table:table-cell {attributes}>{inside}</table:table-cell>")
    assert cells(ods([ENDS, [1, cell]])) == {2: ["1", expected]}


def test_repeated_rows_and_columns_of_ods():
    gap = Xml('<table:table-cell table:number-columns-repeated="2"/>')
    twice = Xml('<table:table-cell table:number-columns-repeated="2" office:value-type="float" office:value="5"/>')
    rows = [[], [gap, *ENDS, "note"], [gap, twice, "#REF!"], [], [gap, 7, "#NUM!"], []]
    file = ods(rows, repeats={0: 3, 2: 2, 3: 2, 5: 1_048_000})
    assert cells(file) == {5: ["5", "5", "#REF!"], 6: ["5", "5", "#REF!"], 9: ["7", "#NUM!", ""]}


def test_an_error_far_down_a_long_ods_is_found():
    rows = [ENDS, *[[1, 2]] * 3000, [3, "#REF!"], *[[1, 2]] * 3000]
    assert blamed(ods(rows)) == [(3002, "upper")]


@pytest.mark.parametrize("cell", [5, "#REF!"])
def test_ods_that_repeats_without_end_is_refused(cell):
    refusal(ods([["time"], [cell] * 50], repeats={1: 10**9}), code="too_large")


@each_typed_kind
def test_durations_and_booleans(write):
    spans = [timedelta(hours=2623, minutes=54), timedelta(hours=24), timedelta(minutes=90)]
    data = read(write([["time", "event"], *zip(spans, [True, False, True], strict=True)]))
    assert data.lower.tolist() == pytest.approx([2623.9, 24, 1.5])
    assert (data.failed.tolist(), data.time_unit) == ([True, False, True], "hours")


@each_typed_kind
def test_dates(write):
    rows = [["start_date", "end_date"], [date(2020, 2, 1), datetime(2020, 3, 1, 12)], [date(2020, 12, 1)]]
    data = read(write(rows), as_of="2021-01-01")
    assert (data.lower.tolist(), data.upper.tolist()) == ([29.5, 31], [29.5, inf])


@each_kind
def test_limits(write):
    file = write([ENDS, [1, 2], [3, 4]])
    assert "max_rows" in refusal(file, (), Limits(max_rows=1), code="too_large").detail
    assert "as a workbook" in refusal(file[:600], format={"type": "xlsx"}).detail


def test_the_cells_of_each_sheet_are_its_own():
    file = workbook(notes=[["a"], ["#REF!"]], log=[ENDS, [1, 2]], old=[["b"], ["=1+1"]])
    assert cells(file) == {2: ["1", "2"]}


def test_advice_on_several_sheets_says_that_the_others_are_left_out():
    file = workbook(failed=[["time", "event"], [5, 1]], running=[["time", "event"], [7, 0]])
    assert "put them on one sheet" in refusal(file).detail
    assert read(file, format={"sheet": "failed"}).lower.tolist() == [5]


def test_advice_on_a_stray_cell_is_not_to_save_as_csv():
    """That would empty merged cells."""
    table = {"A1": "time", "A2": 5}
    detail = refusal(workbook(log=table | {"XFD1048576": 1}), code="too_large").detail
    assert ("stray cells" in detail, "CSV" in detail) == (True, False)
    assert read(workbook(log=table)).lower.tolist() == [5]
