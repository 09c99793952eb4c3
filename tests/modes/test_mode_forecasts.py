"""A fleet's failures by mode, against algebra and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.modes.support import MODES, by_mode, incidence, lives, weibulls
from tests.support.fits import codes
from tests.support.planning import outlook


@pytest.fixture(scope="module")
def model():
    return by_mode(lives())


def forecast(model, units, **query):
    return outlook(model._model, units=units, **query)


def split(answer, end="estimate"):
    """[modes, horizons]."""
    assert [each["mode"] for each in answer["modes"]] == list(MODES)
    return np.array([each["failures"][end] for each in answer["modes"]], float)


def test_without_uncertainty_each_modes_count_is_binomial_in_its_incidence(model):
    answer = forecast(model, [{"age": 300, "count": 400}], horizons=[100, 600], bounds="none")

    chances = [[incidence(*weibulls(model), mode, time, age=300) for time in (100, 600)] for mode in range(2)]
    assert_allclose(split(answer), 400 * np.array(chances), rtol=1e-4)
    assert_allclose([split(answer, "lower"), split(answer, "upper")], stats.binom.interval(0.95, 400, chances))


def test_the_fits_uncertainty_widens_each_modes_interval(model):
    fleet = [{"age": 300, "count": 400}]

    known, fitted = (forecast(model, fleet, horizons=[600], bounds=bounds) for bounds in ("none", "auto"))

    assert (split(fitted, "lower") < split(known, "lower") - 10).all()
    assert (split(fitted, "upper") > split(known, "upper") + 10).all()


@pytest.mark.parametrize("plan", [{"replace": True}, {"replace": True, "replace_at": 600}])
def test_renewed_units_fail_by_each_mode_as_often_as_in_a_simulation(model, plan):
    (shapes, scales), random = weibulls(model), np.random.default_rng(2)
    fleets, units, horizon, replace_at = 2000, 50, 2000, plan.get("replace_at", np.inf)
    age, left = np.full(fleets * units, 400.0), np.full(fleets * units, float(horizon))
    counts = np.zeros((2, fleets * units))
    while (left > 0).any():
        ends = scales * ((age[:, None] / scales) ** shapes + random.exponential(size=(len(age), 2))) ** (1 / shapes)
        left -= np.minimum(ends.min(axis=1), replace_at) - age
        counts[ends.argmin(axis=1), np.arange(len(age))] += (left >= 0) & (ends.min(axis=1) < replace_at)
        age[:] = 0
    by_fleet = counts.reshape(2, fleets, units).sum(axis=-1)

    answer = forecast(model, [{"age": 400, "count": units}], horizons=[horizon], bounds="none", confidence=0.8, **plan)

    assert_allclose(split(answer)[:, 0], by_fleet.mean(axis=1), rtol=0.012)
    interval = [split(answer, "lower")[:, 0], split(answer, "upper")[:, 0]]
    assert_allclose(interval, np.quantile(by_fleet, [0.1, 0.9], axis=1), atol=1)


def test_a_forecast_without_a_mode_counts_the_others_alone(model):
    (_, shape), (_, scale) = weibulls(model)

    answer = forecast(model, [{"count": 100}], horizons=[500], without_modes=["seal"], bounds="none")

    assert [each["mode"] for each in answer["modes"]] == ["wear"]
    assert_allclose(answer["failures"]["estimate"], 100 * stats.weibull_min.cdf(500, shape, scale=scale))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_a_large_fleet_is_split_as_its_units_incidences_are(family):
    model = by_mode(lives(150, load_effects=(0.4, -0.4)), family, covariates=["load"])
    random = np.random.default_rng(3)
    fleet = [{"age": age, "covariates": {"load": load}} for age, load in random.uniform([0, -1], [600, 1], (1000, 2))]
    results = model.predict(scenarios=fleet, times=[200], outputs=["incidence"], bounds="none").results

    answer = forecast(model, fleet, horizons=[200])

    expected = [sum(result.incidence[mode].estimate for result in results) for mode in MODES]
    assert_allclose(split(answer), expected, rtol=0.01)
    assert_allclose(split(answer).sum(axis=0), answer["failures"]["estimate"])
    assert ((split(answer, "lower") < split(answer)) & (split(answer) < split(answer, "upper"))).all()
    assert "bounds_fallback" not in codes(answer)
