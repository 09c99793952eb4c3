import numpy as np
import pytest
from scipy import stats

from tests.support.fits import codes, fitted, known, refused
from tests.support.planning import defined, loaded, weibull
from wearout.core.fields import load
from wearout.queries.simulation import MOST_UNITS, SimulationQuery, SimulationSchema, simulate

PART = known(shape=2, scale=100)


def simulated(model=PART, units=1000, **query):
    return simulate(model, SimulationQuery.of(load(SimulationSchema(), {"units": units} | query))).to_json()


def table(model=PART, units=1000, **query):
    return simulated(model, units, **query)["data"]


PAIR = {"components": {"a": {"model": weibull(2, 100)}}, "structure": {"parallel": [{"copies": 2, "of": "a"}]}}


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (PART, stats.weibull_min(2, scale=100)),
        (known("gamma", shape=0.5, scale=9), stats.gamma(0.5, scale=9)),
        (defined(PAIR), stats.exponweib(2, 2, scale=100)),
    ],
)
def test_lives_follow_the_model(model, truth):
    data = table(model, 20_000)
    assert data["event"].all() and stats.kstest(data["time"], truth.cdf).pvalue > 0.01


def test_a_seed_gives_the_same_table_for_ever():
    rules = {"load": {"normal": [0, 1]}}
    data = table(known(shape=2, scale=100, coefficients={"ph": {"load": 1}}), 2, seed=1, covariates=rules)
    assert [*data["time"], *data["load"]] == pytest.approx(
        [26.47022701, 84.63580193, 1.619012488, -0.7126976065], rel=1e-9
    )
    assert table(seed=1)["time"][0] != table(seed=2)["time"][0]


def test_training_on_the_table_recovers_the_model():
    terms = ["temp", {"column": "stress", "type": "categorical", "levels": ["high", "low"]}, "speed"]
    truth = {"temp": 0.05, "stress[low]": -0.6, "speed": 0.3}
    model = known(shape=1.5, scale=900, covariates=terms, coefficients={"ph": truth})
    rules = {"temp": {"normal": [75, 5]}, "stress": {"choice": ["low", "high"]}, "speed": {"uniform": [0, 2]}}
    data = table(model, 5000, covariates=rules, censoring={"uniform": [20, 150]})
    found = fitted({name: column.tolist() for name, column in data.items()}, covariates=list(rules)).summary
    assert 0.2 < data["event"].mean() < 0.8
    for term, value in truth.items():
        effect = found["coefficients"]["ph"][term]
        assert effect["estimate"] == pytest.approx(value, abs=3 * effect["std_error"])


def test_censoring_stops_the_same_lives():
    lives = table()["time"]
    by_time, by_count = table(censoring={"time": 60}), table(censoring={"failures": 7})
    assert (by_time["time"] == np.minimum(lives, 60)).all() and (by_time["event"] == (lives <= 60)).all()
    assert (by_count["time"] == np.minimum(lives, np.sort(lives)[6])).all() and by_count["event"].sum() == 7


def test_a_step_curve_gives_exactly_the_failures_asked_for():
    model = fitted({"time": [10, 20, 30]}, family="kaplan_meier").model
    assert table(model, censoring={"failures": 5})["event"].sum() == 5


def test_extrapolation_is_summarised():
    answer = simulated(loaded("cox"), covariates={"load": {"normal": [0, 3]}}, time_unit="days")
    assert codes(answer) == {"covariate_extrapolation", "time_extrapolation", "tail_extrapolation"}
    past_the_data = (answer["data"]["time"] > 1300 / 24).sum()
    assert len(answer["warnings"]) == 3 and answer["warnings"][-1]["detail"].startswith(f"For {past_the_data} of 1,000")


@pytest.mark.parametrize(
    ("query", "code", "pointer"),
    [
        ({"units": MOST_UNITS + 1}, "too_large", "/units"),
        ({"censoring": {"failures": 1001}}, "invalid_request", "/censoring/failures"),
        ({"censoring": {"time": 1, "failures": 1}}, "invalid_request", "/censoring"),
        ({"censoring": {"uniform": [5, 1]}}, "invalid_request", "/censoring/uniform"),
        ({"covariates": {}}, "invalid_request", "/covariates/load"),
        ({"covariates": {"load": {"normal": [5, -1]}}}, "invalid_request", "/covariates/load/normal"),
        ({"covariates": {"load": {"normal": [1, 1]}}}, "invalid_request", "/covariates/load"),
        ({"covariates": {"load": {"choice": [1, [2]]}}}, "invalid_request", "/covariates/load"),
        ({"covariates": {"load": 1, "time": 1}}, "invalid_request", "/covariates/time"),
    ],
)
def test_a_faulty_request_is_refused_with_its_place(query, code, pointer):
    terms = [{"column": "load", "transform": "log"}]
    model = known(shape=2, scale=100, covariates=terms, coefficients={"aft": {"log(load)": -1}})
    (error,) = refused(code, simulated, model, **{"covariates": {"load": 1}} | query).errors
    assert error["pointer"] == pointer


def test_units_that_never_fail_need_a_stop():
    lognormal = {"family": "lognormal", "parameters": {"mu": 7, "sigma": 2}}
    model = defined({"base": lognormal, "environment": {"standard": weibull(2, 100), "field": weibull(1, 100)}})
    assert "never fail" in refused("invalid_request", simulated, model, 200).detail
    assert np.isfinite(table(model, 200, censoring={"time": 1e4})["time"]).all()


def test_the_fields_of_every_query_are_taken_and_change_nothing():
    assert table(confidence=0.8, sides="lower", bounds="wald")["time"].tolist() == table()["time"].tolist()
