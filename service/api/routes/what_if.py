"""Comparisons, environment factors and simulated lives."""

from marshmallow import fields

from service.api.answer_schemas import (
    AnswerSchema,
    Estimate,
    Estimates,
    ModelName,
    QueryAnswer,
    SignificanceTest,
    Warned,
    about,
    list_of,
    map_of,
    required_object,
)
from service.api.context import RequestContext
from service.api.endpoints import Routes
from wearout.core.types import Json
from wearout.life.scenarios import CycleStepSchema, StretchSchema
from wearout.models.environment.factor import Environment
from wearout.models.kind import ModelField
from wearout.queries.comparison import SIDES, ComparisonQuery, ComparisonSchema, compare
from wearout.queries.environment_factor import EnvironmentFactorQuery, EnvironmentFactorSchema, environment_factor
from wearout.queries.simulation import SimulationQuery, SimulationSchema, simulate

routes = Routes("What if")


class ComparedSide(Warned):
    model = required_object(ModelName, allow_none=True)
    covariates = map_of(fields.Raw(), required=True)
    age = fields.Float(required=True)
    profile = list_of(StretchSchema)
    cycle = list_of(CycleStepSchema)
    without_modes = list_of(fields.String())
    bounds = fields.String(required=True)


class ComparisonAnswer(QueryAnswer):
    """Each figure is the candidate's against the baseline's."""

    baseline = required_object(ComparedSide)
    candidate = required_object(ComparedSide)
    times = list_of(fields.Float(), required=True)
    quantiles = list_of(fields.Float(), required=True)
    mttf_ratio = required_object(Estimate)
    quantile_ratio = required_object(Estimates)
    hazard_ratio = required_object(Estimates)
    survival_difference = required_object(Estimates)


class Proportional(AnswerSchema):
    """From one fit of both tables, with one shape."""

    hazard_ratio = required_object(Estimate)
    bounds = fields.String(required=True)
    equal_shape_test = required_object(
        SignificanceTest, allow_none=True, metadata=about("Null where both shapes were fixed.")
    )


class EnvironmentFactorAnswer(QueryAnswer):
    """The field hazard is the standard one times t^time_exponent·exp(log_factor), with t in `time_unit`."""

    standard = required_object(ModelName, allow_none=True)
    field = required_object(ModelName, allow_none=True)
    covariates = map_of(fields.Raw(), required=True)
    time_exponent = required_object(Estimate)
    log_factor = required_object(Estimate)
    proportional = required_object(Proportional, allow_none=True)


class SimulationRequest(SimulationSchema):
    model = ModelField(required=True)


class Simulation(Warned):
    model = required_object(ModelName, allow_none=True)
    time_unit = fields.String(required=True, allow_none=True)
    seed = fields.Integer(required=True)
    data = map_of(
        list_of(fields.Raw()),
        required=True,
        metadata=about("Columns, ready to train on."),
    )


@routes.post(
    "/v1/comparisons",
    bulkhead=None,
    body=ComparisonSchema,
    example={
        "baseline": {"model": "motorette@champion", "covariates": {"temp_c": 180}},
        "candidate": {"model": "motorette@champion", "covariates": {"temp_c": 170}},
        "times": [1000, 2000],
    },
    answer=ComparisonAnswer,
)
def create_comparison(context: RequestContext, body: Json) -> Json:
    """Compare two scenarios or two versions."""
    baseline, candidate = (context.model(body[side]["model"], side, "model") for side in SIDES)
    return compare(baseline, candidate, ComparisonQuery.of(body), context.limits).to_json()


@routes.post(
    "/v1/environment-factors",
    body=EnvironmentFactorSchema,
    example={
        "standard": {"family": "weibull", "parameters": {"shape": 1.5, "scale": 2200}},
        "field": {"family": "weibull", "parameters": {"shape": 1.4, "scale": 1300}},
    },
    answer=EnvironmentFactorAnswer,
)
def create_environment_factor(context: RequestContext, body: Json) -> Json:
    """Give the factor by which an environment changes a part's hazard."""
    environment = Environment.of(body, context.model)
    return environment_factor(environment, EnvironmentFactorQuery.of(body), context.training_data).to_json()


@routes.post(
    "/v1/simulations",
    bulkhead=None,
    body=SimulationRequest,
    example={
        "model": "motorette@champion",
        "units": 20,
        "seed": 1,
        "covariates": {"temp_c": {"choice": [170, 190]}},
        "censoring": {"time": 4000},
    },
    answer=Simulation,
)
def create_simulation(context: RequestContext, body: Json) -> Json:
    """Draw lives from a model, as a table to train on."""
    model = context.model(body["model"], "model")
    return simulate(model, SimulationQuery.of(body), context.limits).to_json()
