"""Curves that never reach 1, or start late, in predictions, plans, simulations and systems."""

from functools import cache

import numpy as np
from numpy.testing import assert_allclose
from scipy import integrate, stats

from tests.support.fits import codes, defined, ends, fitted, refused, result
from tests.support.planning import outlook, plan
from wearout.core.fields import load
from wearout.queries.simulation import SimulationQuery, SimulationSchema, simulate

EVEN = (np.arange(40) + 0.5) / 40


@cache
def limited(survivors=160, shape=2):
    """The model, its fraction, and the distribution of the units that can fail."""
    times = stats.weibull_min(shape, scale=100).ppf(EVEN)
    table = {"time": [*times, 1000], "event": [1] * 40 + [0], "count": [1] * 40 + [survivors]}
    model, summary = fitted(table, family="weibull_limited")
    shape, scale, fraction = (each["estimate"] for each in summary["parameters"].values())
    return model, fraction, stats.weibull_min(shape, scale=scale)


def standby(model):
    parts = {"a": {"model": "part"}, "b": {"model": "part"}}
    return defined({"components": parts, "structure": {"standby": {"of": ["a", "b"]}}}, part=model)


def test_the_mean_and_late_quantiles_of_a_limited_population_are_infinite():
    model, fraction, defective = limited()

    found = result(model, quantiles=[0.1, 0.5])

    assert_allclose(found["quantiles"]["estimate"], [defective.ppf(0.1 / fraction), np.inf])
    assert ends(found["mttf"]) == [np.inf] * 3
    assert "infinite_value" in codes(found)


def test_default_times_span_the_failures():
    model, _, defective = limited()

    assert defective.ppf(0.7) < result(model)["times"][-1] <= defective.ppf(0.9)


def test_an_old_unit_keeps_the_digits_of_its_slight_risk():
    model, fraction, defective = limited()

    found = result(model, age=700, times=[100], outputs=["failure_probability"])["failure_probability"]

    expected = fraction * (defective.sf(700) - defective.sf(800)) / (1 - fraction * defective.cdf(700))
    assert expected < 1e-18
    assert_allclose(found["estimate"], expected, rtol=1e-6)


def test_a_forecast_with_replacement_stops_at_the_first_sound_unit():
    model, fraction, _ = limited(survivors=20)

    found = outlook(model, [{"age": 0, "count": 30}], [1e6], replace=True, bounds="none")["failures"]

    counts = stats.nbinom(30, 1 - fraction)
    assert_allclose(found["estimate"], counts.mean(), rtol=1e-3)
    assert [*found["lower"], *found["upper"]] == list(counts.interval(0.95))


def test_a_forecast_with_replacement_follows_a_narrow_life():
    model, fraction, defective = limited(survivors=60, shape=40)
    horizon = 2 * defective.median()

    found = outlook(model, [{"age": 0}], [horizon], replace=True, bounds="none")["failures"]

    both = integrate.quad(lambda age: defective.pdf(age) * defective.cdf(horizon - age), 60, 120)[0]
    assert_allclose(found["estimate"], fraction + fraction**2 * both, rtol=1e-3)


def test_a_limited_population_runs_to_failure_unless_reliability_caps_its_age():
    model, fraction, defective = limited()

    free, capped = plan(model, bounds="none"), plan(model, min_reliability=0.9, bounds="none")

    assert free["optimal_age"]["estimate"] is None and "no_finite_optimum" in codes(free)
    age = defective.ppf(0.1 / fraction)
    length = integrate.quad(lambda time: 1 - fraction * defective.cdf(time), 0, age)[0]
    assert_allclose([capped[name]["estimate"] for name in ("optimal_age", "cost_rate")], [age, 1.4 / length], rtol=1e-5)


def test_a_simulation_of_a_limited_population_must_be_stopped():
    model, fraction, _ = limited()

    def simulated(**query):
        return simulate(model, SimulationQuery.of(load(SimulationSchema(), {"units": 5000} | query)))

    assert "never fail" in refused("invalid_request", simulated).detail
    assert_allclose(simulated(censoring={"time": 1e5}).failed.mean(), fraction, atol=0.02)


def test_a_standby_of_limited_populations_fails_only_if_both_are_defective():
    model, fraction, defective = limited(survivors=4000)
    query = {"outputs": ["failure_probability"], "times": [150, 1e5]}

    pair, one = (np.array(ends(result(each, **query)["failure_probability"])) for each in (standby(model), model))

    both = integrate.quad(lambda age: defective.pdf(age) * defective.cdf(150 - age), 0, 150)[0]
    assert_allclose(pair[0, 0], fraction**2 * both, rtol=1e-4)
    assert_allclose(pair[:, 1], one[:, 1] ** 2, rtol=0.01)


def test_a_standby_with_one_member_that_may_never_fail_has_no_mean_and_no_late_hazard():
    model, fraction, _ = limited()
    parts = {"a": {"model": "part"}, "b": {"model": {"family": "weibull", "parameters": {"shape": 2, "scale": 500}}}}
    pair = defined({"components": parts, "structure": {"standby": {"of": ["a", "b"]}}}, part=model)

    found = result(pair, times=np.logspace(4, 99, 50).tolist(), outputs=["survival", "hazard", "mttf"])

    assert ends(found["mttf"]) == [np.inf] * 3
    assert_allclose(found["survival"]["estimate"], 1 - fraction, rtol=1e-4)
    assert max(found["hazard"]["estimate"]) < 1e-30


def test_a_standby_of_thresholds_may_fail_before_twice_the_estimated_one():
    model, summary = fitted({"time": 500 + stats.weibull_min(1.4, scale=100).ppf(EVEN)}, family="weibull_threshold")
    shape, scale, threshold = summary["parameters"].values()
    life = stats.weibull_min(shape["estimate"], threshold["estimate"], scale["estimate"])

    found = result(standby(model), times=[1150], quantiles=[1e-12], outputs=["failure_probability", "quantiles"])

    both = integrate.quad(lambda age: life.pdf(age) * life.cdf(1150 - age), *life.ppf([0, 1 - 1e-9]), limit=200)[0]
    assert_allclose(found["failure_probability"]["estimate"], both, rtol=1e-4)
    assert_allclose(found["quantiles"]["lower"], 2 * threshold["lower"], rtol=0.01)
