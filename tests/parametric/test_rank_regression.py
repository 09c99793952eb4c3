import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests.support.fits import fitted, refused, result
from tests.support.tables import read
from wearout.models.parametric.rank_regression import plotting_positions

TIMES = np.array([16.0, 34, 53, 75, 93, 120])
TABLE = {"time": TIMES.tolist()}
PAPERS = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}


def test_survivors_shift_later_ranks():
    times, fractions = plotting_positions(read({"time": [10, 20, 30, 30, 50], "event": [1, 0, 1, 0, 1]}), "mean")
    # Johnson's increments are 6/6, then (6 - 1)/4 and (6 - 2.25)/2.
    assert_allclose([times, 6 * fractions], [[10, 30, 50], [1, 2.25, 4.125]])


def test_intervals_stand_at_their_middle_and_each_unit_has_a_rank():
    times, fractions = plotting_positions(read({"lower": [0, 10], "upper": [10, 30], "count": [1, 2]}))
    assert_allclose([times, fractions], [[5, 20, 20], (np.arange(1, 4) - 0.3) / 3.4])


@pytest.mark.parametrize("family", PAPERS)
@pytest.mark.parametrize(("regress", "weights"), [("x", (1, 0)), ("y", (0, 1)), ("both", (1, 1))])
def test_the_line_minimises_its_distances(family, regress, weights):
    x, y = np.log(TIMES), PAPERS[family].ppf((np.arange(1, 7) - 0.3) / 6.4)

    def distances(line):
        return np.append(weights[0] * (x - line[0] - y / line[1]), weights[1] * (y - line[1] * (x - line[0])))

    model, _ = fitted(TABLE, family=family, method="rank_regression", regress=regress)
    best = optimize.least_squares(distances, [4, 1], xtol=1e-14, ftol=1e-14).x
    assert_allclose([model.parameters[0], model.shape], best, rtol=1e-6)


@pytest.mark.parametrize("bounds", ["calibrated", "wald", "likelihood_ratio"])
def test_bounds_are_those_of_the_likelihood_widened_to_hold_the_estimate(bounds):
    line, best = fitted(TABLE, method="rank_regression").model, fitted(TABLE).model
    ours, theirs = (result(model, bounds=bounds, outputs=["quantiles"])["quantiles"] for model in (line, best))
    assert_allclose([ours["lower"], ours["upper"]], [theirs["lower"], theirs["upper"]], rtol=1e-5)
    narrow = result(line, bounds=bounds, confidence=0.01, quantiles=[0.01], outputs=["quantiles"])["quantiles"]
    assert narrow["estimate"] in (narrow["lower"], narrow["upper"])


def test_the_document_gives_the_likelihoods_bounds_too():
    table = {"time": [10, 11, 12, 13, 500], "event": [1, 1, 1, 1, 0]}
    line, best = (fitted(table, method=each).summary["parameters"]["shape"] for each in ("rank_regression", "mle"))
    assert line["estimate"] > best["upper"]
    assert (line["lower"], line["upper"]) == (pytest.approx(best["lower"]), line["estimate"])


def test_a_line_needs_two_failure_times():
    table = {"time": [5, 5, 9], "event": [1, 1, 0]}
    assert "mle" in refused("no_finite_estimate", fitted, table, method="rank_regression").detail
