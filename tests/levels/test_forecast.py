"""A forecast by level, against each level's own forecast and against simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearout
from tests.support.catalogues import catalogue

TABLE, _, _ = catalogue(parts=3, units=60, watched=2)
UNITS = pd.DataFrame({"age": [0, 0.3, 0.8], "count": 30})
FLEET = pd.concat([UNITS.assign(part=part) for part in ("P2", "P0")], ignore_index=True)


@pytest.fixture(scope="module")
def separate():
    return wearout.fit(TABLE, by="part", pooling="none")


@pytest.mark.parametrize("plan", [{}, {"replace": True}, {"replace": True, "replace_at": 0.5}])
def test_a_level_gets_the_forecast_of_its_own_fit(separate, plan):
    forecast = separate.forecast(FLEET, horizons=[0.6], **plan)
    alone = wearout.fit(TABLE[TABLE.part == "P0"].drop(columns="part")).forecast(UNITS, horizons=[0.6], **plan)

    assert [(level.level, level.units) for level in forecast.levels] == [("P2", 90), ("P0", 90)]
    level = forecast.levels[1]
    for count in ("failures", "planned") if "replace_at" in plan else ("failures",):
        assert level[count].estimate == pytest.approx(alone[count].estimate, rel=2e-3)
        assert level[count].lower + level[count].upper == pytest.approx(alone[count].lower + alone[count].upper, abs=1)
        assert forecast[count].estimate[0] == pytest.approx(sum(each[count].estimate[0] for each in forecast.levels))
    assert level.spares == pytest.approx(alone.spares, abs=1)


def test_without_bounds_the_total_is_a_sum_of_binomials(separate):
    fleet = pd.DataFrame({"part": ["P0", "P1"], "count": [40, 70]})
    forecast = separate.forecast(fleet, horizons=[0.5], bounds="none", confidence=0.9)
    risks = separate.predict_frame(fleet[["part"]], times=[0.5], outputs=["failure_probability"])
    each = [stats.binom(*pair) for pair in zip(fleet["count"], risks["failure_probability_0.5"], strict=True)]
    cdf = np.convolve(*(binomial.pmf(np.arange(71)) for binomial in each)).cumsum()

    assert [level.spares[0] for level in forecast.levels] == [binomial.ppf(0.95) for binomial in each]
    assert forecast.failures.lower + forecast.failures.upper == np.searchsorted(cdf, [0.05, 0.95]).tolist()


def test_a_pooled_catalogue_forecasts_what_its_true_lives_bring():
    """The sum of the risks at the levels' estimates falls short, as each is the median of a skewed posterior."""
    table, log_scale, shape = catalogue(parts=600, units=10)
    fleet = pd.DataFrame({"part": [f"P{number}" for number in range(600)], "count": 300})
    risk = -np.expm1(-((0.3 / np.exp(log_scale)) ** shape))
    happened = np.random.default_rng(0).binomial(300, risk)

    forecast = wearout.fit(table, by="part").forecast(fleet, horizons=[0.3], confidence=0.9)

    assert forecast.failures.lower[0] < happened.sum() < forecast.failures.upper[0]
    assert forecast.failures.upper[0] < 1.25 * forecast.failures.lower[0]
    middle = (forecast.failures.lower[0] + forecast.failures.upper[0]) / 2
    assert forecast.failures.estimate[0] == pytest.approx(middle, rel=0.02)
    spares = np.array([level.spares[0] for level in forecast.levels])
    assert 0.93 < np.mean(happened <= spares) < 0.98


def test_modes_of_separate_fits_add_up():
    modes = np.where(TABLE.part == "P0", "wear", np.resize(["wear", "leak"], len(TABLE)))
    table = TABLE.assign(cause=np.where(TABLE.event, modes, ""))
    model = wearout.fit(table, by="part", pooling="none", columns={"mode": "cause"})

    forecast = model.forecast(FLEET, horizons=[0.5])
    incidence = model.predict({"part": "P0"}, times=[0.5], outputs=["incidence", "failure_probability"])

    assert sum(mode.failures.estimate[0] for mode in forecast.modes) == pytest.approx(forecast.failures.estimate[0])
    assert incidence.incidence.leak.estimate == [0]
    assert incidence.incidence.wear.estimate == pytest.approx(incidence.failure_probability.estimate)


@pytest.mark.slow
def test_a_total_allows_for_the_bias_that_many_small_fits_share():
    """Beyond the data each fit leans to too many failures. As independent fits, they would miss the truth."""
    life = np.random.default_rng(0).weibull(2, (60, 30))
    table = pd.DataFrame({"part": np.arange(60).repeat(30), "time": life.clip(max=0.55).ravel()})
    model = wearout.fit(table.assign(event=table.time < 0.55), by="part", pooling="none")
    fleet = pd.DataFrame({"part": range(60), "age": 0.55, "count": 100})

    failures = model.forecast(fleet, horizons=[0.15], confidence=0.9).failures

    assert failures.lower[0] < 6000 * -np.expm1(0.55**2 - 0.7**2) < failures.upper[0] < 2.5 * failures.lower[0]
