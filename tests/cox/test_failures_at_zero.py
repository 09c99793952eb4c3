"""Units that were dead on arrival: a step at age 0, and after it the curve of those that started."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from tests.support.fits import answer, codes, ends, fitted, refused, result
from tests.support.planning import defined, outlook, plan, weibull
from tests.systems import support as systems
from wearout.models import storage
from wearout.models.training import Training
from wearout.queries.diagnostics import baseline, residuals

LIVES = {"time": [0, 0, 12, 40, 95, 180, 260, 300, 365, 365], "event": [1, 1, 1, 1, 1, 0, 1, 1, 0, 0]}
STARTED = {name: column[2:] for name, column in LIVES.items()}
X = [1, 0, 1, 1, 0, 1, 0, 1, 0, 0]
OUTPUTS = ["survival", "restricted_mean", "mttf", "hazard"]


@pytest.fixture(scope="module")
def curve():
    return fitted(LIVES, family="kaplan_meier").model


@pytest.fixture(scope="module")
def started():
    return fitted(STARTED, family="kaplan_meier").model


def test_kaplan_meier_steps_at_zero_with_greenwoods_bounds(curve):
    found = result(storage.load(*storage.dump(curve)), times=[0, 5, 100], quantiles=[0.1, 0.2, 0.25])

    margin = np.exp(1.959963984540054 * np.sqrt(2 / (10 * 8)) / -np.log(0.8))
    assert_allclose(found["survival"]["estimate"], [0.8, 0.8, 0.5])
    assert_allclose(np.array(ends(found["survival"]))[1:, 0], [0.8**margin, 0.8 ** (1 / margin)], rtol=1e-5)
    assert found["quantiles"]["estimate"].tolist() == [0, 0, 12]
    document = baseline(curve).to_json()
    assert (document["times"][0], document["survival"]["estimate"][0]) == (0, pytest.approx(0.8))


def test_after_the_step_it_is_the_curve_of_those_that_started(curve, started):
    asked = {"times": [0, 100, 1000], "outputs": OUTPUTS}
    new, new_started = (result(model, **asked) for model in (curve, started))
    aged, aged_started = (result(model, age=5, **asked) for model in (curve, started))

    for output, share in zip(OUTPUTS, [0.8, 0.8, 0.8, 1], strict=True):
        assert_allclose(new[output]["estimate"], share * new_started[output]["estimate"])
        assert_allclose(ends(aged[output]), ends(aged_started[output]), rtol=1e-6)


def test_a_late_entrant_is_not_at_risk_at_zero():
    table = {"time": [0, 4, 9, 9], "event": [1, 1, 0, 0], "entry": [0, 0, 0, 2]}
    found = result(fitted(table, family="kaplan_meier").model, times=[0, 4])
    assert_allclose(found["survival"]["estimate"], [2 / 3, 2 / 3 * 2 / 3])


def test_a_stratum_whose_failures_are_all_at_zero_stays_level_and_says_so():
    table = {"time": [0, 5, 0, 3, 7], "event": [1, 0, 1, 1, 1], "lot": ["a", "a", "b", "c", "c"]}
    model = fitted(table, family="kaplan_meier", strata=["lot"]).model
    half, dead = (result(model, covariates={"lot": lot}, times=[0, 50], outputs=OUTPUTS) for lot in "ab")

    assert_allclose([half["survival"]["estimate"], half["restricted_mean"]["estimate"]], [[0.5, 0.5], [0, 25]])
    assert "no_failures" in codes(half)
    assert (dead["survival"]["estimate"].tolist(), dead["mttf"]["estimate"]) == ([0, 0], 0)
    refused("unsupported", plan, model, covariates={"lot": "b"})


def test_cox_solves_the_score_equation_and_has_breslows_step():
    time, failed, x = np.array(LIVES["time"]), np.array(LIVES["event"], bool), np.array(X)

    def score(b):
        return sum(x[i] - np.average(x, weights=np.exp(b * x) * (time >= time[i])) for i in np.flatnonzero(failed))

    b = brentq(score, -5, 5, xtol=1e-14)
    model, summary = fitted(LIVES | {"x": X}, family="cox", covariates=["x"], ties="breslow")

    assert summary["coefficients"]["ph"]["x"]["estimate"] == pytest.approx(b)
    assert_allclose(
        result(model, covariates={"x": 0}, times=[0])["survival"]["estimate"], np.exp(-2 / np.exp(b * x).sum())
    )


def test_the_checks_of_a_cox_fit_are_those_of_the_same_order_of_failures():
    request = {"family": "cox", "covariates": ["x"], "validate": {"leave_out": "lot"}}
    table = LIVES | {"x": X, "lot": ["a", "b"] * 5}
    later = table | {"time": [1, 1, *STARTED["time"]]}
    (model, summary), (twin, expected) = fitted(table, **request), fitted(later, **request)

    assert summary["fit"]["concordance"] == pytest.approx(expected["fit"]["concordance"])
    assert summary["diagnostics"]["proportional_hazards"] == expected["diagnostics"]["proportional_hazards"]
    gaps = [[each["max_gap"] for each in fit["diagnostics"]["leave_out"]] for fit in (summary, expected)]
    assert_allclose(*gaps)
    read = Training.of(request).read
    for found, wanted in zip(residuals(model, read(table)), residuals(twin, read(later)), strict=True):
        assert_allclose(found, wanted)


def test_a_profile_meets_the_step_once():
    model = fitted(LIVES | {"x": X}, family="cox", covariates=["x"]).model
    steady = {"covariates": {"x": 1}}
    profile = {"profile": [{"until": 50, **steady}, steady]}
    wanted = result(model, times=[0, 100], **steady)

    for found in answer(model, scenarios=[steady, profile], times=[0, 100])["results"]:
        for output in ("survival", "mttf", "quantiles"):
            assert_allclose(found[output]["estimate"], wanted[output]["estimate"])


def test_a_replacement_pays_for_parts_that_are_dead_on_arrival(curve):
    found = plan(curve, planned_cost=1, failure_cost=5, min_reliability=0.65)

    assert found["optimal_age"]["estimate"] == pytest.approx(40)
    assert found["cost_rate"]["estimate"] == pytest.approx((0.7 * 1 + 0.3 * 5) / (0.8 * 12 + 0.7 * 28))
    refused("invalid_request", plan, curve, min_reliability=0.9)


def test_a_forecast_counts_new_units_and_spares_that_are_dead_on_arrival(curve):
    def failures(age, **query):
        return outlook(curve, [{"count": 100, "age": age}], [5, 12], **query)["failures"]["estimate"]

    assert_allclose(failures(0), [20, 30])
    assert_allclose(failures(1), [0, 12.5])
    # Each start takes 0.2 / 0.8 dead parts, and one in eight of those that start fails at 12.
    assert_allclose(failures(0, replace=True), [25, 25 + 12.5 * 1.25], rtol=1e-6)


def test_a_system_has_its_components_steps(curve):
    def survival(structure, **query):
        definition = systems.system(structure, a="part", b="part")
        return systems.estimate(definition, "survival", {"part": curve}, times=[0, 100], **query)

    assert_allclose(survival({"series": ["a", "b"]}), [0.8**2, 0.5**2])
    assert_allclose(survival({"parallel": ["a", "b"]}), [1 - 0.2**2, 1 - 0.5**2])
    assert_allclose(survival({"series": ["a", "b"]}, age=1), [1, (0.5 / 0.8) ** 2])
    refused("unsupported", survival, systems.standby("a", "b"))


def test_the_bounds_on_a_systems_hazard_at_zero_are_their_limit():
    lives = np.append(np.zeros(5), np.arange(1.0, 31))
    stored = {"part": fitted({"time": lives}, family="kaplan_meier").model}
    definition = systems.system({"parallel": ["a", "b"]}, a="part", b="part")

    at_zero, soon = systems.ends(systems.result(definition, stored, times=[0, 0.1])["hazard"]).T
    assert_allclose(at_zero, soon, rtol=1e-4)


def test_an_environment_refuses_a_base_that_steps_at_zero(curve):
    environment = {"standard": weibull(2, 100), "field": weibull(1.5, 80)}
    refused("unsupported", defined, {"base": "part", "environment": environment}, part=curve)
