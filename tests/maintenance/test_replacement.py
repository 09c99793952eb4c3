import numpy as np
import pytest
from scipy import integrate, optimize, stats

from tests.support.fits import codes, ends, fitted, known, refused, result
from tests.support.planning import defined, lives, loaded, loaded_lives, plan, weibull, without_failures, worn_system


def by_search(survival, planned, failure, latest):
    """The cheapest of a million ages, and its cost rate."""
    ages = np.geomspace(latest * 1e-9, latest, 1_000_000)
    alive = survival(ages)
    area = ages[0] + integrate.cumulative_trapezoid(alive, ages, initial=0)
    rates = (planned * alive + failure * (1 - alive)) / area
    return ages[rates.argmin()], rates.min()


@pytest.mark.parametrize(
    ("model", "truth", "failure_cost"),
    [
        (known(shape=2.5, scale=1000), stats.weibull_min(2.5, scale=1000), 5),
        (known(shape=1.3, scale=1e-6), stats.weibull_min(1.3, scale=1e-6), 4),
        (known(shape=40, scale=1e9), stats.weibull_min(40, scale=1e9), 1.1),
        (known(shape=2, scale=1000), stats.weibull_min(2, scale=1000), 1e6),
        (known("gamma", shape=3, scale=100), stats.gamma(3, scale=100), 6),
        (known("lognormal", mu=7, sigma=0.8), stats.lognorm(0.8, scale=np.exp(7)), 12),
        (known("loglogistic", shape=3, scale=500), stats.fisk(3, scale=500), 5),
    ],
)
def test_the_optimum_is_that_of_an_exhaustive_search(model, truth, failure_cost):
    age, rate = by_search(truth.sf, 1, failure_cost, truth.isf(1e-6))
    answer = plan(model, failure_cost=failure_cost)
    assert answer["optimal_age"] == {"estimate": pytest.approx(age, rel=1e-4), "lower": None, "upper": None}
    assert answer["cost_rate"]["estimate"] == pytest.approx(rate, rel=1e-6)
    assert answer["saving"]["estimate"] == pytest.approx(1 - rate * truth.mean() / failure_cost, rel=1e-5)


@pytest.mark.parametrize("failure_cost", [3, 8, 30, 300])
def test_a_system_with_two_dips_gets_the_deeper(failure_cost):
    early, parts = stats.lognorm(0.1, scale=100), stats.weibull_min(6, scale=1000)
    components = {
        "seal": {"model": {"family": "lognormal", "parameters": {"mu": np.log(100), "sigma": 0.1}}},
        "backup": {"model": weibull(0.1, 1e9)},
        "bearing": {"model": weibull(6, 1000)},
    }
    system = defined({"components": components, "structure": {"series": ["bearing", {"parallel": ["seal", "backup"]}]}})

    def survival(t):
        return parts.sf(t) * (1 - early.cdf(t) * stats.weibull_min.cdf(t, 0.1, scale=1e9))

    age, rate = by_search(survival, 1, failure_cost, 2000)
    answer = plan(system, failure_cost=failure_cost)
    assert (age < 100) == (failure_cost >= 30)
    assert answer["optimal_age"]["estimate"] == pytest.approx(age, rel=1e-3)
    assert answer["cost_rate"]["estimate"] == pytest.approx(rate, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "planned_cost", "failure_cost", "cause"),
    [
        (known("exponential", rate=0.001), 1, 9, "does not wear out"),
        (known("exponential", rate=0.001), 0, 9, "does not wear out"),
        (known(shape=0.6, scale=1000), 1, 1000, "does not wear out"),
        (known(shape=1.05, scale=1000), 1, 5, "so little"),
        (known("lognormal", mu=7, sigma=0.8), 1, 5, "does not wear out"),  # its one dip lies above running to failure
        (known(shape=3, scale=1000), 5, 5, "no less than a failure"),
        (known(shape=3, scale=1000), 1, 0, "no less than a failure"),
        (known(shape=3, scale=1000), 0, 0, "no less than a failure"),
        (known("loglogistic", shape=0.9, scale=1000), 1, 50, "mean life is infinite"),
    ],
)
def test_where_no_age_beats_running_to_failure_there_is_no_age(model, planned_cost, failure_cost, cause):
    answer = plan(model, planned_cost, failure_cost)
    (warning,) = answer["warnings"]
    assert warning["code"] == "no_finite_optimum" and cause in warning["detail"]
    assert answer["optimal_age"]["estimate"] is None
    assert answer["cost_rate"] == answer["run_to_failure_cost_rate"]
    assert answer["saving"]["estimate"] == 0


