"""Cold standby against algebra and adaptive quadrature."""

from functools import partial, reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import fftconvolve
from scipy.special import gamma

from tests.systems.support import (
    answer,
    at_least,
    copies,
    estimate,
    exponential,
    fitted,
    lives,
    result,
    standby,
    system,
    weibull,
)
from wearout.core.errors import Refusal

RTOL = 1e-4
try:
    from scipy.integrate import tanhsinh
except ImportError:  # public since SciPy 1.15
    from scipy.integrate._tanhsinh import _tanhsinh as tanhsinh

OUTPUTS = ["survival", "failure_probability", "hazard", "mttf"]


def convolved(first, second, time):
    """F, S and the density of the sum of two SciPy distributions."""
    levels = np.array([1e-30, 1e-12, 1e-6, 1e-3, 0.1, 0.5])
    marks = [np.concatenate([each.ppf(levels), each.isf(levels)]) for each in (first, second)]

    def half(early, late, own, other):
        edges = np.unique(np.clip([*own, *(time - other), *time * np.geomspace(1e-40, 0.5, 60)], 1e-300, time / 2))

        def integrand(u, kind):
            return early.pdf(u) * np.choose(kind, [late.cdf(time - u), late.sf(time - u), late.pdf(time - u)])

        found = tanhsinh(
            lambda u, kind: integrand(u, kind.astype(int)),
            edges[:-1],
            edges[1:],
            args=(np.arange(3)[:, None],),
            rtol=1e-9,
            maxlevel=5,
        )
        return np.nansum(found.integral, axis=1)

    failed, working, density = half(first, second, *marks) + half(second, first, *marks[::-1])
    return (
        failed - first.cdf(time / 2) * second.cdf(time / 2),
        working + first.sf(time / 2) * second.sf(time / 2),
        density,
    )


def check(found, failed, working, density):
    assert_allclose(found["failure_probability"]["estimate"], failed, rtol=RTOL)
    assert_allclose(found["survival"]["estimate"], working, rtol=RTOL)
    assert_allclose(found["hazard"]["estimate"], density / working, rtol=RTOL)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((0.5, 100), (0.5, 100)),
        ((0.2, 1), (3, 50)),
        ((20, 100), (20, 130)),
        ((20, 1), (0.5, 1e6)),
        ((0.5, 1e-3), (20, 1e6)),
        ((1.5, 1e-9), (2.5, 1e-8)),
        ((100, 1), (1, 1)),
    ],
)
def test_two_weibulls_from_early_failures_to_the_far_tail(first, second):
    definition = system(standby("a", "b"), a=weibull(*first), b=weibull(*second))
    times = estimate(definition, "quantiles", quantiles=[1e-14, 1e-6, 0.01, 0.3, 0.8, 0.999, 1 - 1e-9])
    found = result(definition, times=times.tolist(), outputs=OUTPUTS)

    members = [stats.weibull_min(shape, scale=scale) for shape, scale in (first, second)]
    with np.errstate(all="ignore"):
        check(found, *np.array([convolved(*members, time) for time in times]).T)
    assert found["mttf"]["estimate"] == pytest.approx(sum(member.mean() for member in members), rel=1e-5)


@pytest.mark.parametrize(
    ("count", "shape", "switch"), [(3, 1, 1), (5, 0.3, 0.9), (40, 0.5, 1), (4, 200, 0.8), (513, 1, 1), (20, 1, 0.99)]
)
def test_gamma_spares_add_up_to_a_mixture_of_gammas(count, shape, switch):
    member = {"family": "gamma", "parameters": {"shape": shape, "scale": 10}}
    definition = system(standby(copies(count, "u"), switch=switch), u=member)
    times = estimate(definition, "quantiles", quantiles=[1e-15, 1e-4, 0.1, 0.5, 0.7, 0.99, 1 - 1e-9])

    used = np.arange(1, count + 1)
    chances = switch ** (used - 1) * np.where(used < count, 1 - switch, 1)
    total = stats.gamma(shape * used[:, None], scale=10)
    found = result(definition, times=times.tolist(), outputs=OUTPUTS)
    check(found, *(chances @ measure(times) for measure in (total.cdf, total.sf, total.pdf)))
    assert found["mttf"]["estimate"] == pytest.approx(chances @ total.mean()[:, 0], rel=1e-5)


