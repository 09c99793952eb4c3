"""Rows of totals are refused, and units that only resemble them are not."""

import numpy as np
import pytest

from tests.support.tables import read, refusal, warned

ROWS = ["a1,217", "a2,343", "a3,401", "b1,529", "b2,803", "b3,957", "b4,1201"]


def file(rows, header="id,time"):
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    "label",
    ["Total", "Subtotal", "Line A total:", "Grand Total", "Summe", "Zwischensumme", "A Ergebnis", "Sous-total", "Suma"],
)
def test_a_labelled_subtotal_among_the_rows(label):
    error = refusal(file([*ROWS[:3], f"{label},961", *ROWS[3:]]))

    assert [fault["row"] for fault in error.errors] == [5]
    assert "totals" in error.detail
    assert "last_row" not in error.detail


@pytest.mark.parametrize("label", ["Average", "Mittelwert", "Moyenne", "Promedio"])
def test_an_average(label):
    assert "totals" in refusal(file([*ROWS, f"{label},635.9"])).detail


@pytest.mark.parametrize("place", [0, 3, 7])
def test_a_grand_total_without_a_label_anywhere(place):
    error = refusal(file([*ROWS[:place], "x,4451", *ROWS[place:]]))

    assert [fault["row"] for fault in error.errors] == [place + 2]
    assert "sum of other rows" in error.detail


def test_subtotals_without_labels():
    error = refusal(file([*ROWS[:3], ",961", *ROWS[3:], ",3490"]))

    assert [fault["row"] for fault in error.errors] == [5, 10]


def test_a_total_of_counts():
    assert "totals" in refusal(file(["a,100,2", "b,200,30", "c,300,4", "Total,,36"], "id,time,count")).detail


def test_leaving_the_total_out_as_advised():
    with_total = file([*ROWS, "Total,4451"])

    assert "set format.last_row to 8" in refusal(with_total).detail
    assert read(with_total, format={"last_row": 8}).lower.tolist() == read(file(ROWS)).lower.tolist()


def test_a_unit_whose_age_is_a_sum_by_chance_is_kept_as_advised():
    assert len(read(file([f"{row},1" for row in [*ROWS, "x,4451"]], "id,time,count"))) == 8


def test_a_sum_that_may_be_chance_is_a_warning():
    assert "sum of other rows" in warned(read({"time": [31, 47, 78, 90]}), "uncertain_reading")


@pytest.mark.parametrize("ages", [[100, 200, 300, 400], [1, 1, 2, 4, 8], [500, 500, 1000, 1000]])
def test_round_ages_are_not_totals(ages):
    assert read({"time": ages}).warnings == ()


def test_total_as_a_level():
    table = {"oil": ["Total", "Shell", "Total", "Shell", "Total", "Shell"], "time": [217, 343, 401, 529, 803, 957]}

    assert read(table, ["oil"]).covariates["oil"].levels == ("Shell", "Total")


def test_random_lives_are_not_refused():
    rng = np.random.default_rng(1)
    for _ in range(300):
        ages = np.ceil(rng.choice([20, 1000]) * rng.weibull(rng.choice([0.7, 2]), rng.integers(3, 30)))

        assert len(read({"time": ages, "event": np.ones(len(ages))})) == len(ages)


@pytest.mark.parametrize(
    "footer",
    [
        ["Avg,635.9"],
        ["Median,529"],
        ["MTTF:,636"],
        ["Count,7"],
        ["Min,217", "Max,1201", "Std. dev.,356.4"],
        ["Écart-type,356"],
    ],
)
def test_a_footer_of_statistics_is_refused_and_left_out_as_advised(footer):
    table = file([*ROWS, *footer])

    error = refusal(table)

    assert [fault["row"] for fault in error.errors] == list(range(9, 9 + len(footer)))
    assert "set format.last_row to 8" in error.detail
    assert len(read(table, format={"last_row": 8})) == len(ROWS)


def test_a_mean_without_a_label_is_a_warning():
    assert "mean of the other rows" in warned(read(file([*ROWS, ",635.9"])), "uncertain_reading")
    assert read(file([*ROWS, "c1,635.9"])).warnings == ()


def test_units_that_are_named_like_statistics():
    assert len(read(file([*ROWS, "Max,777"]))) == 8
    assert len(read(file([f"{row},1" for row in [*ROWS, "SD,777"]], "id,time,event"))) == 8
    assert len(read({"duty": ["low", "high"] * 3 + ["avg"], "time": [217, 343, 401, 529, 803, 957, 610]})) == 7
