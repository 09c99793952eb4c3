"""The power law's estimates, errors and tests, against R's figures for the valve seats and against algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wearout
from tests.support.fits import codes, refused
from tests.support.repairs import VALVE_SEATS, Trained, fleet, table
from wearout.queries.diagnostics import baseline

AGES = np.array([12.0, 40, 95, 130, 171, 188, 205, 230, 236, 249])


@pytest.fixture(scope="module")
def valves():
    return Trained(VALVE_SEATS)


def observed_mean(fit, **covariates):
    found = baseline(fit.model, covariates, fit.data).to_json()
    return found["times"], found["mean_cumulative_function"]


def test_the_valve_seats_give_the_figures_of_r(valves):
    times, mean = observed_mean(valves)
    at_500 = np.searchsorted(times, 500) - 1

    assert_allclose([valves.parameter("shape"), valves.parameter("scale")], [1.39958, 553.643], rtol=2e-6)
    assert_allclose([mean["estimate"][at_500], mean["std_error"][at_500]], [0.808537, 0.149255], atol=1e-6)
    assert mean["at_risk"][at_500] == 40
    assert [valves.summary["data"][name] for name in ("units", "failures", "right_censored")] == [41, 48, 41]


def test_the_errors_of_the_mean_are_lawless_and_nadeaus_with_ties_and_late_entry():
    repairs = fleet(1, 60, frailty_sd=0.7).round({"time": -1})
    repairs["entry"] = 100 * (repairs.unit % 3)
    repairs = repairs[repairs.time > repairs.entry]
    times, mean = observed_mean(Trained(repairs))

    ends = repairs[~repairs.event].sort_values("unit")
    is_observed = (ends.entry.to_numpy()[:, None] < times) & (times <= ends.time.to_numpy()[:, None])
    failures = np.zeros(is_observed.shape)
    np.add.at(failures, (repairs.unit[repairs.event], np.searchsorted(times, repairs.time[repairs.event])), 1)
    at_risk = is_observed.sum(axis=0)
    steps = failures.sum(axis=0) / at_risk
    by_machine = np.cumsum(is_observed * (failures - steps) / at_risk, axis=1)
    assert_allclose(mean["estimate"], steps.cumsum())
    assert_allclose(mean["std_error"][at_risk >= 10], np.linalg.norm(by_machine, axis=0)[at_risk >= 10])


def test_one_machines_mean_has_the_errors_of_a_poisson_count():
    _, mean = observed_mean(Trained({"time": AGES.tolist()}))

    assert_allclose([mean["estimate"], mean["std_error"] ** 2], [np.arange(1, 11)] * 2)


@pytest.mark.parametrize("end", [None, 300.0])
def test_one_machine_has_crows_estimates_and_laplaces_statistic(end):
    fit = Trained({"time": [*AGES, end], "event": [1] * 10 + [0]} if end else {"time": AGES.tolist()})

    counted, end = (AGES, end) if end else (AGES[:-1], AGES[-1])
    shape = 10 / np.log(end / AGES).sum()
    assert_allclose([fit.parameter("shape"), fit.parameter("scale")], [shape, end / 10 ** (1 / shape)], rtol=1e-6)
    statistic = (counted.mean() - end / 2) / (end / np.sqrt(12 * len(counted)))
    trend = fit.summary["diagnostics"]["trend"]
    assert_allclose([trend["statistic"], trend["p_value"]], [statistic, 2 * stats.norm.sf(statistic)])


def test_the_trend_of_many_machines_is_robust(valves):
    end = VALVE_SEATS.groupby("unit").time.transform("max")
    by_machine = ((VALVE_SEATS.time - end / 2) * VALVE_SEATS.event).groupby(VALVE_SEATS.unit).sum()

    assert_allclose(valves.summary["diagnostics"]["trend"]["statistic"], by_machine.sum() / np.linalg.norm(by_machine))


def test_where_machines_differ_errors_are_at_least_the_sandwich_and_near_it():
    repairs = fleet(2, 400, frailty_sd=1, effect=0.5)
    fit = Trained(repairs, covariates=["load"])

    def by_machine(parameters):
        intercept, slope, log_shape = parameters
        log_mean = np.exp(log_shape) * (np.log(repairs.time) - intercept - slope * repairs.load)
        return np.bincount(repairs.unit, np.where(repairs.event, log_shape + log_mean, -np.exp(log_mean)))

    def gradient(function, at):
        return np.array([function(at + step) - function(at - step) for step in 1e-4 * np.eye(3)]) / 2e-4

    aft, shape = fit.summary["coefficients"]["aft"], fit.summary["parameters"]["shape"]
    estimate = np.array([aft["(intercept)"]["estimate"], aft["load"]["estimate"], np.log(shape["estimate"])])
    scores = gradient(by_machine, estimate)
    poisson = -np.linalg.inv(gradient(lambda at: gradient(by_machine, at).sum(axis=1), estimate))
    sandwich = np.linalg.norm(poisson @ scores, axis=1)
    errors = np.array([aft["(intercept)"]["std_error"], aft["load"]["std_error"], shape["std_error"]])
    errors[2] /= shape["estimate"]

    assert_allclose(scores.sum(axis=1), 0, atol=1e-3)
    assert (0.999 * sandwich < errors).all() and (errors < 1.2 * sandwich).all()
    assert errors[1] > 1.5 * np.sqrt(poisson[1, 1])
    frailty_sd = fit.summary["diagnostics"]["dispersion"]["frailty_sd"]
    assert 0.8 < frailty_sd["lower"] < 1 < frailty_sd["upper"] < 1.25
    assert not fit.summary["warnings"]

    times, mean = observed_mean(fit, load=1.0)
    at_700 = np.searchsorted(times, 700)
    assert mean["lower"][at_700] < 5 * np.exp(0.5) * 0.7**2 < mean["upper"][at_700]


def test_failures_in_pairs_count_twice_but_tell_no_more():
    single, paired = (Trained({"time": np.repeat(AGES, times).tolist()}) for times in (1, 2))

    assert_allclose(paired.mean(249), 2 * single.mean(249), rtol=1e-6)
    errors = [each.summary["parameters"]["shape"]["std_error"] for each in (single, paired)]
    assert 0.8 < errors[1] / errors[0] <= 1  # and not 0.71


def test_ties_from_rounding_are_not_taken_for_batches():
    repairs = fleet(3, 20, failures=100)
    repairs["time"] = 20 * np.ceil(repairs.time / 20)

    assert Trained(repairs).summary["diagnostics"]["dispersion"]["batch_size"] < 1.2


def test_a_rate_that_is_no_power_law_gets_poor_fit():
    repairs = fleet(4, 30, failures=12, shape=1)
    is_quiet = repairs.event & repairs.time.between(150, 450)

    assert "poor_fit" in codes(Trained(repairs[~is_quiet]).summary)


def test_the_next_failure_and_the_count_follow_from_the_mean(valves):
    outputs = ["expected_failures", "survival", "hazard", "quantiles"]
    found = wearout.Model(valves.model, {}).predict(age=400, times=[100, 300], quantiles=[0.5], outputs=outputs)

    ages = np.array([500, 700])
    expected = valves.mean(ages) - valves.mean(400)
    assert_allclose(found.expected_failures.estimate, expected)
    assert_allclose(found.survival.estimate, np.exp(-expected))
    assert_allclose(found.hazard.estimate, valves.parameter("shape") * valves.mean(ages) / ages)
    assert_allclose(valves.mean(400 + found.quantiles.estimate) - valves.mean(400), np.log(2))


def test_a_constant_rate_without_failures_has_the_chi_square_bound():
    running = table(("a", 400, 0), ("b", 600, 0))
    model = wearout.fit(running, "power_law", fixed={"shape": 1})

    found = model.predict(times=[1000], outputs=["expected_failures"], confidence=0.9, sides="upper")
    assert_allclose(found.expected_failures.upper, stats.chi2.ppf(0.9, 2) / 2, rtol=1e-3)
    assert "fixed.shape" in refused("no_finite_estimate", wearout.fit, running, "power_law").detail


def test_a_level_without_failures_is_refused_without_advising_a_family_for_lives():
    repairs = fleet(5, 12).assign(site=lambda frame: np.where(frame.unit < 3, "north", "south"))
    repairs = repairs[~repairs.event | (repairs.site == "south")]

    detail = refused("no_finite_estimate", wearout.fit, repairs, "power_law", ["site"]).detail
    assert "site" in detail and "cox" not in detail


@pytest.mark.parametrize(
    "option",
    [
        {"method": "rank_regression"},
        {"validate": {"leave_out": "load"}},
        {"columns": {"mode": "load"}},
        {"damage": "cumulative"},
    ],
)
def test_options_for_lives_are_refused(option):
    refused("unsupported", wearout.fit, fleet(6, 5), "power_law", **option)


def test_a_life_has_no_expected_failures():
    refused("unsupported", wearout.fit({"time": AGES.tolist()}).predict, outputs=["expected_failures"])


@pytest.mark.parametrize("ages", [AGES[3:], AGES[3:6]])
def test_bounds_for_a_machine_seen_late_are_those_of_jeffreys_prior(ages):
    """The failures' log ages are exponential between two ends, whatever the rate. Their count N is gamma."""
    entry, end = 100.0, 250.0
    rows = {"unit": 1, "time": [*ages, end], "event": np.arange(len(ages) + 1) < len(ages), "entry": entry}
    model = wearout.fit(pd.DataFrame(rows), "power_law")
    found = model.predict(age=end, times=[50], outputs=["expected_failures"], confidence=0.9).expected_failures

    shapes = np.linspace(0.01, 40, 4000)
    span = np.log(end / entry)
    share_seen = -np.expm1(-shapes * span)
    information = 1 / shapes**2 - (span / 2 / np.sinh(shapes * span / 2)) ** 2
    density = np.sqrt(information) * (shapes / share_seen) ** len(ages) * np.prod(ages / end) ** shapes
    ahead_for_each_seen = (((end + 50) / end) ** shapes - 1) / share_seen
    below = stats.gamma(len(ages) + 0.5).cdf(np.array([found.lower, found.upper]) / ahead_for_each_seen)
    assert_allclose(np.average(below, axis=1, weights=density), [0.05, 0.95], atol=0.01)