def test_spares_are_taken_in_order():
    definition = system(standby("a", "b", "c", switch=0.5), a=weibull(20, 1), b=weibull(0.5, 100), c=weibull(3, 1e4))

    assert estimate(definition, "mttf") == pytest.approx(gamma(1.05) + 100 + 2500 * gamma(4 / 3), rel=1e-5)


def test_a_switch_that_never_works_leaves_the_first_member():
    definition = system(standby("a", "b", "c", switch=0), a=exponential(1), b=exponential(2), c=exponential(3))

    assert_allclose(estimate(definition, "survival", times=[2]), np.exp(-2))


def test_structures_and_standbys_as_members():
    # Two in parallel are a wait at rate 2 and then one at rate 1; so all of this is two waits at 2 and two at 1.
    inner = standby({"series": [copies(2, "u")]}, "u")
    definition = system(standby({"parallel": [copies(2, "u")]}, inner), u=exponential(1))
    times = np.array([1e-4, 0.5, 3, 20])

    expected = [convolved(stats.gamma(2), stats.gamma(2, scale=0.5), time) for time in times]
    check(result(definition, times=times.tolist(), outputs=OUTPUTS), *np.array(expected).T)


def test_large_structures_as_members():
    # The first failure among 50 at rate 1 takes a wait at rate 50; all but one of 50, a wait at each rate down to 2.
    parts = {f"p{n}": exponential(1) for n in range(50)}
    definition = system(standby({"series": list(parts)}, at_least(2, copies(50, "p0"))), **parts)

    assert estimate(definition, "mttf") == pytest.approx(1 / 50 + (1 / np.arange(2, 51)).sum(), rel=1e-5)
    twice = system(standby(copies(2, {"series": list(parts)})), **parts)
    times, total = np.array([1e-8, 0.02, 0.3]), stats.gamma(2, scale=1 / 50)
    check(result(twice, times=times.tolist(), outputs=OUTPUTS), total.cdf(times), total.sf(times), total.pdf(times))


def test_an_aged_member_brings_its_remaining_life():
    definition = system(standby("used", "new"), used={"model": weibull(3, 100), "age": 120}, new=weibull(3, 100))
    times = np.array([0.01, 30, 110, 250])

    remaining = stats.truncweibull_min(3, 1.2, np.inf, loc=-120, scale=100)
    with np.errstate(all="ignore"):
        expected = [convolved(remaining, stats.weibull_min(3, scale=100), time) for time in times]
    check(result(definition, times=times.tolist(), outputs=OUTPUTS), *np.array(expected).T)


@pytest.mark.parametrize(
    ("count", "units", "gap"),
    [(2, 15, 1e-9), (3, 10, 1e-9), (2, 150, 1e-9), (4, 40, 1e-4), (9, 60, 1e-4), (2, 4000, 1e-4)],
)
def test_kaplan_meier_members_add_their_steps(count, units, gap):
    ages = np.ceil(lives(1, units)["time"])
    stored = {"steps": fitted("steps", {"time": ages.tolist()}, family="kaplan_meier")}
    chances = reduce(np.convolve, [np.bincount(ages.astype(int)) / units] * count)
    times = np.arange(0, len(chances) + 50, count)

    definition = system(standby(copies(count, "u")), u="steps")
    found = result(definition, stored, times=times.tolist(), outputs=["survival", "mttf"], bounds="none")

    survival = 1 - np.cumsum(np.pad(chances, (0, 50)))[times]
    assert_allclose(found["survival"]["estimate"], survival, atol=gap)
    assert found["mttf"]["estimate"] == pytest.approx(count * ages.mean(), rel=1e-4)


