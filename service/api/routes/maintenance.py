"""Replacement ages and fleet forecasts."""

from marshmallow import fields

from service.api.endpoints import Routes
from service.api.shapes import Estimate, Estimates, ModelName, QueryAnswer, Shape, about, always, listed, named
from service.api.visits import Visit
from wearout.core.types import Json
from wearout.models.kind import ModelField
from wearout.queries.maintenance.fleet import ForecastSchema
from wearout.queries.maintenance.forecast import forecast
from wearout.queries.maintenance.replacement import ReplacementSchema, replacement

routes = Routes("Maintenance")


class ReplacementRequest(ReplacementSchema):
    model = ModelField(required=True)


class Replacement(QueryAnswer):
    """Cost rates are for each unit of time. `saving` is a fraction of the cost of running to failure."""

    model = always(ModelName, allow_none=True)
    covariates = named(fields.Raw(), required=True)
    optimal_age = always(Estimate)
    cost_rate = always(Estimate)
    run_to_failure_cost_rate = always(Estimate)
    saving = always(Estimate)


class ForecastRequest(ForecastSchema):
    model = ModelField(required=True)


class UnitRisk(Shape):
    id = fields.Raw(required=True)
    failure_probability = always(Estimates)


class Forecast(QueryAnswer):
    model = always(ModelName, allow_none=True)
    horizons = listed(fields.Float(), required=True)
    service_level = fields.Float(required=True)
    replace = fields.Boolean(required=True)
    groups = fields.Integer(
        required=True, allow_none=True, metadata=about("Into which like entries were merged for the count; else null.")
    )
    failures = always(Estimates, metadata=about("The expected count, and a prediction interval."))
    spares = listed(fields.Integer(allow_none=True), required=True)
    units = listed(UnitRisk, required=True, metadata=about("Riskiest by the last horizon first."))


@routes.post(
    "/v1/maintenance/replacement",
    lane=None,
    body=ReplacementRequest,
    example={"model": "motorette@champion", "covariates": {"temp_c": 170}, "planned_cost": 200, "failure_cost": 1500},
    answer=Replacement,
)
def plan_replacement(visit: Visit, body: Json) -> Json:
    """Give the cheapest age at which to replace a part, and the saving over running it to failure."""
    return replacement(visit.model(body["model"], "model"), body, visit.limits)


@routes.post(
    "/v1/maintenance/forecast",
    lane=None,
    body=ForecastRequest,
    example={
        "model": "motorette@champion",
        "units": [
            {"id": "line-1", "age": 2500, "covariates": {"temp_c": 170}, "count": 40},
            {"id": "line-2", "age": 400, "covariates": {"temp_c": 190}, "count": 12, "usage_rate": 0.5},
        ],
        "horizons": [730, 2190],
    },
    answer=Forecast,
)
def forecast_fleet(visit: Visit, body: Json) -> Json:
    """Give a fleet's failures by each horizon, the spares that they take, and its units ranked by risk."""
    return forecast(visit.model(body["model"], "model"), body, visit.limits)
