"""Forecasts for a table's survivors, for units that start later, and up to an age limit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import wearout
from tests.support.fits import codes, fitted, known, refused
from tests.support.planning import loaded, loaded_lives, outlook
from wearout.data.life_data import LifeData
from wearout.models.training import Training
from wearout.queries.forecast import forecast as forecast_module
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery

PART = known(shape=2, scale=100)


def chance(age, span):
    return -np.expm1((np.asarray(age) / 100) ** 2 - (np.add(age, span) / 100) ** 2)


def read(table, **request):
    return Training.of(request).read(table)


def of_survivors(model, table, horizons, **query):
    return forecast(model, ForecastQuery(units=table, horizons=horizons, **query)).to_json()


def described(answer):
    return {unit["id"]: (unit["age"], unit["count"]) for unit in answer["units"]}


def test_like_survivors_are_one_entry_under_their_first_row():
    table = read({"time": [30, 50, 20, 50, 50], "event": [1, 0, 0, 1, 0], "count": [1, 2, 3, 4, 5]})
    answer = of_survivors(PART, table, [10])
    assert described(answer) == {"row 1": (50, 7), "row 2": (20, 3)}
    assert answer["fleet"] == {"units": 10, "entries": 2}
    assert answer["failures"]["estimate"] == pytest.approx([7 * chance(50, 10) + 3 * chance(20, 10)])


def test_a_unit_that_was_replaced_or_removed_is_no_survivor():
    table = read({"time": [30, 50, 20], "event": [1, 0, 0]})
    table = replace(table, further={"in_service": np.array([0.0, 0.0, 1.0])})
    assert described(of_survivors(PART, table, [10])) == {"row 2": (20, 1)}


def test_a_unit_goes_on_from_its_last_episode_unless_that_failed():
    rows = [("a", 40, 90, 0, 2.0), ("b", 0, 30, 0, 1.0), ("a", 0, 40, 0, 1.0), ("b", 30, 60, 1, 3.0)]
    episodes = [dict(zip(("unit", "entry", "time", "event", "load"), row, strict=True)) for row in rows]
    (unit,) = of_survivors(loaded(), read(episodes, covariates=["load"]), [10])["units"]
    assert (unit["id"], unit["age"], unit["covariates"]) == ("row 0", 90, {"load": 2})


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_survivors_are_the_same_units_listed_in_the_unit_of_the_query(family):
    rows = loaded_lives() | {"site": ["north", "south", "south"] * 20}
    request = {"family": family, "covariates": ["load", "site"], "time_unit": "hours"}
    model = fitted(rows, **request).model
    listed = [
        {"age": time / 24, "covariates": {"load": load, "site": site}}
        for time, failed, load, site in zip(*rows.values(), strict=True)
        if not failed
    ]
    added = [{"id": "new", "count": 5, "start": 2, "covariates": {"load": 0, "site": "north"}}]
    query = {"time_unit": "days", "add_units": added, "bounds": "wald"}
    found = of_survivors(model, read(rows, **request), [5, 20], **query)
    expected = outlook(model, listed, [5, 20], **query)
    assert found["failures"]["estimate"] == pytest.approx(expected["failures"]["estimate"])
    assert (found["spares"], found["fleet"]) == (
        expected["spares"],
        {"units": len(listed) + 5, "entries": len(listed) + 1},
    )


@pytest.mark.slow
def test_of_very_many_survivors_all_count_and_the_riskiest_are_shown(monkeypatch):
    monkeypatch.setattr(forecast_module, "MOST_SURVIVORS_SHOWN", 3)
    ages = np.linspace(1, 90, 250_000)
    table = LifeData(ages, np.full(len(ages), np.inf), np.zeros(len(ages)), np.ones(len(ages)))
    answer = of_survivors(PART, table, [10], add_units=[{"id": "spare", "start": 10}])
    assert [unit["id"] for unit in answer["units"]] == ["row 249999", "row 249998", "row 249997", "spare"]
    each = chance(ages, 10)
    assert answer["failures"]["estimate"] == pytest.approx([each.sum()])
    assert answer["spares"] == pytest.approx([stats.norm.ppf(0.95, each.sum(), np.sqrt(each @ (1 - each)))], abs=2)
    refused("too_large", of_survivors, PART, table, list(range(120)))
    refused("too_large", of_survivors, PART, table, list(range(30)), age_limit=50)
    refused("too_large", of_survivors, PART, table, list(range(10)), replace=True, replace_at=50)


def test_a_unit_ages_from_its_start_until_its_limit():
    units = [
        {"id": "late", "start": 20, "usage_rate": 2, "count": 30},
        {"id": "old", "age": 45, "count": 20},
        {"id": "expired", "age": 70, "count": 1000},
        {"id": "extended", "age": 70, "age_limit": 80},
    ]
    answer = outlook(PART, units, [10, 30, 100], age_limit=60)
    expected = 30 * chance(0, [0, 20, 60]) + 20 * chance(45, [10, 15, 15]) + chance(70, 10)
    assert answer["failures"]["estimate"] == pytest.approx(expected)
    assert answer["units"][-1]["failure_probability"]["estimate"] == [0, 0, 0]


def test_a_replacement_does_not_renew_the_warranty():
    units = [{"age": 40, "count": 50}, {"start": 30, "count": 20}]
    answer = outlook(known("exponential", rate=0.02), units, [50, 500], age_limit=100, replace=True)
    means = 0.02 * np.array([50 * 50 + 20 * 20, 50 * 60 + 20 * 100])
    assert answer["failures"]["estimate"] == pytest.approx(means, rel=2e-4)
    assert answer["spares"] == stats.poisson.ppf(0.95, means).tolist()


def test_a_step_at_the_limit_lies_within_it():
    model = fitted({"time": [0.1, 0.3, 0.9, 2]}, family="kaplan_meier").model
    ages = np.linspace(0.31, 0.89, 50).tolist()
    answer = outlook(model, [{"age": age} for age in ages], [5], age_limit=0.9, bounds="none")
    assert answer["failures"]["estimate"] == pytest.approx([25])


@pytest.mark.parametrize("renewed", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_many_shipments_are_grouped_anew_at_each_horizon(renewed):
    starts, horizons = np.linspace(0, 100, 5000), np.array([1, 20, 50, 500])
    units = [{"start": start, "count": 4} for start in starts.tolist()]
    answer = outlook(known("exponential", rate=0.001), units, horizons.tolist(), age_limit=30, replace=renewed)
    cum_hazard = 0.001 * np.clip(horizons - starts[:, None], 0, 30)
    means = 4 * (cum_hazard if renewed else -np.expm1(-cum_hazard)).sum(axis=0)
    assert answer["groups"] and answer["failures"]["estimate"] == pytest.approx(means, rel=1e-3)
    assert answer["spares"] == pytest.approx(stats.poisson.ppf(0.95, means), abs=1)


def test_a_unit_past_its_limit_is_no_extrapolation():
    units = [{"age": 9000, "covariates": {"load": 0}}]
    assert "time_extrapolation" in codes(outlook(loaded(), units, [100], bounds="none"))
    assert "time_extrapolation" not in codes(outlook(loaded(), units, [100], bounds="none", age_limit=1000))


SOME = read({"time": [30, 50], "event": [1, 0]})


@pytest.mark.parametrize(
    ("model", "units", "query", "at", "cause"),
    [
        (PART, "survivors", {}, "/units", "no training table"),
        (PART, read({"time": [30, 50]}), {}, "/units", "still in service"),
        (loaded(), SOME, {}, "/units", "no column load"),
        (PART, SOME, {"covariates": {"load": 1}}, "/covariates", "keep the covariates"),
        (PART, SOME, {"add_units": [{"id": "row 1"}]}, "/add_units/0/id", "name the survivors"),
        (PART, [{"id": "a"}], {"add_units": [{}, {"id": "a"}]}, "/add_units/1/id", "both go by"),
        (PART, [{}], {"add_units": [{"covariates": {"x": 1}}]}, "/add_units/0/covariates/x", "does not use"),
    ],
)
def test_a_fleet_that_cannot_be_made_is_refused(model, units, query, at, cause):
    refusal = refused("invalid_request", of_survivors, model, units, [10], **query)
    assert refusal.errors[0]["pointer"] == at and cause in refusal.detail


def test_added_units_need_no_survivors():
    answer = of_survivors(PART, read({"time": [30, 50]}), [10], add_units=[{"count": 9}])
    assert answer["failures"]["estimate"] == pytest.approx([9 * chance(0, 10)])


def test_the_survivors_of_a_log_are_named_by_their_assets():
    orders = {"unit": ["007", "007", "P2"], "date": ["2024-03-01", "2024-08-01", "2024-08-01"], "event": [1, 1, 1]}
    assets = {"unit": ["P3", "P2", "007"], "start_date": ["2024-01-01", "2024-02-01", "2024-01-01"]}
    model = wearout.fit(orders, layout="events", units=assets, as_of="2024-08-31")

    units = model.forecast("survivors", horizons=[30]).units

    assert {unit.asset: unit.age for unit in units} == {"P3": 243, "P2": 30, "007": 30}