@pytest.mark.parametrize(("count", "units"), [(3, 12), (4, 40), (3, 150), (2, 2500)])
def test_ages_that_are_not_round_against_every_combination(count, units):
    ages = np.array(lives(5, units)["time"])
    stored = {"steps": fitted("steps", {"time": ages.tolist()}, family="kaplan_meier")}
    first, then = (np.sort(reduce(np.add.outer, [ages] * n).ravel()) for n in (count // 2, count - count // 2))
    random = np.random.default_rng(0)
    times = np.outer(random.choice(first, 200) + random.choice(then, 200), [1 - 1e-7, 1 + 1e-11]).ravel()

    survival = estimate(system(standby(copies(count, "u")), u="steps"), "survival", stored, times=[*times])

    assert_allclose(survival, [1 - then.searchsorted(time - first).mean() / len(then) for time in times], atol=1e-4)


def test_a_large_stepped_structure_as_a_member():
    ages = np.ceil(lives(7, 400)["time"])
    stored = {"steps": fitted("steps", {"time": ages.tolist()}, family="kaplan_meier")}
    parts, times = dict.fromkeys(map(str, range(50)), "steps"), np.arange(1500)
    first_of_all = -np.diff((ages > times[:, None]).mean(axis=1) ** 50, prepend=1)

    definition = system(standby(copies(3, {"series": [*parts]})), **parts)
    failed = estimate(definition, "failure_probability", stored, times=times.tolist(), bounds="none")

    assert_allclose(failed, reduce(np.convolve, [first_of_all] * 3).cumsum()[times], atol=1e-4)


@pytest.mark.parametrize("switch", [1, 0.8])
def test_cox_members_with_their_tails(switch):
    data = lives(6, 80, stop=1200)
    stored = {"cox": fitted("cox", data | {"time": np.ceil(data["time"]).tolist()}, family="cox", covariates=["load"])}
    query = {"covariates": {"load": 1}, "bounds": "none"}
    alone = partial(estimate, system("u", u="cox"), "failure_probability", stored)
    # Eighths of an hour hold the steps exactly, and the smooth tail to second order.
    edges, times = (np.arange(80_000) + 0.5) / 8, np.arange(5000)
    one = np.diff(np.concatenate([alone(times=[*each], **query) for each in np.split(edges, 8)]), prepend=0)
    two = fftconvolve(one, one)
    chances = (1 - switch) * (one[:40_000] + switch * two[:40_000]) + switch**2 * fftconvolve(two, one)[:40_000]

    definition = system(standby(copies(3, "u"), switch=switch), u="cox")
    failed = estimate(definition, "failure_probability", stored, times=[*times + 1 / 16], **query)

    assert_allclose(failed, chances.cumsum()[::8], atol=1e-4)


@pytest.mark.parametrize(("shape", "scale"), [(0.7, 300), (0.4, 300), (1, 5), (3, 1e6)])
def test_a_stepped_member_with_a_smooth_one(shape, scale):
    ages = np.array(lives(2, 25)["time"])
    stored = {"steps": fitted("steps", {"time": ages.tolist()}, family="kaplan_meier")}
    times = np.concatenate([np.linspace(1, 4000 + 2 * scale, 400), ages + 0.01, ages + 1])

    survival = estimate(
        system(standby("a", "b"), a="steps", b=weibull(shape, scale)), "survival", stored, times=[*times]
    )

    assert_allclose(survival, stats.weibull_min(shape, scale=scale).sf(times - ages[:, None]).mean(axis=0), atol=1e-4)


def test_each_scenario_has_its_own_convolution():
    member = exponential(1, coefficients={"ph": {"load": 1}})
    pairs = system({"series": [standby("a", "b"), standby("c", "d")]}, **dict.fromkeys("abcd", member))

    found = answer(pairs, grid={"load": [0, 1, 0]}, times=[0.5], quantiles=[0.5])["results"]

    for each, rate in zip(found, [1, np.e, 1], strict=True):
        pair = stats.gamma(2, scale=1 / rate)
        assert_allclose(each["survival"]["estimate"], pair.sf(0.5) ** 2, rtol=RTOL)
        assert_allclose(each["quantiles"]["estimate"], pair.isf(np.sqrt(0.5)), rtol=RTOL)


@pytest.mark.parametrize("shape", [0.8, 1])
def test_a_member_without_a_mean_leaves_the_standby_without_one(shape):
    heavy = {"family": "loglogistic", "parameters": {"shape": shape, "scale": 10}}

    assert estimate(system(standby("a", "b"), a=heavy, b=exponential(1)), "mttf") == np.inf


def test_a_profile_may_not_change_a_covariate_of_a_spare():
    definition = system(standby(copies(2, "u")), u=exponential(1, coefficients={"ph": {"load": 1}}))

    with pytest.raises(Refusal, match="cannot change load") as refusal:
        result(definition, profile=[{"until": 1, "covariates": {"load": 0}}, {"covariates": {"load": 1}}])

    assert refusal.value.code == "unsupported"
