"""Fits under cumulative exposure, against the likelihood written out with SciPy."""

from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import wearout
from tests.damage.steps import LOG_LOAD, SCHEDULES, STANDARD, log_likelihood, maximum, step_test
from tests.support.fits import codes, fitted, refused, result
from wearout.models import storage
from wearout.models.training import Training
from wearout.queries.diagnostics import residuals

CUMULATIVE = {"covariates": LOG_LOAD, "damage": "cumulative"}
TABLE = step_test(1)


@cache
def weibull():
    return fitted(TABLE, **CUMULATIVE)


def estimates(summary, field="estimate"):
    aft = summary["coefficients"]["aft"]
    parameters = summary["parameters"]
    shape = parameters["shape"][field] if "shape" in parameters else 1 / parameters["sigma"][field]
    return np.array([aft["(intercept)"][field], aft["log(load)"][field], shape])


@pytest.mark.parametrize(
    ("family", "inspect_every"),
    [
        ("weibull", None),
        ("lognormal", 40),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [("weibull", 40), ("loglogistic", None), ("gamma", 40)]
        ),
    ],
)
def test_the_fit_is_the_maximum_and_its_errors_are_the_curvature(family, inspect_every):
    table = step_test(2, family=family, inspect_every=inspect_every)
    table["count"] = 1 + table["unit"] % 3
    summary = fitted(table.sample(frac=1, random_state=0), family=family, **CUMULATIVE).summary
    function = partial(log_likelihood, table, family)
    point = estimates(summary)
    assert summary["fit"]["log_likelihood"] == approx(function(*point), rel=1e-10)

    steps = 1e-3 * np.eye(3)
    gradient = np.array([function(*point + step) - function(*point - step) for step in steps / 10]) / 2e-4
    hessian = [
        [sum(a * b * function(*point + a * u + b * v) for a in (1, -1) for b in (1, -1)) / 4e-6 for u in steps]
        for v in steps
    ]
    assert_allclose(gradient, 0, atol=1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(np.negative(hessian))))
    assert_allclose(estimates(summary, "std_error")[:2], errors[:2], rtol=1e-3)


def test_the_test_of_the_terms_is_against_whole_lives():
    lives = TABLE.drop_duplicates("unit", keep="last")[["lower", "upper"]]
    gain = weibull().summary["fit"]["log_likelihood"] - fitted(lives).summary["fit"]["log_likelihood"]
    assert weibull().summary["fit"]["tests"]["likelihood_ratio"]["statistic"] == approx(2 * gain)


def test_a_stored_fit_has_likelihood_ratio_bounds_where_the_profile_has_dropped():
    model = storage.load(*storage.dump(weibull().model))
    query = {"covariates": {"load": 1}, "quantiles": [0.1], "outputs": ["quantiles"], "bounds": "likelihood_ratio"}
    b10 = result(model, **query)["quantiles"]["lower"][0]

    def at_the_bound(slope, shape):
        return log_likelihood(TABLE, "weibull", np.log(b10 / STANDARD["weibull"](shape).ppf(0.1)), slope, shape)

    _, profile = maximum(at_the_bound, [-2, 2.5])
    assert 2 * (weibull().summary["fit"]["log_likelihood"] - profile) == approx(stats.chi2(1).ppf(0.95), rel=1e-3)


def test_the_rule_of_the_version_is_the_default_of_its_queries():
    intercept, slope, shape = estimates(weibull().summary)
    profile = [{"until": 100, "covariates": {"load": 2}}, {"covariates": {"load": 1}}]
    found = result(weibull().model, profile=profile, times=[300], outputs=["cumulative_hazard"])
    assert found["cumulative_hazard"]["estimate"] == approx([((100 * 2**-slope + 200) / np.exp(intercept)) ** shape])
    assert "damage_ignored" not in codes(found)