def test_free_replacement_has_no_best_age():
    answer = plan(known(shape=3, scale=1000), planned_cost=0)
    assert (answer["optimal_age"]["estimate"], answer["cost_rate"]["estimate"]) == (None, 0)
    assert codes(answer) == {"no_finite_optimum"}


@pytest.mark.parametrize(("shape", "reliability", "warnings"), [(2.5, 0.99, set()), (1, 0.9, {"no_finite_optimum"})])
def test_min_reliability_caps_the_age_whatever_that_costs(shape, reliability, warnings):
    truth = stats.weibull_min(shape, scale=1000)
    answer = plan(known(shape=shape, scale=1000), min_reliability=reliability)
    cap = truth.isf(reliability)
    assert answer["optimal_age"]["estimate"] == pytest.approx(cap)
    assert answer["cost_rate"]["estimate"] == pytest.approx((5 - 4 * reliability) / integrate.quad(truth.sf, 0, cap)[0])
    assert answer["saving"]["estimate"] < 0
    assert codes(answer) == warnings


def test_an_age_that_only_the_cap_sets_is_called_so():
    (warning,) = plan(known("exponential", mttf=100), min_reliability=0.9)["warnings"]
    assert "is the cap that min_reliability sets, and replacing there costs more than running" in warning["detail"]


