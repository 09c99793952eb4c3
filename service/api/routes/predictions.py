"""Predictions."""

from flask import Response
from marshmallow import fields

from service.api.answer_schemas import (
    Estimate,
    Estimates,
    ModelName,
    QueryAnswer,
    Warned,
    about,
    list_of,
    map_of,
    number,
)
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.tables import CSV, CSV_HEADERS, csv_answer, prefers_csv, uploaded_cells
from wearout.core.types import Json
from wearout.life.scenarios import CovariatesField, CycleStepSchema, IdField, StretchSchema
from wearout.models.kind import ModelField
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, PredictionSchema
from wearout.queries.tabular import AnswerTable, PredictionSpecSchema, predict_table

routes = Routes("Predictions")


class PredictionRequest(PredictionSchema):
    model = ModelField(required=True)


class PredictionSpec(PredictionSpecSchema):
    model = ModelField(required=True)


class Result(Warned):
    """The outputs asked for, for one scenario."""

    id = IdField(required=True, allow_none=True)
    covariates = CovariatesField(required=True)
    age = fields.Float(required=True)
    profile = list_of(StretchSchema)
    cycle = list_of(CycleStepSchema)
    survival = fields.Nested(Estimates)
    failure_probability = fields.Nested(Estimates)
    hazard = fields.Nested(Estimates)
    cumulative_hazard = fields.Nested(Estimates)
    density = fields.Nested(Estimates)
    restricted_mean = fields.Nested(Estimates)
    expected_failures = fields.Nested(Estimates)
    mttf = fields.Nested(Estimate)
    quantiles = fields.Nested(Estimates)
    incidence = map_of(Estimates, metadata=about("By failure mode: the chance of failing by it up to each time."))


class Prediction(QueryAnswer):
    model = fields.Nested(ModelName, required=True, allow_none=True)
    times = list_of(number(), required=True)
    quantiles = list_of(fields.Float(), required=True)
    results = list_of(Result, required=True)


@routes.post(
    "/v1/predictions",
    bulkhead=None,
    body=PredictionRequest,
    form=PredictionSpec,
    example={"model": "motorette@champion", "covariates": {"temp_c": 130}, "times": [10000, 20000]},
    answer=Prediction,
    also_as=CSV,
    answer_headers=CSV_HEADERS,
)
def create_prediction(context: RequestContext, body: Json) -> Json | Response:
    """Give survival, hazard, MTTF and quantiles, with bounds.

    The scenarios may be a file, with one to a row. `Accept: text/csv` gives a row for each, in their order.
    """
    model = context.model(body["model"], "model")
    if "data" in body:
        answer = predict_table(model, uploaded_cells(context, model, body), body, context.limits)
    else:
        answer = predict(model, PredictionQuery.of(body), context.limits)
    return csv_answer(context, AnswerTable.of_prediction(answer)) if prefers_csv(context.request) else answer.to_json()
