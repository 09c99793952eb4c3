import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from tests.support.fits import ARRHENIUS, OUTPUTS, answer, codes, ends, fitted, known, refused, result, sample
from wearout.core.limits import Limits
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery

LOADED = known(shape=2, scale=1000, coefficients={"ph": {"load": 0.5}}, time_unit="hours")
PROFILE = [
    {"until": 300, "covariates": {"load": 0}},
    {"until": 600, "covariates": {"load": 2}},
    {"covariates": {"load": -1}},
]


@pytest.fixture(scope="module")
def motorette():
    table = sample("motorettes").assign(rig=["A", "B"] * 20)
    return fitted(table, covariates=[*ARRHENIUS, "rig"], time_unit="hours").model


def at(temp_c, rig="A"):
    return {"temp_c": temp_c, "rig": rig}


@pytest.mark.parametrize("age", [0, 40])
def test_every_output_agrees_with_scipy(age):
    law, times = stats.gamma(2.5, scale=30), np.array([0, 10, 90])
    found = result(known("gamma", shape=2.5, scale=30), age=age, times=times.tolist(), outputs=OUTPUTS)

    def survival(time):
        return law.sf(age + time) / law.sf(age)

    expected = {
        "survival": survival(times),
        "failure_probability": 1 - survival(times),
        "cumulative_hazard": -np.log(survival(times)),
        "density": law.pdf(age + times) / law.sf(age),
        "hazard": law.pdf(age + times) / law.sf(age + times),
        "restricted_mean": [integrate.quad(survival, 0, time)[0] for time in times],
        "mttf": integrate.quad(survival, 0, np.inf)[0],
        "quantiles": law.isf(law.sf(age) * np.array([0.9, 0.5])) - age,
    }
    for name in OUTPUTS:
        assert_allclose(found[name]["estimate"], expected[name], rtol=1e-8, err_msg=name)


@pytest.mark.parametrize("age", [0, 300, 450, 900])
def test_under_a_profile_the_hazard_is_that_of_the_covariates_in_force(age):
    def hazard(at):
        return 2 * at / 1e6 * np.exp(0.5 * (0 if at < 300 else 2 if at < 600 else -1))

    def survival(time):
        return np.exp(-integrate.quad(hazard, age, age + time, points=[300, 600])[0])

    found = result(LOADED, profile=PROFILE, age=age, times=[100, 700], quantiles=[0.05, 0.4, 0.9])
    assert_allclose(found["survival"]["estimate"], [survival(100), survival(700)], rtol=1e-9)
    assert_allclose(found["hazard"]["estimate"], [hazard(age + 100), hazard(age + 700)], rtol=1e-9)
    assert_allclose([*map(survival, found["quantiles"]["estimate"])], [0.95, 0.6, 0.1], rtol=1e-8)
    assert_allclose(found["mttf"]["estimate"], integrate.quad(survival, 0, 9000, points=[150, 300, 600])[0], rtol=1e-7)


@pytest.mark.parametrize("bounds", ["wald", "calibrated"])
def test_scenarios_answer_together_as_they_do_alone(motorette, bounds):
    changing = [{"until": 900, "covariates": {"temp_c": 200}}, {"covariates": {"rig": "b"}}]
    scenarios = [{"id": "new", "age": 0}, {"id": 2, "covariates": {"temp_c": 190}}, {"profile": changing}] * 5
    query = {"covariates": at(170), "age": 100, "times": [500, 3000], "bounds": bounds, "outputs": OUTPUTS}
    together = answer(motorette, **query, scenarios=scenarios)["results"]
    assert [(each["id"], each["age"]) for each in together[:3]] == [("new", 0), (2, 100), (None, 100)]
    for scenario, joint in zip(scenarios[-3:], together[-3:], strict=True):
        alone = result(motorette, **query, scenarios=[scenario])
        for name in OUTPUTS:
            assert_allclose(ends(joint[name]), ends(alone[name]), rtol=1e-6)


def test_a_grid_runs_its_last_key_fastest(motorette):
    results = answer(motorette, grid={"temp_c": [170, 190], "rig": ["A", "B"]}, bounds="none")["results"]
    assert [each["covariates"] for each in results] == [at(170), at(170, "B"), at(190), at(190, "B")]


