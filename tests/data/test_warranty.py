"""Shipments and returns by period become lives."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import wearout
from tests.support.tables import warned, workbook
from wearout.core.errors import Refusal
from wearout.models.training import Training

INF = np.inf
WIDE = {"layout": "warranty", "columns": {"start_date": "shipped", "count": "units"}}
LONG = {"layout": "warranty", "columns": WIDE["columns"] | {"end_date": "back", "returns": "n"}}
MONTHS = ("2024-12", "2025-01", "2025-02")
LIVES = [(0, 1, 3), (1, 2, 5), (0, 1, 2), (2, INF, 92), (1, INF, 138)]


def chart(periods=MONTHS):
    first, second, third = periods
    return f"shipped;units;{second};{third}\n{first};100;3;5\n{second};140;;2\n"


def read(table, request=WIDE, **more):
    return Training.of(request | more).read(table.encode() if isinstance(table, str) else table)


def lives(data):
    return list(zip(data.lower.tolist(), data.upper.tolist(), data.count.tolist(), strict=True))


def left_out(data):
    return {entry["reason"]: entry["count"] for entry in data.conversion["left_out"]}


@pytest.mark.parametrize(
    ("periods", "unit", "last_day"),
    [
        (MONTHS, "months", "2025-02-28"),
        (("Dec 2024", "Jan-25", "Returns February 2025"), "months", "2025-02-28"),
        (("12/2024", "2025M01", "202502"), "months", "2025-02-28"),
        (("01/12/2024", "01/01/2025", "01/02/2025"), "months", "2025-02-28"),
        (("12/01/2024", "01/01/2025", "02/01/2025"), "months", "2025-02-28"),
        (("2024-12-31", "2025-01-31", "2025-02-28"), "months", "2025-02-28"),
        (("2024-Q4", "Q1 2025", "2Q25"), "quarters", "2025-06-30"),
        (("4. Quartal 2024", "Q1/25", "2025Q2"), "quarters", "2025-06-30"),
        (("2024-12-31", "2025-03-31", "2025-06-30"), "quarters", "2025-06-30"),
        (("2020-W52", "KW 53/2020", "Week 1 2021"), "weeks", "2021-01-10"),
        (("2024-12-23", "2024-12-30", "2025-01-06"), "weeks", "2025-01-12"),
        (("2022", "2023", "2024"), "years", "2024-12-31"),
        (("FY24 Q4", "Q1FY25", "Q2 FY 2025"), "quarters", None),
        (("Jun", "Jul", "August"), "months", None),
        (("Month 9", "M10", "11"), "months", None),
        (("0", "1", "2"), None, None),
    ],
)
def test_periods_as_people_write_them(periods, unit, last_day):
    data = read(chart(periods))
    assert (lives(data), data.time_unit, data.warnings) == (LIVES, unit, ())
    if last_day is None:
        assert "start_date" not in data.further
    else:
        days = {"months": 730 / 24, "quarters": 730 / 8, "weeks": 7, "years": 365}[unit]
        ends = (data.further["start_date"] + days * data.lower)[~data.failed]
        assert ends == pytest.approx(np.datetime64(last_day).astype(int) + 1)


def test_time_unit_tells_weeks_from_months_and_converts():
    assert lives(read(chart(("202452", "202501", "202502")), time_unit="weeks")) == LIVES
    assert read(chart(("2024-Q4", "2025-Q1", "2025-Q2")), time_unit="months").lower.tolist() == [0, 3, 0, 6, 3]


def test_each_reading_of_ages_is_named():
    def reading(data):
        return data.conversion["ages"], data.conversion["age_of_return"]

    assert reading(read(chart())) == ("interval", "(k - 1, k]")
    exact = read(chart(), ages="exact")
    assert (reading(exact), exact.lower.tolist()) == (("exact", "k"), [1, 2, 1, 2, 1])
    same_period = read("shipped,units,1,2\n1,100,0,5\n2,140,,2\n")
    assert reading(same_period) == ("interval", "(k - 0.5, k + 0.5]")
    assert lives(same_period) == [(0.5, 1.5, 5), (0, 0.5, 2), (1.5, INF, 95), (0.5, INF, 138)]
    assert read(chart(), family="cox").lower.tolist() == [0.5, 1.5, 0.5, 2, 1]


@pytest.mark.parametrize("table", [chart().replace(";;", ";0;"), "shipped,units,1,2,3\n1,100,,3,5\n2,140,,,2\n"])
def test_the_corner_of_a_chart_is_no_place_for_returns(table):
    assert lives(read(table)) == LIVES


def test_the_fit_is_that_of_the_grouped_likelihood():
    def deviance(logs):
        f = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1])).cdf([1, 2])
        return -np.log([f[0], f[1] - f[0], 1 - f[1], 1 - f[0]]) @ [5, 5, 92, 138]

    shape, scale = np.exp(optimize.minimize(deviance, [0, 2], method="Nelder-Mead", tol=1e-10).x)
    summary = wearout.fit(chart().encode(), **WIDE).summary
    assert (summary.parameters.shape.estimate, summary.parameters.scale.estimate) == pytest.approx((shape, scale), 1e-5)
    assert summary.data.conversion.ages == "interval"


@pytest.mark.parametrize("label", ["Total", "Grand Total", "Summe", ""])
def test_totals_are_left_out_and_counted(label):
    data = read(f"shipped,units,2025-01,2025-02,Total returns\n2024-12,100,3,5,8\n2025-01,140,,2,2\n{label},240,3,7,10")
    assert (lives(data), left_out(data)) == (LIVES, {"totals_row": 1, "totals_column": 1})


def test_each_periods_total_over_products_is_left_out():
    table = "shipped,units,product,2,3\n1,60,A,3,\n1,40,B,,5\n1,100,Total,3,5\n"
    assert (read(table).units, left_out(read(table))) == (100, {"totals_row": 1})
    assert read(table.replace("100", "90")).units == 190  # so Total is a product


def test_running_totals_are_noticed():
    own = pd.DataFrame(np.random.default_rng(1).poisson(1.5, (7, 7)), columns=range(1, 8)).where(
        ~np.tri(7, k=-1, dtype=bool)
    )
    assert not read(own.assign(shipped=range(7), units=900)).warnings
    assert "running totals" in warned(read(own.cumsum(axis=1).assign(shipped=range(7), units=900)), "uncertain_reading")


def test_a_workbook_with_its_periods_as_dates_under_one_heading():
    december, january, february = pd.to_datetime(MONTHS).to_pydatetime()
    rows = [
        ["shipped", "units", "Returns"],
        [None, None, january, february],
        [december, 100, 3, 5],
        [january, 140, None, 2],
    ]
    assert lives(read(workbook(chart=rows))) == LIVES


def test_periods_to_come_are_left_out_unless_as_of_covers_them():
    table = "shipped,units,2025-01,2025-02,2025-03\n2024-12,100,3,5,\n2025-01,140,,2,\n2025-03,70,,,\n"
    data = read(table)
    assert (lives(data), left_out(data)) == (LIVES, {"empty_period": 1, "not_shipped": 70})
    assert "yet to come" in warned(data, "uncertain_reading")
    assert lives(read(table, as_of="2025-03-31"))[3:] == [(3, INF, 92), (2, INF, 138), (0, INF, 70)]
    assert "no column for 2" in warned(read(chart(("2024-10", "2025-01", "2025-02"))), "uncertain_reading")


def test_returns_that_end_with_the_warranty():
    table = "shipped,units,1,2,3,4\n0,100,9,9,,\n1,100,,9,9,\n2,100,,,9,9\n"
    assert "age_limit to 2" in warned(read(table), "uncertain_reading")
    data = read(table, age_limit=2)
    assert (lives(data)[6:], data.further["in_service"][6:].tolist()) == ([(2, INF, 82)] * 3, [0, 0, 1])
    assert not data.warnings


def test_a_long_table_with_lots_modes_and_a_shipment_without_returns():
    table = "shipped,lot,units,back,n,why\n1,a,50,2,3,leak\n1,a,,2,1,\n1,b,60,3,2,leak\n2,a,70,,,\n,Total,,,6,\n"
    data = read(table, LONG, columns=LONG["columns"] | {"unit": "lot", "mode": "why"})
    assert lives(data) == [(0, 1, 3), (0, 1, 1), (1, 2, 2), (2, INF, 46), (2, INF, 58), (1, INF, 70)]
    mode = data.further["mode"]
    assert [mode.levels[code] for code in mode.codes] == ["leak", "unknown", "leak", "", "", ""]


@pytest.mark.parametrize(
    ("table", "request_", "words"),
    [
        (chart().replace("100", "7"), WIDE, "Row 2, column 'units': '7' is fewer units than came back"),
        (chart().replace("100", ""), WIDE, "Row 2, column 'units': the empty cell must be the number"),
        (chart() + "2025-02;90;1;", WIDE, "Row 4, column '2025-01': '1' counts returns in a period before"),
        (chart() + "2025-02;90;;-1", WIDE, "not a whole number"),
        (chart() + "2025-Q1;90;;1", WIDE, "Row 4, column 'shipped': '2025-Q1' is not a period in the same form"),
        (chart() + "2025-02;90;;1", WIDE | {"ages": "exact"}, "exact age would be 0"),
        (chart(), WIDE | {"as_of": "2025-02-14"}, "not over by as_of"),
        (chart(), WIDE | {"age_limit": 1}, "past age_limit"),
        (chart(), WIDE | {"time_unit": "km"}, "does not convert"),
        (chart(), WIDE | {"resolution": 1}, "only with layout lives or events"),
        (chart(("2024-12", "2025-01", "Fbe 2025")), WIDE, "Column 'Fbe 2025' is not headed by a period"),
        (chart(("2024-12", "2025-01", "Jan 2025")), WIDE, "same period"),
        (chart(("2024-12-03", "2025-01-08", "2025-01-20")), WIDE, "cannot be read as periods"),
        ("shipped,units,1,2\n2025-01,100,3,4\n", WIDE, "not with an age"),
        ("shipped,units,Nov,Dec,Jan\nOct,100,3,4,0\n", WIDE, "give every period its year"),
        ("shipped,units,back,n\n1,50,2,3\n1,60,3,1\n", LONG, "Row 3, column 'units': '60' differs"),
        ("shipped,units,back,n\n1,50,2,3\n1,50,2,1\n", LONG, "Row 3, column 'back': '2' has another row"),
        ("shipped,units,back,n\n1,50,2,30\n1,50,3,21\n", LONG, "fewer units than came back"),
        ("shipped,units,back,n\n2,50,1,3\n", LONG, "before their shipment"),
        ("shipped,units,back,n\n1,50,2,3\n1,50,,1\n", LONG, "Row 3, column 'back': the empty cell is not a period"),
    ],
)
def test_what_cannot_be_true_is_refused(table, request_, words):
    with pytest.raises(Refusal) as raised:
        read(table, request_)
    assert words in raised.value.errors[0]["detail"]


@pytest.mark.parametrize("seed", [0, 5, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 24))])
def test_random_shipments_written_as_charts_give_their_lives_back(seed):
    rng = np.random.default_rng(seed)
    periods = pd.period_range("2023-11-06", periods=7, freq="MQW"[seed % 3])
    names = [each.start_time.strftime("%G-W%V") if seed % 3 == 2 else str(each) for each in periods]
    shift = 0.5 * (seed % 2)  # units leave in the middle of their period, or at its end
    true, rows = Counter(), []
    for shipped in range(6):
        for plant in ("north", "south"):
            ages = 6 * rng.weibull(1.5, rng.integers(1, 60))
            back = shipped + np.ceil(ages - shift)
            for age, period in zip(ages, back, strict=True):
                upper = np.ceil(age - shift) + shift
                true[(plant, max(upper - 1, 0), upper) if period <= 6 else (plant, 6 - shipped + shift, INF)] += 1
            for period in range(shipped + (shift == 0), 7):
                rows.append((names[shipped], plant, len(ages), names[period], (back == period).sum()))
    long = pd.DataFrame(rows, columns=["shipped", "plant", "units", "back", "n"]).sample(frac=1, random_state=rng)
    wide = long.pivot_table("n", ["shipped", "plant", "units"], "back", "sum")
    wide = wide.assign(Total=wide.sum(axis=1)).reset_index()

    for table, request in ((long, LONG), (wide, WIDE), (wide.fillna(0).to_csv(index=False), WIDE)):
        data = read(table, request, covariates=["plant"])
        plant, found = data.covariates["plant"], Counter()
        for code, (lower, upper, count) in zip(plant.codes, lives(data), strict=True):
            found[plant.levels[code], lower, upper] += count
        assert found == true
