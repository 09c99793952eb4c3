"""Calibrated bounds where the clock stops a test: with covariates, in a small level, and on a large table."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wearout
from wearout.models.parametric.likelihood import Sample
from wearout.models.parametric.thinning import thin
from wearout.models.training import Training


@pytest.mark.parametrize(("stop_is_a_failure", "before_stop"), [(False, 14), (True, 13)])
def test_under_heavy_censoring_the_shape_has_its_exact_bounds_whatever_the_covariates(stop_is_a_failure, before_stop):
    """The r failures before the stop T have (t/T)^shape uniform, so 2·shape·Σ ln(T/t) is χ²(2r)."""
    failures = 14
    early = 100 * ((np.arange(failures) + (1 if stop_is_a_failure else 0.5)) / failures) ** (1 / 2)
    table = {
        "time": [*early, *[100] * 7],
        "event": [1] * failures + [0] * 7,
        "count": [1] * failures + [10_000] * 7,
        "plant": [*"abcdefg" * 3],
    }
    model = wearout.fit(table, covariates=["plant"])._model
    fit = model.fit_uncertainty
    shapes = model.shape * np.exp(fit.draws @ fit.cov_factor[-1])

    exact = stats.chi2(2 * before_stop).ppf([0.05, 0.5, 0.95]) / (2 * np.log(100 / early).sum())
    assert_allclose(np.quantile(shapes, [0.05, 0.5, 0.95]), exact, rtol=0.03)


def test_one_rate_under_heavy_censoring_lies_half_way_to_the_next_failure():
    """The rate times the exposure is then gamma(r + ½)."""
    table = {"time": [30, 50, 90, 100, 100], "event": [1, 1, 1, 0, 0], "count": [1, 1, 1, 5000, 5000]}
    hazard = wearout.fit(table, "gamma", fixed={"shape": 1}).predict(times=[10], confidence=0.9).hazard

    assert_allclose([hazard.lower[0], hazard.upper[0]], stats.gamma(3.5).ppf([0.05, 0.95]) / 1_000_170, rtol=0.01)


@pytest.mark.parametrize("coded", [lambda new: np.where(new, "new", "old"), lambda new: new.astype(int)])
@pytest.mark.parametrize(("new_units", "method"), [(3, "calibrated"), (19, "calibrated"), (20, "wald")])
def test_a_level_with_few_failures_is_not_left_to_wald(new_units, method, coded):
    lives = np.random.default_rng(1).exponential(size=300)
    design = coded(np.arange(300) < new_units)
    model = wearout.fit({"time": lives, "design": design}, "exponential", ["design"])
    found = model.predict({"design": design[0].item()}, confidence=0.9)

    assert found.bounds == method
    if method == "calibrated":
        exact = 2 * lives[:new_units].sum() / stats.chi2(2 * new_units).ppf([0.95, 0.05])
        assert_allclose([found.mttf.lower, found.mttf.upper], exact, rtol=0.02)


@np.errstate(divide="ignore")
@pytest.mark.parametrize(("family", "late"), [("weibull", False), ("weibull", True), ("lognormal", False)])
def test_a_sample_of_many_survivors_has_the_likelihood_of_them_all(family, late):
    random = np.random.default_rng(2)
    load = random.normal(size=8000)
    lives = 10 * random.weibull(2, len(load)) * np.exp(0.3 * load)
    ends = random.uniform(0.1, 1, len(load))
    entry = ends * random.uniform(0, 0.7, len(load)) * late
    table = {"time": np.minimum(lives, ends), "event": lives < ends, "entry": entry, "load": load}
    table = {name: column[lives > entry] for name, column in table.items()}

    data = Training.of({"family": family, "covariates": ["load"]}).read(table)
    model = wearout.fit(table, family, ["load"])._model
    matrix = model.design.matrix(data.covariates, len(data))
    whole = model.likelihood(Sample.of(data, matrix))
    rows, count = thin(data, matrix, whole, model.parameters)
    thinned = model.likelihood(Sample.of(replace(data[rows], count=count), matrix[:, rows]))
    fit = model.fit_uncertainty
    draws = model.parameters + fit.draws[::20] @ fit.cov_factor.T

    assert len(rows) < 2100
    assert_allclose(thinned.expand(model.parameters).score, 0, atol=1e-4)
    assert np.abs(thinned.values(draws) - whole.values(draws)).mean() < 0.02
