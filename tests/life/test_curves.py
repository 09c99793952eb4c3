"""The general root finder and quadrature, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from wearout.families import FAMILIES
from wearout.life.curve import Curve
from wearout.models.parametric.model import FamilyCurve


@pytest.fixture(autouse=True)
def _infinities_are_values():
    with np.errstate(all="ignore"):
        yield


def row(*values):
    return np.array([[values]], float)


def family_curve(name, shape, scale=1.0):
    return FamilyCurve(FAMILIES[name], np.log(row(scale)), row(shape))


class Steps(Curve):
    """Survival halves at 1, 2 and 4, and is 0 from 8."""

    is_step_function = True

    def cumulative_hazard(self, times):
        return -np.log(np.array([1, 0.5, 0.25, 0.125, 0]))[np.searchsorted([1, 2, 4, 8], times, side="right")]

    def hazard(self, times):
        return np.zeros_like(times)

    def breaks(self):
        return np.array([[1.0, 2, 4, 8]])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from(list(FAMILIES)), st.floats(-1.2, 7.5), st.floats(-12, 12))
def test_general_means_and_quantiles_find_their_own_time_scale(name, log_shape, decade):
    shape = np.exp(log_shape) + 1.02 * (name == "loglogistic")
    curve, levels = family_curve(name, shape, 10**decade), row(1e-12, 0.1, 0.7, 20)
    assert_allclose(Curve.inverse_cumulative_hazard(curve, levels), curve.inverse_cumulative_hazard(levels), rtol=1e-9)
    assert_allclose(Curve.mean(curve), curve.mean(), rtol=1e-7)


@pytest.mark.parametrize("shape", [0.5, 1.0])
def test_a_mean_that_does_not_exist_is_infinite(shape):
    assert family_curve("loglogistic", shape).conditional_on(row(3)).mean() == np.inf


def test_restricted_means_at_any_times():
    times = row(3, 0, 1e-20, 0.01, np.inf, 50)
    assert_allclose(family_curve("weibull", 2).restricted_mean(times), special.erf(times) * np.sqrt(np.pi) / 2, 1e-9)


@pytest.mark.parametrize("age", [1e-9, 0.5, 5, 1e3, 1e7])
def test_remaining_life_keeps_its_digits_at_any_age(age):
    aged = family_curve("weibull", 2).conditional_on(row(age))
    assert_allclose(aged.mean(), special.erfcx(age) * np.sqrt(np.pi) / 2, rtol=1e-7)
    assert_allclose(aged.inverse_cumulative_hazard(row(0.1)), 0.1 / (np.hypot(age, 0.1**0.5) + age), rtol=1e-8)
    assert_allclose(aged.cumulative_hazard(row(1e-12)), 1e-12 * (2 * age + 1e-12), rtol=1e-8)


def test_steps_are_integrated_exactly_and_reached_at_their_first_time():
    assert_allclose(Steps().restricted_mean(row(0.5, 3, np.inf)), row(0.5, 1.75, 2.5), rtol=1e-12)
    assert_allclose(Steps().conditional_on(row(1.5)).mean(), (0.25 + 0.5 + 0.5) / 0.5, rtol=1e-12)
    assert_allclose(Steps().inverse_cumulative_hazard(row(0.1, np.log(2), 0.7, 100)), row(1, 1, 2, 8), rtol=1e-12)
