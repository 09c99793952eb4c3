"""What each component brings of its own: model, covariates, age, unit and warnings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import gamma

from tests.systems.support import (
    answer,
    at_least,
    copies,
    ends,
    estimate,
    exponential,
    fitted,
    lives,
    predicted,
    result,
    standby,
    system,
    weibull,
)

LOADED = weibull(2, 100, coefficients={"ph": {"load": 1}})


def cum_hazard(definition, stored=None, **query):
    return estimate(definition, "cumulative_hazard", stored, **query)


def test_query_covariates_reach_those_that_use_them_and_do_not_set_them():
    other = weibull(1, 10, coefficients={"ph": {"load": 2}})
    parts = {"set": {"model": LOADED, "covariates": {"load": 3}}, "open": LOADED, "other": other, "no": weibull(2, 50)}

    found = answer(system({"series": list(parts)}, **parts), grid={"load": [0, 1]}, times=[10], outputs=["survival"])

    for each, load in zip(found["results"], [0, 1], strict=True):
        expected = (np.exp(3) + np.exp(load)) / 100 + np.exp(2 * load) + 0.04
        assert_allclose(each["survival"]["estimate"], np.exp(-expected))


def test_a_components_own_covariate_overrules_the_querys():
    definition = system("a", a={"model": LOADED, "covariates": {"load": 3}})

    assert_allclose(cum_hazard(definition, covariates={"load": 0}, times=[100]), np.exp(3))


def test_a_components_age_conditions_it_and_the_querys_age_the_whole():
    definition = system({"parallel": ["old", "new"]}, old={"model": weibull(2, 100), "age": 50}, new=weibull(2, 100))

    def survival(time):
        return 1 - np.expm1(0.25 - (0.5 + time / 100) ** 2) * np.expm1(-((time / 100) ** 2))

    found = answer(definition, scenarios=[{}, {"age": 70}], times=[40])["results"]

    assert_allclose([each["survival"]["estimate"][0] for each in found], [survival(40), survival(110) / survival(70)])


def test_a_profile_runs_on_the_systems_age():
    definition = system("old", old={"model": LOADED, "age": 50})
    profile = [{"until": 10, "covariates": {"load": 0}}, {"covariates": {"load": 1}}]

    assert_allclose(cum_hazard(definition, profile=profile, times=[30]), 0.6**2 - 0.5**2 + np.e * (0.8**2 - 0.6**2))


@pytest.mark.parametrize(("unit", "hours"), [("hours", 1), ("days", 24), ("years", 8760)])
def test_ages_are_in_each_components_own_unit_whatever_the_querys(unit, hours):
    definition = system(
        {"series": ["a", "b", "c", "d"]},
        a={"model": weibull(2, 1000, time_unit="hours"), "age": 500},
        b={"model": weibull(2, 2, time_unit="years"), "age": 1},
        c={"model": weibull(2, 1000, time_unit="hours"), "age": 10, "time_unit": "days"},
        d={"model": weibull(2, 10), "age": 1, "time_unit": "weeks"},
    )

    ages, scales = np.array([500, 8760, 240, 168]), np.array([1000, 17520, 1000, 1680])
    expected = (((ages + 100) ** 2 - ages**2) / scales**2).sum()
    assert_allclose(cum_hazard(definition, times=[100 / hours], time_unit=unit), expected)


def test_a_model_without_a_unit_takes_that_of_the_others():
    found = answer(system({"series": ["a", "b"]}, a=exponential(1, time_unit="km"), b=exponential(3)))

    assert (found["time_unit"], found["results"][0]["mttf"]["estimate"]) == ("km", pytest.approx(0.25))


@pytest.mark.parametrize("age", [0, 20])
def test_a_system_inside_a_system_has_parts_of_its_own(age):
    pair = system({"parallel": ["a", "b"]}, a=LOADED, b={"model": LOADED, "covariates": {"load": 0}, "age": 5})
    outer = system(
        {"series": ["a", "b"]}, a={"model": pair, "age": age}, b={"model": pair, "covariates": {"load": 2}, "age": age}
    )

    found = result(outer, covariates={"load": 1}, times=[60], outputs=["cumulative_hazard", "importance", "cut_sets"])

    first, second = (cum_hazard(pair, covariates={"load": load}, times=[60], age=age) for load in (1, 2))
    assert_allclose(found["cumulative_hazard"]["estimate"], first + second)
    assert_allclose(found["importance"]["a"]["birnbaum"], np.exp(-second))
    assert found["cut_sets"] == [["a"], ["b"]]


@pytest.mark.parametrize("units", [12, 1500])
def test_the_mean_with_a_step_function_component_is_exact(units):
    ages = np.array(lives(3, units)["time"])
    stored = {"steps": fitted("steps", {"time": ages.tolist()}, family="kaplan_meier")}
    definition = system({"series": ["a", "b"]}, a="steps", b=exponential(1e-3))

    found = result(definition, stored, times=[700], outputs=["mttf", "restricted_mean"])

    assert found["mttf"]["estimate"] == pytest.approx(-1e3 * np.expm1(-ages / 1e3).mean(), rel=1e-5)
    assert_allclose(found["restricted_mean"]["estimate"], -1e3 * np.expm1(-ages.clip(0, 700) / 1e3).mean(), rtol=1e-5)


@pytest.mark.parametrize("age", [0, 400])
def test_a_system_of_one_cox_part_answers_as_the_part_does(age):
    stored = {"cox": fitted("cox", lives(4, 60, stop=1200), family="cox", covariates=["load"])}
    query = {"grid": {"load": [0.3, 1.5]}, "times": [500, 1500], "age": age}

    found = answer(system("a", a="cox"), stored, **query)["results"]

    for one, expected in zip(found, predicted(stored["cox"], **query)["results"], strict=True):
        for output in ("survival", "hazard", "mttf", "quantiles"):
            assert_allclose(one[output]["estimate"], expected[output]["estimate"], rtol=1e-6)
            assert_allclose(ends(one[output]), ends(expected[output]), rtol=1e-2)


def test_warnings_name_their_component_and_concern_their_scenario():
    stored = {"pump": fitted("pump", lives(1, 8), covariates=["load"])}
    definition = system(
        {"series": ["cool", standby("open", "valve")]},
        cool={"model": "pump", "covariates": {"load": 1}, "age": 5000},
        open="pump",
        valve=exponential(1),
    )

    found = answer(definition, stored, grid={"load": [1, 9]}, times=[10], outputs=["survival"], bounds="wald")

    def raised(warnings):
        assert all(f"Component {warning['component']}: " in warning["detail"] for warning in warnings)
        return {(warning["code"], warning["component"]) for warning in warnings}

    always = {("few_failures", "cool"), ("few_failures", "open")}
    assert raised(found["warnings"]) == always
    assert raised(found["results"][0]["warnings"]) == always | {("time_extrapolation", "cool")}
    assert raised(found["results"][1]["warnings"]) - raised(found["results"][0]["warnings"]) == {
        ("covariate_extrapolation", "open")
    }


def test_a_thousand_warnings_alike_become_one_and_hide_no_other():
    stored = {name: fitted(name, lives(seed, 8)) for seed, name in enumerate(["bolt", "pump"])}
    parts = {f"bolt{n}": "bolt" for n in range(1000)} | {"pump": "pump"}

    warnings = answer(system({"series": list(parts)}, **parts), stored, times=[1], outputs=["survival"])["warnings"]

    few = [warning for warning in warnings if warning["code"] == "few_failures"]
    assert [warning["component"] for warning in few] == ["bolt0", "pump"]
    assert "bolt9 and 990 more" in few[0]["detail"]


def test_importance_from_an_age_is_that_of_the_aged_parts_of_a_series():
    models = {"a": weibull(2, 100), "b": weibull(0.7, 300)}
    aged = {name: {"model": model, "age": 80} for name, model in models.items()}
    query = {"times": [10, 50], "outputs": ["importance"]}

    found = result(system({"series": ["a", "b"]}, **models), age=80, **query)["importance"]

    for name, expected in result(system({"series": ["a", "b"]}, **aged), **query)["importance"].items():
        assert_allclose([*found[name].values()], [*expected.values()])


def test_criticality_before_any_failure_is_null_with_a_warning():
    found = result(
        system({"parallel": ["a", "b"]}, a=LOADED, b=LOADED),
        covariates={"load": 0},
        times=[0, 1],
        outputs=["importance"],
    )

    assert_allclose(found["importance"]["a"]["criticality"], [np.nan, 1])
    assert [warning["code"] for warning in found["warnings"]] == ["infinite_value"]


def test_the_members_of_a_standby_have_its_importance_and_are_cut_together():
    definition = system(
        {"series": ["valve", standby("a", copies(2, "b"))]}, **dict.fromkeys(["valve", "a", "b"], exponential(1))
    )

    found = result(definition, times=[1], outputs=["importance", "cut_sets"])

    assert_allclose([found["importance"][name]["birnbaum"] for name in "ab"], np.exp(-1))
    assert {name for name, each in found["importance"].items() if each.get("whole_standby")} == {"a", "b"}
    assert found["cut_sets"] == [["valve"], ["a", "b[1]", "b[2]"]]


def test_the_first_member_alone_cuts_a_standby_whose_switch_never_works():
    definition = system(standby(copies(2, "a"), "b", switch=0), a=exponential(1), b=exponential(1))

    assert result(definition, outputs=["cut_sets"])["cut_sets"] == [["a[1]"]]


def test_a_series_of_one_shape_is_its_equivalent_weibull():
    found = result(system({"series": [copies(8, "u")]}, u=weibull(3, 2e9)), outputs=["equivalent_weibull", "mttf"])

    assert found["equivalent_weibull"] == pytest.approx({"shape": 3, "scale": 1e9, "max_error": 0}, abs=1e-9, rel=1e-9)
    assert found["mttf"]["estimate"] == pytest.approx(1e9 * gamma(4 / 3))


@pytest.mark.parametrize(
    "structure", [{"series": ["a", "b"]}, {"parallel": ["a", "b"]}, at_least(2, "a", copies(2, "b"))]
)
def test_no_weibull_is_closer_than_the_equivalent_one(structure):
    definition = system(structure, a=weibull(0.5, 300), b=weibull(6, 100))
    fractions = np.linspace(0.01, 0.99, 981)
    found = result(definition, quantiles=fractions.tolist(), outputs=["quantiles", "equivalent_weibull"])
    shape, scale, error = found["equivalent_weibull"].values()

    def gap(parameters):
        return np.abs(
            np.exp(-((found["quantiles"]["estimate"] / parameters[1]) ** parameters[0])) - 1 + fractions
        ).max()

    assert error == pytest.approx(gap([shape, scale]), rel=5e-3)
    assert error < 1.01 * minimize(gap, [shape, scale], method="Nelder-Mead").fun


def test_a_curve_that_falls_in_one_step_has_no_equivalent_weibull():
    stored = {"steps": fitted("steps", lives(3, 12), family="kaplan_meier")}

    found = result(system({"series": [copies(500, "a")]}, a="steps"), stored, outputs=["equivalent_weibull"])

    assert not np.isfinite([*found["equivalent_weibull"].values()]).any()
    assert "infinite_value" in [warning["code"] for warning in found["warnings"]]
