import numpy as np
import pytest

from tests.support.fits import codes, ends, fitted, known, refused, result
from tests.support.planning import defined, lives, loaded, without_failures
from wearout.core.fields import load
from wearout.queries.comparison import ComparisonQuery, ComparisonSchema, compare

RATIOS = ("mttf_ratio", "quantile_ratio", "hazard_ratio")


def compared(baseline, candidate, before=None, after=None, **query):
    sides = {"baseline": {"model": "a"} | (before or {}), "candidate": {"model": "b"} | (after or {})}
    return compare(baseline, candidate, ComparisonQuery.of(load(ComparisonSchema(), sides | query))).to_json()


def at(load):
    return {"covariates": {"load": load}}


def test_the_candidate_is_set_against_the_baseline():
    baseline, candidate = known(shape=2, scale=48, time_unit="hours"), known(shape=2, scale=6, time_unit="days")
    answer = compared(baseline, candidate, times=[1e-9, 2], time_unit="days")
    assert answer["mttf_ratio"] == {"estimate": pytest.approx(3), "lower": None, "upper": None}
    assert answer["quantile_ratio"]["estimate"] == pytest.approx([3, 3])
    assert answer["hazard_ratio"]["estimate"] == pytest.approx([1 / 9, 1 / 9])
    expected = [1e-18 * (1 / 4 - 1 / 36), np.exp(-1 / 9) - np.exp(-1)]
    np.testing.assert_allclose(answer["survival_difference"]["estimate"], expected)
    refused("unit_mismatch", compared, baseline, candidate)


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_two_scenarios_of_one_fit_have_the_bounds_of_its_coefficient(family):
    model = loaded(family)
    answer = compared(model, model, at(0), at(1), times=[600], bounds="wald")
    coefficient = model.describe()["coefficients"]["ph"]["load"]["hazard_ratio"]
    assert np.ravel(ends(answer["hazard_ratio"])) == pytest.approx(ends(coefficient), rel=1e-5)


@pytest.mark.parametrize("bounds", ["calibrated", "wald", "likelihood_ratio", "likelihood_ratio_fixed_shape"])
def test_a_scenario_against_itself_differs_in_nothing(bounds):
    answer = compared(loaded(), loaded(), at(1), at(1), times=[600], quantiles=[0.1], bounds=bounds)
    assert [np.ravel(ends(answer[name])).tolist() for name in RATIOS] == [[1, 1, 1]] * 3
    assert ends(answer["survival_difference"]) == [[0], [0], [0]]
    assert answer["bounds"] == bounds


def test_the_errors_of_two_fits_add_up():
    first, second = (fitted(lives(units), family="exponential").model for units in (20, 30))
    ratio, lower, upper = ends(compared(first, second, bounds="wald", sides="lower")["mttf_ratio"])
    assert np.log(ratio / lower) == pytest.approx(1.644854 * np.sqrt(1 / 20 + 1 / 30), rel=1e-5)
    assert upper is None


def test_each_side_has_its_own_age_bounds_and_warnings():
    aged = at(9) | {"age": 50}
    answer = compared(loaded("cox"), loaded(), at(0), aged)
    means = [result(model, **side)["mttf"]["estimate"] for model, side in ((loaded("cox"), at(0)), (loaded(), aged))]
    assert answer["mttf_ratio"]["estimate"] == pytest.approx(means[1] / means[0])
    assert [answer["bounds"], answer["baseline"]["bounds"], answer["candidate"]["bounds"]] == [
        "mixed",
        "wald",
        "calibrated",
    ]
    assert "covariate_extrapolation" in codes(answer["candidate"]) - codes(answer["baseline"])
    assert any(warning["detail"].startswith("Candidate model: load is outside") for warning in answer["warnings"])


def test_quantiles_of_a_system_with_steps_are_not_taken_as_certain():
    part = fitted(lives(40), family="kaplan_meier").model
    pair = defined(
        {"components": {"a": {"model": "part"}}, "structure": {"parallel": [{"copies": 2, "of": "a"}]}}, part=part
    )
    ratio, lower, upper = np.ravel(
        ends(compared(known(shape=2.5, scale=1000), pair, quantiles=[0.5])["quantile_ratio"])
    )
    assert lower < 0.95 * ratio and 1.05 * ratio < upper < 1.5 * ratio


@pytest.mark.parametrize("gap", [0.01, 0.05, -0.1])
def test_close_step_curves_have_bounds_that_hold_the_true_quantile_ratio(gap):
    answer = compared(loaded("cox"), loaded("cox"), at(0), at(gap), quantiles=[0.1, 0.3, 0.5, 0.7])
    _, lower, upper = np.array(ends(answer["quantile_ratio"]))
    assert (lower < np.exp(-0.3 * gap)).all() and (np.exp(-0.3 * gap) < upper).all()
    assert (upper / lower < 1.5).all()


def test_a_part_that_never_failed_may_outlive_another_without_limit():
    answer = compared(known(shape=2, scale=100), without_failures(), times=[50], quantiles=[0.1])
    least_scale = np.sqrt((100**2 + 200**2 + 300**2) / -np.log(0.025))
    assert ends(answer["mttf_ratio"])[1:] == pytest.approx([least_scale / 100, np.inf])
    assert "infinite_value" in codes(answer)


def test_a_stratum_without_failures_gives_no_certain_ratio():
    table = {"time": [50, 50, 50, 20, 30, 40], "event": [0, 0, 0, 1, 1, 1], "site": list("aaabbb")}
    model = fitted(table, family="kaplan_meier", strata=["site"]).model
    answer = compared(model, model, *({"covariates": {"site": site}} for site in "ab"), times=[30], quantiles=[0.5])
    assert [np.ravel(ends(answer[name]))[1:].tolist() for name in RATIOS] == [[0, np.inf]] * 3


def test_a_ratio_that_does_not_exist_is_explained():
    answer = compared(known(shape=2, scale=1), known(shape=3, scale=1), times=[0], quantiles=[])
    assert np.isnan(answer["hazard_ratio"]["estimate"][0]) and codes(answer) == {"infinite_value"}


def test_a_fault_names_its_side():
    (error,) = refused("invalid_request", compared, loaded(), loaded(), at(0)).errors
    assert error["pointer"] == "/candidate/covariates/load"
