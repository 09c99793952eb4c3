"""A query is sized before anything is built, and what is computed in parts has the numbers of the whole."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.fits import OUTPUTS, answer, codes, ends, known, refused, result
from tests.support.planning import loaded
from wearout.core.fields import load
from wearout.queries import base as cautions
from wearout.queries import outputs, work
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery, ForecastSchema
from wearout.queries.prediction_request import PredictionSchema
from wearout.queries.simulation import SimulationQuery, SimulationSchema, simulate

ONE_POINT = {"times": [100], "quantiles": [], "outputs": ["survival"]}
COLUMNS = dict.fromkeys((f"c{number}" for number in range(200)), 1)


def stressed(*columns):
    return known(shape=2, scale=1000, coefficients={"ph": dict.fromkeys(columns, 1e-4)})


def grid(side):
    return {"grid": {"x": list(range(side)), "y": list(range(side))}}


def profile(segments):
    changes = [{"until": 10 * (number + 1), "covariates": {"z": number}} for number in range(segments - 1)]
    return {"profile": [*changes, {"covariates": {"z": 0}}]}


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def fleet(entries):
    query = {"units": [{"age": age} for age in range(entries)], "horizons": [1, 2], "covariates": COLUMNS}
    return forecast(stressed(*COLUMNS), ForecastQuery.of(load(ForecastSchema(), query))).to_json()


def simulation(choices):
    rules = {column: {"choice": list(range(choices))} for column in COLUMNS}
    query = SimulationQuery.of(load(SimulationSchema(), {"units": 1, "seed": 1, "covariates": rules}))
    return simulate(stressed(*COLUMNS), query)


def with_profile(side):
    return answer(stressed(*"xyz"), **grid(side), **profile(100), **ONE_POINT)


def with_covariates(side):
    return answer(stressed(*"xy", *COLUMNS), **grid(side), covariates=COLUMNS, **ONE_POINT)


@pytest.mark.parametrize("ask", [with_profile, with_covariates])
def test_a_short_query_for_gigabytes_is_refused_before_its_scenarios_are_built(ask):
    assert peak_bytes(lambda: refused("too_large", ask, 1000)) < 5e6


@pytest.mark.parametrize(("ask", "size"), [(with_profile, 30), (with_covariates, 30), (fleet, 1000), (simulation, 300)])
def test_a_query_is_refused_where_there_is_much_less_memory_than_it_takes(ask, size, monkeypatch):
    taken = peak_bytes(lambda: ask(size))

    monkeypatch.setattr(work, "MOST_MEMORY", 4 * taken)
    ask(size)
    monkeypatch.setattr(work, "MOST_MEMORY", taken / 2)
    assert "MB of memory" in refused("too_large", ask, size).detail


def test_the_values_of_variants_are_not_kept_until_the_answer_is_whole():
    query = {"grid": {"load": [0] * 200}, "times": list(range(1, 2001)), "outputs": ["hazard"], "bounds": "wald"}
    model = loaded()

    assert peak_bytes(lambda: answer(model, **query)) < 1.2 * work.size_of_estimates(200 * 2000).memory


def test_a_list_of_faults_is_not_checked_to_its_end():
    query = {"scenarios": [None] * 200_000}
    assert peak_bytes(lambda: refused("invalid_request", load, PredictionSchema(), query)) < 1e6


@pytest.mark.parametrize("bounds", ["wald", "calibrated"])
def test_outputs_in_parts_are_those_of_the_whole(bounds, monkeypatch):
    query = {"covariates": {"load": 1}, "times": [100, 400, 900], "outputs": OUTPUTS, "bounds": bounds}
    whole = result(loaded(), **query)
    monkeypatch.setattr(outputs, "_MOST_VALUES", 1)
    parts = result(loaded(), **query)

    for name in OUTPUTS:
        assert_allclose(ends(parts[name]), ends(whole[name]), rtol=1e-7, err_msg=name)  # the quadrature's own tolerance


def test_warnings_found_in_batches_reach_their_own_scenarios(monkeypatch):
    monkeypatch.setattr(cautions, "_BATCH", 2)
    results = answer(loaded(), grid={"load": [0, 0, 0, 50, 0]}, bounds="none", **ONE_POINT)["results"]

    assert np.flatnonzero([bool(codes(each) - codes(next(iter(results)))) for each in results]).tolist() == [3]
