import numpy as np
import orjson
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.special import gamma

from tests.support.fits import OUTPUTS, answer, codes, ends, fitted, refused, result, sample
from tests.support.sites import SITES, SITES_REQUEST, SOUTH
from wearout.models import storage

Z = 1.959963985


def kaplan_meier(table, **request):
    return fitted(table, family="kaplan_meier", **request).model


def simulated(units, shape, stop=np.inf, seed=0):
    random = np.random.default_rng(seed)
    x = random.uniform(0, 1, units)
    lives = 1000 * np.exp(-0.5 * x) * random.weibull(shape, units)
    return {"time": np.minimum(lives, stop), "event": lives < stop, "x": x}


def tail_share(answered):
    return next(each["tail_share"] for each in answered["warnings"] if each["code"] == "tail_extrapolation")


@pytest.fixture(scope="module")
def sites():
    return fitted(SITES, **SITES_REQUEST).model


@pytest.fixture(scope="module")
def stopped():
    return fitted(simulated(1500, 2, stop=500), family="cox", covariates=["x"], time_unit="hours").model


def test_survival_and_bounds_agree_with_r(sites):
    # survfit(f, data.frame(load = 3, grade = "b", site = "south"), conf.type = "log-log"), then with start.time = 4.5
    expected = [
        [0.278369519227, 6.09575663e-3, 2.36816052e-3],
        [0.000908879386, 2.41166409e-5, 9.17767323e-6],
        [0.791749200198, 8.66044530e-2, 4.28013073e-2],
    ]
    assert ends(result(sites, covariates=SOUTH, times=[2, 4, 8])["survival"]) == approx(np.array(expected), rel=1e-4)
    aged = result(sites, covariates=SOUTH, age=4.5, times=[3.5])["survival"]
    assert np.ravel(ends(aged)) == approx([0.3884932851, 0.0350867008, 0.7657875579], rel=1e-5)


def test_kaplan_meier_agrees_with_r():
    # k <- survfit(Surv(hours, failed) ~ 1, conf.type = "log-log"); quantile(k, c(.05, .1)); summary(k, rmean = 9000)
    fans = kaplan_meier(sample("generator_fans"))
    got = result(fans, times=[1500, 6100, 9000], quantiles=[0.05, 0.1], outputs=OUTPUTS)
    expected = [[0.956722689, 0.795417543], [0.871794322, 0.651863725], [0.985835221, 0.884768781]]
    assert np.array(ends(got["survival"]))[:, :2] == approx(np.array(expected), rel=1e-5)
    # R's lower bound on B5 is the first failure, 450. But all 70 escape a risk of 5% with a chance above 2.5%.
    assert np.array(ends(got["quantiles"])).tolist() == [[1600, 2080], [0, 1150], [2080, 6100]]
    mean, lower, _ = np.array(ends(got["restricted_mean"]))[:, 2]
    assert [mean, mean * np.log(mean / lower) / Z] == approx([7741.478718, 338.321295], rel=1e-5)


def test_a_quantile_that_equals_a_step_is_reached_there():
    got = result(kaplan_meier({"time": np.arange(1, 11)}), quantiles=[0.1, 0.3, 0.5, 0.501, 0.99])
    assert got["quantiles"]["estimate"].tolist() == [1, 3, 5, 6, 10]
    assert got["quantiles"]["upper"][-1] == np.inf


def test_the_mean_of_a_test_stopped_early_uses_the_tail_and_says_so(stopped):
    got = result(stopped, covariates={"x": 0.5}, times=[500], outputs=["mttf", "restricted_mean"])
    assert got["mttf"]["lower"] < 1000 * np.exp(-0.25) * gamma(1.5) < got["mttf"]["upper"]
    assert tail_share(got) == approx(1 - got["restricted_mean"]["estimate"][0] / got["mttf"]["estimate"])
    within = result(stopped, covariates={"x": 0.5}, times=[500], outputs=["restricted_mean"])
    assert not codes(within) & {"tail_extrapolation", "time_extrapolation"}


def test_a_tail_is_flagged_from_a_hundredth_of_the_mean(stopped):
    query = {"times": [500], "outputs": ["mttf", "restricted_mean"]}
    results = answer(stopped, grid={"x": np.linspace(2, 6, 30).tolist()}, **query)["results"]
    matters = [got["restricted_mean"]["estimate"][0] < 0.99 * got["mttf"]["estimate"] for got in results]
    assert ["tail_extrapolation" in codes(got) for got in results] == matters
    assert any(matters) and not all(matters)


