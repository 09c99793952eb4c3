import numpy as np
import pytest
from pytest import approx

from benchmarks import checks as study
from tests.support.fits import codes, fitted, sample
from tests.support.sites import SITES, SITES_REQUEST


def test_the_tests_of_a_cox_model_agree_with_r():
    diagnostics = fitted(SITES, **SITES_REQUEST).summary["diagnostics"]
    # cox.zph(f, terms = FALSE); cox.zph(f)
    tests = diagnostics["proportional_hazards"]
    expected = {"load": 4.16071572, "grade[b]": 5.74852962, "grade[c]": 2.00691041, "grade": 5.78682312}
    assert {name: test["statistic"] for name, test in tests["terms"].items()} == approx(expected)
    assert [tests["global"]["statistic"], tests["global"]["df"], tests["terms"]["grade"]["df"]] == approx(
        [6.17735, 3, 2]
    )
    # update(f, ~ . + I(load^2), init = c(coef(f), 0), iter.max = 0)$score
    assert diagnostics["nonlinear_effect"]["load"]["statistic"] == approx(6.19092997)


@pytest.mark.parametrize(
    "case",
    [
        study.Case("weibull", study.weibull, study.entered_late, 100),
        study.Case("weibull", study.weibull, study.inspected, 100),
        study.Case("lognormal", study.lognormal, study.stopped, 100),
        study.Case("cox", study.weibull, study.staggered, 100),
    ],
    ids=lambda case: f"{case.family}, {case.watch.__name__}",
)
def test_a_right_model_is_seldom_warned_of(case):
    # At a true 1%, more than 6 of 150 happens about once in a thousand.
    rates = study.warning_rates(case, 150)
    assert max(rates[code] for code in study.CODES) <= 6 / 150


@pytest.mark.parametrize(
    "case",
    [
        study.Case("cox", study.weibull, study.staggered, 100, terms=25),
        study.Case("lognormal", study.lognormal, study.staggered, 200, terms=25, skewed=True),
        study.Case("weibull", study.weibull, study.inspected, 30, terms=8),
    ],
    ids=lambda case: case.family,
)
def test_the_checks_together_seldom_warn_of_a_right_model_of_many_terms(case):
    assert study.warning_rates(case, 100)["any"] <= 0.05


def test_a_bend_is_found_among_many_terms():
    case = study.Case("cox", study.bent, study.staggered, 400, terms=25)
    assert study.warning_rates(case, 10)["nonlinear_effect"] >= 0.9


@pytest.mark.parametrize(
    ("family", "lives", "watch", "code"),
    [
        ("weibull", study.two_modes, study.staggered, "poor_fit"),
        ("weibull", study.two_modes, study.inspected, "poor_fit"),
        ("exponential", study.weibull, study.stopped, "poor_fit"),
        ("cox", study.bent, study.staggered, "poor_fit"),
        ("weibull", study.crossing, study.entered_late, "non_proportional_hazards"),
        ("cox", study.crossing, study.staggered, "non_proportional_hazards"),
        ("weibull", study.bent, study.inspected, "nonlinear_effect"),
        ("cox", study.bent, study.staggered, "nonlinear_effect"),
    ],
)
def test_a_wrong_model_is_warned_of(family, lives, watch, code):
    assert study.warning_rates(study.Case(family, lives, watch, 400), 10)[code] >= 0.9


def test_only_numbers_entered_as_lines_are_tested_for_a_bend():
    table = SITES.assign(sealed=[0, 1] * 8, speed=np.arange(16) % 5)
    terms = [{"column": "load", "degree": 2}, "grade", "sealed", "speed"]
    tests = fitted(table, family="cox", covariates=terms).summary["diagnostics"]["nonlinear_effect"]
    assert tests.keys() == {"sealed", "speed"}
    assert tests["sealed"] is None and tests["speed"]["df"] == 1


def test_a_check_does_not_depend_on_the_time_unit_or_on_counts():
    def statistics(table):
        diagnostics = fitted(table, covariates=["load"]).summary["diagnostics"]
        tests = diagnostics["goodness_of_fit"], diagnostics["proportional_hazards"]["global"]
        return [test["statistic"] for test in (*tests, diagnostics["nonlinear_effect"]["load"])]

    repeated = SITES.loc[SITES.index.repeat(SITES["count"])].drop(columns="count")
    assert statistics(repeated.assign(time=repeated.time * 1e9, entry=repeated.entry * 1e9)) == approx(
        statistics(SITES)
    )


def test_checks_that_do_not_apply_are_null():
    few = fitted({"time": [3, 5, 9], "x": [1, 0, 1]}, family="lognormal", covariates=["x"]).summary["diagnostics"]
    assert few["goodness_of_fit"] is few["proportional_hazards"] is few["nonlinear_effect"]["x"] is None
    assert not any(fitted(sample("generator_fans"), family="kaplan_meier").summary["diagnostics"].values())


def test_a_wrong_fixed_shape_is_a_poor_fit():
    assert "poor_fit" in codes(fitted(sample("turbine_cracks"), fixed={"shape": 4}).summary)
