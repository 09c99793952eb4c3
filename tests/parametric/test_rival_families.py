"""With `family: auto`, every bound is the envelope of those in the families that fit about as well as the best."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wearout
from tests.support.fits import codes, defined, fitted, result
from wearout.models import storage
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery
from wearout.queries.maintenance.replacement import ReplacementQuery, replacement


def stopped(life, units, stop):
    lives = life.ppf((np.arange(units) + 0.5) / units)
    return {"time": np.minimum(lives, stop), "event": lives < stop}


EARLY = stopped(stats.weibull_min(2, scale=1000), 120, 300)  # ten failures, which any family fits
SHAPES = ("weibull", "lognormal", "loglogistic", "gamma")
ASKED = {"times": [100, 1000], "quantiles": [0.001, 0.5], "confidence": 0.9}


@pytest.fixture(scope="module")
def auto():
    return fitted(EARLY, family="auto")


@pytest.fixture(scope="module")
def each():
    return [fitted(EARLY, family=family).model for family in SHAPES]


def in_bounds(summary):
    return {candidate["family"] for candidate in summary["diagnostics"]["candidates"] if candidate["in_bounds"]}


def assert_envelope(whole, parts, outputs=("survival", "hazard", "mttf", "quantiles"), rtol=1e-9):
    for output in outputs:
        assert_allclose(whole[output]["lower"], np.min([part[output]["lower"] for part in parts], axis=0), rtol=rtol)
        assert_allclose(whole[output]["upper"], np.max([part[output]["upper"] for part in parts], axis=0), rtol=rtol)


@pytest.mark.parametrize("bounds", ["auto", "wald", "likelihood_ratio"])
def test_a_prediction_has_the_best_estimate_and_the_widest_bounds(auto, each, bounds):
    asked = ASKED | {"bounds": bounds, "outputs": ["survival", "mttf"]}
    whole = result(auto.model, **asked)
    parts = [result(model, **asked) for model in each]

    assert in_bounds(auto.summary) == set(SHAPES)
    assert whole.mttf.estimate == parts[SHAPES.index(auto.summary["family"])].mttf.estimate
    assert_envelope(whole, parts, asked["outputs"])


def test_a_stored_model_keeps_its_rivals(auto):
    loaded = storage.load(*storage.dump(auto.model))

    for bounds in ("auto", "likelihood_ratio"):
        asked = {"outputs": ["quantiles"], "quantiles": [0.5], "bounds": bounds}
        assert result(loaded, **asked).quantiles == result(auto.model, **asked).quantiles


def test_families_that_the_data_rules_out_do_not_widen_the_bounds():
    table = stopped(stats.weibull_min(1.5), 1000, np.inf)
    whole = wearout.fit(table, "auto")

    assert in_bounds(whole.summary) == {"weibull"}
    assert_envelope(whole.predict(), [wearout.fit(table).predict()])


@pytest.mark.parametrize(("copies", "bounds"), [(1, "auto"), (6, "wald")])  # six fits take the chain rule
def test_a_system_spans_the_families_of_its_components(copies, bounds):
    def system(family):
        parts = {f"part{copy}": fitted(EARLY, family=family).model for copy in range(copies)}
        components = {name: {"model": name} for name in parts}
        model = defined({"components": components, "structure": {"series": list(parts)}}, **parts)
        return result(model, **ASKED, bounds=bounds, outputs=["survival"])

    assert_envelope(system("auto"), [system(family) for family in SHAPES], ["survival"], rtol=1e-5)


def test_an_environment_spans_the_families_of_its_base(auto, each):
    def in_field(base):
        standard = {"family": "weibull", "parameters": {"shape": 2, "scale": 100}}
        field = {"family": "weibull", "parameters": {"shape": 2, "scale": 50}}
        model = defined({"base": "base", "environment": {"standard": standard, "field": field}}, base=base)
        return result(model, **ASKED, bounds="wald", outputs=["survival"])

    assert_envelope(in_field(auto.model), list(map(in_field, each)), ["survival"], rtol=1e-4)


def test_spares_suffice_in_every_family(auto, each):
    query = ForecastQuery(units=[{"age": 300, "count": 500, "usage_rate": 1}], horizons=[500])
    whole, *parts = (forecast(model, query) for model in (auto.model, *each))

    assert len({part.spares.item() for part in parts}) > 1
    assert whole.spares == max(part.spares for part in parts)
    assert whole.failures.lower == min(part.failures.lower for part in parts)


def test_an_exponential_that_wins_narrowly_does_not_rule_out_a_saving():
    table = stopped(stats.weibull_min(1.4, scale=1000), 20, 600)
    query = ReplacementQuery(planned_cost=1, failure_cost=10, confidence=0.9)
    model, summary = fitted(table, family="auto")
    plan = replacement(model, query)
    as_weibull = replacement(fitted(table).model, query)

    assert summary["family"] == "exponential"
    assert plan.saving.estimate == 0
    assert plan.saving.upper >= as_weibull.saving.upper > 0.25
    assert plan.optimal_age.lower <= as_weibull.optimal_age.lower
    assert "no_finite_optimum" in codes(plan.to_json())
    assert any("does not rule out a saving" in warning["detail"] for warning in plan.warnings)
