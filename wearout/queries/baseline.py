"""A model's cumulative and smoothed hazard at typical covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wearout.core.fields import load
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.life.scenarios import scenario_batch
from wearout.models.cox.baseline import spaced
from wearout.models.cox.model import CoxModel
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionSchema

_MOST_STEPS = 1000
_SMOOTH_POINTS = 100
_OUTPUTS = ["cumulative_hazard", "hazard", "survival"]


def typical_covariates(model: LifeModel, given: Mapping[str, Any] | None = None) -> Json:
    """Those given, and the median or reference level of the rest. Strata columns are filled from one that exists."""
    given = dict(given or {})
    typical = {covariate.column: covariate.typical for covariate in model.covariates} | given
    conditions = scenario_batch(model.covariates, [{"covariates": typical, "age": 0}], None)
    if not isinstance(model, CoxModel) or model.strata.locate(conditions.during(0), 1)[0] >= 0:
        return typical
    suits = np.ones(len(model.strata), bool)
    for covariate, levels in zip(model.strata.covariates, model.strata.levels.T, strict=True):
        if covariate.column in given:
            suits &= levels == covariate.encode(conditions.during(0)[covariate.column])
    return typical | model.strata.named(int(suits.argmax())) | given


def baseline(model: LifeModel, covariates: Mapping[str, Any] | None = None) -> Json:
    """Up to the last observed age: at the steps of a Cox or Kaplan-Meier curve, or else evenly spaced."""
    covariates = typical_covariates(model, covariates)
    conditions = scenario_batch(model.covariates, [{"covariates": covariates, "age": 0}], model.time_unit)
    query, end, tail = {"covariates": covariates, "outputs": _OUTPUTS}, float(model.horizon(conditions)[0]), None
    if isinstance(model, CoxModel):
        stratum, stored = model.strata.find(conditions.during(0), 1)[0], model.baselines
        steps = stored.time[stored.edges[stratum] : stored.edges[stratum + 1]]
        query["times"] = np.union1d(steps[spaced(len(steps), _MOST_STEPS)[1:] - 1], end).tolist()
        tail = {"start": end, "shape": float(np.nan_to_num(stored.shape[stratum], nan=1.0))}
    elif np.isfinite(end):
        query["times"] = np.linspace(0, end, _SMOOTH_POINTS + 1)[1:].tolist()
    answer = predict(model, load(PredictionSchema(), query))
    shared = {field: answer[field] for field in ("model", "time_unit", "confidence", "bounds", "times")}
    return (
        shared
        | {field: answer["results"][0][field] for field in ("covariates", *_OUTPUTS, "warnings")}
        | {"tail": tail}
    )