def test_times_ages_and_rates_convert():
    in_days = [{**segment, "until": segment["until"] / 24} if "until" in segment else segment for segment in PROFILE]
    hours = result(LOADED, profile=PROFILE, age=240, times=[480])
    days = result(LOADED, profile=in_days, age=10, times=[20], time_unit="days")
    for name, factor in {"survival": 1, "hazard": 24, "mttf": 1 / 24, "quantiles": 1 / 24}.items():
        assert_allclose(days[name]["estimate"], np.multiply(hours[name]["estimate"], factor), rtol=1e-9)
    refused("unit_mismatch", answer, LOADED, covariates={"load": 1}, time_unit="cycles")
    assert answer(known(shape=2, scale=5), time_unit="cycles")["time_unit"] == "cycles"


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"covariates": at(190), "times": [8064]}, set()),
        ({"covariates": at(190)}, set()),
        ({"age": 10, "profile": [{"until": 9, "covariates": at(99)}, {"covariates": at(190)}]}, set()),
        ({"covariates": at(221), "times": [100]}, {"covariate_extrapolation"}),
        ({"covariates": at(190), "times": [8065]}, {"time_extrapolation"}),
        ({"covariates": at(190), "times": [337], "time_unit": "days"}, {"time_extrapolation"}),
        ({"covariates": at(190), "times": [100], "age": 8000}, {"time_extrapolation"}),
        ({"covariates": at(150), "times": [100]}, {"time_extrapolation"}),
        ({"covariates": at(150), "outputs": ["mttf"]}, {"tail_extrapolation"}),
        ({"profile": [{"until": 9, "covariates": at(99)}, {"covariates": at(190)}]}, {"covariate_extrapolation"}),
    ],
)
def test_an_answer_says_when_it_goes_beyond_the_data(motorette, query, expected):
    assert codes(result(motorette, damage="none", **query)) - codes({"warnings": motorette.warnings}) == expected


def test_few_failures_reach_the_answer_and_each_result():
    given = answer(fitted({"time": [3, 5, 9]}).model)
    assert "few_failures" in codes(given) & codes(given["results"][0])


def test_a_hazard_that_starts_at_infinity_is_flagged():
    found = result(known(shape=0.5, scale=1), times=[0, 1])
    assert (list(found["hazard"]["estimate"]), codes(found)) == ([np.inf, 0.5], {"infinite_value"})
    assert result(known("exponential", rate=3), times=[0])["hazard"]["estimate"] == pytest.approx([3])


@pytest.mark.parametrize(
    ("query", "code", "pointer", "mention"),
    [
        ({"covariates": {"temp_c": 170}}, "invalid_request", "/covariates/rig", "A, B"),
        ({"covariates": at(170) | {"volts": 1}}, "invalid_request", "/covariates/volts", "temp_c"),
        ({"covariates": at(170, "C")}, "unknown_level", "/covariates/rig", "A, B"),
        ({"covariates": at("hot")}, "invalid_request", "/covariates/temp_c", "'hot'"),
        ({"covariates": at(None)}, "invalid_request", "/covariates/temp_c", "null"),
        ({"covariates": at(170, [])}, "invalid_request", "/covariates/rig", "A, B"),
        ({"grid": {"temp_c": [*range(20), -300], "rig": ["A"]}}, "invalid_request", "/grid/temp_c", "-273.15"),
        (
            {"scenarios": [{"covariates": at(9)}, {"covariates": at(9, 3)}]},
            "unknown_level",
            "/scenarios/1/covariates/rig",
            "3",
        ),
        ({"scenarios": [{"age": -1}]}, "invalid_request", "/scenarios/0/age", "at least 0"),
        ({"profile": [{"covariates": at(9, "C")}]}, "unknown_level", "/profile/0/covariates/rig", "'C'"),
        ({"profile": [{"until": 5, "covariates": at(9)}]}, "invalid_request", "/profile", "last"),
        ({"quantiles": [10]}, "invalid_request", "/quantiles/0", "less than 1"),
        ({"time": [10]}, "invalid_request", "/time", "Unknown"),
    ],
)
def test_a_wrong_query_is_refused_at_its_place(motorette, query, code, pointer, mention):
    (fault,) = refused(code, answer, motorette, **query).errors
    assert fault["pointer"] == pointer
    assert mention in fault["detail"]


def test_a_grid_past_the_limit_is_refused_before_it_is_expanded(motorette):
    refused("too_large", answer, motorette, grid={f"x{index}": [1, 2] for index in range(80)})


def test_auto_gives_way_to_wald_on_a_large_query_and_a_named_method_does_not(motorette):
    query = {"covariates": {"rig": "A"}, "grid": {"temp_c": list(range(150, 160))}}
    given = predict(motorette, PredictionQuery(**query), Limits(max_points=500)).to_json()
    assert (given["bounds"], "bounds_fallback" in codes(given)) == ("wald", True)
    named = PredictionQuery(**query, bounds="calibrated")
    assert "wald" in refused("too_large", predict, motorette, named, Limits(max_points=500)).detail
