"""How often the 90% joint bounds on a system hold its true curve.

python -m benchmarks.system_coverage [SAMPLES]

Each sample fits three models to fresh censored data (one a regression, used at two loads) and asks about a system
with a 2-of-3, a shared part and an aged part. The truth comes from the same system with the known parameters.
"""

import sys
from typing import Any

import numpy as np

from wearout.core.fields import load
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.kinds import build
from wearout.models.training import Training, train
from wearout.queries.system_reliability import ReliabilityQuery, ReliabilitySchema, reliability

TIMES = [150, 300, 500, 800]
QUANTITIES = [*(f"S({time})" for time in TIMES), "B10", "MTTF"]
TRUTH = {
    "pump": {"family": "weibull", "parameters": {"shape": 2, "scale": 1500}, "coefficients": {"aft": {"load": -0.4}}},
    "seal": {"family": "lognormal", "parameters": {"mu": 7.3, "sigma": 0.8}},
    "supply": {"family": "weibull", "parameters": {"shape": 1.2, "scale": 3000}},
}
SYSTEM = {
    "components": {
        "duty": {"model": "pump", "covariates": {"load": 1.5}, "age": 200},
        "assist": {"model": "pump", "covariates": {"load": 0.5}},
        "seal": {"model": "seal"},
        "supply": {"model": "supply"},
    },
    "structure": {
        "series": [
            {"parallel": [{"series": ["supply", "duty"]}, {"series": ["supply", "assist"]}]},
            {"k_of_n": {"k": 2, "of": [{"copies": 3, "of": "seal"}]}},
        ]
    },
}


def fitted(random: np.random.Generator, units: int, bounds: str) -> dict[str, LifeModel]:
    """Each test is stopped when about a third of its units still work."""
    loads = np.linspace(0, 2, units)
    tests: dict[str, tuple[np.ndarray, float, dict[str, Any]]] = {
        "pump": (1500 * np.exp(-0.4 * loads) * random.weibull(2, units), 1100, {"covariates": ["load"]}),
        "seal": (random.lognormal(7.3, 0.8, units), 2100, {"family": "lognormal"}),
        "supply": (3000 * random.weibull(1.2, units), 3200, {}),
    }
    models = {}
    for name, (lives, stop, options) in tests.items():
        training = Training.of(options)
        data = training.read({"time": np.minimum(lives, stop), "event": lives <= stop, "load": loads})
        models[name] = train(data, training, calibrate=bounds != "wald")[0]
    return models


def ends(models: dict[str, LifeModel], bounds: str, *names: str) -> np.ndarray:
    query = {"times": TIMES, "quantiles": [0.1], "outputs": ["survival", "quantiles", "mttf"]}
    query |= {"confidence": 0.9, "bounds": bounds}
    answer = reliability(build(SYSTEM, models.__getitem__), ReliabilityQuery.of(load(ReliabilitySchema(), query)))
    result: Json = answer.to_json()["results"][0]
    return np.array([np.hstack([result[output][name] for output in query["outputs"]]) for name in names])


def misses(samples: int, units: int, bounds: str) -> np.ndarray:
    """[2, quantities]: the share of samples whose lower bound is too high, and whose upper bound is too low."""
    (truth,) = ends({name: build(model, None) for name, model in TRUTH.items()}, "none", "estimate")
    random = np.random.default_rng(units)
    lower, upper = np.stack([ends(fitted(random, units, bounds), bounds, "lower", "upper") for _ in range(samples)], 1)
    return np.array([lower > truth, upper < truth]).mean(axis=1)


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    print(f"Coverage in percent (lower too high / upper too low), {samples} samples\n")
    print("| Units in each test | Bounds |", " | ".join(QUANTITIES), "|")
    for units, bounds in ((25, "auto"), (25, "wald"), (100, "wald")):
        missed = 100 * misses(samples, units, bounds)
        cells = (f"{100 - high - low:.1f} ({high:.1f} / {low:.1f})" for high, low in missed.T)
        print(f"| {units} | `{bounds}` |", " | ".join(cells), "|", flush=True)
