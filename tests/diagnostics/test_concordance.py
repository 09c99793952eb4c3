import numpy as np
import pytest
from pytest import approx
from scipy.stats import kendalltau

from tests.support.fits import fitted, sample
from wearout.data.life_data import LifeData
from wearout.diagnostics.concordance import concordance


@pytest.mark.parametrize("seed", range(12))
def test_it_counts_what_a_walk_over_all_pairs_counts(seed):
    random, rows = np.random.default_rng(seed), 70
    lower = random.integers(1, 12, rows).astype(float)
    upper = lower + random.choice([0, np.inf, 2][: 1 + seed % 3], rows)
    entry, count = np.floor(lower * random.random(rows)) * (seed % 2), random.integers(1, 4, rows).astype(float)
    risk, strata = random.integers(0, 9, rows) / 7, random.integers(0, 1 + seed % 4, rows)

    failure = upper[:, None]
    outlived = (lower > failure) | ((lower == failure) & (lower < upper))
    pairs = np.outer(count, count) * (outlived & (entry < failure) & (strata == strata[:, None]))
    expected = np.sum(pairs * (1 + np.sign(risk[:, None] - risk)) / 2) / pairs.sum()
    assert concordance(LifeData(lower, upper, entry, count), risk, strata) == approx(expected)


def test_on_many_complete_lives_it_is_kendalls_tau():
    random, rows = np.random.default_rng(0), 70_001
    risk = random.normal(size=rows)
    lives = random.exponential(np.exp(-risk))
    data = LifeData(lives, lives, np.zeros(rows), np.ones(rows))
    assert concordance(data, risk) == approx((1 - kendalltau(risk, lives).statistic) / 2)


def test_a_weibull_regression_agrees_with_r():
    # concordance(survreg(Surv(hours, failed) ~ temp_c))
    assert fitted(sample("motorettes"), covariates=["temp_c"]).summary["fit"]["concordance"] == approx(0.840277778)


def test_it_does_not_exist_without_terms_or_pairs():
    assert fitted(sample("motorettes"), family="kaplan_meier").summary["fit"]["concordance"] is None
    assert concordance(LifeData(np.ones(2), np.ones(2), np.zeros(2), np.ones(2)), np.arange(2.0)) is None
