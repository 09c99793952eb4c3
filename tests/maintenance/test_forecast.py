from functools import cache

import numpy as np
import pytest
from scipy import stats

from benchmarks.forecast_coverage import coverage
from tests.support.fits import answer, codes, ends, fitted, known, refused
from tests.support.planning import defined, lives, loaded, outlook, worn_system
from wearout.queries.forecast import risks
from wearout.queries.forecast.request import MOST_ENTRIES, MOST_UNITS

PART = known(shape=2, scale=5000)
LEVELS = [0.025, 0.975, 0.95]


def mixed_fleet(entries, covariates=True):
    random = np.random.default_rng(2)
    columns = random.uniform(0, 800, entries), random.uniform(0.5, 1.5, entries), random.uniform(-1, 1, entries)
    return [
        {"id": f"u{place}", "age": age, "usage_rate": rate, "covariates": {"load": load} if covariates else {}}
        for place, (age, rate, load) in enumerate(np.column_stack(columns).tolist())
    ]


def chances(fleet, horizon, shape=2, scale=5000):
    age, rate = np.array([[unit["age"], unit["usage_rate"]] for unit in fleet]).T
    return -np.expm1((age / scale) ** shape - ((age + rate * horizon) / scale) ** shape)


def convolved(chances):
    """The Poisson-binomial distribution function, one unit at a time."""
    masses = np.ones(1)
    for chance in chances:
        masses = np.convolve(masses, [1 - chance, chance])
        masses = masses[: 1 + np.flatnonzero(masses > 1e-30)[-1]]
    return masses.cumsum()


def counts(forecast, at=0):
    return [forecast["failures"]["lower"][at], forecast["failures"]["upper"][at], forecast["spares"][at]]


@pytest.mark.parametrize(("entries", "groups"), [(1, None), (30, None), (4000, None), (12_000, 512)])
@pytest.mark.parametrize("horizon", [5, 3000, 12_000])
def test_the_count_is_poisson_binomial(entries, groups, horizon):
    fleet = mixed_fleet(entries, covariates=False)
    each = chances(fleet, horizon)
    forecast = outlook(PART, fleet, [horizon], service_level=0.9999)
    assert forecast["groups"] == groups
    assert forecast["failures"]["estimate"] == pytest.approx([each.sum()])
    assert counts(forecast) == convolved(each).searchsorted([0.025, 0.975, 0.9999]).tolist()


@pytest.mark.parametrize("chance", [1e-9, 2e-7, 0.3, 1 - 1e-7])
def test_ten_million_like_units_are_binomial(chance):
    forecast = outlook(known("exponential", rate=1), [{"count": MOST_UNITS}], [-np.log1p(-chance)])
    assert counts(forecast) == stats.binom.ppf(LEVELS, MOST_UNITS, chance).tolist()


@pytest.mark.parametrize("count", [40, 100_000])
def test_the_count_is_mixed_over_every_draw_of_the_fit(count):
    model = fitted(lives(12)).model
    (fit,) = model.uncertainties
    log_scale, log_shape = (model.parameters + fit.draws @ model.fit_uncertainty.cov_factor.T).T
    chance = -np.expm1(-((500 / np.exp(log_scale)) ** np.exp(log_shape)))
    forecast = outlook(model, [{"count": count}], [500])
    for level, found in zip(LEVELS, counts(forecast), strict=True):
        below, within = (stats.binom.cdf(found - less, count, chance).mean() for less in (1, 0))
        assert below - 0.002 < level < within + 0.002
    as_known = outlook(model, [{"count": count}], [500], bounds="none")
    assert as_known["failures"]["estimate"] == forecast["failures"]["estimate"]
    assert as_known["spares"] < forecast["spares"]


@pytest.mark.parametrize("bounds", ["calibrated", "wald"])
def test_units_are_ranked_with_the_bounds_of_their_own_predictions(bounds):
    fleet = [unit | {"usage_rate": 2} for unit in mixed_fleet(4)]
    forecast = outlook(loaded(), fleet, [50, 200], bounds=bounds)
    scenarios = [{key: unit[key] for key in ("id", "age", "covariates")} for unit in fleet]
    alone = answer(loaded(), scenarios=scenarios, times=[100, 400], outputs=["failure_probability"], bounds=bounds)
    ranked = sorted(alone["results"], key=lambda result: -result["failure_probability"]["estimate"][-1])
    assert [unit["id"] for unit in forecast["units"]] == [result["id"] for result in ranked]
    for unit, result in zip(forecast["units"], ranked, strict=True):
        np.testing.assert_allclose(ends(unit["failure_probability"]), ends(result["failure_probability"]), rtol=1e-5)
    assert forecast["bounds"] == bounds


@pytest.mark.parametrize("bounds", ["likelihood_ratio", "likelihood_ratio_fixed_shape"])
def test_a_named_method_without_draws_is_refused(bounds):
    (error,) = refused("unsupported", outlook, fitted(lives(12)).model, [{}], [100], bounds=bounds).errors
    assert error["pointer"] == "/bounds"


