"""Profiles and duty cycles under both rules, against algebra and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, stats

import wearout
from tests.damage.loads import CYCLE, CYCLE_RATE, OVERLOAD, TIMES, WEIBULL, at, exposure, part
from tests.damage.steps import LOG_LOAD, step_test
from tests.support.fits import answer, codes, defined, fitted, refused, result
from wearout.core.fields import load
from wearout.queries.comparison import ComparisonQuery, ComparisonSchema, compare
from wearout.queries.maintenance.replacement import ReplacementQuery, ReplacementSchema, replacement
from wearout.queries.simulation import SimulationQuery, SimulationSchema, simulate


def cum_hazard(model, **query):
    query = {"times": TIMES.tolist(), "outputs": ["cumulative_hazard"]} | query
    return result(model, **query)["cumulative_hazard"]["estimate"]


@pytest.mark.parametrize("age", [0, 130, 200, 400])
@pytest.mark.parametrize(
    ("definition", "life"), [(part(), stats.weibull_min(3)), (part("gamma", shape=4, scale=1000), stats.gamma(4))]
)
def test_a_unit_lives_by_its_exposure(definition, life, age):
    def survival(time):
        return life.sf(exposure(age + time)) / life.sf(exposure(age))

    outputs = ["survival", "hazard", "mttf", "quantiles"]
    query = {"profile": OVERLOAD, "damage": "cumulative", "age": age, "times": TIMES.tolist(), "outputs": outputs}
    found = result(defined(definition), **query)
    assert_allclose(found["survival"]["estimate"], survival(TIMES))
    assert_allclose(found["hazard"]["estimate"], np.log(survival(TIMES) / survival(TIMES + 1e-3)) / 1e-3, rtol=1e-4)
    assert_allclose(survival(np.array(found["quantiles"]["estimate"])), [0.9, 0.5])
    bends = [max(100 - age, 0), max(200 - age, 0), 5000]
    assert found["mttf"]["estimate"] == approx(integrate.quad(survival, 0, 2e5, points=bends, limit=200)[0])


@pytest.mark.parametrize("damage", CYCLE_RATE)
def test_a_weibull_under_a_cycle_is_that_of_one_steady_load(damage):
    model, summary = fitted(step_test(1), covariates=LOG_LOAD, damage="cumulative")
    slope, shape = summary["coefficients"]["aft"]["log(load)"]["estimate"], summary["parameters"]["shape"]["estimate"]
    power = -slope * (1 if damage == "cumulative" else shape)
    query = {"age": 50, "times": [100], "outputs": ["survival", "mttf", "quantiles"], "bounds": "wald"}
    cycled = result(model, cycle=CYCLE, damage=damage, **query)
    steady = result(model, **at((0.25 * 2**power + 0.75) ** (1 / power)), **query)
    for output in query["outputs"]:
        assert_allclose(cycled[output]["estimate"], steady[output]["estimate"])
        assert np.all(cycled[output]["lower"] < cycled[output]["estimate"])


@pytest.mark.parametrize("damage", CYCLE_RATE)
def test_cycles_profiles_and_steady_loads_share_a_query(damage):
    scenarios = [{}, {"profile": OVERLOAD}, {"cycle": [at(1, share=1)]}] * 2
    query = {"cycle": CYCLE, "damage": damage, "times": TIMES.tolist(), "outputs": ["cumulative_hazard", "mttf"]}
    results = answer(WEIBULL, scenarios=scenarios, **query)["results"]
    cycled, overloaded, steady = (each["cumulative_hazard"]["estimate"] for each in results[3:])
    assert_allclose(cycled, (CYCLE_RATE[damage] * TIMES / 1000) ** 3)
    assert_allclose(overloaded, cum_hazard(WEIBULL, profile=OVERLOAD, damage=damage))
    assert_allclose(steady, (TIMES / 1000) ** 3)
    assert results[0]["mttf"]["estimate"] == approx(stats.weibull_min(3).mean() * 1000 / CYCLE_RATE[damage])
    assert "cycle" not in results[1]


@pytest.mark.parametrize(
    ("model", "query", "warns"),
    [
        (WEIBULL, {"profile": OVERLOAD, "age": 500}, True),
        (WEIBULL, {"cycle": CYCLE}, True),
        (WEIBULL, {"profile": OVERLOAD, "damage": "none"}, False),
        (WEIBULL, {"profile": [at(2, until=5), at(2)]}, False),
        (defined(part("exponential", mttf=1000)), {"profile": OVERLOAD}, False),
    ],
)
def test_an_answer_warns_where_the_rule_matters_and_was_not_chosen(model, query, warns):
    assert codes(result(model, **query)) == ({"damage_ignored"} if warns else set())


def test_a_past_load_outside_the_data_matters_where_damage_accumulates():
    model = fitted(step_test(1), covariates=LOG_LOAD, damage="cumulative").model
    query = {"profile": [at(5, until=2), at(1.5)], "age": 10, "times": [50], "outputs": ["survival"]}
    assert codes(result(model, **query)) == {"covariate_extrapolation"}
    assert codes(result(model, damage="none", **query)) == set()


def test_a_cox_model_averages_a_cycle_but_cannot_accumulate():
    cox = fitted(step_test(1), family="cox", covariates=LOG_LOAD).model
    averaged = 0.25 * cum_hazard(cox, **at(2), age=90) + 0.75 * cum_hazard(cox, **at(1), age=90)
    assert_allclose(cum_hazard(cox, cycle=CYCLE, age=90), averaged)
    assert refused("unsupported", result, cox, profile=OVERLOAD, damage="cumulative").errors[0]["pointer"] == "/damage"


@pytest.mark.parametrize(
    ("query", "pointer"),
    [
        ({"cycle": CYCLE[:1]}, "/cycle"),
        ({"cycle": []}, "/cycle"),
        ({"cycle": CYCLE, "profile": OVERLOAD}, "/cycle"),
        ({"cycle": [CYCLE[0], at(-1, share=0.75)]}, "/cycle/1/covariates/load"),
        ({"scenarios": [{"cycle": [at(1, share=-1), at(1, share=1)]}]}, "/scenarios/0/cycle/0/share"),
        ({"profile": OVERLOAD, "damage": "miner"}, "/damage"),
    ],
)
def test_a_wrong_cycle_is_refused_at_its_place(query, pointer):
    assert refused("invalid_request", answer, WEIBULL, **query).errors[0]["pointer"] == pointer


def series(**components):
    components = {name: {"model": part()} | own for name, own in components.items()}
    return defined({"components": components, "structure": {"series": list(components)}})


def test_components_have_their_own_loads_on_their_own_ages():
    in_days = [each | {"until": each["until"] / 24} if "until" in each else each for each in OVERLOAD]
    system = series(a={"profile": in_days, "age": 5, "time_unit": "days"}, b={"cycle": CYCLE, "damage": "none"}, c={})
    own = exposure(120 + TIMES) ** 3 - exposure(120) ** 3 + (CYCLE_RATE["none"] * TIMES / 1000) ** 3
    assert_allclose(cum_hazard(system, profile=OVERLOAD, damage="cumulative"), own + exposure(TIMES) ** 3)
    warnings = result(system, **at(1))["warnings"]
    assert [(each["code"], each["component"]) for each in warnings] == [("damage_ignored", "a")]


def test_a_new_component_meets_only_the_loads_ahead():
    system = series(a={"profile": OVERLOAD, "age": 300, "damage": "cumulative"})
    assert_allclose(cum_hazard(system.renewed), (TIMES / 4000) ** 3)


def test_spares_take_a_cycle():
    spare = {"model": part("gamma", shape=2, scale=1000)}
    standby = defined({"components": {"a": spare, "b": spare}, "structure": {"standby": {"of": ["a", "b"]}}})
    expected = -stats.gamma(4).logsf(CYCLE_RATE["cumulative"] * TIMES / 1000)
    cum_hazard(standby, cycle=CYCLE, damage="none")  # its answer must not be taken for the next
    assert_allclose(cum_hazard(standby, cycle=CYCLE, damage="cumulative"), expected, rtol=1e-4)


def test_a_weibull_keeps_its_scale_in_an_environment():
    environment = {"standard": part(shape=2, scale=1000), "field": part(shape=3, scale=1000)}
    moved = defined({"base": part(shape=2, scale=1000), "environment": environment})
    assert_allclose(cum_hazard(moved, profile=OVERLOAD, damage="cumulative"), exposure(TIMES) ** 3)
    assert len(result(moved, profile=OVERLOAD)["warnings"]) == 1
    gamma = defined({"base": part("gamma", shape=2, scale=1000), "environment": environment})
    refused("unsupported", result, gamma, profile=OVERLOAD, damage="cumulative")


def test_the_two_rules_can_be_compared():
    side = {"model": "part", "cycle": CYCLE}
    request = {"damage": "cumulative", "baseline": side | {"damage": "none"}, "candidate": side}
    found = compare(WEIBULL, WEIBULL, ComparisonQuery.of(load(ComparisonSchema(), request))).to_json()
    assert found["mttf_ratio"]["estimate"] == approx(CYCLE_RATE["none"] / CYCLE_RATE["cumulative"])


@pytest.mark.parametrize("failure_cost", [3, 40, 2000])  # the best age is after, at and before the first change
def test_the_best_replacement_age_under_a_profile(failure_cost):
    ages = np.arange(1, 40_001) / 10
    survival = np.exp(-(exposure(ages) ** 3))
    rates = (survival + failure_cost * (1 - survival)) / (
        0.1 + integrate.cumulative_trapezoid(survival, ages, initial=0)
    )
    request = {"profile": OVERLOAD, "damage": "cumulative", "planned_cost": 1, "failure_cost": failure_cost}
    found = replacement(WEIBULL, ReplacementQuery.of(load(ReplacementSchema(), request))).to_json()
    assert found["optimal_age"]["estimate"] == approx(ages[rates.argmin()], abs=0.1)
    assert found["cost_rate"]["estimate"] == approx(rates.min(), rel=1e-5)


def test_a_simulated_step_stress_test_trains_back_to_its_model():
    request = {"units": 4000, "profile": OVERLOAD, "damage": "cumulative", "censoring": {"time": 3000}}
    table = simulate(WEIBULL, SimulationQuery.of(load(SimulationSchema(), request))).to_json()["data"]
    summary = wearout.fit(
        {name: each.tolist() for name, each in table.items()}, covariates=LOG_LOAD, damage="cumulative"
    ).summary
    assert summary["data"]["units"] == 4000
    for found, true in ((summary["parameters"]["shape"], 3), (summary["coefficients"]["aft"]["log(load)"], -2)):
        assert abs(found["estimate"] - true) < 3 * found["std_error"] < 0.4
