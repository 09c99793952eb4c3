"""Backtests: against a forecast worked by hand, and with the later records changed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearout
from tests.support.fits import codes, refused

FIRST_DAY = pd.Timestamp("2020-01-01")
CUTOFF, END = 600, 900  # days from the first


def date(days):
    return (FIRST_DAY + pd.to_timedelta(days, "D")).strftime("%Y-%m-%d")


def fleet(units=300, seed=0):
    """Each unit's first and last day, were it observed for ever."""
    random = np.random.default_rng(seed)
    start = random.integers(0, END - 100, units)
    return start, start + 1 + (500 * random.weibull(2, units)).astype(int)


def records(start, end, **columns):
    return pd.DataFrame({"start_date": date(start), "end_date": np.where(end <= END, date(end), None), **columns})


def backtested(table, cutoffs=(CUTOFF,), **request):
    return wearout.fit(table, as_of=date(END), validate={"backtest": [date(day) for day in cutoffs]}, **request)


def only_result(model):
    (result,) = model.summary.diagnostics.backtest
    assert result.error is None
    return result


def test_the_forecast_is_that_of_scipys_fit_to_what_was_known():
    start, end = fleet()

    model = backtested(records(start, end))

    failed, running = end <= CUTOFF, (start <= CUTOFF) & (end > CUTOFF)
    ages = CUTOFF - start[running]
    known = stats.CensoredData((end - start)[failed], right=ages[ages > 0])
    life = stats.weibull_min(*stats.weibull_min.fit(known, floc=0))
    result = only_result(model)
    assert result.forecast.estimate == pytest.approx(np.sum(1 - life.sf(ages + END - CUTOFF) / life.sf(ages)), rel=1e-4)
    assert (result.observed, result.units) == (np.sum(running & (end <= END)), running.sum())
    assert result.inside and "failed_backtest" not in codes(model.summary)


