"""What a fitted model looks like beside its data: its baseline curves, and the residuals of its rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Floats, Ints, Json
from wearout.data.life_data import LifeData
from wearout.diagnostics.mean_cumulative import MeanCumulative
from wearout.diagnostics.score_tests import unwhitening
from wearout.life.levels import chosen_level, needs_level, rows_of_level
from wearout.life.model import LifeModel
from wearout.life.part import RegressionModel
from wearout.life.scenarios import single_scenario
from wearout.models.cox.partial_likelihood import state_at
from wearout.numerics.quadrature import spaced
from wearout.queries.base import allow_non_finite
from wearout.queries.evaluation.expected import ALL_AGES, counts_up_to
from wearout.queries.evaluation.records import Records
from wearout.queries.predict import Prediction, predict
from wearout.queries.prediction_request import PredictionQuery
from wearout.queries.repairs import observed_mean

_MOST_STEPS = 1000
_SMOOTH_POINTS = 100
_BASELINE_OUTPUTS = ("cumulative_hazard", "hazard", "survival")


class Tail(NamedTuple):
    """Past `start`, a step curve goes on as a Weibull: H grows as t^shape."""

    start: float
    shape: float


class Baseline(NamedTuple):
    prediction: Prediction  # of one scenario
    tail: Tail | None  # for a step curve
    observed: MeanCumulative | None = None  # for repairable machines, at the prediction's times
    levels: Json | None = None  # by column of `by`: the level whose own model it is of

    def to_json(self) -> Json:
        answer = self.prediction.to_json()
        (result,) = answer["results"]
        document = {name: answer[name] for name in ("model", "time_unit", "confidence", "bounds", "times")}
        document |= {name: result[name] for name in ("covariates", *_BASELINE_OUTPUTS, "warnings")}
        document["covariates"] = (self.levels or {}) | document["covariates"]
        if self.observed is not None:
            lower, upper = self.observed.bounds(self.prediction.query.confidence)
            document["mean_cumulative_function"] = {
                "estimate": self.observed.mean,
                "lower": lower,
                "upper": upper,
                "std_error": self.observed.std_error,
                "at_risk": self.observed.at_risk,
            }
        return document | {"tail": None if self.tail is None else self.tail._asdict()}


def baseline(
    model: LifeModel, covariates: Mapping[str, Any] | None = None, repairs: LifeData | None = None
) -> Baseline:
    """H, h and S at these covariates, and at the median or reference level of the rest.

    They run to the last observed age: at the steps of a Cox or Kaplan-Meier curve, or else evenly spaced.
    `repairs` is a repairable model's training table. Its mean cumulative function is added, and gives the steps.
    """
    covariates = covariates or {}
    if column := model.by:
        level = chosen_level(model, covariates)
        others = {name: value for name, value in covariates.items() if name != column}
        repairs = None if repairs is None else repairs[rows_of_level(repairs, column, level)]
        own = baseline(model.of_level(level), others, repairs)
        return own._replace(levels={column: level} | (own.levels or {}))

    covariates = model.typical_covariates(covariates)
    batch = single_scenario(model.covariates, covariates, model.time_unit)
    end = float(model.horizon(batch)[0])
    step_curve = model.steps(batch)
    times = None
    tail = observed = None
    if repairs is not None and isinstance(model, RegressionModel):
        observed = observed_mean(model, repairs.at_risk(), covariates).thinned(_MOST_STEPS)
        times = observed.ages.tolist()
    elif step_curve is not None:
        step_times, tail_shape = step_curve
        kept = spaced(len(step_times), _MOST_STEPS)[1:] - 1
        times = np.union1d(step_times[kept], end).tolist()
        tail = None if tail_shape is None else Tail(end, tail_shape)
    elif np.isfinite(end):
        times = np.linspace(0, end, _SMOOTH_POINTS + 1)[1:].tolist()
    query = PredictionQuery(covariates=covariates, times=times, outputs=_BASELINE_OUTPUTS)
    return Baseline(predict(model, query), tail, observed)


class Residuals(NamedTuple):
    """For one unit of each row, in the order of the data."""

    cox_snell: Floats  # [rows]: H over the ages at which it was observed; its mean, for a failure in an interval
    martingale: Floats  # [rows]: 1 if it failed, or else 0, less the Cox-Snell residual
    schoenfeld: Floats | None  # [terms, rows]: a failure's terms less the mean of its risk set; nan for a survivor


@allow_non_finite
def residuals(model: LifeModel, data: LifeData) -> Residuals:
    """`data` is what the model was trained on. Schoenfeld's need terms, proportional hazards and exact times."""
    at_risk = data.at_risk()
    was_at_risk = data.informative
    if isinstance(model, RegressionModel):
        cox_snell = model.expected_failures(at_risk)
        schoenfeld = _schoenfeld(model, at_risk)
    else:  # one that is made of several fits has no one design
        chunks = Records.of(model, at_risk).in_chunks(model)
        cox_snell = np.concatenate([counts_up_to(curve, rows, ALL_AGES).expected[0, :, 0] for rows, curve in chunks])
        schoenfeld = None

    def for_every_row(values: Floats, never_at_risk: float) -> Floats:
        whole = np.full((*values.shape[:-1], len(data)), never_at_risk)
        whole[..., was_at_risk] = values
        return whole

    return Residuals(
        cox_snell=for_every_row(cox_snell, 0.0),
        martingale=for_every_row(at_risk.failed - cox_snell, 0.0),
        schoenfeld=None if schoenfeld is None else for_every_row(schoenfeld, np.nan),
    )


