"""Incidence, and life with modes designed out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import wearout
from tests.modes.support import MODES, by_mode, incidence, lives, weibulls
from tests.support.fits import codes, ends, refused
from wearout.bounds.propagator import recentred_order_statistics

# Ties between the modes: at age 0, beside a survivor, and among the last units at risk.
TIED = {
    "time": [0, 0, 1, 2, 2, 2, 3, 3, 4, 5, 5, 5, 6, 7, 7, 7],
    "mode": ["a", "b", "a", "a", "b", None, "b", "b", None, "a", "b", "b", None, "a", "b", "b"],
}
TIED["event"] = [mode is not None for mode in TIED["mode"]]


@pytest.fixture(scope="module")
def model():
    return by_mode(lives())


@pytest.mark.parametrize("age", [0, 700])
def test_incidence_is_the_integral_of_a_modes_hazard_times_survival(model, age):
    times = [900, 1e-3, 50, 6000]

    found = model.predict(times=times, age=age, outputs=["incidence"], bounds="none").incidence

    for number, mode in enumerate(MODES):
        expected = [incidence(*weibulls(model), number, time, age) for time in times]
        assert_allclose(found[mode].estimate, expected, rtol=5e-5)


def test_wald_bounds_on_constant_hazards_follow_the_delta_method():
    table = lives()
    seal, wear = ((table["mode"] == mode).sum() for mode in MODES)
    share = seal / (seal + wear)  # the incidence in the end; its log odds have the variance 1/seal + 1/wear
    error = share * np.sqrt(1 / seal + 1 / wear) / -np.log1p(-share)

    found = by_mode(table, "exponential").predict(times=[1e6], outputs=["incidence"], bounds="wald").incidence.seal

    expected = 1 - (1 - share) ** np.exp(np.array([0, -1, 1]) * stats.norm.ppf(0.975) * error)
    assert_allclose(np.ravel(ends(found)), expected, rtol=1e-5)


def test_kaplan_meier_gives_the_aalen_johansen_estimate_and_greenwoods_bounds():
    """The figures are from R's survfit, with the status as a factor; and with conf.type = "log-log"."""
    found = by_mode(TIED, "kaplan_meier").predict(times=[0, 2, 5, 7], outputs=["incidence", "survival"])

    assert_allclose(found.incidence.a.estimate, [0.0625, 0.1875, 0.266071428571, 0.370833333333], rtol=1e-9)
    assert_allclose(found.incidence.b.estimate, [0.0625, 0.125, 0.419642857143, 0.629166666667], rtol=1e-9)
    assert_allclose(np.array(ends(found.survival))[:, 2], [0.314285714286, 0.102155856628, 0.555846572404], rtol=1e-5)


@pytest.mark.parametrize("family", ["cox", "lognormal"])
def test_incidences_add_up_to_the_failure_probability(family):
    table = lives(load_effects=(0.5, -0.5))
    table["time"] = np.ceil(table["time"] / 50) * 50
    profile = [{"until": 500, "covariates": {"load": 1}}, {"covariates": {"load": -1}}]
    scenarios = [{"covariates": {"load": 0.3}, "age": age} for age in np.linspace(0, 777, 12)]
    scenarios.append({"age": 120, "profile": profile})
    query = {"times": [0, 30, 400, 980, 3000], "outputs": ["incidence", "failure_probability"], "bounds": "wald"}

    results = by_mode(table, family, covariates=["load"]).predict(scenarios=scenarios, **query).results

    for result in results:
        estimate, lower, upper = np.array([ends(each) for each in result.incidence.values()]).swapaxes(0, 1)
        assert_allclose(estimate.sum(axis=0), result.failure_probability.estimate, rtol=1e-10)
        assert ((lower >= 0) & (lower <= estimate) & (estimate <= upper) & (upper <= 1)).all()


def test_a_step_curve_bounds_a_mode_before_its_first_failure():
    found = by_mode(lives(), "kaplan_meier").predict(times=[1], outputs=["incidence"]).incidence.wear

    assert_allclose(np.ravel(ends(found)), [0, 0, 1 - 0.025 ** (1 / 60)], rtol=1e-6)


