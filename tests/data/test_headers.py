"""Headers of two rows, and rows that only look like part of the header."""

from dataclasses import asdict

import pytest

from tests.support.tables import options, read, refusal
from tests.support.workbooks import ods, xls, xlsx
from wearout.data.io.table import read_table


def names_and_rows(source, **request):
    """The same must come of sending back the format that was detected."""
    source = source.encode() if isinstance(source, str) else source
    table = read_table(source, options(**request))
    again = read_table(source, options(**request | {"format": asdict(table.format)}))
    found, found_again = (([column.name for column in t.columns], t.rows.tolist()) for t in (table, again))
    assert found == found_again
    return found


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_a_merged_header_of_two_rows(write):
    rows = [["Rig 3"], ["Serial", "Age", None, "Count"], [None, "lower", "upper"], ["a", 1, 2, 30], ["b", 3, None, 40]]
    file = write(rows, ["A1:D1", "A2:A3", "B2:C2", "D2:D3"])
    assert names_and_rows(file) == (["Serial", "lower", "upper", "Count"], [4, 5])
    assert (read(file).units, read(file).failures) == (70, 30)


def test_a_name_merged_down_three_rows():
    rows = [["count", "Field"], [None, "Life"], [None, "time", "event"], [30, 5, 1], [40, 7, 0]]
    assert read(xlsx(rows, ["A1:A3", "B1:C1", "B2:C2"])).units == 70


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Serial,Life,,Load\n,time,event,", ["Serial", "time", "event", "Load"]),
        ("time,event,Stress,\n,,temp,volt", ["time", "event", "temp", "volt"]),
        ("time,event,Stress,\nh,,temp,volt", ["time", "event", "temp", "volt"]),
        ("Part,Hours,,State\n,from,to,", ["Part", "from", "to", "State"]),
        ("Start,,End,\ndate,km,date,km", ["Start date", "Start km", "End date", "End km"]),
        ("time,event,Repair,\n,,Time,cost", ["time", "event", "Repair Time", "cost"]),
        ("Time,Repair,,\n,time,cost,count", ["Time", "Repair time", "cost", "count"]),
        ("count,Age,Seen,Made\n,time,event,lot", ["count", "time", "event", "lot"]),
        ("Life,,Stress,\ntime,event,temp,volt", ["time", "event", "temp", "volt"]),
    ],
)
def test_a_header_of_two_rows_saved_as_csv(header, names):
    assert names_and_rows(f"{header}\n5,1,20,3\n7,0,30,4\n") == (names, [3, 4])


def test_sub_headings_over_text():
    text = "time,event,Place,\n,,site,line\n5,1,Kiel,east\n7,0,Ulm,west\n"
    assert names_and_rows(text) == (["time", "event", "site", "line"], [3, 4])


@pytest.mark.parametrize("ends", [("from", "to"), ("Hours from", "Hours to")])
def test_a_sub_heading_is_mapped_with_or_without_its_group(ends):
    text = "Part,Hours,,Pieces\n,from,to,\na,1,2,30\nb,3,4,40\n"
    data = read(text, columns={"lower": ends[0], "upper": ends[1], "count": "Pieces"})
    assert (data.lower.tolist(), data.upper.tolist(), data.units) == ([1, 3], [2, 4], 70)


@pytest.mark.parametrize("row", [1, 2])
def test_either_row_may_be_set_as_the_header(row):
    text = "count,Life,\n,time,event\n30,5,1\n40,7,0\n"
    assert names_and_rows(text, format={"header_row": row}) == (["count", "time", "event"], [3, 4])


@pytest.mark.parametrize(
    ("text", "names", "rows"),
    [
        ("time,note,\n5,a,b\n7,c,d\n", ["time", "note", ""], [2, 3]),
        ("time,note,\n,new,spare\n7,new,worn\n", ["time", "note", ""], [2, 3]),
        ("start_date,\n13-Jul-24,new\n14-Jul-24,worn\n", ["start_date", ""], [2, 3]),
        ("lower,upper,note\n,,new\n1,2,worn\n", ["lower", "upper", "note"], [2, 3]),
        ("Bench 3\n,time,event\n0,5,1\n1,7,0\n", ["", "time", "event"], [3, 4]),
        ("Time,14:30\n,time,event\na,5,1\nb,7,0\n", ["", "time", "event"], [3, 4]),
        ("Count,all\n,time,event\n0,5,1\n1,7,0\n", ["", "time", "event"], [3, 4]),
        ("Count,all\nserial,time,event\n3,5,1\n9,7,0\n", ["serial", "time", "event"], [3, 4]),
        ("Rig,,,Count\ntime,event\n5,1\n7,0\n", ["time", "event"], [3, 4]),
    ],
)
def test_titles_and_data_are_not_taken_into_the_header(text, names, rows):
    assert names_and_rows(text) == (names, rows)


def test_a_request_that_skips_the_sub_headings_keeps_the_names_above():
    text = "time,event,Stress,\n,,temp,volt\n5,1,20,3\n7,0,30,4\n"
    assert names_and_rows(text, format={"first_row": 3}) == (["time", "event", "Stress", ""], [3, 4])
    assert read("time,\nhours,cycles\n\n5,90\n", format={"first_row": 4}).lower.tolist() == [5]


def test_a_file_without_a_header_does_not_lose_its_first_unit():
    text = "54,F\n187,S\n"
    assert "Add a row of names" in refusal(text, columns={"time": "54", "event": "F"}).detail
    assert read("time,event\n" + text).lower.tolist() == [54, 187]


def test_numbers_may_be_names():
    assert read("0,1\n54,1\n", columns={"time": "0", "event": "1"}).lower.tolist() == [54]
    assert read("part,2023\na,54\n", columns={"time": "2023"}, format={"header_row": 1}).lower.tolist() == [54]


def test_advice_on_a_row_with_too_many_cells():
    assert "decimal comma" in refusal("time,event\n5,4,1\n").detail
    assert read('time,event\n"5,4",1\n').lower.tolist() == [5.4]
