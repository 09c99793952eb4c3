"""A model's cumulative and smoothed hazard at typical covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wearout.core.fields import load
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.life.scenarios import scenario_batch
from wearout.numerics.quadrature import spaced
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionSchema

_MOST_STEPS = 1000
_SMOOTH_POINTS = 100
_OUTPUTS = ["cumulative_hazard", "hazard", "survival"]


def baseline(model: LifeModel, covariates: Mapping[str, Any] | None = None) -> Json:
    """Up to the last observed age: at the steps of a Cox or Kaplan-Meier curve, or else evenly spaced."""
    covariates = model.typical_covariates(covariates or {})
    conditions = scenario_batch(model.covariates, [{"covariates": covariates, "age": 0}], model.time_unit)
    query, end, tail = {"covariates": covariates, "outputs": _OUTPUTS}, float(model.horizon(conditions)[0]), None
    if (stepping := model.steps(conditions)) is not None:
        steps, tail_shape = stepping
        query["times"] = np.union1d(steps[spaced(len(steps), _MOST_STEPS)[1:] - 1], end).tolist()
        tail = {"start": end, "shape": tail_shape}
    elif np.isfinite(end):
        query["times"] = np.linspace(0, end, _SMOOTH_POINTS + 1)[1:].tolist()
    answer = predict(model, load(PredictionSchema(), query))
    shared = {field: answer[field] for field in ("model", "time_unit", "confidence", "bounds", "times")}
    return (
        shared
        | {field: answer["results"][0][field] for field in ("covariates", *_OUTPUTS, "warnings")}
        | {"tail": tail}
    )
