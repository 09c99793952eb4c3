"""Training with `columns.mode`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wearout
from tests.modes.support import MODES, SCALES, SHAPES, by_mode, incidence, lives, weibulls
from tests.support.fits import refused


def with_failures(table, mode, *times):
    added = {"time": times, "event": [True] * len(times), "mode": [mode] * len(times), "load": np.zeros(len(times))}
    return {name: np.append(table[name], added[name]) for name in table}


def test_each_mode_is_fitted_with_the_other_failures_as_survivors():
    table = lives()

    model = by_mode(table)

    log_likelihood = 0
    for mode, shape, scale in zip(MODES, *weibulls(model), strict=True):
        own = table["mode"] == mode
        expected = stats.weibull_min.fit(stats.CensoredData.right_censored(table["time"], ~own), floc=0)
        assert_allclose([shape, 0, scale], expected, rtol=1e-4)
        assert model.summary.modes[mode].failures == own.sum()
        weibull = stats.weibull_min(shape, scale=scale)
        log_likelihood += np.where(own, weibull.logpdf(table["time"]), weibull.logsf(table["time"])).sum()
    assert_allclose([model.summary.fit.log_likelihood, model.summary.fit.aic], [log_likelihood, 8 - 2 * log_likelihood])


@pytest.mark.parametrize("family", ["lognormal", "cox"])
def test_each_mode_has_coefficients_of_its_own(family):
    table = lives(load_effects=(0.5, -0.5))
    table["time"] = np.ceil(table["time"] / 50) * 50 + np.pi  # ties between the modes

    model = by_mode(table, family, covariates=["load"])

    for mode in MODES:
        alone = wearout.fit(table | {"event": table["mode"] == mode}, family, ["load"])
        assert model.summary.modes[mode].coefficients == alone.summary.coefficients


def test_a_single_failure_gets_a_constant_hazard_and_a_warning():
    table = with_failures(lives(), None, 640.0)

    model = by_mode(table, covariates=["load"])

    unknown = model.summary.modes.unknown
    assert (unknown.family, unknown.failures) == ("exponential", 1)
    assert_allclose(unknown.parameters.rate.estimate, 1 / table["time"].sum())
    (warning,) = (each for each in model.predict({"load": 0}).warnings if "constant hazard" in each.detail)
    assert warning.code == "few_failures" and warning.detail.startswith("Mode unknown: ")
    assert "unknown" not in str(model.predict({"load": 0}, without_modes=["unknown"]).warnings)


def test_a_few_failures_without_a_finite_estimate_get_a_constant_hazard():
    assert by_mode(with_failures(lives(), "burst", 1100.0, 1100.0)).summary.modes.burst.family == "exponential"


def test_a_rare_mode_with_an_infinite_cox_coefficient_gets_a_constant_hazard_and_leaves_the_part_its_bounds():
    table = with_failures(lives(), "burst", 100.0)
    table["site"] = np.where((table["mode"] == "burst") | (np.arange(61) % 2 == 0), "north", "south")

    model = by_mode(table, "cox", covariates=["site"])

    assert_allclose(model.summary.modes.burst.parameters.rate.estimate, 1 / table["time"].sum())
    survival = model.predict(covariates={"site": "south"}, times=[500]).survival
    assert survival.lower[0] > survival.estimate[0] / 2


def test_many_failures_without_a_finite_estimate_are_refused_by_their_mode():
    table = lives(120)
    table["site"] = np.where((table["mode"] == "wear") | (np.arange(120) % 2 == 0), "north", "south")

    refusal = refused("no_finite_estimate", by_mode, table, covariates=["site"])

    assert refusal.detail.startswith("Mode wear: ") and "cox" in refusal.detail
    assert by_mode(table, "cox", covariates=["site"]).summary.modes.wear.family == "cox"


def test_what_has_no_modes_to_fit_is_refused():
    survivors = {"time": [5, 6], "event": [0, 0], "mode": [None, None]}
    each_its_own = {"time": np.arange(1, 52), "event": [1] * 51, "mode": [f"cause {row}" for row in range(51)]}

    assert "columns.mode" in refused("no_finite_estimate", by_mode, survivors, fixed={"shape": 2}).detail
    assert "51 modes" in refused("too_large", by_mode, each_its_own).detail
    assert "do not compete" in refused("unsupported", by_mode, lives(), "power_law").detail


def inspected(ends, units):
    """A table with exactly the expected counts of each mode's failures between inspections, and of survivors."""
    starts = [0, *ends[:-1]]
    rows = [
        {"lower": start, "upper": end, "mode": name, "count": round(units * chance)}
        for mode, name in enumerate(MODES)
        for start, end in zip(starts, ends, strict=True)
        for chance in [incidence(SHAPES, SCALES, mode, end) - (start and incidence(SHAPES, SCALES, mode, start))]
    ]
    return [*rows, {"lower": ends[-1], "upper": None, "mode": None, "count": units - sum(row["count"] for row in rows)}]


@pytest.mark.parametrize(
    "table",
    [inspected([700, 1400], 10**6), inspected([500], 10**6) + inspected([1200], 10**6)],
    ids=["two inspections", "one inspection of each unit"],
)
def test_failures_in_wide_intervals_give_the_true_parameters(table):
    assert_allclose(weibulls(by_mode(table)), [SHAPES, SCALES], rtol=3e-3)


def test_the_fit_to_intervals_is_near_the_maximum_of_their_joint_likelihood():
    table = lives(100)
    lower = np.where(table["event"], np.floor(table["time"] / 250) * 250, 1000)
    rows = {"lower": lower, "upper": np.where(table["event"], lower + 250, np.nan), "mode": table["mode"]}
    cells = [(mode, start) for mode in range(2) for start in (0, 250, 500, 750)]
    counts = [((rows["mode"] == MODES[mode]) & (lower == start)).sum() for mode, start in cells]

    def deviance(logs):
        shapes, scales = np.exp(logs).reshape(2, 2)
        chances = [
            np.exp(-((start / scales) ** shapes).sum()) * incidence(shapes, scales, mode, 250, start)
            for mode, start in cells
        ]
        return 2 * ((~table["event"]).sum() * ((1000 / scales) ** shapes).sum() - counts @ np.log(chances))

    ours = np.log(weibulls(by_mode(rows))).ravel()

    assert deviance(ours) - optimize.minimize(deviance, ours, tol=1e-3).fun < 0.01


def test_a_unit_in_several_episodes_is_fitted_as_one_life():
    table = lives(40)
    whole = {"lower": np.floor(table["time"] / 250) * 250, "mode": table["mode"]}
    whole["upper"] = np.where(table["event"], whole["lower"] + 250, np.nan)
    is_cut = whole["lower"] > 100
    first = {"lower": np.full(is_cut.sum(), 100), "upper": np.full(is_cut.sum(), np.nan), "mode": [None] * is_cut.sum()}
    episodes = {name: np.append(first[name], whole[name]) for name in whole}
    episodes |= {"entry": np.append(first["lower"] * 0, 100 * is_cut), "unit": [*np.flatnonzero(is_cut), *range(40)]}

    assert_allclose(weibulls(by_mode(episodes)), weibulls(by_mode(whole)), rtol=1e-6)