def test_the_tail_has_the_weibull_shape_and_its_error(stopped):
    shape = fitted(simulated(1500, 2, stop=500), covariates=["x"]).summary["parameters"]["shape"]
    got = result(stopped, covariates={"x": 0.5}, times=[500, 1000], outputs=["cumulative_hazard", "hazard"])
    spent, upper = got["cumulative_hazard"]["estimate"], got["cumulative_hazard"]["upper"]
    assert spent[1] / spent[0] == approx(2 ** shape["estimate"])
    assert got["hazard"]["estimate"][1] == approx(shape["estimate"] * spent[1] / 1000)
    errors = np.log(upper / spent) / Z
    assert errors[1] == approx(np.hypot(errors[0], np.log(2) * shape["std_error"]), rel=1e-5)
    assert {"tail_extrapolation", "time_extrapolation"} <= codes(got)


@pytest.mark.parametrize("age", [0, 300, 500, 900, 30_000])
@pytest.mark.parametrize("x", [-40, 0.5, 4])
def test_means_and_quantiles_follow_from_the_curve(stopped, age, x):
    query = {"covariates": {"x": x}, "age": age, "bounds": "none"}
    got = result(stopped, **query, times=[1e-3, 800], quantiles=[0.2, 0.9], outputs=OUTPUTS)
    curve = stopped.steady_curve({"x": np.array([x])}, 1, {}).conditional_on(np.full((1, 1, 1), float(age)))

    @np.errstate(all="ignore")
    def survival(times):
        return np.exp(-curve.cumulative_hazard(np.reshape(times, (1, 1, -1)))).ravel()

    def area(end):
        steps = np.unique(np.clip(np.append(0, curve.breaks()), 0, end))
        beyond = min(end, steps[-1] + 30 * got["quantiles"]["estimate"][1])
        tail = quad(lambda time: survival(time)[0], steps[-1], beyond, epsrel=1e-10)[0]
        return survival((steps[1:] + steps[:-1]) / 2) @ np.diff(steps) + tail

    assert [*got["restricted_mean"]["estimate"], got["mttf"]["estimate"]] == approx([*map(area, [1e-3, 800, np.inf])])
    lives = got["quantiles"]["estimate"]
    assert (survival(lives * (1 + 1e-8)) <= [0.8, 0.1]).all() and (survival(lives * (1 - 1e-8)) > [0.8, 0.1]).all()


def test_bounds_on_the_mean_have_the_width_of_its_sampling_error():
    means = []
    for seed in range(120):
        model = fitted(simulated(300, 2, stop=700, seed=seed), family="cox", covariates=["x"]).model
        means.append(ends(result(model, covariates={"x": 0.2}, outputs=["mttf"], times=[1])["mttf"]))
    estimates, lower, _ = np.log(means).T
    assert np.mean(estimates - lower) / Z == approx(estimates.std(), rel=0.2)


def test_the_mean_of_a_long_baseline_is_within_a_millionth():
    lives = np.random.default_rng(0).weibull(1.5, 30_000)
    assert result(kaplan_meier({"time": lives}))["mttf"]["estimate"] == approx(lives.mean(), rel=1e-6)


@pytest.mark.parametrize("shape", [0.6, 1, 2, 3.5])
def test_the_hazard_is_a_rate_up_to_both_ends(shape):
    model = fitted(simulated(20_000, shape, stop=800), family="cox", covariates=["x"]).model
    times, scale = np.array([150, 400, 700, 800]), 1000 * np.exp(-0.25)
    hazard = result(model, covariates={"x": 0.5}, times=times.tolist())["hazard"]["estimate"]
    assert hazard == approx(shape / scale * (times / scale) ** (shape - 1), rel=0.12)


def test_the_hazard_follows_a_bathtub():
    random, times = np.random.default_rng(0), np.array([0.02, 0.3, 1.0])
    lives = np.minimum(3 * random.weibull(0.5, 20_000), random.weibull(6, 20_000))
    hazard = result(kaplan_meier({"time": lives}), times=times.tolist())["hazard"]["estimate"]
    assert hazard == approx(0.5 / 3 * (times / 3) ** -0.5 + 6 * times**5, rel=0.2)


def test_a_profile_adds_up_the_hazard_of_its_stretches(stopped):
    profile = [{"until": 200, "covariates": {"x": 0}}, {"covariates": {"x": 1}}]

    def spent(time, **query):
        return result(stopped, times=[time], outputs=["cumulative_hazard"], **query)["cumulative_hazard"]["estimate"]

    parts = spent(150, covariates={"x": 0}, age=50) + spent(500, covariates={"x": 1}, age=200)
    assert spent(650, profile=profile, age=50) == approx(parts)


