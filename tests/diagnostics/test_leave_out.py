import numpy as np
import pandas as pd
import pytest
from pytest import approx

from benchmarks import checks as study
from tests.support.fits import fitted, refused, result, sample
from tests.support.sites import SITES, SITES_REQUEST


def left_out(table, column, **request):
    summary = fitted(table, **request, validate={"leave_out": column}).summary
    return {entry["level"]: entry for entry in summary["diagnostics"]["leave_out"]}


def test_the_gap_is_the_largest_on_either_side_of_a_step():
    motorettes = sample("motorettes")
    rest = fitted(motorettes[motorettes.temp_c != 190], covariates=["temp_c"]).model
    # At 190 °C, two of ten failed at 408 hours, two at 1344 and one at 1440; the rest ran to 1680.
    times, observed = [408, 408, 1344, 1344, 1440, 1440, 1680], [0, 0.2, 0.2, 0.4, 0.4, 0.5, 0.5]
    predicted = 1 - result(rest, covariates={"temp_c": 190}, times=times)["survival"]["estimate"]
    entries = left_out(motorettes, "temp_c", covariates=["temp_c"])
    assert list(entries) == [150, 170, 190, 220]
    assert entries[190]["max_gap"] == approx(np.abs(predicted - observed).max())


@pytest.mark.parametrize(
    ("family", "watch"), [("cox", study.staggered), ("cox", study.entered_late), ("weibull", study.inspected)]
)
def test_gaps_are_wide_for_a_line_through_a_bend_and_narrow_once_mended(family, watch):
    random = np.random.default_rng(0)
    load = random.choice(np.linspace(-1.5, 1.5, 5), 5000)
    table = watch(random, study.bent(random, load)) | {"load": load}

    def widest(term):
        return max(entry["max_gap"] for entry in left_out(table, "load", family=family, covariates=[term]).values())

    assert widest({"column": "load", "degree": 2}) < widest("load") / 3


def test_units_of_a_type_tested_at_that_load_alone_are_not_compared():
    table = sample("motorettes").assign(make="old")
    table = pd.concat([table, table[table.temp_c == 190].assign(make="new")])
    terms = ["temp_c", {"column": "make", "type": "categorical", "reference": "new"}]
    assert left_out(table, "temp_c", family="cox", covariates=terms)[190]["units"] == 10


@pytest.mark.parametrize("column", ["grade", "site"])
def test_a_level_that_cannot_be_predicted_says_why(column):
    for entry in left_out(SITES, column, **SITES_REQUEST).values():
        assert entry["max_gap"] is None and entry["error"]["code"] == "unsupported"


def test_a_failed_refit_does_not_fail_the_fit():
    entries = left_out({"time": [1, 2, 3, 4], "event": [1, 1, 0, 0], "batch": list("aabb")}, "batch")
    assert entries["a"]["error"]["code"] == "no_finite_estimate" and entries["b"]["max_gap"] > 0.9


@pytest.mark.parametrize("load", [np.ones(60), np.arange(60)])
def test_one_level_or_very_many_are_refused_at_once(load):
    table = {"time": np.arange(1, 61), "load": load}
    refusal = refused("invalid_request", fitted, table, validate={"leave_out": "load"})
    assert refusal.errors[0]["pointer"] == "/validate/leave_out"
