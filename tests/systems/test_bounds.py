"""Joint bounds and envelopes, against those of single models and against the delta method done in full."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaincc

from tests.systems import support
from tests.systems.support import answer, at_least, copies, ends, fitted, lives, result, standby, system, weibull
from wearout import Refusal
from wearout.models.systems import chain_rule

TIMES = [0, 150, 600, 1400]
OUTPUTS = ["survival", "hazard", "mttf", "quantiles"]


@pytest.fixture(scope="module")
def stored():
    models = {
        "pump": ({"covariates": ["load"]}, lives(1, 30, stop=1500)),
        "seal": ({"family": "lognormal"}, lives(2, 20)),
        "fuse": ({"family": "exponential"}, lives(3, 12)),
        "cox": ({"family": "cox", "covariates": ["load"]}, lives(4, 60, stop=1500)),
        "steps": ({"family": "kaplan_meier"}, lives(5, 30, stop=1300)),
        "lab": ({}, lives(6, 40)),
        "field": ({}, lives(7, 40, shape=1.7, scale=700)),
    }
    return {name: fitted(name, data, **options) for name, (options, data) in models.items()}


def alone(model, **query):
    return support.predicted(model, **query)["results"][0]


def every_kind(structure):
    moved = {"base": "seal", "environment": {"standard": "lab", "field": "field"}}
    return system(
        structure,
        a={"model": "pump", "covariates": {"load": 0.5}, "age": 200},
        b="cox",
        c="steps",
        d=moved,
        e=weibull(0.8, 9000),
        f="pump",
    )


@pytest.mark.parametrize("bounds", ["wald", "calibrated", "likelihood_ratio"])
def test_a_system_of_one_part_has_the_bounds_of_that_part(stored, bounds):
    query = {"covariates": {"load": 1.5}, "times": TIMES, "bounds": bounds}
    found, expected = result(system("a", a="pump"), stored, **query), alone(stored["pump"], **query)

    for output in OUTPUTS:
        assert_allclose(ends(found[output]), ends(expected[output]), rtol=1e-4)


@pytest.mark.parametrize("bounds", ["wald", "calibrated"])
def test_blocks_of_one_version_move_together(stored, bounds):
    query = {"times": TIMES, "bounds": bounds}
    found = result(system({"series": ["a", "b", copies(3, "c")]}, a="seal", b="seal", c="seal"), stored, **query)

    assert_allclose(ends(found["survival"]), ends(alone(stored["seal"], **query)["survival"]) ** 5, rtol=1e-5)


def test_the_errors_of_different_versions_add_in_quadrature(stored):
    query = {"times": [500], "bounds": "wald", "outputs": ["cumulative_hazard"]}
    found = result(system({"series": ["a", "b"]}, a="seal", b="steps"), stored, **query)

    cum_hazard, _, upper = np.hstack(
        [ends(alone(stored[name], **query)["cumulative_hazard"]) for name in ("seal", "steps")]
    )
    margin = np.linalg.norm(cum_hazard * np.log(upper / cum_hazard)) / cum_hazard.sum()
    assert_allclose(ends(found["cumulative_hazard"])[:, 0], cum_hazard.sum() * np.exp([0, -margin, margin]), rtol=1e-5)


@pytest.mark.parametrize(("first", "age"), [("fuse", 0), ("fuse", 300), pytest.param("cox", 0, marks=pytest.mark.slow)])
def test_the_chain_rule_gives_what_evaluating_every_parameter_set_gives(stored, monkeypatch, first, age):
    bridge = {"network": [list(link) for link in ("ab", "cd", "ae", "ce", "eb", "ed")]}
    bridge["network"] += [["in", "a"], ["in", "c"], ["b", "out"], ["d", "out"]]
    structure = {"series": [bridge, at_least(12, copies(40, "f")), standby("g", "h")]}
    definition = system(structure, a=first, b="lab", c="field", d="seal", e="pump", f="pump", g="lab", h="fuse")
    query = {"grid": {"load": [0.2, 1.8]}, "times": TIMES, "bounds": "wald", "age": age}

    spy = Mock(wraps=chain_rule.ChainRuleCurve)
    monkeypatch.setattr("wearout.models.systems.model.ChainRuleCurve", spy)

    found = answer(definition, stored, **query)["results"]
    assert spy.called
    spy.reset_mock()
    monkeypatch.setattr(chain_rule, "_LEAST_SETS", 10**9)
    expected = answer(definition, stored, **query)["results"]
    assert not spy.called

    for one, other in zip(found, expected, strict=True):
        for output in OUTPUTS:
            assert_allclose(ends(one[output]), ends(other[output]), rtol=2e-4)


@pytest.mark.parametrize("bounds", ["calibrated", "likelihood_ratio"])
def test_bounds_on_exponential_spares_follow_those_on_their_rate(stored, bounds):
    query = {"times": [300, 2000, 5000], "bounds": bounds, "outputs": ["survival", "cumulative_hazard", "mttf"]}
    found = result(system(standby(copies(3, "u")), u="fuse"), stored, **query)

    one = alone(stored["fuse"], **query)
    assert_allclose(ends(found["survival"]), gammaincc(3, ends(one["cumulative_hazard"])[[0, 2, 1]]), atol=2e-3)
    assert_allclose(ends(found["mttf"]), 3 * ends(one["mttf"]), rtol=3e-3)


def test_wald_bounds_on_the_mean_of_a_standby_are_those_of_a_sum(stored):
    query = {"bounds": "wald", "outputs": ["mttf"]}
    found = result(system(standby("a", "b"), a="lab", b="seal"), stored, **query)

    mean, _, upper = np.array([ends(alone(stored[name], **query)["mttf"]) for name in ("lab", "seal")]).T
    margin = np.linalg.norm(mean * np.log(upper / mean)) / mean.sum()
    assert_allclose(ends(found["mttf"]), mean.sum() * np.exp([0, -margin, margin]), rtol=1e-3)


@pytest.mark.parametrize("propagation", ["joint", "envelope"])
@pytest.mark.parametrize(
    "structure",
    [at_least(3, *"abcdef"), {"series": ["e", standby("b", "a", switch=0.9), {"parallel": ["f", standby("c", "d")]}]}],
    ids=["k_of_n", "standby"],
)
@pytest.mark.parametrize("bounds", ["wald", pytest.param("auto", marks=pytest.mark.slow)])
def test_every_kind_of_model_mixes(stored, structure, propagation, bounds):
    query = {"covariates": {"load": 1}, "times": TIMES[1:]}
    found = answer(every_kind(structure), stored, propagation=propagation, bounds=bounds, **query)

    plain = result(every_kind(structure), stored, bounds="none", **query)
    for output in OUTPUTS:
        estimate, lower, upper = ends(found["results"][0][output])
        assert_allclose(estimate, plain[output]["estimate"], rtol=1e-3)
        assert np.all((lower <= estimate) & (estimate <= upper) & np.isfinite(upper))
        assert np.ravel(lower)[-1] < 0.99 * np.ravel(upper)[-1]
    assert found["components"]["b"] == {"name": "cox", "version": 1, "bounds": "wald"}
    assert found["components"]["e"] == {"name": None, "version": None, "bounds": "none"}


def test_the_answer_names_each_method(stored):
    found = answer(system({"series": ["a", "b"]}, a="seal", b="steps"), stored, times=[500], outputs=["survival"])

    assert found["bounds"] == "mixed"
    assert [used["bounds"] for used in found["components"].values()] == ["calibrated", "wald"]


def test_a_method_that_one_component_lacks_is_unsupported(stored):
    with pytest.raises(Refusal) as refusal:
        answer(system({"series": ["a", "b"]}, a="seal", b="steps"), stored, bounds="calibrated")

    assert refusal.value.code == "unsupported"


@pytest.mark.parametrize("outputs", [OUTPUTS, ["survival"]])
def test_a_large_system_falls_back_to_wald_and_says_so(stored, outputs):
    parts = {f"p{n}": {"model": "seal", "age": n / 10} for n in range(3000)}
    found = answer(system({"series": list(parts)}, **parts), stored, times=[10], outputs=outputs)

    assert found["bounds"] == found["components"]["p0"]["bounds"] == "wald"
    assert "bounds_fallback" in [warning["code"] for warning in found["warnings"]]


@pytest.mark.parametrize("bounds", ["wald", "calibrated", "likelihood_ratio", "likelihood_ratio_fixed_shape"])
def test_an_envelope_puts_each_components_bounds_through_the_structure(stored, bounds):
    query = {"times": TIMES, "bounds": bounds, "outputs": ["survival"], "confidence": 0.9}
    pair = system({"parallel": ["a", "b"]}, a={"model": "pump", "covariates": {"load": 1}}, b="seal")
    definition = system({"series": ["pair", "c"]}, pair=pair, c={"model": "seal", "age": 100})

    found = result(definition, stored, propagation="envelope", **query)

    a = ends(alone(stored["pump"], covariates={"load": 1}, **query)["survival"])
    b, c = (ends(alone(stored["seal"], age=age, **query)["survival"]) for age in (0, 100))
    assert_allclose(ends(found["survival"]), (a + b - a * b) * c, rtol=1e-3)


def test_an_envelopes_quantiles_and_mean_are_those_of_its_curves(stored):
    definition = system({"series": ["a", "b"]}, a="seal", b="lab")
    query = {"propagation": "envelope", "bounds": "wald"}
    times = np.linspace(0, 6000, 3001)

    found = result(definition, stored, quantiles=[0.5], times=times.tolist(), **query)

    curves = ends(found["survival"])
    assert_allclose(ends(found["mttf"]), np.trapezoid(curves, times), rtol=1e-4)
    assert_allclose(ends(found["quantiles"])[:, 0], [np.interp(0.5, 1 - each, times) for each in curves], rtol=1e-4)


def test_an_envelope_is_refused_for_a_system_with_an_age(stored):
    with pytest.raises(Refusal, match="use joint"):
        answer(system("a", a="seal"), stored, propagation="envelope", age=10)
