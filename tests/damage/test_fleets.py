"""Profiles and cycles on a fleet's units, and what their replacements meet."""

import numpy as np
from numpy.testing import assert_allclose
from pytest import approx

from tests.damage.loads import CYCLE, CYCLE_RATE, OVERLOAD, WEIBULL, at, exposure
from tests.damage.steps import LOG_LOAD, step_test
from tests.support.fits import codes, fitted, refused, result
from wearout.core.fields import load
from wearout.models.training import Training
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery, ForecastSchema


def forecast_of(model=WEIBULL, table=None, **request):
    return forecast(model, ForecastQuery.of(load(ForecastSchema(), request)).with_table(table)).to_json()


def risks(found):
    return {unit["id"]: unit["failure_probability"]["estimate"][0] for unit in found["units"]}


def test_each_unit_has_its_own_loads_or_the_fleets():
    units = [{"age": 150, "profile": OVERLOAD, "usage_rate": 2}, {}]
    found = forecast_of(units=units, cycle=CYCLE, damage="cumulative", horizons=[100])
    cum_hazards = [exposure(350) ** 3 - exposure(150) ** 3, (CYCLE_RATE["cumulative"] / 10) ** 3]
    assert risks(found) == approx(dict(enumerate(-np.expm1(-np.array(cum_hazards)))))
    assert codes(found) == set()
    assert codes(forecast_of(units=units, cycle=CYCLE, horizons=[100])) == {"damage_ignored"}


def test_a_replacement_does_not_inherit_a_past_overload():
    request = {"damage": "cumulative", "replace": True, "horizons": [6000]}
    overloaded = [{"age": 300, "profile": OVERLOAD}]
    equivalent_age = exposure(300) * 4000
    steady = forecast_of(units=[at(0.5, age=equivalent_age)], **request)["failures"]["estimate"]
    assert_allclose(forecast_of(units=overloaded, **request)["failures"]["estimate"], steady, rtol=1e-6)

    under_plan = forecast_of(units=overloaded, replace_at=2500, **request)["failures"]["estimate"]
    assert_allclose(under_plan, simulated_failures(equivalent_age), rtol=0.02)


def simulated_failures(equivalent_age, parts=200_000):
    """Of one unit of age 300 at load 0.5, by 6,000 hours, with every part replaced at the age of 2,500."""
    random = np.random.default_rng(1)
    life = 4000 * ((equivalent_age / 4000) ** 3 + random.exponential(size=parts)) ** (1 / 3) - equivalent_age
    clock, due, failures = np.zeros(parts), 2200, 0
    while clock.min() < 6000:
        clock += np.minimum(life, due)
        failures += np.count_nonzero((life < due) & (clock <= 6000))
        life, due = 4000 * random.weibull(3, parts), 2500
    return failures / parts


def test_replacements_before_a_change_of_load_are_refused():
    request = {"units": [at(1), {"age": 50, "profile": OVERLOAD}], "replace": True}
    assert refused("unsupported", forecast_of, horizons=[51], **request).errors[0]["pointer"] == "/units/1/profile"
    assert forecast_of(horizons=[50], **request)["failures"]["estimate"][0] > 0


def test_survivors_keep_the_damage_of_their_episodes():
    options = {"covariates": LOG_LOAD, "damage": "cumulative"}
    table = step_test(1, schedules=[([300, 450], [1.0, 1.5]), ([60, 450], [2.2, 1.5])])
    model = fitted(table, **options).model
    request = {"units": "survivors", "add_units": [{"cycle": [*CYCLE[:1] * 2, at(1, share=0.5)]}], "horizons": [50]}
    found = forecast_of(model, Training.of(options).read(table), **request)

    scenarios = [{"profile": [at(first, until=until), at(1.5)], "age": 450} for first, until in ((1, 300), (2.2, 60))]
    query = {"times": [50], "outputs": ["failure_probability"]}
    expected = [
        result(model, **each, **query)["failure_probability"]["estimate"][0]
        for each in (*scenarios, *request["add_units"])
    ]
    assert sorted(risks(found).values()) == approx(sorted(expected))
    assert [unit["covariates"] for unit in found["units"] if "age" in unit] == [{"load": 1.5}] * 2
