"""A power law version over HTTP: its table, its mean cumulative function, its fleet, its report and its plots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.api import refusal
from tests.support.repairs import VALVE_SEATS

PATH = "/v1/models/valve-seats/versions/1"
REQUEST = {"data": VALVE_SEATS.to_dict("list"), "family": "power_law", "time_unit": "days"}


@pytest.fixture(scope="module")
def version(service):
    return service.train("valve-seats", **REQUEST)


def test_a_preview_reads_repairs_as_training_does(service, version):
    assert service.post("/v1/data-previews", json=REQUEST).json()["data"] == version["data"]


def test_the_baseline_has_the_mean_cumulative_function(service, version):
    found = service.get(f"{PATH}/baseline").json()

    at_500 = np.searchsorted(found["times"], 500) - 1
    assert_allclose(found["mean_cumulative_function"]["estimate"][at_500], 0.808537, atol=1e-6)


def test_the_survivors_are_all_machines_at_their_last_ages(service, version):
    query = {"model": "valve-seats", "units": "survivors", "horizons": [2400], "time_unit": "hours"}

    found = service.post("/v1/maintenance/forecast", json=query).json()

    ages = VALVE_SEATS.groupby("unit").time.max()
    assert_allclose(
        found["failures"]["estimate"], np.sum((ages + 100) ** 1.39958 - ages**1.39958) / 553.643**1.39958, 1e-4
    )
    assert_allclose(sorted(unit["age"] for unit in found["units"]), 24 * np.sort(ages))


def test_an_evaluation_on_its_own_table_expects_what_was_observed(service, version):
    found = service.post("/v1/evaluations", json={"model": "valve-seats", "data": REQUEST["data"]}).json()

    assert_allclose([found["observed"], found["expected"]], 48, rtol=1e-6)


def test_the_report_speaks_of_machines_and_shows_no_plot_of_lives(service, version):
    report = service.get(f"{PATH}/report").text

    assert all(words in report for words in ("48 failures of 41 machines", "Expected failures", "z = 2.15"))
    assert "B10" not in report and "plots/probability" not in report
    assert "Mean cumulative function" in service.get(f"{PATH}/plots/mean_cumulative_function.svg").text
    assert refusal(service.get(f"{PATH}/plots/survival.svg"))[:2] == (422, "unsupported")
