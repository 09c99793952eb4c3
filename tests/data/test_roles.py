from math import inf

import numpy as np
import pandas as pd
import pytest

from tests.support.tables import lives, read, refusal, warned


def test_intervals():
    data = read({"lower": [None, 0, 2, 3, 4, 5], "upper": [1, 2, 2, 4, None, "Inf"]})
    assert data.lower.tolist() == [0, 0, 2, 3, 4, 5]
    assert data.upper.tolist() == [1, 2, 2, 4, inf, inf]


def test_a_lower_end_before_entry_is_raised_to_it():
    data = read({"lower": [0, 5], "upper": [4, 6], "entry": [2, None]})
    assert (data.lower.tolist(), data.entry.tolist()) == ([2, 5], [2, 0])


def test_a_status_beside_intervals_is_not_ignored():
    assert read({"lower": [1, 2], "upper": [1, 2], "event": [1, 0]}).upper.tolist() == [1, inf]
    assert "looks like a status" in refusal({"lower": [1, 2], "upper": [1, 2], "status": [1, 0]}).detail


def test_counts():
    data = read({"time": [1, "none", 3, 0], "event": [1, None, 0, 0], "count": [2, 0, None, 4]})
    assert (len(data), data.units, data.failures) == (3, 7, 2)


def test_a_unit_joins_its_rows_in_any_order():
    data = read({"unit": ["b", "007", "B", "7"], "entry": [5, 0, 0, 0], "time": [9, 3, 5, 4], "event": [1, 0, 0, 1]})
    assert (data.unit.tolist(), data.units) == ([0, 1, 0, 2], 3)


def test_durations_give_ages():
    assert read({"time": ["36:30:00", "0:45:00"]}).lower.tolist() == [36.5, 0.75]
    data = read(pd.DataFrame({"time": pd.to_timedelta([36, 12], "h")}), time_unit="days")
    assert data.lower.tolist() == [1.5, 0.5]


EPISODES = {"unit": [1, 1], "entry": [0, 5], "time": [5, 9], "event": [0, 1]}


@pytest.mark.parametrize(
    ("table", "pointer", "cause"),
    [
        ({"time": [1, 0]}, "/data/time/1", "failure at age 0"),
        ({"time": [1, -2]}, "/data/time/1", "'-2' is a negative age"),
        ({"time": [1, None], "event": [1, 0]}, "/data/time/1", "must be an age"),
        ({"time": [1, inf], "event": [1, 0]}, "/data/time/1", "finite"),
        ({"time": [1, 1e300]}, "/data/time/1", "outside the ages"),
        ({"time": [1, 5e-324]}, "/data/time/1", "outside the ages"),
        ([{"time": 1}, {"time": "x"}], "/data/1/time", "not a number"),
        ({"lower": [3], "upper": [2]}, "/data/lower/0", "past the row's upper end"),
        ({"lower": [0], "upper": [0]}, "/data/upper/0", "failure at age 0"),
        ({"lower": [None], "upper": [None], "note": ["a"]}, "/data/lower/0", "must be an age"),
        ({"lower": [1], "upper": [None], "event": [1]}, "/data/upper/0", "contradicts"),
        ({"time": [5], "entry": [5]}, "/data/entry/0", "not before"),
        ({"time": [5], "entry": [6], "event": [0]}, "/data/entry/0", "not before"),
        ({"time": [5], "count": [1.5]}, "/data/count/0", "whole number"),
        ({"time": [5], "count": [-1]}, "/data/count/0", "whole number"),
        ({"time": [5], "count": ["n/a"]}, "/data/count/0", "whole number"),
        ({"time": [5], "count": [1e200]}, "/data/count/0", "more units"),
        (EPISODES | {"entry": [0, 4]}, "/data/unit/1", "overlaps"),
        (EPISODES | {"event": [1, 0]}, "/data/unit/1", "already failed"),
        (EPISODES | {"count": [1, 2]}, "/data/count/1", "differs"),
        (EPISODES | {"unit": [1, None]}, "/data/unit/1", "must name a unit"),
        ({"time": [5], "count": [0]}, "/data", "no units"),
        ([], "/data", "no rows"),
        ({"time": []}, "/data", "no rows"),
        ("5", "/file", "no rows"),
        (5, "/data", "list of records"),
        ([{"time": 1}, 2], "/data/1", "must be an object"),
        ({"time": [1, 2], "event": [1]}, "/data/event", "has 1 cells"),
        ({"time": 1}, "/data/time", "must be a list"),
        ({"hours": [1]}, "/columns/time", "'hours'"),
        ({"lower": [1]}, "/columns/upper", "no upper"),
        ({"time": [1], "lower": [1], "upper": [2]}, "/columns", "Name the ones"),
        ("time,time\n1,2\n", "/file", "2 columns are named"),
    ],
)
def test_faults_name_their_place_and_cause(table, pointer, cause):
    [fault] = refusal(table).errors
    assert fault["pointer"] == pointer
    assert cause in fault["detail"]