def test_auto_names_the_one_method_that_it_fell_back_to():
    model = fitted(lives(12)).model
    automatic, wald = (outlook(model, [{"count": 9}], [500], confidence=0.9999, bounds=way) for way in ("auto", "wald"))
    assert (automatic["bounds"], automatic["units"], counts(automatic)) == ("wald", wald["units"], counts(wald))
    assert "bounds_fallback" in codes(automatic)


@pytest.mark.parametrize(("family", "replace"), [("weibull", False), ("weibull", True), ("cox", False)])
def test_groups_give_nearly_the_answer_of_their_entries(monkeypatch, family, replace):
    fleet = [unit | {"count": 100} for unit in mixed_fleet(200 if replace else 1000)]
    exact = outlook(loaded(family), fleet, [600], replace=replace)
    monkeypatch.setattr(risks, "BUDGET", 5e6)
    monkeypatch.setattr(risks, "EXACT_ENTRIES", 100)
    grouped = outlook(loaded(family), fleet, [600], replace=replace)
    assert exact["groups"] is None and grouped["groups"] <= 100
    assert grouped["failures"]["estimate"] == pytest.approx(exact["failures"]["estimate"], rel=1e-3)
    lower, upper, _ = counts(exact)
    assert counts(grouped) == pytest.approx(counts(exact), abs=0.02 * (upper - lower))
    own, lent = ([ends(unit["failure_probability"]) for unit in each["units"]] for each in (exact, grouped))
    np.testing.assert_allclose(lent, own, rtol=0.03)


@pytest.mark.parametrize("lives_spanned", [1e-4, 0.5, 3, 1000])
def test_renewed_exponential_units_are_poisson(lives_spanned):
    forecast = outlook(known("exponential", mttf=1), [{"count": 7, "age": 5}], [lives_spanned], replace=True)
    assert forecast["failures"]["estimate"] == pytest.approx([7 * lives_spanned], rel=1e-5)
    assert counts(forecast) == stats.poisson.ppf(LEVELS, 7 * lives_spanned).tolist()


@pytest.mark.parametrize(("shape", "horizon"), [(0.2, 0.3), (0.5, 40), (3, 2), (3, 900), (60, 150)])
def test_renewed_gamma_lives_add_up_to_gammas(shape, horizon):
    more_than = stats.gamma.cdf(horizon, shape * np.arange(1, 2000))
    forecast = outlook(known("gamma", shape=shape, scale=1), [{}], [horizon], replace=True)
    assert forecast["failures"]["estimate"] == pytest.approx([more_than.sum()], rel=2e-4)
    assert counts(forecast) == (1 - more_than).searchsorted(LEVELS).tolist()


@pytest.mark.parametrize("shape", [0.5, 3])
def test_renewal_from_an_age_agrees_with_simulation(shape):
    random, runs = np.random.default_rng(3), 400_000
    clock = (0.8**shape + random.exponential(size=runs)) ** (1 / shape) - 0.8
    failures = np.zeros(runs)
    while (within := clock <= 1.5).any():
        failures += within
        clock += random.weibull(shape, runs)
    forecast = outlook(known(shape=shape, scale=1), [{"age": 0.8, "usage_rate": 3}], [0.5], replace=True)
    assert forecast["failures"]["estimate"] == pytest.approx([failures.mean()], abs=4 * failures.std() / runs**0.5)
    assert counts(forecast) == np.quantile(failures, LEVELS).tolist()


def test_a_step_curve_is_renewed_too():
    model = fitted({"time": [10, 30]}, family="kaplan_meier").model
    # Within 35: one life always; two if both are short; three if all are.
    expected = outlook(model, [{}], [35], replace=True, bounds="none")["failures"]["estimate"]
    assert expected == pytest.approx([1 + 1 / 4 + 1 / 8], rel=1e-4)


@pytest.mark.parametrize("bounds", ["none", "auto"])
@pytest.mark.parametrize("unit", [1, 0.1, 1 / 24])
@pytest.mark.parametrize(
    ("times", "age", "horizons"),
    [([10, 10, 20, 20], 0, [10, 20, 21, 30, 200]), ([408, 408, 504, 1344, 1441], 7.5, [808.5, 904.4, 1841.5, 4000])],
)
def test_sums_of_steps_that_fall_on_the_horizon_count_in_full(times, age, horizons, unit, bounds):
    @cache
    def failures(left):
        return np.mean([1 + failures(left - life) if life <= left else 0 for life in times])

    model = fitted({"time": [unit * time for time in times]}, family="kaplan_meier").model
    ahead = [unit * horizon for horizon in horizons]
    forecast = outlook(model, [{"age": unit * age}], ahead, replace=True, bounds=bounds)
    assert forecast["failures"]["estimate"] == pytest.approx([failures(age + each) for each in horizons], rel=1e-6)


def test_the_count_at_a_sum_of_steps_has_its_exact_distribution():
    model = fitted({"time": [10, 10, 20, 20]}, family="kaplan_meier").model
    # By 20, each unit fails once, and again if both its lives are short.
    forecast = outlook(model, [{"count": 1000}], [20], replace=True, bounds="none")
    assert counts(forecast) == (1000 + stats.binom.ppf(LEVELS, 1000, 1 / 4)).tolist()


