from datetime import date, datetime, timedelta

import pandas as pd
import pytest

from tests.support.tables import lives, read, refusal, warned, workbook


def spans(*pairs, **more):
    return {"start_date": [start for start, _ in pairs], "end_date": [end for _, end in pairs], **more}


@pytest.mark.parametrize(
    "end",
    [
        "2023-03-25",
        "2023/3/25",
        "25.03.2023",
        "25/3/23",
        "3/25/2023",
        "25-03-2023",
        "25. März 2023",
        "25 mars 2023",
        "25 de marzo de 2023",
        "25-Mar-23",
        "25MAR2023",
        "March 25th, 2023",
        "Saturday, March 25, 2023",
        "20230325",
        20230325,
        45010,
        "45010,0",
        "3/25/2023 12:00:00 AM",
        "2023-03-25T02:00:00+02:00",
        "2023-03-25 00:00:00.000Z",
        date(2023, 3, 25),
    ],
)
def test_spellings(end):
    data = read(spans(("2023-03-01", end)))
    assert (data.lower.tolist(), data.time_unit) == ([24], "days")


def test_ages_come_in_the_time_unit():
    table = spans(("2023-03-01 08:00", "2023-03-02 2:30 pm"))
    assert read(table, time_unit="hours").lower.tolist() == [30.5]
    assert refusal(table, time_unit="km", code="unit_mismatch").errors[0]["pointer"] == "/time_unit"


def test_typed_dates():
    sheet = [["Start date", "End date"], [date(2023, 3, 1), datetime(2023, 3, 2, 12)], [date(2023, 3, 1), None]]
    assert read(workbook(log=sheet), as_of="2023-03-11").lower.tolist() == [1.5, 10]
    over_the_clock_change = pd.to_datetime(["2023-03-26 00:00", "2023-03-26 12:00"]).tz_localize("Europe/Berlin")
    assert read(pd.DataFrame(spans(over_the_clock_change)), time_unit="hours").lower.tolist() == [11]


def test_either_column_can_show_the_order():
    assert read(spans(("01/02/2023", "13/02/2023"))).lower.tolist() == [12]
    assert read(spans(("01/13/2023", "02/01/2023"))).lower.tolist() == [19]


def test_an_order_that_cannot_be_told_is_asked_for():
    table = spans(("01/02/2023", "03/04/2023"))
    assert "format.date_order" in refusal(table).detail
    assert read(table, format={"date_order": "dmy"}).lower.tolist() == [61]
    assert read(spans(("01/02/2023", "01/03/2023")), format={"date_order": "mdy"}).lower.tolist() == [1]
    assert "format.date_order" in refusal(spans(("21-03-14", "22-05-20"))).detail


def test_an_order_that_makes_no_difference_is_not_asked_for():
    assert read(spans(("01/01/2023", "02/02/2023"))).lower.tolist() == [32]


def test_columns_in_different_orders_are_refused():
    assert "format.date_order" in refusal(spans(("13/01/2023", "02/14/2023"), ("14/01/2023", "02/03/2023"))).detail


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    table = spans(*[(date(2022, 5, day), f"{day + 20}/06/2023") for day in (1, 2, 3)])
    assert "swapped" in refusal(table).detail
    assert len(read(table, format={"date_order": "dmy"})) == 3


@pytest.mark.parametrize("none", [None, " ", "NULL", "00.00.0000", "9999-12-31"])
def test_a_unit_with_no_end_is_in_service(none):
    table = spans(("2023-03-01", "2023-03-03"), ("2023-03-01", none))
    assert "as_of" in refusal(table).detail
    data = read(table, as_of="2023-03-11")
    assert (data.lower.tolist(), data.failed.tolist()) == ([2, 10], [True, False])


