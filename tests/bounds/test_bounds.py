import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from benchmarks import coverage
from tests.support.fits import ARRHENIUS, OUTPUTS, answer, codes, fitted, refused, result, sample

METHODS = ("calibrated", "wald", "likelihood_ratio", "likelihood_ratio_fixed_shape")
FAMILIES = ("weibull", "exponential", "lognormal", "loglogistic", "gamma")
LIVES = np.array([310.0, 580, 744, 1246, 2460])
FANS = sample("generator_fans")


def fans_log_likelihood(shape, scale):
    law = stats.weibull_min(shape, scale=scale)
    return np.where(FANS.event, law.logpdf(FANS.time), law.logsf(FANS.time)).sum()


def test_calibrated_bounds_of_a_lognormal_are_students():
    model, _ = fitted({"time": LIVES.tolist()}, family="lognormal")
    given = answer(model, quantiles=[0.1, 0.5], confidence=0.9)
    logs, life = np.log(LIVES), given["results"][0]["quantiles"]
    factors = stats.nct.ppf([[0.05], [0.95]], 4, stats.norm.ppf([0.1, 0.5]) * np.sqrt(5)) / np.sqrt(5)
    assert given["bounds"] == "calibrated"
    assert_allclose([life["lower"], life["upper"]], np.exp(logs.mean() + factors * logs.std(ddof=1)), rtol=0.015)


def test_calibrated_bounds_of_a_lognormal_regression_are_those_of_least_squares():
    random = np.random.default_rng(5)
    x = random.normal(size=(9, 2))
    logs = 3 + x @ [0.5, -1] + random.normal(0, 0.3, 9)
    model, _ = fitted({"time": np.exp(logs), "a": x[:, 0], "b": x[:, 1]}, family="lognormal", covariates=["a", "b"])
    design, at = np.column_stack([np.ones(9), x]), np.array([1, 1.5, 0])
    slopes, squares, *_ = np.linalg.lstsq(design, logs)
    error = np.sqrt(squares / 6 * at @ np.linalg.solve(design.T @ design, at))
    life = result(model, covariates={"a": 1.5, "b": 0}, quantiles=[0.5], confidence=0.9)["quantiles"]
    assert_allclose([*life["lower"], *life["upper"]], np.exp(at @ slopes + stats.t.ppf([0.05, 0.95], 6) * error), 0.015)


def test_calibrated_bounds_of_a_weibull_are_the_exact_conditional_ones():
    """Lawless's method: the scale integrates out to a gamma law, leaving one integral over the shape."""

    def mass(b10):
        def density(shape):
            total = ((LIVES / 1000) ** shape).sum()
            below = stats.gamma.sf(-np.log(0.9) * total / (b10 / 1000) ** shape, 5)
            return shape**3 * np.prod((LIVES / 1000) ** shape) / total**5 * below

        return integrate.quad(density, 0, 20)[0]

    exact = [optimize.brentq(lambda b10, p=p: mass(b10) / mass(np.inf) - p, 1, 2000) for p in (0.05, 0.95)]
    life = result(fitted({"time": LIVES.tolist()}).model, quantiles=[0.1], confidence=0.9)["quantiles"]
    assert_allclose([*life["lower"], *life["upper"]], exact, rtol=0.015)


def test_calibrated_bounds_miss_as_often_as_they_say_where_walds_do_not():
    place = [design.name for design in coverage.DESIGNS].index("20, stopped at the fifth failure")
    wald, calibrated = np.mean([coverage.misses(place, ["wald", "calibrated"], seed) for seed in range(200)], axis=0)
    least, most = stats.binom.ppf([0.002, 0.998], 200, 0.05) / 200
    assert least <= calibrated.min() <= calibrated.max() <= most < wald.max()


