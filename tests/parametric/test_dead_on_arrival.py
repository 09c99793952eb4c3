"""Under a constant hazard, a failure at age 0 adds a failure and no time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import chi2, norm

from tests.support.fits import ends, fitted, refused, result
from wearout.models import storage
from wearout.models.training import Training
from wearout.queries.diagnostics import residuals

LIVES = {"time": [0, 0, 12, 40, 95, 180, 260, 300, 365, 365], "event": [1, 1, 1, 1, 1, 0, 1, 1, 0, 0]}
FAILURES, TOTAL_TIME = 7, 1617


@pytest.mark.parametrize("request_", [{"family": "exponential"}, {"fixed": {"shape": 1}}])
def test_the_mean_is_the_total_time_over_the_failures(request_):
    model, summary = fitted(LIVES, **request_)

    assert result(model)["mttf"]["estimate"] == pytest.approx(231)
    assert summary["fit"]["log_likelihood"] == pytest.approx(-FAILURES * np.log(231) - FAILURES)
    assert_allclose(residuals(model, Training.of(request_).read(LIVES)).cox_snell, np.array(LIVES["time"]) / 231)


def test_every_kind_of_bounds_is_the_classical_one():
    model = storage.load(*storage.dump(fitted(LIVES, family="exponential").model))

    def bounds(kind):
        return ends(result(model, bounds=kind)["mttf"])[1:]

    def excess(mean):
        return 2 * (FAILURES * np.log(mean / 231) + TOTAL_TIME / mean - FAILURES) - chi2.ppf(0.95, 1)

    assert_allclose(bounds("wald"), 231 * np.exp(norm.ppf([0.025, 0.975]) / np.sqrt(FAILURES)), rtol=1e-5)
    assert_allclose(bounds("likelihood_ratio"), [brentq(excess, 10, 231), brentq(excess, 231, 1e4)], rtol=1e-4)
    assert_allclose(bounds("calibrated"), 2 * TOTAL_TIME / chi2.ppf([0.975, 0.025], [16, 14]), rtol=1e-6)


def test_each_level_has_its_own_total_time_over_its_failures():
    model, _ = fitted(LIVES | {"lot": ["a", "b"] * 5}, family="exponential", covariates=["lot"])
    means = [result(model, covariates={"lot": lot})["mttf"]["estimate"] for lot in "ab"]
    assert_allclose(means, [732 / 4, 885 / 3], rtol=1e-6)


def test_the_checks_are_the_limit_of_ever_earlier_failures():
    time = np.append(np.zeros(6), np.linspace(5, 200, 30))
    request = {"family": "exponential", "covariates": ["x"]}
    at_zero, early = (fitted({"time": time + by, "x": np.arange(36) % 3}, **request).summary for by in (0, 1e-9))

    assert at_zero["fit"]["concordance"] == pytest.approx(early["fit"]["concordance"])
    assert at_zero["fit"]["tests"]["score"] == pytest.approx(early["fit"]["tests"]["score"])


def test_the_goodness_of_fit_is_neymans_statistic():
    time = np.append(np.zeros(6), np.linspace(5, 200, 30))
    # The share of the total time on test that had passed at each failure, from -1 to 1.
    x = 2 * np.minimum(time, time[:, None]).sum(axis=1) / time.sum() - 1
    smooth = (x.sum() ** 2 / (1 / 3) + (3 * x**2 - 1).sum() ** 2 / (4 / 5)) / (len(time) + 1)

    found = fitted({"time": time}, family="exponential").summary["diagnostics"]["goodness_of_fit"]

    assert found["statistic"] == pytest.approx(smooth, rel=0.02)  # it is tabulated on a grid


def test_a_level_that_never_ran_has_no_estimate():
    table = LIVES | {"lot": ["a", "a", *"bbbbbbbb"]}
    assert "age 0" in refused("no_finite_estimate", fitted, table, family="exponential", covariates=["lot"]).detail


@pytest.mark.parametrize("family", ["exponential", "kaplan_meier"])
def test_a_table_in_which_nothing_ran_is_refused(family):
    refused("invalid_data", fitted, {"time": [0, 0], "event": [1, 0]}, family=family)


@pytest.mark.parametrize(
    "request_",
    [
        {},
        {"family": "auto"},
        {"fixed": {"shape": 2}},
        {"family": "loglogistic", "fixed": {"shape": 1}},
        {"family": "exponential", "method": "rank_regression"},
    ],
)
def test_other_fits_refuse_the_rows(request_):
    refusal = refused("invalid_data", fitted, LIVES, **request_)
    assert refusal.errors[0]["pointer"] == "/data/time/0"
