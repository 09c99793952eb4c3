"""Replacement ages and fleet forecasts."""

from flask import Response
from marshmallow import fields

from service.api.answer_schemas import (
    AnswerSchema,
    Estimate,
    Estimates,
    ModelName,
    QueryAnswer,
    about,
    list_of,
    map_of,
    required_object,
)
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.tables import CSV, CSV_HEADERS, csv_answer, prefers_csv, uploaded_cells
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.life.scenarios import CycleStepSchema, StretchSchema
from wearout.models.kind import ModelField
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery, ForecastSchema
from wearout.queries.forecast.table import ForecastSpecSchema, forecast_table, risk_table
from wearout.queries.maintenance.replacement import ReplacementQuery, ReplacementSchema, replacement

routes = Routes("Maintenance")

FORECAST_EXAMPLE = {
    "model": "motorette@champion",
    "units": [
        {"id": "line-1", "age": 2500, "covariates": {"temp_c": 170}, "count": 40},
        {"id": "line-2", "age": 400, "covariates": {"temp_c": 190}, "count": 12, "usage_rate": 0.5},
    ],
    "horizons": [730, 2190],
}


class ReplacementRequest(ReplacementSchema):
    model = ModelField(required=True)


class Replacement(QueryAnswer):
    """Cost rates are for each unit of time. `saving` is a fraction of the cost of running to failure."""

    model = required_object(ModelName, allow_none=True)
    covariates = map_of(fields.Raw(), required=True)
    profile = list_of(StretchSchema)
    cycle = list_of(CycleStepSchema)
    optimal_age = required_object(Estimate)
    cost_rate = required_object(Estimate)
    run_to_failure_cost_rate = required_object(Estimate)
    saving = required_object(Estimate)


class ForecastRequest(ForecastSchema):
    model = ModelField(required=True)


class ForecastSpec(ForecastSpecSchema):
    model = ModelField(required=True)


class UnitRisk(AnswerSchema):
    id = fields.Raw(required=True)
    failure_probability = required_object(Estimates)
    expected_failures = fields.Nested(Estimates, metadata=about("Of one repairable machine."))
    age = fields.Float(metadata=about("Of a survivor of the training table, as are `count` and `covariates`."))
    count = fields.Integer()
    asset = fields.String(metadata=about("Of a survivor of a log, or of a table of repairs."))
    covariates = map_of(fields.Raw())


class ModeFailures(AnswerSchema):
    mode = fields.String(required=True)
    failures = required_object(Estimates, metadata=about("The expected count, and a prediction interval."))


class LevelForecast(AnswerSchema):
    level = fields.String(required=True)
    units = fields.Integer(required=True)
    failures = required_object(Estimates)
    planned = required_object(Estimates, allow_none=True)
    spares = list_of(fields.Integer(allow_none=True), required=True, metadata=about("For this level alone."))


class FleetSize(AnswerSchema):
    units = fields.Integer(required=True)
    entries = fields.Integer(required=True, metadata=about("Of very many survivors, `units` shows only the riskiest."))


class Forecast(QueryAnswer):
    model = required_object(ModelName, allow_none=True)
    horizons = list_of(fields.Float(), required=True)
    service_level = fields.Float(required=True)
    replace = fields.Boolean(required=True)
    groups = fields.Integer(
        required=True, allow_none=True, metadata=about("Into which like entries were merged for the count; else null.")
    )
    failures = required_object(Estimates, metadata=about("The expected count, and a prediction interval."))
    planned = required_object(Estimates, allow_none=True, metadata=about("The same of replacements at `replace_at`."))
    spares = list_of(fields.Integer(allow_none=True), required=True, metadata=about("For both."))
    levels = list_of(LevelForecast, metadata=about("Of a model that was trained with `by`."))
    modes = list_of(ModeFailures, metadata=about("Of a model that was trained with `columns.mode`."))
    fleet = required_object(FleetSize)
    units = list_of(UnitRisk, required=True, metadata=about("Riskiest by the last horizon first."))


@routes.post(
    "/v1/maintenance/replacement",
    bulkhead=None,
    body=ReplacementRequest,
    example={"model": "motorette@champion", "covariates": {"temp_c": 170}, "planned_cost": 200, "failure_cost": 1500},
    answer=Replacement,
)
def plan_replacement(context: RequestContext, body: Json) -> Json:
    """Give the cheapest age at which to replace a part, and the saving over running it to failure."""
    model = context.model(body["model"], "model")
    return replacement(model, ReplacementQuery.of(body), context.limits).to_json()


@routes.post(
    "/v1/maintenance/forecast",
    bulkhead=None,
    body=ForecastRequest,
    form=ForecastSpec,
    example=FORECAST_EXAMPLE,
    answer=Forecast,
    also_as=CSV,
    answer_headers=CSV_HEADERS,
)
def forecast_fleet(context: RequestContext, body: Json) -> Json | Response:
    """Give a fleet's failures by each horizon, the spares that they take, and its units ranked by risk.

    The fleet may be a file, with one unit to a row. `Accept: text/csv` gives each unit's risk, in the fleet's order.
    """
    model = context.model(body["model"], "model")
    if "data" in body:
        answer = forecast_table(model, uploaded_cells(context, model, body), body, context.limits)
    else:
        answer = forecast(model, forecast_query(context, model, body), context.limits)
    return csv_answer(context, risk_table(answer)) if prefers_csv(context.request) else answer.to_json()


def forecast_query(context: RequestContext, model: LifeModel, body: Json) -> ForecastQuery:
    """With the model's training table, if the body asks for its survivors."""
    query = ForecastQuery.of(body)
    if not query.needs_table:
        return query
    context.enter("compute")  # the table may be long
    return query.with_table(context.training_data(model))