def test_another_time_unit_scales_lives_and_their_bounds(stopped):
    hours, days = (result(stopped, covariates={"x": 0.5}, time_unit=unit) for unit in ("hours", "days"))
    assert 24 * np.array(ends(days["quantiles"])) == approx(np.array(ends(hours["quantiles"])))


def test_scenarios_of_several_strata_answer_as_they_do_alone_and_once_stored(sites):
    scenarios = [
        {"covariates": SOUTH | {"site": site}, "age": age} for age in (0, 3, 20) for site in ("south", "north")
    ]
    query = {"times": [0, 2, 15], "outputs": OUTPUTS}
    tree, arrays = storage.dump(sites)
    together = answer(storage.load(orjson.loads(orjson.dumps(tree)), arrays), scenarios=scenarios, **query)["results"]
    for scenario, got in zip(scenarios, together, strict=True):
        alone = result(sites, **scenario, **query)
        for name in OUTPUTS:
            assert np.array(ends(got[name])) == approx(np.array(ends(alone[name])), rel=1e-6)


def test_a_stratum_has_the_curve_of_its_own_rows():
    south = result(kaplan_meier(SITES[SITES.site == "south"]), times=[4, 20])
    stratum = result(kaplan_meier(SITES, strata=["site"]), covariates={"site": "south"}, times=[4, 20])
    for name in ("survival", "hazard", "mttf"):
        assert np.array(ends(stratum[name])) == approx(np.array(ends(south[name])))


def test_a_stratum_without_failures_and_one_never_seen():
    table = {"time": [1, 2, 3, 4], "event": [1, 1, 0, 0], "site": list("aabb"), "make": list("xyxx")}
    model = kaplan_meier(table, strata=["site", "make"])
    got = result(model, covariates={"site": "b", "make": "x"})
    assert got["mttf"]["estimate"] == np.inf and {"no_failures", "infinite_value"} <= codes(got)
    assert "b, x" in refused("unknown_level", result, model, covariates={"site": "b", "make": "y"}).detail


def test_a_term_that_follows_the_strata_is_dropped_without_flagging_queries():
    table = SITES.assign(altitude=np.where(SITES.site == "south", 10, 900))
    model = fitted(table, **SITES_REQUEST | {"covariates": ["altitude", "load", "grade"]}).model
    got = codes(result(model, covariates=SOUTH | {"altitude": 10}, times=[2]))
    assert "aliased_term" in got and "covariate_extrapolation" not in got


def test_a_curve_that_reaches_zero_has_no_tail_but_an_older_unit_has():
    model = kaplan_meier({"time": np.arange(1, 21)})
    new, old = result(model, times=[5]), result(model, times=[5], age=25)
    assert new["mttf"]["estimate"] == approx(10.5) and not codes(new)
    assert 0 < old["mttf"]["lower"] < old["mttf"]["estimate"] < 10.5 and tail_share(old) == 1


def test_an_early_zero_and_an_unobserved_start_are_flagged():
    model = kaplan_meier(pd.DataFrame({"entry": [2] + [10] * 20, "time": [3, *range(11, 31)]}))
    assert codes(result(model, outputs=["mttf"])) == {"few_failures", "time_extrapolation"}
    entered = result(model, outputs=["mttf"], age=10)
    assert entered["mttf"]["estimate"] == approx(10.5) and not codes(entered)


def test_a_time_before_the_first_failure_is_flagged():
    model = kaplan_meier({"time": np.arange(11, 31)})
    assert codes(result(model, times=[10, 20])) == {"no_failures"}
    assert not codes(result(model, times=[0, 11, 20]))


def test_a_tail_without_a_shape_says_that_it_is_a_guess():
    got = result(kaplan_meier({"time": [5, 5], "event": [1, 0], "count": [10, 10]}), outputs=["mttf"])
    assert got["mttf"]["estimate"] == approx(5 + 0.5 * 5 / np.log(2))
    assert "guess" in got["warnings"][0]["detail"]


def test_extreme_covariates_give_limits_and_no_nan(sites):
    for load, survival in ((1e6, 0), (-1e6, 1)):
        got = result(sites, covariates=SOUTH | {"load": load}, times=[2, 50], outputs=OUTPUTS)
        assert got["survival"]["estimate"].tolist() == [survival] * 2
        assert not any(np.isnan(got[name]["estimate"]).any() for name in OUTPUTS)


def test_only_wald_bounds_are_offered(sites):
    assert answer(sites, covariates=SOUTH)["bounds"] == "wald"
    refused("unsupported", answer, sites, covariates=SOUTH, bounds="likelihood_ratio")
