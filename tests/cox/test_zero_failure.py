"""Windows with few or no failures. n units all survive one with the chance exp(-n·H), which gives the known answers."""

import re

import numpy as np
import orjson
import pytest
from pytest import approx
from scipy import stats

from benchmarks.step_coverage import early_life_misses
from tests.support.fits import answer, defined, ends, fitted, result
from tests.support.planning import lives, loaded, loaded_lives, outlook, plan, weibull
from wearout.core.fields import load
from wearout.models import storage
from wearout.queries.comparison import ComparisonQuery, ComparisonSchema, compare

UNSEEN = -np.log(0.025)  # failures, at the upper end of a 95% interval
THIRTY = {"time": 100.0 * np.arange(1, 31)}
SITES = {"time": [*THIRTY["time"], 500, 900], "event": [1] * 30 + [0, 0], "count": [1] * 30 + [30, 10]}
SITES["site"] = ["old"] * 30 + ["new"] * 2


def kaplan_meier(table, **request):
    return fitted(table, family="kaplan_meier", time_unit="hours", **request).model


def upper(model, times, **query):
    return result(model, times=list(times), outputs=["cumulative_hazard"], **query)["cumulative_hazard"]["upper"]


def system(structure, **models):
    return defined({"components": {name: {"model": name} for name in models}, "structure": structure}, **models)


@pytest.fixture(scope="module")
def thirty():
    return kaplan_meier(THIRTY)


@pytest.fixture(scope="module")
def sites():
    return kaplan_meier(SITES, strata=["site"])


@pytest.mark.parametrize(("age", "at_risk"), [(0, 30), (100, 29), (2510, 5)])
def test_a_window_without_failures_has_the_exact_binomial_bound(thirty, age, at_risk):
    got = result(thirty, age=age, times=[0, 50], outputs=["failure_probability", "restricted_mean"])
    risk = stats.binomtest(0, at_risk).proportion_ci(0.95).high
    assert np.array(ends(got["failure_probability"])) == approx(np.array([[0, 0], [0, 0], [0, risk]]))
    assert np.array(ends(got["restricted_mean"]))[:, 1] == approx([50, 50 * (1 - risk), 50])


def test_the_number_at_risk_follows_counts_withdrawals_and_late_entry():
    table = {"entry": [0, 0, 20, 0], "time": [10, 50, 50, 40], "event": [0, 0, 0, 1], "count": [100, 9, 30, 1]}
    model = kaplan_meier(table)
    assert upper(model, [10, 11, 30]) == approx(UNSEEN / np.array([110, 10, 10]))
    assert upper(model, [5], age=20) == approx([UNSEEN / 40])
    assert upper(model, [5], age=40) == approx([UNSEEN / 39])


def test_many_withdrawals_are_followed_within_a_hundredth():
    model = kaplan_meier({"time": np.arange(1.0, 20_001), "event": np.arange(20_000) == 19_999})
    times = np.array([1, 7000, 19_000, 19_990])
    ratios = upper(model, times.tolist()) / (UNSEEN / (20_001 - times))
    assert ((ratios > 1 - 1e-9) & (ratios < 1.0101)).all()


def test_cox_weights_the_number_at_risk_by_relative_risk():
    model, loads = loaded("cox"), np.array(loaded_lives()["load"])
    coefficient = model.describe()["coefficients"]["ph"]["load"]
    risks = np.exp(coefficient["estimate"] * loads)
    centre = np.average(loads, weights=risks)
    near, far = (upper(model, [1], covariates={"load": value})[0] for value in (centre, centre + 5))
    assert near == approx(UNSEEN * np.exp(coefficient["estimate"] * centre) / risks.sum())
    assert far > 1.5 * near * np.exp(5 * coefficient["estimate"])  # the coefficient's error counts too


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99, 0.999])
@pytest.mark.parametrize("age", [0, 450])
def test_the_upper_bound_never_falls(confidence, age):
    table = lives(200) | {"event": np.arange(200) % 3 == 0}
    for model, covariates in ((kaplan_meier(table), {}), (loaded("cox"), {"load": 1})):
        band = upper(model, np.arange(1.0, 800), covariates=covariates, age=age, confidence=confidence)
        assert (np.diff(band) >= -1e-5 * band[1:]).all()