@pytest.mark.parametrize(
    ("output", "scale_for"),
    [
        ("quantiles", lambda value, shape: value / (-np.log(0.9)) ** (1 / shape)),
        ("survival", lambda value, shape: 8000 / (-np.log(value)) ** (1 / shape)),
        ("mttf", lambda value, shape: value / stats.weibull_min.mean(shape)),
    ],
)
def test_likelihood_ratio_bounds_are_where_the_profile_has_dropped(output, scale_for):
    model, summary = fitted(FANS)
    found = result(model, times=[8000], quantiles=[0.1], confidence=0.9, bounds="likelihood_ratio")[output]
    for value in np.ravel([found["lower"], found["upper"]]):
        best = optimize.minimize_scalar(lambda k, v=value: -fans_log_likelihood(k, scale_for(v, k)), bounds=(0.2, 4))
        assert_allclose(2 * (summary["fit"]["log_likelihood"] + best.fun), stats.chi2.ppf(0.9, 1), rtol=1e-4)


@pytest.mark.parametrize("method", ["mle", "rank_regression"])
def test_fixed_shape_bounds_move_the_scale_alone(method):
    model, _ = fitted(FANS, method=method)
    query = {"quantiles": [1 - np.exp(-1)], "confidence": 0.9, "bounds": "likelihood_ratio_fixed_shape"}
    scales = result(model, **query, outputs=["quantiles"])["quantiles"]
    top, *drops = (fans_log_likelihood(model.shape, scales[end][0]) for end in ("estimate", "lower", "upper"))
    assert_allclose(2 * (top - np.array(drops)), stats.chi2.ppf(0.9, 1), rtol=1e-5)


def test_an_infinite_mean_can_have_a_finite_lower_bound():
    model, _ = fitted({"time": [1, 8, 30, 200, 900]}, family="loglogistic")
    for bounds in ("calibrated", "likelihood_ratio"):
        found = result(model, bounds=bounds, outputs=["mttf"])
        assert 0 < found["mttf"]["lower"] < found["mttf"]["estimate"] == np.inf
        assert "infinite_value" in codes(found)


@pytest.mark.parametrize("bounds", METHODS)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_output_has_bounds_and_one_side_is_the_same_end(family, bounds):
    model, _ = fitted(sample("motorettes"), family=family, covariates=ARRHENIUS)
    query = {"covariates": {"temp_c": 170}, "age": 500, "times": [2000], "quantiles": [0.2], "outputs": OUTPUTS}
    both = result(model, **query, bounds=bounds, confidence=0.9)
    lower = result(model, **query, bounds=bounds, confidence=0.95, sides="lower")
    for name in OUTPUTS:
        assert 0 < both[name]["lower"] < both[name]["estimate"] < both[name]["upper"] < np.inf
        assert (lower[name]["lower"], lower[name]["upper"]) == (pytest.approx(both[name]["lower"]), None)


@pytest.mark.parametrize("bounds", METHODS)
def test_survival_at_time_zero_is_certain(bounds):
    survival = result(fitted(FANS).model, times=[0], bounds=bounds)["survival"]
    assert survival == {"estimate": [1], "lower": [1], "upper": [1]}


def test_auto_is_wald_from_200_failures_and_calibrated_bounds_stay_on_offer():
    for failures, method in ((199, "calibrated"), (200, "wald"), (2500, "wald")):
        model, _ = fitted({"time": stats.weibull_min(2).rvs(failures, random_state=2)})
        assert answer(model)["bounds"] == method
        drawn, profiled = (result(model, bounds=name)["mttf"]["lower"] for name in ("calibrated", "likelihood_ratio"))
        assert_allclose(drawn, profiled, rtol=0.005)


@pytest.mark.parametrize(
    ("table", "query"), [({"time": [5, 9, 9], "event": [1, 0, 0]}, {}), (FANS, {"confidence": 0.99999})]
)
def test_where_calibration_cannot_be_had_auto_says_so_and_the_named_method_is_refused(table, query):
    model, _ = fitted(table)
    given = answer(model, times=[5], **query)
    assert (given["bounds"], "bounds_fallback" in codes(given)) == ("likelihood_ratio", True)
    assert "likelihood_ratio" in refused("unsupported", answer, model, bounds="calibrated", **query).detail


def test_two_fits_of_one_table_give_the_same_bounds():
    first, second = (result(fitted(FANS).model)["mttf"] for _ in range(2))
    assert first == second
