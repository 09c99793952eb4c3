"""The points at which `auto` bounds fall back, each from both sides."""

import numpy as np
import pytest
from scipy import stats

import wearout
from tests.support.fits import codes, fitted
from wearout.queries.predict import PredictionPlan
from wearout.queries.prediction_request import PredictionQuery


def lives(units):
    return stats.weibull_min(2, scale=1000).ppf((np.arange(units) + 0.5) / units)


def stopped_after(failures, units):
    """Every row is distinct, so none are merged."""
    return {"time": lives(units), "event": np.arange(units) < failures}


def chosen(model, **query):
    """The method that `auto` takes, and whether it warns of a fallback."""
    found = model.predict(times=[500], outputs=["survival"], **query)
    assert found.survival == model.predict(times=[500], outputs=["survival"], bounds=found.bounds, **query).survival
    return found.bounds, "bounds_fallback" in codes(found)


@pytest.mark.parametrize(("failures", "method"), [(199, "calibrated"), (200, "wald")])
def test_wald_is_the_choice_from_200_failures_however_many_units_survive(failures, method):
    assert chosen(wearout.fit(stopped_after(failures, 300))) == (method, False)


@pytest.mark.parametrize("family", ["cox", "kaplan_meier"])
def test_wald_is_the_choice_for_a_stepped_curve_on_few_failures(family):
    assert chosen(wearout.fit(stopped_after(8, 10), family)) == ("wald", False)


@pytest.mark.parametrize(
    ("failures", "options", "expected"),
    [
        (1, {}, ("likelihood_ratio", True)),
        (2, {}, ("calibrated", False)),
        (1, {"fixed": {"shape": 2}}, ("calibrated", False)),
    ],
)
def test_calibration_needs_as_many_failures_as_free_parameters(failures, options, expected):
    assert chosen(wearout.fit(stopped_after(failures, 10), **options)) == expected


@pytest.mark.parametrize(("sides", "most"), [("two", 0.999), ("lower", 0.9995), ("upper", 0.9995)])
def test_calibration_needs_a_twentieth_of_a_percent_beyond_each_bound(sides, most):
    model = wearout.fit(stopped_after(8, 10))

    assert chosen(model, sides=sides, confidence=most) == ("calibrated", False)
    assert chosen(model, sides=sides, confidence=most + 1e-6) == ("likelihood_ratio", True)


@pytest.mark.parametrize(("rows", "method"), [(20_000, "likelihood_ratio"), (20_001, "wald")])
def test_past_20000_rows_the_fallback_is_wald_and_is_still_warned_of(rows, method):
    assert chosen(wearout.fit(stopped_after(1, rows))) == (method, True)


@pytest.mark.parametrize(("scenarios", "method"), [(100_000, "calibrated"), (100_001, "wald")])
def test_bounds_are_interpolated_for_up_to_100000_scenarios(scenarios, method):
    model = fitted(stopped_after(8, 10)).model
    query = PredictionQuery(scenarios=[{}] * scenarios, times=[1, 2, 3], outputs=["survival"])
    interval_spec = PredictionPlan(model, query, limits=None).interval_spec

    assert interval_spec.method == method
    assert [warning["code"] for warning in interval_spec.warnings] == ["bounds_fallback"]
