"""Forecasts under age replacement, against algebra and against simulated histories."""

import numpy as np
import pytest
from scipy import stats

from tests.support.fits import codes, fitted, known, refused
from tests.support.planning import lives, loaded, outlook, worn_system

LEVELS = [0.025, 0.975]


def simulated(remaining_life, age, span, replace_at):
    """The failures and planned replacements of each unit. `remaining_life` draws one for each age."""
    age, left = (np.array(each, float) for each in np.broadcast_arrays(age, span))
    failures, planned = np.zeros((2, *age.shape))
    running = left > 0
    while running.any():
        life, due = remaining_life(age), np.maximum(replace_at - age, 0)
        left -= np.minimum(life, due)
        running &= left >= 0
        failures += running & (life <= due)
        planned += running & (life > due)
        age[:] = 0
    return failures, planned


def weibull_lives(shape, scale, seed=0):
    random = np.random.default_rng(seed)
    return lambda age: scale * ((age / scale) ** shape + random.exponential(size=age.shape)) ** (1 / shape) - age


def assert_like(forecast, failures, planned, at=0):
    """Both are [repeats], for the whole fleet."""
    for name, sample in {"failures": failures, "planned": planned}.items():
        error = sample.std() / np.sqrt(len(sample))
        assert forecast[name]["estimate"][at] == pytest.approx(sample.mean(), abs=4 * error + 1e-6)
        assert_quantile(forecast[name]["lower"][at], sample, 0.025)
        assert_quantile(forecast[name]["upper"][at], sample, 0.975)
    assert_quantile(forecast["spares"][at], failures + planned, 0.95)


def assert_quantile(found, sample, level):
    margin = 4 * np.sqrt(level * (1 - level) / len(sample))
    assert (sample < found).mean() - margin < level < (sample <= found).mean() + margin


def plan(model, units, horizons, replace_at, **query):
    return outlook(model, units, horizons, replace=True, replace_at=replace_at, **query)


@pytest.mark.parametrize(("shape", "replace_at"), [(2.5, 60), (0.7, 90), (6, 120)])
def test_the_counts_are_those_of_simulated_histories(shape, replace_at):
    units = [
        {"age": 0, "count": 10},
        {"age": 45, "count": 6, "usage_rate": 0.5},
        {"age": 150, "count": 5},  # overdue
        {"age": replace_at, "count": 2},
        {"start": 100, "count": 4},
        {"age": 20, "count": 3, "age_limit": 130},
    ]
    horizons = [10, 180, 360]
    forecast = plan(known(shape=shape, scale=100), units, horizons, replace_at)

    def column(name, default):
        return np.repeat([unit.get(name, default) for unit in units], [unit["count"] for unit in units])

    for at, horizon in enumerate(horizons):
        age = column("age", 0)
        span = np.clip(column("usage_rate", 1) * (horizon - column("start", 0)), 0, column("age_limit", np.inf) - age)
        counts = simulated(weibull_lives(shape, 100), np.tile(age, (6000, 1)), span, replace_at)
        assert_like(forecast, *(count.sum(axis=1) for count in counts), at)


@pytest.mark.parametrize(("age", "horizon"), [(0, 300), (0, 299.9), (30, 70), (30, 275), (500, 100), (0, 20_000)])
def test_a_constant_hazard_has_closed_forms(age, horizon):
    """Failures are a Poisson process. A planned replacement comes k·T after the start or after a failure."""
    rate, replace_at, count = 0.004, 100, 1000
    forecast = plan(known("exponential", rate=rate), [{"age": age, "count": count}], [horizon], replace_at)
    from_start = np.arange(max(replace_at - age, 0), horizon + 1e-6, replace_at)
    after_failure = np.arange(replace_at, horizon, replace_at)
    expected = np.exp(-rate * from_start).sum() + rate * (horizon - after_failure) @ np.exp(-rate * after_failure)
    assert forecast["planned"]["estimate"] == pytest.approx([count * expected], rel=2e-4)
    assert forecast["failures"]["estimate"] == pytest.approx([count * rate * horizon], rel=2e-4)
    assert forecast["units"][0]["failure_probability"]["estimate"] == pytest.approx([-np.expm1(-rate * horizon)])


def test_a_failure_takes_the_place_of_a_planned_replacement():
    """Each unit takes one spare by age 100, whether it fails or not, and hardly ever two."""
    forecast = plan(known(shape=12, scale=100), [{"count": 200}], [100], 100)
    chance = np.exp(-1)
    assert [forecast["planned"][end][0] for end in ("lower", "upper")] == stats.binom.ppf(LEVELS, 200, chance).tolist()
    assert forecast["spares"] == [200]


