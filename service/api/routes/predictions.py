"""Predictions."""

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
from wearout.core.types import Json
from wearout.life.scenarios import CovariatesField, CycleStepSchema, IdField, StretchSchema
from wearout.models.kind import ModelField
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, PredictionSchema

routes = Routes("Predictions")


class PredictionRequest(PredictionSchema):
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
    example={"model": "motorette@champion", "covariates": {"temp_c": 130}, "times": [10000, 20000]},
    answer=Prediction,
)
def create_prediction(context: RequestContext, body: Json) -> Json:
    """Give survival, hazard, MTTF and quantiles, with bounds."""
    model = context.model(body["model"], "model")
    return predict(model, PredictionQuery.of(body), context.limits).to_json()