def test_a_status_tells_removals_from_failures():
    table = spans(("2023-03-01", "2023-03-03"), ("2023-03-01", "2023-03-05"), status=["F", "S"])
    assert "looks like a status" in refusal(table).detail
    assert read(table, columns={"event": "status"}).failed.tolist() == [True, False]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (spans(("2023-03-05", "2023-03-01")), "before the start"),
        (spans(("2023-02-29", "2023-03-05")), "'2023-02-29' is not a date"),
        (spans(("2023-01-01", "soon")), "'soon' is not a date"),
        (spans((19, 23)), "is not a date"),
        (spans((None, "2023-03-05")), "must be a date"),
        (spans(("2023-03-05", None), event=[1]), "status says"),
        (spans(("2024-03-05", None)), "after as_of"),
        (spans(("2023-03-05", "2024-03-05")), "after as_of"),
    ],
)
def test_faults(table, cause):
    assert cause in refusal(table, as_of="2023-12-31").detail


@pytest.mark.parametrize(
    "end", ["2023-03-25-18.00.00.000000", "25-MAR-23 06.00.00.000000 PM", "25MAR2023:18:00:00", "25-MAR-2023 18:00:00"]
)
def test_timestamps_of_databases(end):
    assert read(spans(("2023-03-05", end))).lower.tolist() == [20.75]


@pytest.mark.parametrize(
    ("start", "days"), [("2023-04", 30), ("04/2023", 30), ("Apr 2023", 30), ("April-23", 30), ("2022", 317.5)]
)
def test_a_month_or_a_year_is_taken_at_its_middle(start, days):
    data = read(spans((start, "2023-05-16")))

    assert data.lower.tolist() == [days]
    assert "middle" in warned(data, "uncertain_reading")


def test_an_end_in_the_far_future_is_a_unit_in_service_once_as_of_is_set():
    table = spans(("2023-03-05", "2023-03-25"), ("2023-03-05", "2099-12-31"))

    assert "as_of" in refusal(table).detail
    assert lives(read(table, as_of="2023-04-04")) == [(20, 20), (30, float("inf"))]
    assert "as_of" in refusal(table, as_of="2100-01-01").detail


def test_a_planned_end_is_not_a_failure():
    assert "as_of" in refusal(spans(("2023-03-05", str(date.today() + timedelta(days=30))))).detail


def test_a_time_of_day_beside_dates_is_ambiguous():
    table = spans(("2023-03-05", "2023-03-25"), ("2023-03-05", "2023-03-15"), Time=["08:30:00", "14:10:00"])

    assert "time of day" in refusal(table).detail
    assert read(table, columns={"start_date": "start_date", "end_date": "end_date"}).lower.tolist() == [20, 10]


@pytest.mark.parametrize("ages", [[480, 240], ["480:00:00", "240:00:00"]])
def test_a_real_age_beside_dates_is_the_age(ages):
    data = read(spans(("2023-03-05", "2023-03-25"), ("2023-03-05", "2023-03-15"), Time=ages))

    assert (data.lower.tolist(), data.warnings) == ([480, 240], ())


def test_end_dates_filled_with_the_day_of_the_export():
    filled = spans(("2023-01-01", "2023-01-11"), ("2023-01-01", "2023-01-31"), ("2023-01-21", "2023-01-31"))
    emptied = read(filled | {"end_date": ["2023-01-11", None, None]}, as_of="2023-01-31")

    assert "empty these cells" in warned(read(filled, as_of="2023-01-31"), "uncertain_reading")
    assert read(filled, as_of="2023-01-31", columns={"event": None}).warnings == ()
    assert (emptied.lower.tolist(), emptied.failed.tolist()) == ([10, 30, 10], [True, False, False])


def test_a_start_on_the_first_day_of_1970():
    recent = spans(("1970-01-01", "2021-05-06"), ("2020-02-05", "2022-01-01"))
    old = spans(("1970-01-01", "2021-05-06"), ("1972-02-05", "2022-01-01"))

    assert "missing" in warned(read(recent), "uncertain_reading")
    assert read(old).warnings == ()
