import numpy as np
import pytest
from pytest import approx

from tests.support.fits import fitted, sample
from tests.support.sites import SITES, SITES_REQUEST
from wearout.diagnostics.empirical import empirical_curve
from wearout.models.training import Training
from wearout.queries.diagnostics import residuals


def residuals_of(table, **request):
    return residuals(fitted(table, **request).model, Training.of(request).read(table))


def curve_of(table):
    return empirical_curve(Training.of({}).read(table))


def test_cox_residuals_agree_with_r():
    got = residuals_of(SITES, **SITES_REQUEST)
    # residuals(f); residuals(f, "schoenfeld")
    assert got.martingale[[0, 1, 3, 7, 10, 11]] == approx(
        [0.9248646939, 0.1916365405, -0.0818359099, -2.3172446457, 0.1441540537, -1.6980595032]
    )
    assert got.cox_snell == approx(SITES.event - got.martingale)
    expected = [[1.961227812, -0.599429105, -0.238203006], [-0.260008137, 0.245568995, -0.165531976]]
    assert approx(np.array(expected)) == got.schoenfeld[:, :2].T
    assert np.isnan(got.schoenfeld[:, SITES.event == 0]).all()


def test_an_exponential_expects_its_rate_times_the_time_observed():
    got = residuals_of({"entry": [0, 1, 2], "time": [1, 3, 7], "event": [1, 1, 0]}, family="exponential")
    assert got.cox_snell == approx(np.array([1, 2, 5]) * 2 / 8) and got.schoenfeld is None


@pytest.mark.parametrize("family", ["weibull", "exponential"])
def test_martingale_residuals_of_inspected_parts_sum_to_zero(family):
    cracks = sample("turbine_cracks")
    assert cracks["count"] @ residuals_of(cracks, family=family).martingale == approx(0, abs=1e-6)


def test_the_empirical_curve_agrees_with_r():
    # survfit(Surv(hours, failed) ~ 1, conf.type = "log-log") at 6100 hours
    curve = curve_of(sample("generator_fans"))
    at = curve.time.tolist().index(6100)
    assert 1 - np.array([curve.failed, curve.upper, curve.lower])[:, at] == approx([0.7954175, 0.6518637, 0.8847688])


def test_regular_inspections_give_the_fraction_found_failed():
    cracks = sample("turbine_cracks")
    curve = curve_of(cracks)
    assert curve.failed == approx(cracks["count"][:-1].cumsum() / 167)
    assert curve.since.tolist() == cracks.lower[:-1].tolist() and curve.lower is None


def test_overlapping_intervals_solved_by_algebra():
    # With p in (0, 1] and 1 - p in (2, 3], the likelihood is p²·(1 - p)·1.
    curve = curve_of({"lower": [0, 2, 0], "upper": [1, 3, 3], "count": [2, 1, 5]})
    assert curve.time.tolist() == [1, 3] and curve.failed == approx([2 / 3, 1], abs=1e-6)


def test_inspections_with_delayed_entry_give_the_life_table():
    # 2 of 10 fail in (0, 1]. Then 12 join the 8, and 5 of those 20 fail in (1, 2].
    table = {
        "entry": [0, 0, 0, 1, 1],
        "lower": [0, 1, 2, 1, 2],
        "upper": [1, 2, None, 2, None],
        "count": [2, 1, 7, 4, 8],
    }
    assert 1 - curve_of(table).failed == approx([8 / 10, 8 / 10 * 15 / 20], abs=1e-6)
