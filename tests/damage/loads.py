"""A part with known parameters, a profile and a duty cycle."""

import numpy as np

from tests.damage.steps import LOG_LOAD
from tests.support.fits import defined


def part(family="weibull", **parameters):
    """Its scale is 1000 / load²."""
    effect = {"covariates": LOG_LOAD, "coefficients": {"aft": {"log(load)": -2}}}
    return {"family": family, "parameters": parameters or {"shape": 3, "scale": 1000}, "time_unit": "hours"} | effect


def at(load, **more):
    return {"covariates": {"load": load}} | more


WEIBULL = defined(part())
OVERLOAD = [at(1, until=100), at(2, until=200), at(0.5)]
CYCLE = [at(2, share=0.25), at(1, share=0.75)]
CYCLE_RATE = {"cumulative": 0.25 * 4 + 0.75, "none": (0.25 * 4**3 + 0.75) ** (1 / 3)}  # of ageing, for shape 3
TIMES = np.array([30.0, 150, 700])


def exposure(age):
    """Under `OVERLOAD`."""
    return (np.minimum(age, 100) + 4 * np.clip(age - 100, 0, 100) + np.maximum(age - 200, 0) / 4) / 1000
