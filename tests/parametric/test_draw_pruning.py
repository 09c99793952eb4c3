"""Bounds from the outer draws are those of all the draws."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support.fits import OUTPUTS, fitted
from wearout.bounds.interval_spec import IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.families import FAMILIES
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import DRAWS
from wearout.models.parametric import draw_pruning
from wearout.queries.outputs import Outputs

TIMES = np.array([0, 1e-3, 50, 400, 900, 2000, 1e4])
LOADS = np.array([-4.0, 1, 2, 2.5, 9])  # trained from 1 to 3


def model_of(family, units, failures):
    generator = np.random.default_rng(units)
    load = generator.uniform(1, 3, units)
    life = 1000 * generator.weibull(1.7, units) * np.exp(0.6 - 0.3 * load)
    stop = np.sort(life)[failures - 1]
    table = pd.DataFrame({"time": np.minimum(life, stop), "event": life <= stop, "load": load})
    return fitted(table, family=family, covariates=["load"], time_unit="hours")[0]


def propagators(model, loads, age=0.0, unit="hours", confidence=0.95):
    interval_spec = IntervalSpec.of(model.uncertainties, "calibrated", confidence)
    batch = ScenarioBatch.steady({"load": loads}, np.full(len(loads), age), unit)
    return draw_pruning.PrunedDraws(model, interval_spec, batch), UncertaintyPropagator(
        interval_spec, partial(model.curve, batch)
    )


def assert_agree(pruned, whole, names):
    outputs = Outputs(names, TIMES, np.array([1e-4, 0.1, 0.5, 0.99]))
    for name, found, expected in zip(names, outputs.of(pruned), outputs.of(whole), strict=True):
        assert_allclose(found, expected, rtol=1e-8, err_msg=name)  # a mean's quadrature adapts to its parameter sets


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("units", "failures"), [(6, 6), (40, 12), (150, 100)])
@np.errstate(all="ignore")
def test_every_output_is_as_from_all_the_draws(family, units, failures):
    model = model_of(family, units, failures)
    closed = [name for name in OUTPUTS if name != "restricted_mean"]
    for confidence in (0.5, 0.9, 0.999):
        assert_agree(*propagators(model, LOADS, confidence=confidence), closed)
    for load in LOADS[:, None]:
        assert_agree(*propagators(model, load), closed)
        assert_agree(*propagators(model, load, age=20, unit="days"), ["survival", "hazard", "quantiles"])


@np.errstate(all="ignore")
def test_means_by_quadrature_are_as_from_all_the_draws():
    assert_agree(*propagators(model_of("weibull", 40, 12), LOADS[2:3], age=300), ["mttf", "restricted_mean"])


def sets_evaluated(propagator):
    counts = []

    def mean(curve):
        counts.append(len(curve.mean()))
        return curve.mean()

    propagator.estimates([mean])
    return counts


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic", "exponential"])
def test_under_half_of_the_draws_are_evaluated(family):
    (count,) = sets_evaluated(propagators(model_of(family, 40, 12), LOADS)[0])

    assert count < DRAWS / 2


def test_an_ellipse_that_is_too_large_is_not_trusted(monkeypatch):
    monkeypatch.setattr(draw_pruning, "_MARGIN", -0.3)
    pruned, whole = propagators(model_of("weibull", 150, 100), LOADS[2:3])

    assert sets_evaluated(pruned)[-1] == 1 + DRAWS
    assert_agree(pruned, whole, ["mttf", "quantiles"])


@pytest.mark.parametrize("load", [1e150, -1e308])
@np.errstate(all="ignore")
def test_a_scale_that_overflows_is_left_to_all_the_draws(load):
    assert_agree(*propagators(model_of("weibull", 40, 12), np.array([2, load])), ["survival", "mttf"])
