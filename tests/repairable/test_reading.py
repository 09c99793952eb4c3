"""Tables and logs of repairs, as the histories that they become."""

import pytest

from tests.support.fits import codes, refused
from tests.support.repairs import VALVE_SEATS, Trained, table
from wearout.data.export import as_csv

WITH_ENTRY = ("unit", "time", "event", "entry")
WITH_COUNT = ("unit", "time", "event", "count")
HISTORIES = [
    (0, 0, 30, 1),
    (0, 30, 30, 1),
    (0, 30, 80, 1),
    (0, 80, 80, 0),
    (1, 0, 50, 1),
    (1, 50, 90, 0),
    (2, 0, 70, 0),
]
LOG = {
    "layout": "events",
    "as_of": "2024-04-10",
    "columns": {"unit": "asset", "date": "date", "event": "order", "start_date": "installed", "end_date": "retired"},
    "event_values": {"failed": ["CM"], "survived": ["PM"], "installed": ["new"]},
}
ORDERS = table(
    *[("P1", "2024-01-31", "CM"), ("P1", "2024-01-31", "CM"), ("P1", "2024-02-10", "PM"), ("P1", "2024-03-21", "CM")],
    *[("P2", "2024-01-21", "CM"), ("P2", "2024-03-01", "new"), ("P2", "2024-03-11", "CM")],
    columns=("asset", "date", "order"),
)
ASSETS = table(
    *[("P1", "2024-01-01", None), ("P2", "2024-01-01", None), ("P3", "2024-01-01", "2024-02-20")],
    columns=("asset", "installed", "retired"),
)


def test_rows_in_any_order_become_histories_in_which_ties_count():
    rows = table(("a", 80, 1), ("b", 90, 0), ("a", 30, 1), ("c", 70, 0), ("b", 50, 1), ("a", 30, 1))

    assert Trained(rows).rows == HISTORIES


def test_a_count_is_of_the_failures_at_one_age():
    rows = [("a", 30, 1, 2), ("a", 80, 1, 1), ("b", 50, 1, 1), ("b", 90, 0, 0), ("c", 70, 0, 1)]

    assert Trained(table(*rows, columns=WITH_COUNT)).rows == HISTORIES


def test_entry_begins_an_observation_or_resumes_it():
    rows = table(("a", 30, 1, 10), ("a", 40, 0, None), ("a", 70, 1, 60), ("a", 90, 0, None), columns=WITH_ENTRY)

    assert Trained(rows).rows == [(0, 10, 30, 1), (0, 30, 40, 0), (0, 60, 70, 1), (0, 70, 90, 0)]


def test_a_rounded_failure_stays_within_its_observation():
    rows = table(("a", 0, 1), ("a", 2, 1), ("a", 5, 1), ("a", 5, 0), ("b", 9, 0))

    fit = Trained(rows, resolution=1, rounding="down")

    assert fit.rows == [(0, 0, 0.5, 1), (0, 0.5, 2.5, 1), (0, 2.5, 5.5, 1), (0, 5.5, 5.5, 0), (1, 0, 9, 0)]


def test_an_empty_covariate_drops_the_whole_machine():
    repairs = VALVE_SEATS.assign(load=VALVE_SEATS.unit % 3 + 0.0)
    repairs.loc[2, "load"] = None

    fit = Trained(repairs, covariates=["load"], missing="drop")

    whole = Trained(repairs[repairs.unit != repairs.unit[2]], covariates=["load"])
    assert fit.rows == whole.rows and "rows_dropped" in codes(fit.summary)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (table(("a", 30, 1), ("a", 40, 0), ("a", 50, 1)), "Row 3, column 'time': '50' comes after the end"),
        ({"time": [30, 40, 50], "event": [1, 0, 0]}, "Without columns.unit"),
        ({"engine": ["a", "a", "b"], "time": [30, 40, 50]}, "'engine' could"),
        (table(("a", 30, 1), (None, 40, 0)), "must name a machine"),
        (table(("a", 0, 1), ("a", 40, 1)), "before it first ran"),
        (table(("a", 30, 1, 30), ("a", 50, 1, 30), columns=WITH_ENTRY), "is not before the failure"),
        (table(("a", 30, 1, 1), ("b", 50, 0, 7), columns=WITH_COUNT), "its own row for the end"),
        (table(("a", 30, 1, 0), ("a", 50, 1, 1), columns=WITH_COUNT), "counts no failures"),
        (table(("a", 30, 1, 10**9), ("a", 50, 1, 1), columns=WITH_COUNT), "is too many"),
        ({"lower": [10, 30], "upper": [20, 30]}, "exact age"),
    ],
)
def test_rows_that_make_no_history_are_refused(rows, cause):
    assert cause in refused("invalid_data", Trained, rows).detail


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        (VALVE_SEATS[VALVE_SEATS.event == 1], "24 of 24 machines have no row that ends"),
        ({"time": [50, 20, 70, 10, 40, 30]}, "times between failures"),
    ],
)
def test_a_doubtful_table_is_warned_of(rows, doubt):
    assert any(doubt in warning["detail"] for warning in Trained(rows).summary["warnings"])


def test_in_a_log_only_an_installation_makes_a_machine_new():
    fit = Trained(ORDERS, ASSETS, **LOG)

    assert fit.rows == [
        *[(0, 0, 30, 1), (0, 30, 30, 1), (0, 30, 40, 0), (0, 40, 80, 1), (0, 80, 100, 0)],
        *[(1, 0, 20, 1), (1, 20, 60, 0), (2, 0, 10, 1), (2, 10, 40, 0), (3, 0, 50, 0)],
    ]
    assert sorted(unit["age"] for unit in fit.forecast(horizons=[10])["units"]) == [40, 100]


def test_a_log_that_begins_late_gives_machines_late_entry():
    fit = Trained(ORDERS, ASSETS, **LOG, observed_from="2024-02-05")

    assert fit.rows[:4] == [(0, 35, 40, 0), (0, 40, 80, 1), (0, 80, 100, 0), (1, 35, 60, 0)]


@pytest.mark.parametrize("is_log", [False, True])
def test_the_table_that_is_given_back_trains_to_the_same_fit(is_log):
    fit = Trained(ORDERS, ASSETS, **LOG) if is_log else Trained(VALVE_SEATS[:-1])

    again = Trained(as_csv(fit.data))

    assert again.rows == fit.rows
    assert again.summary["parameters"] == fit.summary["parameters"]
