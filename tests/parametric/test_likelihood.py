import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.families.test_families import SCIPY
from wearout.data.life_data import LifeData
from wearout.families import FAMILIES
from wearout.models.parametric.likelihood import Likelihood, Sample

# Exact, right-, left- and interval-censored, each also with late entry.
DATA = LifeData(
    lower=np.array([3.0, 5, 0, 2, 4, 6, 1, 2.5]),
    upper=np.array([3.0, np.inf, 2, 4, 4, np.inf, 3, 7]),
    entry=np.array([0.0, 0, 0, 0, 1.5, 2, 1, 0.5]),
    count=np.array([1.0, 4, 2, 1, 3, 1, 2, 1]),
)
X = np.array([[0.3, -1, 0.5, 2, -0.4, 0, 1, -2]])
POINT = np.array([1.4, 0.2, 0.35])


@pytest.fixture(params=["weibull", "lognormal", "loglogistic", "gamma"])
def name(request):
    with np.errstate(all="ignore"):
        yield request.param


def test_the_value_is_the_textbook_sum(name):
    law, scale = SCIPY[name](np.exp(POINT[2])), np.exp(POINT[0] + POINT[1] * X[0])
    mass = law.sf(DATA.lower / scale) - law.sf(DATA.upper / scale)
    each = np.where(DATA.exact, law.pdf(DATA.lower / scale) / scale, mass) / law.sf(DATA.entry / scale)
    likelihood = Likelihood(FAMILIES[name], Sample.of(DATA, X))
    assert_allclose([likelihood.expand(POINT).value, *likelihood.values(POINT[None])], DATA.count @ np.log(each))


def test_score_and_information_agree_with_differences_along_the_steps(name):
    likelihood, steps = Likelihood(FAMILIES[name], Sample.of(DATA, X)), 1e-4 * np.eye(3)

    def at(step):
        return likelihood.values(likelihood.take_step(POINT, step)[None])[0]

    _, score, information = likelihood.expand(POINT)
    assert_allclose(score, [(at(a) - at(-a)) / 2e-4 for a in steps], rtol=1e-6)
    hessian = [[(at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / 4e-8 for a in steps] for b in steps]
    assert_allclose(-information, hessian, rtol=1e-5, atol=1e-5)
