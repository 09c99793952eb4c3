"""`poor_fit` finds a weak or a limited population in a plain fit, and names the family to try."""

import numpy as np
import pytest
from scipy import stats

import wearout


def poor_fit(lives, stop, **options):
    table = {"time": np.minimum(lives, stop), "event": lives <= stop, "load": np.resize([1.0, 2.0], len(lives))}
    warnings = wearout.fit(table, **options).summary.warnings
    return "".join(warning.detail for warning in warnings if warning.code == "poor_fit")


def early_failures(seed):
    random = np.random.default_rng(seed)
    return np.where(random.random(300) < 0.05, 400 * random.weibull(0.8, 300), 3000 * random.weibull(4, 300))


def test_early_failures_before_wear_out_name_the_mixture():
    assert sum("weibull_mixture" in poor_fit(early_failures(seed), 3500) for seed in range(5)) >= 4


def test_early_failures_are_found_beside_covariates_but_no_family_is_named():
    detail = poor_fit(early_failures(0), 3500, covariates=["load"])

    assert "too soon" in detail and "weibull_mixture" not in detail


def test_a_few_defective_units_name_the_limited_family():
    random = np.random.default_rng(0)
    lives = np.where(random.random(5000) < 0.02, 300 * random.weibull(1.2, 5000), np.inf)

    assert "weibull_limited" in poor_fit(lives, 2000)


@pytest.mark.parametrize(("lives", "named"), [(stats.weibull_min(1.5, 500, 300), True), (stats.lognorm(0.8), False)])
def test_a_threshold_is_named_unless_the_lognormal_fits_better(lives, named):
    detail = poor_fit(lives.ppf((np.arange(300) + 0.5) / 300), np.inf)

    assert detail and ("weibull_threshold" in detail) == named


def test_the_first_failure_is_judged_by_its_poisson_chance():
    lives = np.append(0.5, stats.weibull_min(3, scale=100).ppf((np.arange(11) + 0.5) / 11))

    summary = wearout.fit({"time": lives}, fixed={"shape": 3}).summary

    expected = 12 * (0.5 / summary.parameters.scale.estimate) ** 3
    tests = 2  # of the first and the second failure, which are within a fifth of the 12
    assert summary.diagnostics.early_failures.p_value == pytest.approx(tests * stats.poisson(expected).sf(0))