def test_the_upper_bound_does_not_fall_as_more_units_enter():
    model = kaplan_meier({"entry": [0] * 10 + [150] * 20} | THIRTY)
    band = upper(model, [50, 100, 200, 300, 1000])
    assert (np.diff(band) >= -1e-5 * band[1:]).all()
    assert band[2] == approx(band[1], rel=1e-5)


def test_a_thin_start_does_not_override_plenty_of_failures():
    model = kaplan_meier({"entry": [0] + [50] * 29} | THIRTY)
    assert upper(model, [300, 1000]) == approx(upper(kaplan_meier(THIRTY), [300, 1000]), rel=1e-5)


def test_a_lower_quantile_is_where_the_band_first_reaches_it(thirty, sites):
    assert result(thirty, quantiles=[0.01, 0.05, 0.1], confidence=0.9)["quantiles"]["lower"].tolist() == [0, 0, 100]
    got = result(sites, covariates={"site": "new"}, quantiles=[0.05, 0.2, 0.5])
    assert got["quantiles"]["lower"] == approx([0, 500, 900])


def test_a_stratum_without_failures_is_bounded_while_it_was_watched(sites):
    got = result(sites, covariates={"site": "new"}, times=[500, 900, 901])
    survival = np.exp(-UNSEEN / np.array([40, 10]))
    assert got["survival"]["lower"] == approx([*survival, 0])
    assert got["hazard"]["upper"] == approx([UNSEEN / (30 * 500 + 10 * 900)] * 3)
    assert got["mttf"]["lower"] == approx(survival @ [500, 400], rel=0.01)


def test_a_load_history_has_the_bound_of_its_worst_segment_and_not_their_sum():
    model = loaded("cox")
    light, heavy = (upper(model, [5], covariates={"load": value})[0] for value in (0, 1))
    profile = [{"until": until, "covariates": {"load": until % 2}} for until in (2, 3, 4, 5)]
    profile.append({"covariates": {"load": 0}})
    assert upper(model, [1, 3, 9], profile=profile) == approx([light, heavy, heavy])
    assert upper(model, [9 / 24], profile=profile[-1:], time_unit="days") == approx([light])


@pytest.mark.parametrize("age", [0, 2510])
def test_an_environment_multiplies_the_bound(thirty, age):
    def moved(shape):
        environment = {"standard": weibull(1, 1000), "field": weibull(shape, 500)}
        return defined({"base": "part", "environment": environment}, part=thirty)

    own = upper(thirty, [50], age=age)
    assert upper(moved(1), [50], age=age) == approx(2 * own)
    assert upper(moved(2), [50], age=age) == approx(4 * (age + 50) / 500 * own)
    band = upper(moved(0.7), np.arange(1.0, 300), age=age)
    assert band[0] > 0 and (np.diff(band) >= 0).all()


@pytest.mark.parametrize("age", [0, 2510])
def test_a_system_has_its_components_bounds(thirty, age):
    series = system({"series": ["a", "b"]}, a=thirty, b=defined(weibull(1, 1000, time_unit="hours")))
    assert upper(series, [50], age=age) == approx(upper(thirty, [50], age=age) + 0.05)
    assert result(series, age=age, quantiles=[0.01])["quantiles"]["lower"] == approx([0])


def test_a_system_with_calibrated_parts_draws_the_bound(thirty):
    series = system({"series": ["a", "b"]}, a=thirty, b=fitted(lives(20, scale=1e6), time_unit="hours").model)
    got = answer(series, times=[50], outputs=["cumulative_hazard"])
    assert got["bounds"] == "mixed"
    assert np.ravel(ends(got["results"][0]["cumulative_hazard"])) == approx([0, 0, UNSEEN / 30], abs=1e-4)


