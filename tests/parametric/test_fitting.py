import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wearout
from tests.support.fits import ARRHENIUS, codes, ends, fitted, refused, result, sample

MOTORETTES = sample("motorettes")

# R 4.2, survival 3.5-3: f <- survreg(Surv(hours, failed) ~ a, dist = ...), with a = 11604.518 / (temp_c + 273.15).
# f$loglik; coef(f); their standard errors; exp of predict(f, type = "uquantile", p = 0.1) at 130 °C, with 90% bounds.
SURVREG = {
    "weibull": (
        [-169.526707424, -146.254296075],
        [-13.3530032418, 0.837939070385, 1.50057262891, 0.0599978440941],
        [22796.9504635, 15199.3900536, 34192.2240697],
    ),
    "exponential": (
        [-170.35436345, -155.333397399],
        [-16.3465285969, 0.976501717597, 4.32095150745, 0.172063433121],
        [13511.9692743, 4392.52662718, 41564.5320258],
    ),
    "lognormal": (
        [-167.865919968, -148.537306207],
        [-13.857503514, 0.85525814678, 2.17983133587, 0.0866251438542],
        [21937.6586544, 13019.1027251, 36965.7477479],
    ),
    "loglogistic": (
        [-168.685272142, -147.039469779],
        [-13.2654695524, 0.830521599181, 1.67708267031, 0.0668964651247],
        [22399.7139682, 14676.1398639, 34187.9534067],
    ),
}


def estimates(summary):
    return {name: value["estimate"] for name, value in summary["parameters"].items()}


@pytest.mark.parametrize("family", SURVREG)
def test_an_accelerated_test_agrees_with_survreg(family):
    (null, full), coefficients, b10 = SURVREG[family]
    model, summary = fitted(MOTORETTES, family=family, covariates=ARRHENIUS)
    aft, tests = summary["coefficients"]["aft"], summary["fit"]["tests"]
    assert_allclose(summary["fit"]["log_likelihood"], full, rtol=1e-10)
    assert_allclose([term[key] for key in ("estimate", "std_error") for term in aft.values()], coefficients, rtol=1e-6)
    assert_allclose(tests["likelihood_ratio"]["statistic"], 2 * (full - null), rtol=1e-8)
    assert_allclose(tests["wald"]["statistic"], (coefficients[1] / coefficients[3]) ** 2, rtol=1e-6)
    life = result(model, covariates={"temp_c": 130}, quantiles=[0.1], confidence=0.9, bounds="wald")["quantiles"]
    assert_allclose(np.ravel(ends(life)), b10, rtol=1e-6)


# survreg(Surv(lower, upper, type = "interval2") ~ 1, weights = count, dist = ...): log-likelihood, intercept, its error
@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("weibull", [-309.631180884, 7.68799906372, 0.07442671635]),
        ("lognormal", [-311.882254409, 7.44241840129, 0.0900179895479]),
        ("loglogistic", [-309.660689657, 7.43475345903, 0.0799916792243]),
    ],
)
def test_inspection_data_agrees_with_survreg(family, expected):
    _, summary = fitted(sample("turbine_cracks"), family=family)
    intercept = summary["coefficients"]["aft"]["(intercept)"]
    assert_allclose([summary["fit"]["log_likelihood"], intercept["estimate"], intercept["std_error"]], expected, 1e-6)


def test_a_gamma_agrees_with_scipy():
    lives = stats.gamma(2.5, scale=40).rvs(60, random_state=1)
    shape, _, scale = stats.gamma.fit(lives, floc=0)
    assert estimates(fitted({"time": lives.tolist()}, family="gamma").summary) == pytest.approx(
        {"shape": shape, "scale": scale}, rel=1e-6
    )


def test_an_exponential_regression_is_a_ratio_of_rates():
    table = {"time": [10, 30, 60, 5, 8, 12, 15], "event": [1, 1, 0, 1, 1, 1, 0], "hot": [0, 0, 0, 1, 1, 1, 1]}
    _, summary = fitted(table, family="exponential", covariates=["hot"])
    hot = summary["coefficients"]["ph"]["hot"]
    assert_allclose([hot["hazard_ratio"]["estimate"], hot["std_error"]], [(3 / 40) / (2 / 100), (1 / 2 + 1 / 3) ** 0.5])
    assert_allclose(estimates(summary)["rate"], 2 / 100)
    share = 40 / 140  # of the running time; the score test is that of a binomial split of the five failures
    assert_allclose(summary["fit"]["tests"]["score"]["statistic"], (3 - 5 * share) ** 2 / (5 * share * (1 - share)))


def test_proportional_hazards_are_the_same_fit():
    _, summary = fitted(MOTORETTES, covariates=["temp_c"])
    shape, aft, ph = estimates(summary)["shape"], *(summary["coefficients"][form]["temp_c"] for form in ("aft", "ph"))
    assert_allclose(ph["estimate"], -shape * aft["estimate"])
    assert_allclose(estimates(summary)["rate"], estimates(summary)["scale"] ** -shape)
    assert "ph" not in fitted(MOTORETTES, family="lognormal", covariates=["temp_c"]).summary["coefficients"]


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic", "gamma"])
def test_the_time_unit_changes_no_shape(family):
    fans = sample("generator_fans")
    shapes = [fitted(fans.assign(time=fans.time * factor), family=family).model.shape for factor in (1e-12, 1, 1e12)]
    assert_allclose(shapes, shapes[1], rtol=1e-7)


