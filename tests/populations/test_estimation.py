"""Fitting the three population families, against a likelihood that is written out with SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wearout
from tests.support.fits import codes, refused

TRUTHS = {
    "weibull_threshold": [1.8, 700, 400],
    "weibull_limited": [1.5, 400, 0.3],
    "weibull_mixture": [1.2, 200, 5, 1000, 0.3],
}
every_family = pytest.mark.parametrize("family", TRUTHS)


def distribution(family, parameters, function, times):
    """`function` is cdf or pdf."""
    first = getattr(stats.weibull_min, function)
    if family == "weibull_threshold":
        shape, scale, threshold = parameters
        return first(times, shape, threshold, scale)
    shape, scale, *second, weight = parameters
    others = first(times, second[0], 0, second[1]) if second else 0
    return weight * first(times, shape, 0, scale) + (1 - weight) * others


def lives(family, units, random):
    grid = np.append(0, np.geomspace(1e-3, 6000, 20_000))
    return np.interp(random.random(units), distribution(family, TRUTHS[family], "cdf", grid), grid, right=np.inf)


def mixed_table(family, units, seed=0):
    """Exact, interval-, left- and right-censored rows, with counts and late entry."""
    random = np.random.default_rng(seed)
    life, stop = lives(family, units, random), random.uniform(900, 2000, units)
    entry = np.where(random.random(units) < 0.3, random.uniform(0, 500, units), 0)
    form = random.choice(3, units, p=[0.6, 0.35, 0.05])
    gap = random.uniform(50, 200, units)
    lower = np.choose(form, [life, np.floor(life / gap) * gap, 0]).clip(min=entry)
    upper = np.choose(form, [life, np.ceil(life / gap) * gap, stop])
    lower, upper = np.where(life > stop, stop, lower), np.where(life > stop, np.nan, upper)
    table = {"lower": lower, "upper": upper, "entry": entry, "count": random.integers(1, 3, units)}
    return {name: column[life > entry] for name, column in table.items()}


@np.errstate(all="ignore")  # an optimiser tries wild parameters
def log_likelihood(family, parameters, table):
    lower, upper, entry, count = table.values()
    at_lower, at_upper, at_entry = (
        distribution(family, parameters, "cdf", np.nan_to_num(ages)) for ages in (lower, upper, entry)
    )
    chance = np.where(np.isnan(upper), 1, at_upper) - at_lower
    chance = np.where(lower == upper, distribution(family, parameters, "pdf", lower.clip(1e-9)), chance)
    return count @ np.log(np.maximum(chance, 1e-300) / (1 - at_entry))


def estimates(summary, field="estimate"):
    return np.array([each[field] for each in summary.parameters.values()])


@every_family
def test_the_estimate_is_the_maximum_that_scipy_finds(family):
    table = mixed_table(family, 120)
    truth = np.array(TRUTHS[family])

    summary = wearout.fit(table, family).summary

    best = optimize.minimize(
        lambda x: -log_likelihood(family, truth * np.exp(x), table), 0 * truth, method="BFGS", tol=1e-4
    )
    assert_allclose(estimates(summary), truth * np.exp(best.x), rtol=1e-3)
    assert_allclose(summary.fit.log_likelihood, -best.fun, rtol=1e-8)
    assert_allclose(summary.fit.aic, 2 * len(truth) + 2 * best.fun, rtol=1e-8)


@every_family
@pytest.mark.slow
def test_a_long_table_has_the_maximum_and_the_errors_of_all_its_rows(family):
    table = mixed_table(family, 8000)

    summary = wearout.fit(table, family).summary

    found, errors = estimates(summary), estimates(summary, "std_error")
    steps = 0.1 * np.diag(errors)

    def score(at):
        return np.array([log_likelihood(family, at + s, table) - log_likelihood(family, at - s, table) for s in steps])

    information = np.array([score(found - step) - score(found + step) for step in steps]) / 0.2**2
    assert_allclose(np.linalg.solve(information, score(found) / 0.2), 0, atol=0.01)  # in standard errors
    assert_allclose(np.linalg.inv(information).diagonal(), 1, rtol=0.05)
    assert_allclose(summary.fit.log_likelihood, log_likelihood(family, found, table), rtol=1e-10)
    assert_allclose(estimates(summary, "upper") - estimates(summary, "lower"), 2 * 1.96 * errors, rtol=0.1)
    assert "weakly_determined" not in codes(summary)


@every_family
def test_neither_the_order_of_the_rows_nor_the_unit_of_time_matters(family):
    table = mixed_table(family, 120)
    other = {name: column[::-1] * (1 if name == "count" else 3600) for name, column in table.items()}

    first, again, second = (wearout.fit(each, family).summary for each in (table, table, other))

    assert first.parameters == again.parameters
    is_time = np.array([name.startswith(("scale", "threshold")) for name in first.parameters])
    assert_allclose(estimates(second), estimates(first) * np.where(is_time, 3600, 1), rtol=1e-4)


def weibull_quantiles(shape, units=40):
    return stats.weibull_min(shape, scale=100).ppf((np.arange(units) + 0.5) / units)


@pytest.mark.parametrize(
    ("family", "table", "cause"),
    [
        ("weibull_limited", {"time": weibull_quantiles(2)}, "do not level off"),
        ("weibull_threshold", {"time": 50 + weibull_quantiles(0.6)}, "rises without limit"),
        (
            "weibull_mixture",
            {"time": [*weibull_quantiles(2), 9000], "event": [1] * 40 + [0], "count": [1] * 40 + [500]},
            "weibull_limited",
        ),
        ("weibull_mixture", {"time": [1, 2, 3, 4]}, "5 parameters"),
        *((family, {"time": [7] * 6}, "no maximum") for family in TRUTHS),
    ],
)
def test_a_likelihood_without_an_interior_maximum_is_refused(family, table, cause):
    assert cause in refused("no_finite_estimate", wearout.fit, table, family).detail


@pytest.mark.slow
def test_a_threshold_at_an_age_of_inspection_is_found():
    visits = np.arange(0, 1500, 50.0)
    count = np.round(300 * np.diff(stats.weibull_min(0.7, 200, 150).cdf(visits)))
    columns = {"lower": visits[:-1], "upper": visits[1:], "entry": 0 * count, "count": count}
    table = {name: column[count > 0] for name, column in columns.items()}

    summary = wearout.fit(table, "weibull_threshold").summary

    best = optimize.differential_evolution(
        lambda x: -log_likelihood("weibull_threshold", x, table),
        [(0.5, 1), (100, 200), (150, 249)],
        seed=np.random.default_rng(0),
        tol=1e-6,
    )
    assert_allclose(estimates(summary), best.x, rtol=0.01)


def test_a_chance_cluster_is_not_taken_for_a_population():
    times = np.concatenate([weibull_quantiles(1.5, 20) / 5, 3 * weibull_quantiles(4), [300.01, 300.02, 300.03]])

    summary = wearout.fit({"time": times}, "weibull_mixture").summary

    assert_allclose(estimates(summary), [1.5, 20, 4, 300, 20 / 63], rtol=0.1)


def test_bounds_span_the_plain_weibull_where_it_fits_as_well():
    times = stats.weibull_min(2, scale=100).ppf((np.arange(40) + 0.5) / 200)  # a fifth of 200 units
    table = {"time": [*times, 48], "event": [1] * 40 + [0], "count": [1] * 40 + [160]}

    limited = wearout.fit(table, "weibull_limited")

    assert "weakly_determined" in codes(limited.summary)
    assert limited.summary.parameters.fraction.upper == 1
    own, plain = (each.predict(times=[200]).survival for each in (limited, wearout.fit(table)))
    assert own.lower <= plain.lower < plain.upper < own.upper


def test_likelihood_ratio_bounds_are_where_the_profile_falls():
    family, table = "weibull_limited", mixed_table("weibull_limited", 120)
    model = wearout.fit(table, family)

    ever_failed = model.predict(times=[1e9], outputs=["failure_probability"], bounds="likelihood_ratio")

    for (fraction,) in (ever_failed.failure_probability.lower, ever_failed.failure_probability.upper):
        best = optimize.minimize(
            lambda x, last: -log_likelihood(family, [*np.exp(x), last], table), np.log([1.5, 400]), (fraction,)
        )
        assert_allclose(2 * (model.summary.fit.log_likelihood + best.fun), stats.chi2(1).ppf(0.95), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "code"), [({"covariates": ["load"]}, "unsupported"), ({"fixed": {"shape": 2}}, "invalid_request")]
)
def test_options_of_other_families_are_refused(options, code):
    refused(code, wearout.fit, {"time": [1, 2, 3, 4], "load": [1, 2, 1, 2]}, "weibull_limited", **options)


def test_a_population_family_is_checked_too():
    table = {"time": lives("weibull_mixture", 400, np.random.default_rng(1))}
    stopped = {"time": [*table["time"], 5000], "event": [1] * 400 + [0], "count": [1] * 400 + [300]}

    assert "poor_fit" not in codes(wearout.fit(table, "weibull_mixture").summary)
    assert "poor_fit" in codes(wearout.fit(stopped, "weibull_limited").summary)