def test_the_tails_share_is_that_of_the_parts_own_mean():
    model = by_mode(lives(stop=600))
    shapes, scales = weibulls(model)
    within, past = (
        quad(lambda t: np.exp(-((t / scales) ** shapes).sum()), *span)[0] for span in ((0, 600), (600, 2e4))
    )

    found = model.predict(outputs=["mttf"], bounds="none")

    (warning,) = (each for each in found.warnings if each.code == "tail_extrapolation")
    assert_allclose([found.mttf.estimate, warning.tail_share], [within + past, past / (within + past)], rtol=1e-6)


def test_a_warning_that_every_mode_gives_is_said_once():
    found = by_mode(lives(200), covariates=["load"]).predict({"load": 3}, [2000], outputs=["incidence"], bounds="none")

    assert sorted(each.code for each in found.warnings) == ["covariate_extrapolation", "time_extrapolation"]


def test_without_a_mode_the_life_and_its_bounds_are_those_of_the_other(model):
    table = lives()
    alone = wearout.fit(table | {"event": table["mode"] == "wear"})
    costs = {"planned_cost": 1, "failure_cost": 9, "bounds": "none"}

    found, expected = model.predict(without_modes=[" SEAL"]), alone.predict()

    assert_allclose(ends(found.quantiles), ends(expected.quantiles), rtol=1e-9)
    assert_allclose(ends(found.mttf), ends(expected.mttf), rtol=1e-6)
    plans = model.replacement(without_modes=["seal"], **costs), alone.replacement(**costs)
    assert_allclose(*(plan.optimal_age.estimate for plan in plans), rtol=1e-6)


def test_a_mode_is_designed_out_of_every_component_that_has_it(model):
    (_, shape), (_, scale) = weibulls(model)
    valve = wearout.define({"family": "exponential", "parameters": {"mttf": 5000}})
    pair = wearout.system({"a": model, "b": model}, {"parallel": ["a", "b"]})
    system = wearout.system({"pair": pair, "valve": valve}, {"series": ["pair", "valve"]})

    found = system.predict(times=[800], outputs=["survival"], without_modes=["seal"], bounds="none")

    assert_allclose(found.survival.estimate, (1 - stats.weibull_min.cdf(800, shape, scale=scale) ** 2) * np.exp(-0.16))
    assert "importance" in refused("unsupported", system.predict, outputs=["incidence"]).detail


def test_an_evaluation_without_a_mode_takes_its_failures_as_survivors(model):
    table = lives()

    found = model.evaluate(table, columns={"mode": "mode"}, without_modes=["seal"], bounds="none")

    wear = (table["mode"] == "wear").sum()
    assert_allclose([found.observed, found.expected], wear, rtol=1e-6)  # a Weibull fit expects what it saw
    assert "drift" not in codes(found)


def test_modes_that_cannot_be_designed_out_are_refused(model):
    unknown = refused("invalid_request", model.predict, without_modes=["seal", "rust"])

    assert unknown.errors[0]["pointer"] == "/without_modes/1" and "'wear'" in unknown.detail
    assert "no failure mode left" in refused("invalid_request", model.predict, without_modes=list(MODES)).detail
    plain = wearout.fit(lives())
    assert "columns.mode" in refused("invalid_request", plain.predict, without_modes=["seal"]).detail
    assert "columns.mode" in refused("unsupported", plain.predict, outputs=["incidence"]).detail


@pytest.mark.slow
def test_the_plots_steps_are_the_aalen_johansen_estimate():
    """The figures are those of R above."""
    axes = by_mode(TIED, "exponential").plot("incidence", bounds="none").axes[0]

    steps = [line for line in axes.lines if line.get_drawstyle() == "steps-post"]

    assert_allclose([line.get_ydata()[-1] for line in steps], [62.9166666667, 37.0833333333])


@pytest.mark.parametrize("bias", [-0.5, 0.5])
def test_biased_draws_are_widened_on_the_side_of_the_estimate(bias):
    draws = bias + stats.norm.ppf(np.arange(1, 4000) / 4000)[:, None]

    found = recentred_order_statistics(draws, rank=200, estimate=np.zeros(1))

    assert_allclose(found.ravel(), np.sort([0, bias]) + stats.norm.ppf([0.05, 0.95]), atol=0.01)