def test_residuals_follow_the_exposure():
    intercept, slope, shape = estimates(weibull().summary)
    gained = (TABLE["lower"] - TABLE["entry"]) * np.exp(-intercept) * TABLE["load"] ** -slope
    exposure = gained.groupby(TABLE["unit"]).cumsum()
    found = residuals(weibull().model, Training.of(CUMULATIVE).read(TABLE))
    assert_allclose(found.cox_snell, exposure**shape - (exposure - gained).clip(0) ** shape, rtol=1e-9)
    assert found.schoenfeld is None


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        ({}, True),
        ({"family": "cox"}, True),
        ({"damage": "none"}, False),
        ({"family": "cox", "damage": "none"}, False),
        ({"family": "exponential"}, False),
        ({"covariates": ["schedule"]}, False),
    ],
)
def test_a_fit_warns_where_the_rule_matters_and_was_not_chosen(options, warns):
    summary = fitted(TABLE, **{"covariates": LOG_LOAD} | options).summary
    assert ("damage_ignored" in codes(summary)) == warns
    assert summary["damage"] == options.get("damage")


@pytest.mark.parametrize("options", [{"family": "exponential"}, {"covariates": ["schedule"]}])
def test_the_rules_agree_without_ageing_or_without_a_change(options):
    usual = fitted(TABLE, **{"covariates": LOG_LOAD} | options).summary
    assert fitted(TABLE, **CUMULATIVE | options).summary["coefficients"] == usual["coefficients"]


@pytest.mark.parametrize("step", [0, 1])
def test_a_life_with_a_gap_is_refused_with_its_row(step):
    table = TABLE.copy()
    row = table.index[table["entry"] == 450][0] - 2 + step
    table.loc[row, "entry"] += 5
    refusal = refused("invalid_data", wearout.fit, table, **CUMULATIVE)
    assert [(fault["row"], fault["column"]) for fault in refusal.errors] == [(row + 1, "entry")]


def test_a_gap_that_a_dropped_row_leaves_is_refused():
    table = TABLE.copy()
    table.loc[table.index[table["entry"] == 450][0] - 1, "load"] = np.nan
    assert "missing before age 450" in refused("invalid_data", wearout.fit, table, missing="drop", **CUMULATIVE).detail


def test_a_family_without_a_scale_is_refused():
    assert refused("unsupported", wearout.fit, TABLE, family="cox", **CUMULATIVE).errors[0]["pointer"] == "/damage"


def test_a_load_without_failures_needs_to_show_its_damage():
    one_schedule = step_test(3, 12, shape=4, schedules=[([100, 2000], [1.0, 2.0])])
    assert "log(load)" in refused("no_finite_estimate", wearout.fit, one_schedule, **CUMULATIVE).detail

    overloaded_or_not = step_test(4, 60, shape=8, schedules=[([120, 3000], [2.0, 1.0]), ([3000], [1.0])])
    assert overloaded_or_not.query("load == 2")["upper"].isna().all()
    assert estimates(fitted(overloaded_or_not, **CUMULATIVE).summary)[1] == approx(-2, abs=0.15)


def test_only_whole_units_can_be_left_out():
    table = step_test(5, 900, schedules=[*SCHEDULES, ([200, 400], [1.8, 1.1])])
    found = fitted(table, validate={"leave_out": "schedule"}, **CUMULATIVE).summary["diagnostics"]["leave_out"]
    assert all(level["max_gap"] < 0.1 for level in found)
    refused("invalid_request", wearout.fit, table, validate={"leave_out": "load"}, **CUMULATIVE)


@pytest.mark.slow
def test_auto_finds_the_family_and_the_checks_find_a_wrong_one():
    table = step_test(6, 1500, family="lognormal", shape=1.5)
    chosen = fitted(table, family="auto", **CUMULATIVE).summary
    assert (chosen["family"], codes(chosen)) == ("lognormal", set())
    assert "poor_fit" in codes(fitted(table, **CUMULATIVE).summary)
    bent = table.assign(load=table["load"] - 0.95)
    assert "nonlinear_effect" in codes(fitted(bent, family="lognormal", **CUMULATIVE).summary)


@pytest.mark.slow
def test_each_failure_mode_accumulates_its_own_damage():
    table = TABLE.assign(cause=np.where(TABLE["upper"].isna(), None, np.where(TABLE["unit"] % 4 < 2, "a", "b")))
    by_mode = fitted(table, columns={"mode": "cause"}, **CUMULATIVE).summary["modes"]
    alone = fitted(table.assign(upper=table["upper"].where(table["cause"] == "a")).drop(columns="cause"), **CUMULATIVE)
    assert_allclose(estimates(by_mode["a"]), estimates(alone.summary), rtol=1e-6)
