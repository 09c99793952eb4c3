"""Forecasts and overhaul ages of repairable machines."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wearout
from benchmarks.repairable_coverage import BOUNDED, DESIGNS, FORECAST, study
from tests.support.fits import codes, defined, ends, refused
from tests.support.repairs import VALVE_SEATS, Trained, fleet
from wearout.queries.forecast import risks


@pytest.fixture(scope="module")
def unlike():
    return Trained(fleet(1, 40, failures=12, frailty_sd=0.8))


@pytest.fixture(scope="module")
def single():
    return Trained(fleet(2, 1, failures=60))


def counts(answer):
    return [answer["failures"]["lower"][0], answer["failures"]["upper"][0], answer["spares"][0]]


def test_one_known_machine_has_a_poisson_count(single):
    age = single.data.lower.max()
    expected = single.mean(age + 400) - single.mean(age)

    found = single.forecast(horizons=[400], bounds="none")

    assert_allclose(found["failures"]["estimate"], expected)
    assert counts(found) == stats.poisson.ppf([0.025, 0.975, 0.95], expected).tolist()
    assert "few_failures" not in codes(found)
    assert "few_failures" in codes(single.forecast([{"age": 100}], horizons=[400]))


def test_new_machines_that_differ_have_a_negative_binomial_count(unlike):
    size, expected = 7 / unlike.model.dispersion.frailty_variance, 7 * unlike.mean(900)

    known, mixed = (unlike.forecast([{"count": 7}], horizons=[900], bounds=each) for each in ("none", "auto"))

    assert_allclose(mixed["failures"]["estimate"], expected)
    assert counts(known) == stats.nbinom.ppf([0.025, 0.975, 0.95], size, size / (size + expected)).tolist()
    assert counts(mixed)[1] > counts(known)[1] > 1.2 * stats.poisson.ppf(0.975, expected)


def test_histories_share_out_what_the_fit_expects_and_narrow_the_interval(unlike):
    data = unlike.data
    ages, failures = data.lower[~data.failed], np.bincount(data.unit, data.failed)
    size = 1 / unlike.model.dispersion.frailty_variance
    by_fit = unlike.mean(ages + 300) - unlike.mean(ages)
    by_history = by_fit * (size + failures) / (size + unlike.mean(ages))

    found = unlike.forecast(horizons=[300])

    shares = [unit["expected_failures"]["estimate"][0] for unit in found["units"]]
    assert_allclose(shares, np.sort(by_history)[::-1] * by_fit.sum() / by_history.sum())
    assert_allclose(found["failures"]["estimate"], by_fit.sum())
    lower, upper, _ = counts(found)
    least, most, _ = counts(unlike.forecast([{"age": age} for age in ages], horizons=[300]))
    assert (
        least < lower < stats.poisson.ppf(0.025, by_fit.sum()) < stats.poisson.ppf(0.975, by_fit.sum()) < upper < most
    )


def test_retiring_the_worst_machines_lowers_the_forecast_of_the_rest():
    repairs = fleet(1, 40, failures=12, frailty_sd=0.8)
    repairs["running"] = (repairs.groupby("unit").event.transform("sum") < 6).astype(int)
    fit = Trained(repairs, columns={"in_service": "running"})

    found = fit.forecast(horizons=[300])

    ages = np.array([unit["age"] for unit in found["units"]])
    assert found["failures"]["estimate"][0] < 0.75 * np.sum(fit.mean(ages + 300) - fit.mean(ages))


def test_a_late_start_an_age_limit_and_usage_set_the_ages_that_count(unlike):
    units = [{"age": 100, "start": 50, "usage_rate": 2}, {"age": 500, "count": 3}]

    found = unlike.forecast(units, horizons=[0, 200], age_limit=600)

    expected = unlike.mean(400) - unlike.mean(100) + 3 * (unlike.mean(600) - unlike.mean(500))
    assert_allclose(found["failures"]["estimate"], [0, expected])
    assert found["spares"][0] == 0


def test_a_count_past_any_use_has_null_bounds(unlike):
    found = unlike.forecast(horizons=[1e30])

    assert counts(found) == [None] * 3 and "infinite_value" in codes(found)


def test_each_level_of_by_counts_its_repeated_failures():
    repairs = fleet(4, 24, frailty_sd=0.5).eval("site = unit % 2")
    query = {"horizons": [1500], "bounds": "wald"}

    found = Trained(repairs, by="site", pooling="none").forecast(**query)

    apart = [Trained(rows).forecast(**query)["failures"]["estimate"] for _, rows in repairs.groupby("site")]
    assert_allclose(found["failures"]["estimate"], np.sum(apart, axis=0))


def test_grouping_a_large_fleet_hardly_moves_its_interval(monkeypatch):
    fit = Trained(fleet(3, 300, frailty_sd=0.8, effect=0.5), covariates=["load"])
    exact = fit.forecast(horizons=[300])

    monkeypatch.setattr(risks, "EXACT_ENTRIES", 16)
    grouped = fit.forecast(horizons=[300])

    assert (exact["groups"], grouped["groups"]) == (None, 16)
    assert_allclose(counts(grouped), counts(exact), rtol=0.01)


def test_renewal_and_environments_are_refused(single):
    assert refused("unsupported", single.forecast, horizons=[10], replace=True).errors[0]["pointer"] == "/replace"
    life = {"family": "weibull", "parameters": {"shape": 2, "scale": 900}}
    for base, field in (("machine", life), (life, "machine")):
        definition = {"base": base, "environment": {"standard": life, "field": field}}
        refused("unsupported", defined, definition, machine=single.model)


def test_the_overhaul_age_minimises_the_cost_rate(unlike):
    plan = wearout.Model(unlike.model, {}).replacement(planned_cost=5, failure_cost=2)

    best = optimize.minimize_scalar(lambda age: (5 + 2 * unlike.mean(age)) / age, bounds=(1, 5000))
    assert_allclose([plan.optimal_age.estimate, plan.cost_rate.estimate], [best.x, best.fun], rtol=1e-5)
    assert plan.optimal_age.lower < 1000 * np.sqrt(2.5 / 12) < plan.optimal_age.upper
    assert not plan.warnings


def test_min_reliability_caps_the_overhaul_age(unlike):
    plan = wearout.Model(unlike.model, {}).replacement(planned_cost=5, failure_cost=2, min_reliability=0.5)

    assert_allclose(unlike.mean(plan.optimal_age.estimate), np.log(2))


def test_a_rate_that_does_not_rise_has_no_overhaul_age():
    steady = wearout.fit(VALVE_SEATS, "power_law", fixed={"shape": 1})

    plan = steady.replacement(planned_cost=1, failure_cost=2)

    assert plan.optimal_age.estimate is None and codes(plan) == {"no_finite_optimum"}
    assert_allclose(plan.cost_rate.estimate, 2 * 48 / VALVE_SEATS.time[VALVE_SEATS.event == 0].sum())


def test_a_rise_in_doubt_leaves_the_overhaul_age_without_an_upper_bound():
    plan = wearout.fit(VALVE_SEATS, "power_law").replacement(planned_cost=1, failure_cost=9, confidence=0.999)

    estimate, lower, upper = ends(plan.optimal_age)
    assert lower < estimate < upper == np.inf and "infinite_value" in codes(plan)


@pytest.mark.slow
def test_bounds_and_forecasts_hold_where_machines_differ():
    """Poisson bounds would miss over 20% a side here. The limits allow for so few samples."""
    design = replace(DESIGNS[0], name="unlike", machines=15, failures=15, frailty_sd=0.7)

    shares = study(design, samples=150)

    assert max(shares[name].max() for name in BOUNDED) < 0.12
    assert min(shares[name] for name in FORECAST) > 0.83