def test_counts_and_split_lives_change_nothing():
    whole = fitted(MOTORETTES, covariates=ARRHENIUS).summary
    counted = MOTORETTES.value_counts().reset_index()
    units = MOTORETTES.assign(unit=range(40))
    split = pd.concat([units.assign(time=units.time / 3, event=0, entry=0), units.assign(entry=units.time / 3)])
    for table in (counted, split):
        summary = fitted(table, covariates=ARRHENIUS).summary
        assert estimates(summary) == pytest.approx(estimates(whole), rel=1e-6)
        assert (summary["data"]["units"], summary["fit"]["bic"]) == (40, pytest.approx(whole["fit"]["bic"]))


def test_a_huge_shape_can_be_real():
    times = np.array([4998.0, 4999, 5000, 5001, 5002])
    shape = fitted({"time": times.tolist()}).model.shape
    logs = np.log(times / 5000)
    assert shape > 3000
    assert_allclose(1 / shape + logs.mean(), np.average(logs, weights=np.exp(shape * logs)), rtol=1e-7)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic", "gamma"])
@pytest.mark.parametrize(
    ("table", "way_out"),
    [
        ({"time": [5, 9], "event": [0, 0]}, "fixed"),
        ({"time": [7, 7, 7]}, "fixed"),
        ({"time": [9, 3, 9], "event": [1, 0, 0]}, "fixed"),
        ({"lower": [0, 5], "upper": [5, 10]}, "fixed"),
        ({"lower": [0, 5], "upper": [5, None], "count": [3, 7]}, "fixed"),
        ({"lower": [0, 0, 5, 9], "upper": [5, 9, None, None], "count": [6, 2, 4, 8]}, "fixed"),
        ({"lower": [0, 0], "upper": [5, 10]}, "survived"),
        ({"time": [10, 100, 1000], "x": [1, 2, 3]}, "fixed"),
        ({"time": [3, 5, 8, 4, 9], "event": [1, 1, 1, 0, 0], "x": ["a", "a", "a", "b", "b"]}, "x[b]"),
    ],
)
def test_data_without_a_finite_maximum_is_refused_with_a_way_out(family, table, way_out):
    covariates = ["x"] * ("x" in table)
    assert way_out in refused("no_finite_estimate", fitted, table, family=family, covariates=covariates).detail


def test_one_failure_that_a_unit_outlives_has_an_estimate():
    assert codes(fitted({"time": [5, 9], "event": [1, 0], "count": [1, 5]}).summary) == {"few_failures"}


@pytest.mark.parametrize("table", [{"time": [1, 2, 3]}, MOTORETTES.assign(year=lambda table: 3e4 + table.temp_c)])
def test_a_null_in_the_document_is_explained_there_and_not_in_predictions(table):
    model, summary = fitted(table, covariates=["year"] * ("year" in table))
    assert "infinite_value" in codes(summary) - codes({"warnings": model.warnings})


def test_auto_ranks_the_families_and_lists_those_it_cannot_fit():
    lives = stats.lognorm(1.2).rvs(300, random_state=3)
    summary = fitted({"time": lives.tolist()}, family="auto").summary
    ranked = [candidate["aicc"] for candidate in summary["diagnostics"]["candidates"]]
    assert (summary["family"], len(ranked), ranked) == ("lognormal", 5, sorted(ranked))
    assert_allclose(ranked[0], 4 - 2 * summary["fit"]["log_likelihood"] + 12 / 297)

    best, *others = fitted({"time": [7, 7, 7]}, family="auto").summary["diagnostics"]["candidates"]
    assert best["family"] == "exponential"
    assert {candidate["error"]["code"] for candidate in others} == {"no_finite_estimate"}


@pytest.mark.parametrize(("units", "with_aicc"), [(2, 0), (3, 1), (4, 5)])
def test_auto_ranks_a_family_last_until_there_are_units_enough_for_its_aicc(units, with_aicc):
    """The AICc needs two more units than parameters. Where no family has one, the AIC decides."""
    summary = wearout.fit({"time": [100, 101, 103, 104][:units]}, "auto").summary

    assert sum(candidate.aicc is not None for candidate in summary.diagnostics.candidates) == with_aicc
    # Lives so close together fit the exponential worst, so it wins only where it alone has an AICc.
    assert (summary.family == "exponential") == (with_aicc == 1)


def test_auto_is_refused_as_the_exponential_is_where_no_family_has_an_estimate():
    table = {"time": [5, 6, 7, 8], "event": [1, 1, 0, 0], "lot": [*"aabb"]}
    auto, exponential = (
        refused("no_finite_estimate", wearout.fit, table, family, ["lot"]) for family in ("auto", "exponential")
    )
    assert auto.detail == exponential.detail


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"ties": "breslow"}, "invalid_request"),
        ({"regress": "y"}, "invalid_request"),
        ({"family": "exponential", "fixed": {"shape": 2}}, "invalid_request"),
        ({"family": "lognormal", "fixed": {"shape": 2}}, "invalid_request"),
        ({"family": "gamma", "method": "rank_regression"}, "unsupported"),
        ({"covariates": ["temp_c"], "method": "rank_regression"}, "unsupported"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, code):
    assert refused(code, fitted, MOTORETTES, **options).errors