def test_repeats_of_one_fault_do_not_hide_another():
    error = refusal({"time": ["x"] * 29 + [-4], "event": [7] * 30})
    assert [fault["row"] for fault in error.errors] == [*sorted([*range(1, 6)] * 2), 30]
    assert "negative" in error.errors[-1]["detail"]
    assert "60 cells" in error.detail


def test_mapping():
    table = {"time": [9, 9], "Hours": [1, 2], "unit": ["h", "h"], "count": [3, 4]}
    data = read(table, ["count"], columns={"time": "hours", "unit": None})
    assert (data.lower.tolist(), data.units) == ([1, 2], 2)
    assert refusal(table, columns={"time": "age"}).errors[0]["pointer"] == "/columns/time"
    refusal(table, columns={"time": "Hours", "upper": "time"}, code="invalid_request")
    refusal(table, columns={"time": "Hours", "count": "Hours"}, code="invalid_request")


def test_records_may_spell_a_key_in_different_ways():
    assert read([{"lower": 1, "upper": 2}, {"lower": 3, "Upper ": "4"}]).upper.tolist() == [2, 4]


def test_frames_with_nullable_and_categorical_columns():
    frame = pd.DataFrame(
        {
            "time": np.array([0.1, 2], np.float32),
            "event": pd.array([True, False], "boolean"),
            "count": pd.array([2, None], "Int64"),
            "kind": pd.Categorical(["b", "a"]),
            "ignored": [{"a": 1}, 3j],
            "month": pd.period_range("2024-01", periods=2, freq="M"),
        },
        index=[7, 3],
    )
    data = read(frame, ["kind"])
    assert (data.lower.tolist(), data.units, data.covariates["kind"].codes.tolist()) == ([0.1, 2], 3, [1, 0])


@pytest.mark.parametrize("open_end", ["*", "-1", "inf", ""])
def test_spellings_of_an_open_end(open_end):
    assert lives(read(f"lower,upper\n*,4\n4,6\n6,{open_end}\n")) == [(0, 4), (4, 6), (6, np.inf)]


def test_a_blank_count_is_doubted():
    data = read("time,count\n5,3\n7,\n")

    assert data.units == 4
    assert "Row 3" in warned(data, "uncertain_reading")


def test_hours_and_minutes():
    data = read("time\n2623:54\n80:30\n")

    assert (data.lower.tolist(), data.time_unit, data.warnings) == ([2623.9, 80.5], "hours", ())
    assert "minutes and seconds" in warned(read("time\n12:30\n45:10\n"), "uncertain_reading")


@pytest.mark.parametrize("last", ["400+,78", ">400,78", "n.k.,78"])
def test_a_last_row_that_holds_units_is_not_advised_away(last):
    assert "last_row" not in refusal(f"time,count\n100,1\n200,2\n300,1\n{last}\n").detail


def test_a_footer_is_left_out_as_advised():
    file = "time,count\n100,1\n200,2\n300,1\nPrinted on Monday,\n"

    assert "set format.last_row to 4" in refusal(file).detail
    assert read(file, format={"last_row": 4}).units == 4


def test_repairs_are_not_advised_into_lives():
    detail = refusal({"unit": list("AAABB"), "time": [90, 310, 500, 40, 220], "event": [1, 1, 0, 1, 0]}).detail

    assert "they are not lives" in detail
    assert "null" not in detail


def test_a_unit_of_measure_is_set_aside_as_advised():
    table = {"unit": ["h"] * 3, "time": [90, 310, 500]}

    assert "set columns.unit to null" in refusal(table).detail
    assert read(table, columns={"unit": None}).failures == 3
