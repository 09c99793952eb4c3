"""No message advises what its request already did."""

import numpy as np
import pytest

import wearout
from benchmarks import checks as study
from tests.support.fits import defined, fitted, refused, result
from tests.support.planning import lives
from wearout.core.fields import load
from wearout.models.systems import curve as system_curve
from wearout.models.training import Training
from wearout.queries.forecast.counts import totals
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery, ForecastSchema


def warning(code, lives, **request):
    random = np.random.default_rng(0)
    load = random.choice([-1.5, 0, 1.5], 600)
    warnings = fitted({"time": lives(random, load), "load": load}, **request).summary["warnings"]
    (detail,) = (each["detail"] for each in warnings if each["code"] == code)
    return detail


def test_a_poor_fit_advises_auto_only_where_it_was_not_tried():
    assert "auto" in warning("poor_fit", study.two_modes, covariates=["load"])
    assert "auto" not in warning("poor_fit", study.two_modes, covariates=["load"], family="auto")
    assert "`fixed`" in warning("poor_fit", study.weibull, covariates=["load"], fixed={"shape": 4})


@pytest.mark.parametrize(("family", "tried"), [("cox", "Cox"), ("auto", "lognormal")])
def test_changing_hazard_ratios_advise_another_family(family, tried):
    assert tried in warning("non_proportional_hazards", study.crossing, covariates=["load"])
    assert tried not in warning("non_proportional_hazards", study.crossing, covariates=["load"], family=family)


def test_without_failures_a_fixed_shape_is_advised_only_where_it_is_free():
    def detail(**request):
        table = {"time": [5, 6, 7], "event": [0, 0, 0], "load": [1, 2, 3]}
        return refused("no_finite_estimate", wearout.fit, table, **request).detail

    assert "fixed" in detail()
    with_covariates = detail(fixed={"shape": 2}, covariates=["load"])
    assert "fixed" not in with_covariates and "without covariates" in with_covariates
    by_ranks = detail(fixed={"shape": 2}, method="rank_regression")
    assert "fixed" not in by_ranks and "mle" in by_ranks


@pytest.mark.parametrize(("bounds", "advised"), [("calibrated", "wald."), ("wald", "none."), ("none", "parts.")])
def test_a_system_too_large_advises_only_cheaper_bounds(monkeypatch, bounds, advised):
    components = {"a": {"model": "part"}, "b": {"model": "part"}}
    definition = {"components": components, "structure": {"parallel": ["a", "b"]}}
    system = defined(definition, part=fitted(lives(20)).model)
    monkeypatch.setattr(system_curve, "_MOST_VALUES", 0)
    assert refused("too_large", result, system, times=[100], bounds=bounds).detail.endswith(advised)


@pytest.mark.parametrize("bounds", ["wald", "none"])
def test_a_forecast_too_large_advises_no_bounds_only_if_it_has_some(monkeypatch, bounds):
    monkeypatch.setattr(totals, "_MOST_BUDGETS", -1)
    query = ForecastQuery.of(load(ForecastSchema(), {"units": [{}], "horizons": [100], "bounds": bounds}))
    detail = refused("too_large", forecast, fitted(lives(20)).model, query).detail
    assert ("bounds: none" in detail) == (bounds != "none")


def test_a_decimal_mark_that_was_set_is_to_be_corrected():
    def detail(**options):
        return refused("invalid_data", Training.of(options).read, b"time;event\n1,5;1\n2,5;1\n3.5;1\n").detail

    assert "set format.decimal" in detail()
    assert "correct format.decimal" in detail(format={"decimal": ","})


@pytest.mark.parametrize("family", ["cox", "kaplan_meier"])
def test_a_stratum_without_failures_advises_cox_only_to_others(family):
    table = {"time": [1, 2, 3, 4], "event": [1, 1, 0, 0], "site": ["a", "a", "b", "b"]}
    answer = result(fitted(table, family=family, strata=["site"]).model, covariates={"site": "b"}, times=[2])
    (detail,) = (each["detail"] for each in answer["warnings"] if "a covariate" in each["detail"])
    assert ("Cox" in detail) == (family != "cox")