@pytest.mark.parametrize("nested", [False, True])
def test_a_failed_system_is_renewed_with_new_parts(nested):
    whole = outlook(worn_system(nested=nested), [{"count": 50, "age": 20}], [200], replace=True)
    part = outlook(known(shape=2, scale=100), [{"count": 50, "age": 120}], [200], replace=True)
    assert whole["failures"]["estimate"] == pytest.approx(part["failures"]["estimate"])
    assert counts(whole) == counts(part)


def test_a_step_curve_says_when_it_sees_no_risk():
    model = fitted({"time": list(range(100, 2100, 100))}, family="kaplan_meier").model
    (warning,) = outlook(model, [{"id": "between", "age": 110}, {"age": 190}], [20])["warnings"]
    assert warning["code"] == "few_failures" and "1 of 2 units (between)" in warning["detail"]


def test_a_series_of_like_weibulls_is_forecast_as_their_weibull():
    structure = {"series": [{"copies": 4, "of": "part"}]}
    system = defined({"components": {"part": {"model": "part"}}, "structure": structure}, part=PART)
    fleet = mixed_fleet(20, covariates=False)
    whole, single = (outlook(model, fleet, [4000], replace=True) for model in (system, known(shape=2, scale=2500)))
    assert whole["failures"]["estimate"] == pytest.approx(single["failures"]["estimate"])
    assert counts(whole) == counts(single)


@pytest.mark.parametrize("replace", [False, True])
def test_idle_units_and_a_horizon_of_zero_fail_nothing(replace):
    forecast = outlook(loaded(), [{"usage_rate": 0}, {"age": 5}], [0, 9000], covariates={"load": 0}, replace=replace)
    assert counts(forecast) == [0, 0, 0]
    assert forecast["units"][1] == {
        "id": 0,
        "failure_probability": {"estimate": [0, 0], "lower": [0, 0], "upper": [0, 0]},
    }


def test_time_unit_and_sides():
    query = {"covariates": {"load": 0}}
    hours = outlook(loaded(), [{"age": 240, "count": 90}], [480], confidence=0.8, **query)
    days = outlook(loaded(), [{"age": 10, "count": 90}], [20], time_unit="days", confidence=0.9, sides="upper", **query)
    assert days["failures"]["estimate"] == pytest.approx(hours["failures"]["estimate"])
    assert (days["failures"]["lower"], days["failures"]["upper"]) == (None, hours["failures"]["upper"])


def test_extrapolation_is_summarised_for_the_fleet():
    fleet = [{"id": f"hot{place}", "covariates": {"load": 9 + place}, "count": 10} for place in range(50)]
    forecast = outlook(loaded("cox"), [*fleet, {"id": "old", "age": 1290}], [500], covariates={"load": 0})
    details = {warning["code"]: warning["detail"] for warning in forecast["warnings"]}
    assert len(forecast["warnings"]) == len(codes(forecast))
    assert details["covariate_extrapolation"].startswith("For 500 of 501 units (hot0, hot1, hot2, ...): load is")
    assert details["tail_extrapolation"].startswith("For 1 of 501 units (old)")


@pytest.mark.parametrize(
    ("units", "query", "code", "pointer"),
    [
        ([], {}, "invalid_request", "/units"),
        ([{"id": "a"}, {"id": "b"}, {"id": "a"}], {}, "invalid_request", "/units/2/id"),
        ([{}, {"age": -1}], {}, "invalid_request", "/units/1/age"),
        ([{"usage_rate": True}], {}, "invalid_request", "/units/0/usage_rate"),
        ([{"count": 1.5}], {}, "invalid_request", "/units/0/count"),
        ([{"colour": "red"}], {}, "invalid_request", "/units/0/colour"),
        ([None], {}, "invalid_request", "/units/0"),
        ([{}, {"covariates": {"load": 1}}], {}, "invalid_request", "/units/1/covariates/load"),
        ([{}], {"covariates": {"load": 1}}, "invalid_request", "/covariates/load"),
        ([{}], {"service_level": 1}, "invalid_request", "/service_level"),
        ([{"count": MOST_UNITS + 1}], {}, "too_large", "/units"),
        ([{}] * (MOST_ENTRIES + 1), {}, "too_large", "/units"),
        ([{"usage_rate": 1e9}], {"replace": True}, "too_large", "/horizons"),
    ],
)
def test_a_faulty_fleet_is_refused_with_its_place(units, query, code, pointer):
    (error,) = refused(code, outlook, PART, units, [100], **query).errors
    assert error["pointer"] == pointer


def test_the_interval_keeps_its_promise_only_with_the_uncertainty_of_the_fit():
    held = coverage(repeats=40, methods=("calibrated", "none"), entries=10)
    # A true 90% gives fewer than 31 of 40 once in 200 studies.
    assert held["none"].share < 31 / 40 <= held["calibrated"].share
