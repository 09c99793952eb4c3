import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from wearout.families import FAMILIES

SCIPY = {
    "weibull": stats.weibull_min,
    "exponential": stats.weibull_min,
    "lognormal": lambda shape: stats.lognorm(1 / shape),
    "loglogistic": stats.fisk,
    "gamma": stats.gamma,
}
W = np.array([-4.0, -1.0, -0.1, 0.3, 1.2])

every_family = pytest.mark.parametrize("name", FAMILIES)
some_shapes = pytest.mark.parametrize("shape", [0.4, 1.3, 3.5])


@every_family
@some_shapes
def test_curves_agree_with_scipy(name, shape):
    family, law, times = FAMILIES[name], SCIPY[name](shape), np.exp(W)
    assert_allclose(family.cumulative_hazard(W, shape), -law.logsf(times), rtol=1e-9)
    assert_allclose(family.log_density(W, shape), law.logpdf(times) + W, rtol=1e-9)
    assert_allclose(family.log_hazard(W, shape), law.logpdf(times) + W - law.logsf(times), rtol=1e-8)
    assert_allclose(family.inverse_cumulative_hazard(-law.logsf(times), shape), W, rtol=1e-8)
    assert_allclose(family.mean(shape), np.nan_to_num(law.mean(), nan=np.inf, posinf=np.inf), rtol=1e-10)


@every_family
@some_shapes
@np.errstate(all="ignore")
def test_a_greater_scale_never_raises_the_hazard_as_draw_pruning_assumes(name, shape):
    assert (np.diff(FAMILIES[name].log_hazard(np.linspace(-6, 4, 200), shape)) >= 0).all()


@every_family
@some_shapes
@pytest.mark.parametrize("function", ["cumulative_hazard", "log_density"])
def test_derivatives_agree_with_differences(name, shape, function):
    family, step = FAMILIES[name], 1e-4

    def at(along_w, along_s):
        return getattr(family, function)(W + along_w * step, shape * np.exp(along_s * step))

    differences = [
        at(0, 0),
        (at(1, 0) - at(-1, 0)) / (2 * step),
        (at(0, 1) - at(0, -1)) / (2 * step),
        (at(1, 0) - 2 * at(0, 0) + at(-1, 0)) / step**2,
        (at(1, 1) - at(1, -1) - at(-1, 1) + at(-1, -1)) / (4 * step**2),
        (at(0, 1) - 2 * at(0, 0) + at(0, -1)) / step**2,
    ]
    assert_allclose(getattr(family, f"{function}_derivatives")(W, shape), differences, rtol=1e-5, atol=2e-6)


@np.errstate(all="ignore")
def test_the_gamma_keeps_its_tail_after_survival_underflows():
    x = np.array([500.0, 700.0, 5000.0])
    # For shape 3, S = exp(-x)·(1 + x + x²/2).
    assert_allclose(FAMILIES["gamma"].cumulative_hazard(np.log(x), 3.0), x - np.log(1 + x + x * x / 2), rtol=1e-12)
    assert_allclose(np.exp(FAMILIES["gamma"].log_hazard(np.log(x), 3.0)), x**3 / (2 + 2 * x + x * x), rtol=1e-9)


def test_tiny_failure_probabilities_keep_their_digits():
    assert_allclose(FAMILIES["lognormal"].cumulative_hazard(np.array([-12.0]), 1.0), special.ndtr(-12), rtol=1e-12)
    assert_allclose(FAMILIES["gamma"].cumulative_hazard(np.log([1e-15]), 2.0), 5e-31, rtol=1e-12)
    assert_allclose(FAMILIES["loglogistic"].cumulative_hazard(np.log([1e-15]), 2.0), 1e-30, rtol=1e-12)