@pytest.mark.parametrize(
    "request_",
    [
        {},
        pytest.param({"family": "cox", "covariates": ["site"]}, marks=pytest.mark.slow),
        pytest.param({"family": "auto"}, marks=pytest.mark.slow),
        pytest.param({"by": "site"}, marks=pytest.mark.slow),
        pytest.param({"by": "site", "pooling": "none"}, marks=pytest.mark.slow),
        pytest.param({"columns": {"mode": "cause"}}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_later_records_do_not_reach_the_forecast(request_):
    start, end = fleet()
    site = np.resize([*"abc"], len(start))
    cause = np.resize(["wear", "crack"], len(start))
    # After the cutoff, everything fails at once and in a new way, and there are more units, at a new site.
    sooner = np.where(end > CUTOFF, np.maximum(start, CUTOFF) + 1, end)
    later_units = records(np.full(50, CUTOFF + 9), np.full(50, CUTOFF + 20), site="aa", cause="fire")
    changed = records(start, sooner, site=site, cause=np.where(end > CUTOFF, "fire", cause))

    before = only_result(backtested(records(start, end, site=site, cause=cause), **request_))
    after = only_result(backtested(pd.concat([later_units, changed], ignore_index=True), **request_))

    assert after.forecast == before.forecast
    assert (after.observed, after.inside) == (before.units, False)


@pytest.mark.slow
def test_a_miss_is_carried_by_answers_and_drawn():
    start, end = fleet()
    sooner = np.where((end > CUTOFF) & (start < CUTOFF), CUTOFF + (end - CUTOFF + 3) // 4, end)

    model = backtested(records(start, sooner), cutoffs=(5, CUTOFF))

    too_early, missed = model.summary.diagnostics.backtest
    assert (too_early.error.code, too_early.inside, missed.inside) == ("no_finite_estimate", None, False)
    assert "failed_backtest" in codes(model.summary) & codes(model.predict(times=[100]))
    (axes,) = model.plot("backtest").axes
    assert [line.get_xdata().tolist() for line in axes.lines] == [[missed.forecast.estimate], [missed.observed]]


def test_planned_replacements_do_not_inflate_the_forecast():
    start, end = fleet(4000)
    failed = end - start <= 250
    table = records(start, np.minimum(end, start + 250), event=failed & (end <= END))

    result = only_result(backtested(table))

    ages = CUTOFF - start[(start <= CUTOFF) & (np.minimum(end, start + 250) > CUTOFF)]
    assert result.forecast.estimate == pytest.approx(np.sum(-np.expm1((ages**2 - 250**2) / 500**2)), rel=0.1)
    assert result.inside


@pytest.mark.slow
def test_a_life_in_episodes_is_one_life():
    start, end = fleet()
    whole = records(start, end, unit=np.arange(len(start)), entry=0, event=end <= END)
    is_long = np.minimum(end, END) - start > 100
    first = whole[is_long].assign(end_date=date(start[is_long] + 100), event=False)
    in_episodes = pd.concat([first, whole.assign(entry=np.where(is_long, 100, 0))], ignore_index=True)

    expected, result = only_result(backtested(whole)), only_result(backtested(in_episodes))

    assert (result.observed, result.units) == (expected.observed, expected.units)
    assert result.forecast.estimate == pytest.approx(expected.forecast.estimate, rel=1e-6)


def test_warranty_returns_are_cut_at_the_end_of_a_whole_month():
    months = pd.period_range("2022-01", periods=12, freq="M")
    life = stats.weibull_min(1.5, scale=60)
    cells = [
        {"shipped": str(shipped), "units": 1000, "back": str(back), "n": round(1000 * (life.sf(k - 1) - life.sf(k)))}
        for first, shipped in enumerate(months)
        for k, back in enumerate(months[first + 1 :], start=1)
    ]
    table = pd.DataFrame(cells)
    columns = {"start_date": "shipped", "count": "units", "end_date": "back", "returns": "n"}
    cutoffs = ["2022-08-31", "2022-09-01", "2022-09-20"]

    model = wearout.fit(table, layout="warranty", columns=columns, validate={"backtest": cutoffs})

    later = table.back > "2022-08"
    for result in model.summary.diagnostics.backtest:
        assert result.observed == table.n[later & (table.shipped <= "2022-08")].sum()
        assert result.forecast.estimate == pytest.approx(result.observed, rel=0.03)
    evaluation = model.evaluate(table, layout="warranty", columns=columns, since="2022-08-31")
    assert evaluation.observed == table.n[later].sum()
    assert evaluation.expected == pytest.approx(evaluation.observed, rel=0.02)


@pytest.mark.slow
def test_a_repairable_machines_every_failure_is_counted():
    random = np.random.default_rng(0)
    days = [np.sort(random.choice(np.arange(1, END), random.poisson(9), replace=False)) for _ in range(30)]
    log = pd.DataFrame({"asset": np.repeat(range(30), list(map(len, days))), "date": date(np.concatenate(days))})
    reading = {
        "layout": "events",
        "units": {"asset": list(range(30)), "installed": [date(0)] * 30},
        "columns": {"unit": "asset", "date": "date", "start_date": "installed", "event": None},
    }

    model = backtested(log, family="power_law", **reading)

    result = only_result(model)
    assert result.observed == np.sum(np.concatenate(days) > CUTOFF)
    assert result.inside and result.forecast.estimate == pytest.approx(30 * 3, rel=0.25)
    evaluation = model.evaluate(log, as_of=date(END), since=date(CUTOFF), **reading)
    shape, scale = (model.summary.parameters[name].estimate for name in ("shape", "scale"))
    assert evaluation.observed == result.observed
    assert evaluation.expected == pytest.approx(30 * ((END / scale) ** shape - (CUTOFF / scale) ** shape))


def test_what_cannot_be_backtested_is_refused():
    table = records(*fleet(20))

    assert "dates" in refused("invalid_request", backtested, {"time": [3, 5, 8]}).detail
    for cutoffs in ([-5], [END], [CUTOFF, CUTOFF], []):
        refusal = refused("invalid_request", backtested, table, cutoffs)
        assert refusal.errors[0]["pointer"].startswith("/validate/backtest")
    refused("invalid_request", wearout.fit, table, validate={})
