"""A version of every kind: the requests that make them, and the same versions built without a service."""

from functools import cache

import numpy as np

from service.pages.query_string import plot_context
from tests.support.api import MOTORETTE_SPEC
from tests.support.processes import sample
from wearout.core.limits import DEFAULT_LIMITS
from wearout.models.kinds import build
from wearout.models.training import Training, train
from wearout.plots.context import PlotSubject

MARKUP = '<b>&"$x^$ 温度'


def simulated_pumps(units, seed):
    random = np.random.default_rng(seed)
    load, supply = random.uniform(1, 9, units).round(2), random.choice(["12V", "24V", "48V"], units)
    life = 9000 * random.weibull(2, units) * load**-0.7 * np.where(supply == "24V", 0.6, 1)
    time = np.minimum(life, random.uniform(500, 9000, units))
    return {"time": time.tolist(), "event": (time == life).tolist(), "load": load.tolist(), "supply": supply.tolist()}


_PUMPS = simulated_pumps(240, 1)
_LIVES = 1000 * np.random.default_rng(3).weibull(2, 400)
_MOTORETTES = MOTORETTE_SPEC | {"data": sample("motorettes")}
_FANS = {"data": sample("generator_fans"), "columns": {"time": "hours", "event": "failed"}, "time_unit": "hours"}
_LOADED = {"data": _PUMPS, "time_unit": "hours", "covariates": [{"column": "load", "transform": "log"}, "supply"]}
_DEAD_ON_ARRIVAL = {
    "data": {
        "time": [0, 0, 12, 40, 95, 180, 260, 300],
        "event": [1, 1, 1, 1, 1, 0, 1, 0],
        "load": [2, 1, 2, 2, 1, 2, 1, 1],
    },
    "covariates": ["load"],
}
_SEAL = {"family": "weibull", "parameters": {"shape": 1.5, "scale": 900}, "time_unit": "days"}

FITS = {
    "weibull": _MOTORETTES,
    "lognormal": _MOTORETTES | {"family": "lognormal"},
    "loglogistic": _LOADED | {"family": "loglogistic"},
    "gamma": {"data": _PUMPS, "family": "gamma", "covariates": ["supply"]},
    "exponential": _FANS | {"family": "exponential"},
    "ranks": _FANS | {"method": "rank_regression"},
    "no_failures": {"data": {"time": [800, 1000], "event": [0, 0], "count": [4, 8]}, "fixed": {"shape": 2}},
    "two_failures": {"data": {"time": [410, 930, 1000], "event": [1, 1, 0], "count": [1, 1, 6]}},
    "intervals": {"data": sample("turbine_cracks"), "time_unit": "days"},
    "late_entry": {"data": [{"time": time, "entry": 700} for time in _LIVES.tolist() if time > 700]},
    "cox": _LOADED | {"family": "cox", "covariates": ["load"], "strata": ["supply"]},
    "kaplan_meier": _MOTORETTES | {"family": "kaplan_meier", "covariates": [], "strata": ["temp_c"]},
    "dead_on_arrival": _DEAD_ON_ARRIVAL | {"family": "cox"},
    "dead_on_arrival_exponential": _DEAD_ON_ARRIVAL | {"family": "exponential"},
    "markup": {
        "data": _PUMPS | {MARKUP: [f"_{MARKUP}{level}" for level in _PUMPS["supply"]], "confidence": _PUMPS["load"]},
        "covariates": [MARKUP, "confidence"],
        "time_unit": MARKUP,
    },
}
DEFINITIONS = {
    "known": _SEAL | {"coefficients": {"ph": {"load": 0.6}}},
    "environment": {"base": "weibull", "environment": {"standard": _SEAL, "field": "intervals"}},
    "system": {
        "components": {
            "motor": {"model": "weibull"},
            "fan_a": {"model": "exponential"},
            "fan_b": {"model": "exponential", "age": 2000},
            "seal": {"model": _SEAL},
        },
        "structure": {"series": ["motor", "seal", {"parallel": ["fan_a", "fan_b"]}]},
    },
}


def fitted(name, request):
    options = {key: value for key, value in request.items() if key != "data"}
    training = Training.of(options)
    table = training.read(request["data"], DEFAULT_LIMITS, "")
    model, summary = train(table, training)
    return PlotSubject(f"{name}/1", summary | {"request": options}, model, table)


@cache
def version(name):
    if name in FITS:
        return fitted(name, FITS[name])
    model = build(DEFINITIONS[name], lambda reference: version(reference).model)
    return PlotSubject(f"{name}/1", model.describe(), model)


def context_of(name, **query):
    return plot_context(version(name), {key: str(value) for key, value in query.items()}, DEFAULT_LIMITS)
