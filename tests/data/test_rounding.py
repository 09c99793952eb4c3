"""Rounded failure ages: `resolution`, failures within the first step, and the warning `coarse_times`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wearout
from tests.support.fits import codes, refused
from tests.support.tables import lives, read, refusal, warned
from wearout.data.export import as_csv, digest
from wearout.models.training import Training

INF = float("inf")
YEARLY = {"time": [12, 24, 36, 48, 60, 60], "event": [1, 1, 1, 1, 1, 0], "count": [8, 6, 8, 4, 7, 7]}
SAME_DAY = {
    "start_date": ["2023-03-01"] * 5,
    "end_date": ["2023-03-01", "2023-03-11", "2023-04-02", "2023-06-20", None],
}


def rounded_up(step, units=200, scale=42, shape=1.3):
    return np.ceil(scale * np.random.default_rng(3).weibull(shape, units) / step) * step


@pytest.mark.parametrize(
    ("rounding", "intervals"),
    [
        (None, [(0, 6), (0, 10), (18, 30)]),
        ("nearest", [(0, 6), (0, 10), (18, 30)]),
        ("up", [(0, 12), (0, 4), (12, 24)]),
        ("down", [(0, 12), (4, 16), (24, 36)]),
    ],
)
def test_failures_become_intervals_and_survivors_stay(rounding, intervals):
    table = {"time": [0, 4, 24, 24, 0], "event": [1, 1, 1, 0, 0], "count": [1, 2, 3, 4, 5]}
    data = read(table, resolution=12, rounding=rounding)

    assert lives(data) == [*intervals, (24, INF), (0, INF)]
    assert data.count.tolist() == table["count"]


def test_intervals_stay_as_given():
    table = {"lower": [None, 10, 24, 30], "upper": [12, 11, 24, None]}
    assert lives(read(table, resolution=12, rounding="down")) == [(0, 12), (10, 11), (24, 36), (30, INF)]


def test_an_interval_begins_no_sooner_than_entry():
    table = {"time": [24, 24, 24], "entry": [20, 24, 29]}

    assert lives(read(table, resolution=12)) == [(20, 30), (24, 30), (29, 30)]
    assert [fault["row"] for fault in refusal(table, resolution=12, rounding="up").errors] == [2, 3]


def test_the_last_episode_of_a_unit_does_not_reach_into_the_one_before():
    table = {"unit": [1, 1, 1], "entry": [20, 20, 0], "time": [24, 20, 20], "event": [1, 0, 0]}
    assert lives(read(table, resolution=12, rounding="up")) == [(20, 24), (20, INF), (20, INF)]


@pytest.mark.parametrize("rounding", ["nearest", "up", "down"])
def test_neighbouring_intervals_meet_exactly(rounding):
    data = read({"time": [step / 10 for step in range(1, 40)]}, resolution=0.1, rounding=rounding)
    assert data.lower[1:].tolist() == data.upper[:-1].tolist()


def test_the_tables_own_ages_are_searched_for_totals():
    assert "sum" in refusal({"time": [112, 235, 347, 459, 571, 683, 2407]}, resolution=1, rounding="down").detail


@pytest.mark.parametrize(
    ("request_", "pointer"),
    [
        ({"rounding": "up"}, "/rounding"),
        ({"resolution": 0}, "/resolution"),
        ({"resolution": "12"}, "/resolution"),
        ({"resolution": 12, "rounding": "ceiling"}, "/rounding"),
    ],
)
def test_faulty_options(request_, pointer):
    assert refused("invalid_request", wearout.fit, YEARLY, **request_).errors[0]["pointer"] == pointer


def test_the_fit_is_scipys_for_the_intervals():
    upper = np.repeat(YEARLY["time"][:5], YEARLY["count"][:5])
    censored = stats.CensoredData(interval=np.column_stack([upper - 12, upper]), right=[60] * 7)
    shape, _, scale = stats.weibull_min.fit(censored, floc=0)

    summary = wearout.fit(YEARLY, resolution=12, rounding="up").summary

    assert_allclose([summary.parameters.shape.estimate, summary.parameters.scale.estimate], [shape, scale], rtol=1e-4)
    assert "coarse_times" not in codes(summary)


@pytest.mark.parametrize(("rounding", "less"), [("up", 0), ("down", 12)])
def test_kaplan_meier_is_the_life_table_at_the_ends_of_the_steps(rounding, less):
    table = YEARLY | {"time": [age - less for age in YEARLY["time"][:5]] + [60]}
    model = wearout.fit(table, "kaplan_meier", resolution=12, rounding=rounding)

    answer = model.predict(times=[0, 12, 24, 36, 48, 60], outputs=["survival", "restricted_mean"])

    survival = np.array([40, 32, 26, 18, 14, 7]) / 40
    assert_allclose(answer.survival.estimate, survival)
    assert answer.restricted_mean.estimate[-1] == pytest.approx(np.trapezoid(survival, dx=12))
    assert "uncertain_reading" in codes(answer)


def test_cox_keeps_the_ties_and_so_its_coefficients():
    table = {"time": rounded_up(12, 60), "load": np.arange(60) % 3}
    plain, rounded = (
        wearout.fit(pd.DataFrame(table), "cox", ["load"], **more).summary.coefficients
        for more in ({}, {"resolution": 12, "rounding": "up"})
    )
    assert rounded.ph.load.estimate == pytest.approx(plain.ph.load.estimate)


def test_a_late_entrant_fails_after_its_entry_in_a_family_without_intervals():
    training = Training.of({"family": "kaplan_meier", "resolution": 12, "rounding": "up"})
    assert training.read({"time": [24, 24, 24], "entry": [0, 15, 20]}).upper.tolist() == [18, 18, 24]


@pytest.mark.parametrize("family", ["weibull", "kaplan_meier"])
@pytest.mark.parametrize("rounding", ["nearest", "up", "down"])
def test_the_table_given_back_is_not_widened_twice(family, rounding):
    table = {"time": [0, 12, 24, 24, 36, 40], "event": [1, 1, 1, 1, 1, 0], "entry": [0, 0, 0, 20, 5, 0]}
    rounded = Training.of({"family": family, "resolution": 12, "rounding": rounding})
    data = rounded.read(table)

    for training in (Training.of({"family": family}), rounded):
        assert digest(training.read(as_csv(data))) == digest(data)


def test_with_dates_the_resolution_is_in_the_time_unit():
    data = read(SAME_DAY, as_of="2023-07-01", time_unit="hours", resolution=48, rounding="up")
    assert lives(data)[:2] == [(0, 48), (192, 240)]


@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        (["2023-03-01", "2023-03-01"], ["2023-03-01", "2023-03-04"], 24),
        (["2023-03-01 08:30", "2023-03-01 00:00"], ["2023-03-01", "2023-03-04"], 24),
        (["2023-03-01 08:30", "2023-03-01 09:10"], ["2023-03-01 08:30", "2023-03-04 17:45"], 1 / 60),
        (["2023-03-01 08:30", "2023-03-01 09:10"], ["2023-03-01 08:30", "2023-03-04 17:45:07"], 1 / 3600),
    ],
)
def test_a_failure_on_the_date_of_installation_is_within_one_step_of_the_dates(start, end, hours):
    data = read({"start_date": start, "end_date": end}, time_unit="hours")

    assert lives(data)[0] == (0, pytest.approx(hours))
    assert data.exact[1]


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma", "exponential", "auto", "cox", "kaplan_meier"])
def test_every_family_takes_a_failure_on_the_first_day(family):
    survival = wearout.fit(SAME_DAY, family, as_of="2023-07-01").predict(times=[0, 1]).survival.estimate

    assert survival[0] == 1
    assert survival[1] < 1


def test_the_advice_on_a_failure_at_age_0_leads_to_a_fit():
    table = {"time": [0, 1, 1, 2, 3, 5]}

    assert "resolution" in refused("invalid_data", wearout.fit, table).detail
    assert wearout.fit(table, resolution=1, rounding="down").summary.data.failures == 6


def test_the_warning_is_in_the_version_and_its_answers():
    model = wearout.fit(YEARLY)

    assert "coarse_times" in codes(model.summary)
    assert "coarse_times" in codes(model.predict(quantiles=[0.1]))


def step_named(table):
    detail = warned(read(pd.DataFrame(table)), "coarse_times")
    return float(detail.split("Set resolution to ")[1].split(",")[0]) if detail else None


@pytest.mark.parametrize(
    ("ages", "step"),
    [
        (rounded_up(12), 12),
        (rounded_up(12) / 48, 0.25),
        (rounded_up(12) - 6, 12),
        (np.round(rounded_up(1, scale=6) / 12, 2), 1 / 12),
        (np.round(rounded_up(1, scale=6) * 30.4375), 30.44),
        (np.append(rounded_up(12), [3.7, 17.2, 101.9]), 12),
        (rounded_up(1, units=20_000, scale=30), 1),
    ],
    ids=["years", "quarters", "midpoints", "months in years", "months in days", "a few exact", "long"],
)
def test_the_step_is_named(ages, step):
    assert step_named({"time": ages}) == pytest.approx(step, rel=0.01)


def test_calendar_months_from_any_start_are_a_grid():
    months = rounded_up(1, scale=8).astype(int)
    start = np.datetime64("2010-01") + np.arange(len(months)) % 12
    days = (start + months).astype("datetime64[D]") - start.astype("datetime64[D]")
    assert step_named({"time": days.astype(int)}) == pytest.approx(30.44, rel=0.01)


def test_survivors_may_lie_off_the_grid():
    assert step_named({"time": [*rounded_up(12, 40), *np.linspace(1, 70, 200)], "event": [1] * 40 + [0] * 200}) == 12


def test_units_dead_on_arrival_make_no_grid():
    table = {"time": [0, 137, 412], "count": [30, 2, 1]}
    assert Training.of({"family": "kaplan_meier"}).read(table).warnings == ()


def test_counts_weigh_as_rows():
    ages = np.arange(20, 41)
    assert step_named({"time": ages, "count": [2] * 3 + [1] * 18}) is None
    assert step_named({"time": ages, "count": 1000}) == 1


@pytest.mark.parametrize(
    "ages",
    [
        rounded_up(1, units=30, scale=300),
        rounded_up(1, units=100_000, scale=200, shape=0.8),
        np.random.default_rng(1).weibull(1.3, 500),
        [100, 200, 300, 400],
        [150, 150, 300, 450],
        [98, 99, 99, 100, 100, 100, 101, 102, 198, 200, 200, 203],
        [500] * 8,
    ],
    ids=["whole hours", "many whole hours", "exact", "no ties", "a chance tie", "clusters", "one age"],
)
def test_no_warning(ages):
    assert step_named({"time": ages}) is None