@pytest.mark.parametrize("structure", [{"parallel": ["a", "b"]}, {"standby": {"of": ["a", "b"]}}])
def test_redundant_step_curves_may_both_fail_early(thirty, structure):
    pair = system(structure, a=thirty, b=kaplan_meier(THIRTY))
    band = upper(pair, np.arange(50.0, 2000, 50))
    assert -np.expm1(-band[0]) == approx(np.expm1(-UNSEEN / 30) ** 2)
    assert band.min() == approx(band[0]) and band[-1] < 1


def test_a_difference_of_strata_may_go_either_way(sites):
    sides = {"baseline": "old", "candidate": "new"}
    request = {side: {"model": "part", "covariates": {"site": site}} for side, site in sides.items()}
    got = compare(sites, sites, ComparisonQuery.of(load(ComparisonSchema(), request | {"times": [50]}))).to_json()
    assert np.ravel(ends(got["survival_difference"])) == approx([0, np.expm1(-UNSEEN / 40), -np.expm1(-UNSEEN / 30)])


def test_an_early_replacement_is_not_sure_to_prevent_failures(thirty):
    got = plan(thirty, failure_cost=1000, min_reliability=0.99)
    assert got["optimal_age"]["lower"] == 0
    assert got["cost_rate"]["upper"] > 1000 * -np.expm1(-UNSEEN / 30) / 100


@pytest.mark.parametrize("replace", [False, True])
def test_a_fleet_in_a_window_without_failures_gets_spares(thirty, replace):
    got = outlook(thirty, [{"age": 1010, "count": 200}], [50], replace=replace)
    # With no failure among 20, the risk is Beta(1, 20).
    expected = stats.betabinom(200, 1, 20).ppf([0.975, 0.95])
    assert [got["failures"]["upper"][0], got["spares"][0]] == approx(expected, rel=0.2 if replace else 0.04)
    assert got["failures"]["lower"] == [0]
    assert got["units"][0]["failure_probability"]["upper"] == approx([-np.expm1(-UNSEEN / 20)])


def test_windows_that_do_not_overlap_share_one_bound(thirty):
    spread = outlook(thirty, [{"age": 1000 + 10 * place, "count": 200} for place in range(9)], [9])
    assert spread["spares"][0] == approx(stats.betabinom(200, 1, 20).ppf(0.95), rel=0.15)


def test_every_unit_of_a_grouped_fleet_has_its_own_bound(thirty):
    ages = np.linspace(1, 2900, 6000)
    ages = ages[ages % 100 < 98]
    got = outlook(thirty, [{"id": place, "age": age} for place, age in enumerate(ages.tolist())], [1])
    uppers = {unit["id"]: unit["failure_probability"]["upper"][0] for unit in got["units"]}
    assert [uppers[place] for place in range(len(ages))] == approx(-np.expm1(-UNSEEN / (30 - ages // 100)))


@pytest.mark.parametrize("family", ["kaplan_meier", "cox"])
def test_a_version_stored_without_the_number_at_risk_has_it_from_its_steps(family):
    covariates = {"load": 0.5} if family == "cox" else {}
    model = fitted(loaded_lives(), family=family, covariates=list(covariates)).model
    tree, arrays = storage.dump(model)
    text = orjson.dumps(tree).decode()
    older, dropped = re.subn(r',"at_risk\w*":(\{[^{}]*\}|\[[^][]*\])', "", text)
    assert dropped == 3
    for age in (0, 700):
        query = {"times": [0.01], "age": age, "covariates": covariates}
        assert upper(storage.load(orjson.loads(older), arrays), **query) == approx(upper(model, **query))


@pytest.mark.slow
@pytest.mark.parametrize(("family", "units"), [("kaplan_meier", 30), ("cox", 60)])
def test_lower_bounds_on_early_life_are_seldom_too_high(family, units):
    assert early_life_misses(family, units, "plain", 600).max() <= 0.07