def _schoenfeld(model: RegressionModel, data: LifeData) -> Floats | None:
    hazards = model.proportional_hazards(data)
    if hazards is None or not model.design.size or (data.exact != data.failed).any():
        return None
    failed_rows, whitened = state_at(hazards, model.design, data).schoenfeld_residuals()
    schoenfeld = np.full((model.design.size, len(data)), np.nan)
    schoenfeld[:, failed_rows] = unwhitening(model.design) @ whitened
    return schoenfeld


def with_its_rows(model: LifeModel, data: LifeData, level: str | None) -> tuple[LifeModel, Ints]:
    """The model of one level of `by`, or without a `level` the whole, and the places of its training rows."""
    if level is None:
        if needs_level(model):
            detail = f"Each level of {model.by} has a fit of its own, so name one in `level`."
            raise Refusal("invalid_request", detail, at="/level")
        return model, np.arange(len(data))
    if model.by is None:
        raise Refusal("invalid_request", "`level` needs a version that was trained with `by`.", at="/level")
    try:
        level = chosen_level(model, {model.by: level})
    except Refusal as refusal:
        raise Refusal(refusal.code, refusal.detail, at="/level") from None
    rows = rows_of_level(data, model.by, level)
    if not len(rows):
        raise Refusal("unknown_level", f"The training table has no rows of this level of {model.by}.", at="/level")
    return model.of_level(level), rows


def residual_rows(model: LifeModel, data: LifeData, rows: range) -> list[Json]:
    """The residuals of these rows, as a document for each."""
    cox_snell, martingale, schoenfeld = residuals(model, data)
    terms = model.design.names if isinstance(model, RegressionModel) else []
    time, failed = data.last_seen, data.failed

    def by_term(row: int) -> Json | None:
        if schoenfeld is None or not failed[row]:
            return None
        return dict(zip(terms, schoenfeld[:, row].tolist(), strict=True))

    return [
        {
            "row": row,
            "time": float(time[row]),
            "failed": bool(failed[row]),
            "count": int(data.count[row]),
            "cox_snell": float(cox_snell[row]),
            "martingale": float(martingale[row]),
            "schoenfeld": by_term(row),
        }
        for row in rows
    ]
