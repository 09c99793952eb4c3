"""What each row did, against what the model expected of it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.fields import load
from wearout.core.types import Floats, Json
from wearout.data.life_data import LifeData
from wearout.diagnostics.score_tests import unwhitening
from wearout.life.model import LifeModel
from wearout.life.part import RegressionModel
from wearout.life.scenarios import scenario_batch
from wearout.models.cox.partial_likelihood import state_at
from wearout.numerics.quadrature import spaced
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionSchema


class Residuals(NamedTuple):
    """For one unit of each row, in the order of the data."""

    cox_snell: Floats  # the cumulative hazard that it met while observed; its mean, for a failure in an interval
    martingale: Floats  # failures seen less those expected
    schoenfeld: Floats | None  # [terms, rows]: a failure's terms less the mean of its risk set; nan for a survivor


@np.errstate(all="ignore")
def residuals(model: LifeModel, data: LifeData) -> Residuals:
    """`data` is what the model was trained on. Schoenfeld's need terms, proportional hazards and exact times."""
    informative, found = data.informative, _residuals(model, data.at_risk())

    def spread(values: Floats, otherwise: float) -> Floats:
        whole = np.full((*values.shape[:-1], len(data)), otherwise)
        whole[..., informative] = values
        return whole

    schoenfeld = None if found.schoenfeld is None else spread(found.schoenfeld, np.nan)
    return Residuals(spread(found.cox_snell, 0.0), spread(found.martingale, 0.0), schoenfeld)


def _residuals(model: LifeModel, data: LifeData) -> Residuals:
    if not isinstance(model, RegressionModel):
        raise Refusal("not_found", "Only a fitted model has residuals.")
    expected = model.expected_failures(data)
    hazards = model.proportional_hazards(data)
    if hazards is None or not model.design.size or (data.exact != data.failed).any():
        return Residuals(expected, data.failed - expected, None)
    failed_rows, whitened = state_at(hazards, model.design, data).schoenfeld_residuals()
    schoenfeld = np.full((model.design.size, len(data)), np.nan)
    schoenfeld[:, failed_rows] = unwhitening(model.design) @ whitened
    return Residuals(expected, data.failed - expected, schoenfeld)


def residual_rows(model: LifeModel, data: LifeData, rows: range) -> list[Json]:
    """The same as records, for these rows."""
    (cox_snell, martingale, schoenfeld), time, failed = residuals(model, data), data.last_seen, data.failed
    names = model.design.names if isinstance(model, RegressionModel) else []
    return [
        {
            "row": row,
            "time": float(time[row]),
            "failed": bool(failed[row]),
            "count": int(data.count[row]),
            "cox_snell": float(cox_snell[row]),
            "martingale": float(martingale[row]),
            "schoenfeld": (
                dict(zip(names, schoenfeld[:, row].tolist(), strict=True))
                if schoenfeld is not None and failed[row]
                else None
            ),
        }
        for row in rows
    ]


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
