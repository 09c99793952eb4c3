"""Asking about systems as the route does, without the service."""

import numpy as np

from wearout.core.errors import within
from wearout.core.fields import load
from wearout.models.kinds import build
from wearout.models.training import Training, train
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, PredictionSchema
from wearout.queries.system_reliability import ReliabilityQuery, ReliabilitySchema, reliability


def weibull(shape, scale, **fields):
    return {"family": "weibull", "parameters": {"shape": shape, "scale": scale}} | fields


def exponential(rate, **fields):
    return {"family": "exponential", "parameters": {"rate": rate}} | fields


def system(structure, **components):
    """Each component is a model, or an object that holds one."""
    whole = {name: isinstance(each, dict) and "model" in each for name, each in components.items()}
    return {
        "components": {name: each if whole[name] else {"model": each} for name, each in components.items()},
        "structure": structure,
    }


def copies(count, structure):
    return {"copies": count, "of": structure}


def at_least(k, *members):
    return {"k_of_n": {"k": k, "of": list(members)}}


def standby(*members, switch=1):
    return {"standby": {"of": list(members), "switch_reliability": switch}}


def fitted(name, data, **options):
    training = Training.of(options)
    model = train(training.read(data), training)[0]
    return model.with_version(name, 1)


def lives(seed, units, *, shape=2.0, scale=1000.0, stop=np.inf):
    """Weibull lives that shorten with load, observed until `stop`."""
    random = np.random.default_rng(seed)
    load = random.uniform(0, 2, units)
    time = scale * np.exp(-0.4 * (load - 1)) * random.weibull(shape, units)
    return {
        "time": np.minimum(time, stop).tolist(),
        "event": (time <= stop).astype(int).tolist(),
        "load": load.tolist(),
    }


def predicted(model, **query):
    return predict(model, PredictionQuery.of(load(PredictionSchema(), query))).to_json()


def ends(estimate):
    return np.array([estimate["estimate"], estimate["lower"], estimate["upper"]])


def answer(definition, stored=None, **query):
    query = load(ReliabilitySchema(), query)
    with within("system"):
        model = build(definition, (stored or {}).__getitem__)
    return reliability(model, ReliabilityQuery.of(query)).to_json()


def result(definition, stored=None, **query):
    return answer(definition, stored, **query)["results"][0]


def estimate(definition, output, stored=None, **query):
    return result(definition, stored, outputs=[output], **query)[output]["estimate"]