def test_the_saving_is_bounded_on_the_log_of_the_cost_ratio():
    model = fitted(lives(12, shape=1.5)).model

    def log_ratio(log_scale, log_shape):
        life = stats.weibull_min(np.exp(log_shape), scale=np.exp(log_scale))
        return np.log((0.99 + 10 * 0.01) / integrate.quad(life.sf, 0, life.isf(0.99))[0] * life.mean() / 10)

    at, steps = model.parameters, 1e-3 * model.fit_uncertainty.cov_factor.T
    error = np.linalg.norm([log_ratio(*at + step) - log_ratio(*at - step) for step in steps]) / 2e-3
    expected = 1 - np.exp(log_ratio(*at) + np.array([0, 1, -1]) * stats.norm.ppf(0.975) * error)
    answer = plan(model, failure_cost=10, min_reliability=0.99, bounds="wald")
    assert ends(answer["saving"]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("nested", [False, True])
def test_every_cycle_of_a_system_starts_with_new_parts(nested):
    age, rate = by_search(stats.weibull_min(2, scale=100).sf, 1, 5, 400)
    answer = plan(worn_system(nested=nested))
    assert [answer["optimal_age"]["estimate"], answer["cost_rate"]["estimate"]] == pytest.approx([age, rate], rel=1e-4)


def test_a_part_that_never_failed_has_no_latest_age():
    answer = plan(without_failures())
    least_scale = np.sqrt((100**2 + 200**2 + 300**2) / -np.log(0.025))
    age, _ = by_search(stats.weibull_min(2, scale=least_scale).sf, 1, 5, 1000)
    assert ends(answer["optimal_age"])[1:] == pytest.approx([age, np.inf], rel=1e-3)
    assert "infinite_value" in codes(answer)


def test_a_cap_past_the_optimum_changes_nothing():
    model = known(shape=2.5, scale=1000)
    assert plan(model, min_reliability=0.5) == plan(model)


def test_wald_bounds_are_the_delta_method():
    model = fitted(lives(40)).model

    def log_optimum(log_scale, log_shape):
        life = stats.weibull_min(np.exp(log_shape), scale=np.exp(log_scale))

        def slope(t):
            return life.pdf(t) / life.sf(t) * integrate.fixed_quad(life.sf, 0, t, n=60)[0] - life.cdf(t) - 1 / 4

        return np.log(optimize.brentq(slope, 100, 1500, xtol=1e-10))

    at, steps = model.parameters, 1e-3 * model.fit_uncertainty.cov_factor.T
    error = np.linalg.norm([log_optimum(*at + step) - log_optimum(*at - step) for step in steps]) / 2e-3
    expected = np.exp(log_optimum(*at) + np.array([0, -1, 1]) * stats.norm.ppf(0.975) * error)
    assert ends(plan(model, bounds="wald")["optimal_age"]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("bounds", ["calibrated", "wald", "likelihood_ratio"])
def test_the_age_has_no_upper_bound_while_the_part_may_not_wear_out(bounds):
    model = fitted({"time": [130, 340, 610, 900, 1300, 2100]}).model
    answer = plan(model, bounds=bounds)
    age, lower, upper = ends(answer["optimal_age"])
    assert 0 < lower < age < upper == np.inf
    assert answer["saving"]["lower"] == 0
    assert "infinite_value" in codes(answer)


@pytest.mark.parametrize("bounds", ["calibrated", "wald"])
def test_without_an_optimum_the_bounds_show_that_there_may_be_one(bounds):
    answer = plan(fitted({"time": [30, 140, 410, 900, 1700, 3500]}).model, bounds=bounds)
    assert answer["optimal_age"]["estimate"] is None and 0 < answer["optimal_age"]["lower"] < np.inf
    assert answer["saving"]["upper"] > 0
    assert answer["bounds"] == bounds


@pytest.mark.parametrize("bounds", ["likelihood_ratio", "likelihood_ratio_fixed_shape"])
def test_without_an_optimum_a_likelihood_ratio_bounds_what_it_can(bounds):
    model = fitted({"time": [30, 140, 410, 900, 1700, 3500]}).model
    answer = plan(model, bounds=bounds)
    mean, shortest, longest = ends(result(model, bounds=bounds)["mttf"])
    assert answer["bounds"] == bounds and "infinite_value" in codes(answer)
    assert ends(answer["run_to_failure_cost_rate"]) == pytest.approx([5 / mean, 5 / longest, 5 / shortest], rel=1e-4)
    assert answer["cost_rate"] == answer["run_to_failure_cost_rate"] | {"lower": None}
    assert answer["optimal_age"] == {"estimate": None, "lower": None, "upper": None}
    assert answer["saving"] == {"estimate": 0, "lower": 0, "upper": None}


def test_a_step_curve_is_replaced_just_before_a_failure():
    times = np.sort(lives(30)["time"])
    failed_before = np.arange(30) / 30
    rates = (1 + 4 * failed_before) / np.array([np.minimum(times, age).mean() for age in times])
    answer = plan(fitted({"time": times.tolist()}, family="kaplan_meier").model)
    age, lower, upper = ends(answer["optimal_age"])
    assert lower < age < times[rates.argmin()] < upper
    assert [age, answer["cost_rate"]["estimate"]] == pytest.approx([times[rates.argmin()], rates.min()])


def test_replacing_before_the_first_failure_is_not_taken_as_free_of_risk():
    answer = plan(fitted(lives(15), family="kaplan_meier").model, failure_cost=1000)
    assert answer["optimal_age"]["lower"] < answer["optimal_age"]["estimate"] / 10
    assert answer["cost_rate"]["upper"] > 50 * answer["cost_rate"]["estimate"]


def test_a_step_curve_keeps_min_reliability():
    model = fitted({"time": list(range(10, 110, 10))}, family="kaplan_meier").model
    assert plan(model, 4, 5, min_reliability=0.8, bounds="none")["optimal_age"]["estimate"] == pytest.approx(30)


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_bounds_hold_the_true_plan_in_any_unit(family):
    truth = plan(known(shape=2.5, scale=1000 / 24 * np.exp(-0.3)))
    answer = plan(loaded(family), covariates={"load": 1}, time_unit="days")
    for name in ("optimal_age", "cost_rate", "run_to_failure_cost_rate", "saving"):
        assert answer[name]["lower"] < truth[name]["estimate"] < answer[name]["upper"], name


def test_one_side_is_a_side_of_the_wider_interval():
    query = {"covariates": {"load": 0}}
    both = plan(loaded(), confidence=0.8, **query)["optimal_age"]
    assert plan(loaded(), confidence=0.9, sides="lower", **query)["optimal_age"] == both | {"upper": None}


def test_extrapolation_is_flagged():
    load = min(loaded_lives()["load"]) - 3
    assert codes(plan(loaded(), covariates={"load": load})) == {"covariate_extrapolation", "time_extrapolation"}


@pytest.mark.parametrize("fault", [{"planned_cost": -1}, {"failure_cost": -1}, {"min_reliability": 1}])
def test_impossible_numbers_are_refused(fault):
    (error,) = refused("invalid_request", plan, known(shape=2, scale=1), **fault).errors
    assert error["pointer"] == f"/{next(iter(fault))}"
