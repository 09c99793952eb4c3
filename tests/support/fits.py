"""Fitting and asking in process: through the library, but for definitions and many scenarios, which it lacks."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pytest

import wearout
from wearout.core.fields import load
from wearout.models.kinds import build
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, PredictionSchema

SAMPLES = Path(__file__).parents[1] / "samples"
OUTPUTS = [
    *("survival", "failure_probability", "hazard", "cumulative_hazard", "density", "restricted_mean"),
    *("mttf", "quantiles"),
]
ARRHENIUS = [{"column": "temp_c", "transform": "arrhenius"}]


def sample(name):
    return pd.read_csv(SAMPLES / f"{name}.csv").rename(columns={"hours": "time", "failed": "event"})


class Fitted(NamedTuple):
    model: Any  # the one inside the library's, which systems and plans take
    summary: dict


def fitted(table, **request):
    fit = wearout.fit(table, **request)
    return Fitted(fit._model, fit.summary)


def defined(definition, **references):
    return build(definition, references.__getitem__)


def known(family="weibull", coefficients=None, **parameters):
    extra = {key: parameters.pop(key) for key in ("time_unit", "covariates") if key in parameters}
    extra |= {"coefficients": coefficients} if coefficients else {}
    return build({"family": family, "parameters": parameters, **extra}, resolve=None)


def answer(model, **query):
    document = predict(model, PredictionQuery.of(load(PredictionSchema(), query))).to_json()
    return document | {"results": list(document["results"])}


def result(model, **query):
    if "scenarios" in query:
        (only,) = answer(model, **query)["results"]
        return only
    return wearout.Model(model, {}).predict(**query)


def ends(estimate):
    return [estimate["estimate"], estimate["lower"], estimate["upper"]]


def codes(holder):
    return {warning["code"] for warning in holder["warnings"]}


def refused(code, function, *arguments, **options):
    with pytest.raises(wearout.Refusal) as raised:
        function(*arguments, **options)
    assert raised.value.code == code, raised.value.detail
    return raised.value
