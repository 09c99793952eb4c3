"""A scenario's bounds must not depend on how many others are asked with it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.fits import answer, codes, fitted

ONE_FAILURE = {"time": [420, 1000], "event": [1, 0], "count": [1, 19]}


def assert_as_alone(model, scenarios, method, **query):
    together = answer(model, scenarios=scenarios, **query)

    assert together["bounds"] == method
    assert any("interpolated" in warning["detail"] for warning in together["warnings"])
    assert codes(together) >= {"bounds_fallback"}
    for row in (0, 1, 7, len(scenarios) // 3, len(scenarios) - 2):
        (alone,) = answer(model, scenarios=[scenarios[row]], **query)["results"]
        for output in query["outputs"]:
            for part in ("estimate", "lower", "upper"):
                assert_allclose(together["results"][row][output][part], alone[output][part], rtol=0.1)


@pytest.mark.parametrize("count", [400, 20_000])
def test_one_failure(count):
    scenarios = [{"age": age} for age in np.linspace(0, 3000, count).tolist()]
    model = fitted(ONE_FAILURE).model

    assert_as_alone(model, scenarios, "likelihood_ratio", times=[0, 10, 50], outputs=["failure_probability"])


def test_equal_scenarios():
    model = fitted(ONE_FAILURE).model

    assert_as_alone(model, [{"age": 5}] * 400, "likelihood_ratio", times=[10], outputs=["survival", "quantiles"])


@pytest.mark.slow
def test_few_failures_with_a_covariate_and_ages():
    random = np.random.default_rng(0)
    load = random.normal(size=30)
    lives = 1000 * random.weibull(2, 30) * np.exp(0.3 * load)
    model = fitted({"time": np.minimum(lives, 600), "event": lives < 600, "load": load}, covariates=["load"]).model
    scenarios = [{"age": age, "covariates": {"load": load}} for age, load in random.uniform(size=(5000, 2)) * [600, 2]]

    assert_as_alone(model, scenarios, "calibrated", times=[10, 300], outputs=["hazard", "mttf", "quantiles"])
