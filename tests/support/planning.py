"""Planning queries in process, and one model of every kind to put them to."""

from functools import cache

import numpy as np

from tests.support.fits import fitted
from wearout.core.fields import load
from wearout.models.kinds import build
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery, ForecastSchema
from wearout.queries.maintenance.replacement import ReplacementQuery, ReplacementSchema, replacement


def weibull(shape, scale, **more):
    return {"family": "weibull", "parameters": {"shape": shape, "scale": scale}} | more


def defined(definition, **references):
    return build(definition, references.__getitem__)


def worn_system(*, nested):
    """One Weibull part of shape 2 and scale 100, at the age of 100."""

    def alone(model, age):
        return {"components": {"part": {"model": model, "age": age}}, "structure": "part"}

    return defined(alone(alone(alone(weibull(2, 100), 70), 30), 0) if nested else alone(weibull(2, 100), 100))


def without_failures(shape=2):
    return fitted({"time": [100, 200, 300], "event": [0, 0, 0]}, fixed={"shape": shape}).model


def lives(units, shape=2.5, scale=1000, seed=0):
    return {"time": (scale * np.random.default_rng(seed).weibull(shape, units)).tolist()}


def loaded_lives(units=60):
    """Weibull lives of shape 2.5 and scale 1000·exp(-0.3·load), stopped at 1300."""
    random = np.random.default_rng(1)
    load = random.normal(size=units)
    life = 1000 * np.exp(-0.3 * load) * random.weibull(2.5, units)
    return {"time": np.minimum(life, 1300).tolist(), "event": (life < 1300).tolist(), "load": load.tolist()}


@cache
def loaded(family="weibull"):
    return fitted(loaded_lives(), family=family, covariates=["load"], time_unit="hours").model


def plan(model, planned_cost=1, failure_cost=5, **query):
    costs = {"planned_cost": planned_cost, "failure_cost": failure_cost}
    return replacement(model, ReplacementQuery.of(load(ReplacementSchema(), costs | query))).to_json()


def outlook(model, units, horizons, **query):
    request = {"units": units, "horizons": horizons} | query
    return forecast(model, ForecastQuery.of(load(ForecastSchema(), request))).to_json()