def test_before_anything_is_due_the_plan_changes_nothing():
    units = [{"age": 300, "count": 50, "covariates": {"load": 0.5}}]
    planned, plain = plan(loaded(), units, [0, 200], 501), outlook(loaded(), units, [0, 200], replace=True)
    assert planned["planned"] == {"estimate": pytest.approx([0, 0]), "lower": [0, 0], "upper": [0, 0]}
    assert planned["failures"]["estimate"] == pytest.approx(plain["failures"]["estimate"], rel=1e-4)
    assert planned["spares"] == plain["spares"] and plain["planned"] is None


def test_the_counts_are_mixed_over_the_draws_of_the_fit():
    model = fitted(lives(15)).model
    (fit,) = model.uncertainties
    log_scale, log_shape = (model.parameters + fit.draws @ model.fit_uncertainty.cov_factor.T).T[..., None]
    age = np.repeat([0, 400, 900], 40)
    forecast = plan(model, [{"age": each, "count": 40} for each in (0, 400, 900)], [1500], 700)
    remaining_life = weibull_lives(np.exp(log_shape), np.exp(log_scale))
    failures, planned = (each.sum(axis=1) for each in simulated(remaining_life, np.tile(age, (3999, 1)), 1500, 700))
    for name, sample in {"failures": failures, "planned": planned}.items():
        assert_quantile(forecast[name]["lower"][0], sample, 0.025)
        assert_quantile(forecast[name]["upper"][0], sample, 0.975)
    assert_quantile(forecast["spares"][0], failures + planned, 0.95)


def test_lives_on_a_grid_that_add_up_to_the_horizon_count():
    observed = np.array([1, 2, 2, 3, 4, 4, 5, 6, 7, 9.0])
    model = fitted({"time": observed.tolist()}, family="kaplan_meier").model
    forecast = plan(model, [{"count": 20}], [12], 4, bounds="none")
    random = np.random.default_rng(0)
    counts = simulated(lambda age: random.choice(observed, age.shape), np.zeros((20_000, 20)), 12, 4)
    assert_like(forecast, *(count.sum(axis=1) for count in counts))


def test_a_worn_system_is_replaced_by_a_new_one():
    """Its part is 100 older than it is, but only until the first replacement."""
    forecast = plan(worn_system(nested=False), [{"count": 100}], [60], 50)
    assert forecast["units"][0]["failure_probability"]["estimate"] == pytest.approx([-np.expm1(1 - 1.5**2 - 0.1**2)])


@pytest.mark.slow
def test_a_mixed_fleet_in_few_groups_has_the_counts_of_simulated_histories():
    """Twelve horizons leave each of them the fewest groups."""
    model = fitted(lives(30)).model
    (fit,) = model.uncertainties
    log_scale, log_shape = (model.parameters + fit.draws @ model.fit_uncertainty.cov_factor.T).T[..., None]
    age, rate, start = np.random.default_rng(3).uniform([0, 0.5, -300], [900, 1.5, 600], (400, 3)).T
    start = np.maximum(start, 0)
    units = [dict(zip(("age", "usage_rate", "start"), row, strict=True)) for row in zip(age, rate, start, strict=True)]
    horizons = list(range(100, 1300, 100))
    forecast = plan(model, units, horizons, 600)
    assert forecast["groups"] <= 16
    remaining_life = weibull_lives(np.exp(log_shape), np.exp(log_scale))
    for at in (0, 4, 7, 11):
        counts = simulated(remaining_life, np.tile(age, (3999, 1)), rate * (horizons[at] - start), 600)
        failures, planned = (each.sum(axis=1) for each in counts)
        for name, sample in {"failures": failures, "planned": planned}.items():
            assert_quantile(forecast[name]["lower"][at], sample, 0.025)
            assert_quantile(forecast[name]["upper"][at], sample, 0.975)
        assert_quantile(forecast["spares"][at], failures + planned, 0.95)


def test_only_the_ages_that_the_plan_allows_can_be_beyond_the_data():
    model, units = fitted(lives(40)).model, [{"age": 5000}, {"age": 100}]
    assert "time_extrapolation" not in codes(plan(model, units, [4000], 600, bounds="none"))
    assert "time_extrapolation" in codes(plan(model, units, [4000], 3000, bounds="none"))


@pytest.mark.parametrize(
    ("code", "query", "at"),
    [
        ("invalid_request", {"replace_at": 50}, "/replace_at"),
        ("invalid_request", {"replace": True, "replace_at": 0}, "/replace_at"),
        ("too_large", {"replace": True, "replace_at": 0.01}, "/replace_at"),
        ("too_large", {"replace": True, "replace_at": 0.6}, "/horizons"),
    ],
)
def test_a_plan_that_cannot_be_forecast_is_refused(code, query, at):
    (error,) = refused(code, outlook, fitted(lives(12)).model, [{}], [1000], **query).errors
    assert error["pointer"] == at
