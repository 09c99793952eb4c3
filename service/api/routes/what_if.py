"""Comparisons, environment factors and simulated lives."""

from functools import partial

from marshmallow import fields

from service.api.endpoints import Routes
from service.api.shapes import Estimate, Estimates, ModelName, QueryAnswer, Shape, Warned, about, always, listed, named
from service.api.version_shapes import SignificanceTest
from service.api.visits import Visit
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.life.model import LifeModel
from wearout.models.environment.factor import Environment
from wearout.models.kind import ModelField
from wearout.queries.comparison import SIDES, ComparisonSchema, compare
from wearout.queries.environment_factor import EnvironmentFactorSchema, environment_factor
from wearout.queries.simulation import SimulationSchema, simulate

routes = Routes("What if")


class ComparedSide(Warned):
    model = always(ModelName, allow_none=True)
    covariates = named(fields.Raw(), required=True)
    age = fields.Float(required=True)
    bounds = fields.String(required=True)


class ComparisonAnswer(QueryAnswer):
    """Each figure is the candidate's against the baseline's."""

    baseline = always(ComparedSide)
    candidate = always(ComparedSide)
    times = listed(fields.Float(), required=True)
    quantiles = listed(fields.Float(), required=True)
    mttf_ratio = always(Estimate)
    quantile_ratio = always(Estimates)
    hazard_ratio = always(Estimates)
    survival_difference = always(Estimates)


class Proportional(Shape):
    """From one fit of both tables, with one shape."""

    hazard_ratio = always(Estimate)
    bounds = fields.String(required=True)
    equal_shape_test = always(SignificanceTest, allow_none=True, metadata=about("Null where both shapes were fixed."))


class EnvironmentFactorAnswer(QueryAnswer):
    """The field hazard is the standard one times t^time_exponent·exp(log_factor), with t in `time_unit`."""

    standard = always(ModelName, allow_none=True)
    field = always(ModelName, allow_none=True)
    covariates = named(fields.Raw(), required=True)
    time_exponent = always(Estimate)
    log_factor = always(Estimate)
    proportional = always(Proportional, allow_none=True)


class SimulationRequest(SimulationSchema):
    model = ModelField(required=True)


class Simulation(Warned):
    model = always(ModelName, allow_none=True)
    time_unit = fields.String(required=True, allow_none=True)
    seed = fields.Integer(required=True)
    data = named(listed(fields.Raw()), required=True, metadata=about("The columns time, event and each covariate."))


@routes.post(
    "/v1/comparisons",
    lane=None,
    body=ComparisonSchema,
    example={
        "baseline": {"model": "motorette@champion", "covariates": {"temp_c": 180}},
        "candidate": {"model": "motorette@champion", "covariates": {"temp_c": 170}},
        "times": [1000, 2000],
    },
    answer=ComparisonAnswer,
)
def create_comparison(visit: Visit, body: Json) -> Json:
    """Compare two scenarios or two versions."""
    baseline, candidate = (visit.model(body[side]["model"], side, "model") for side in SIDES)
    return compare(baseline, candidate, body, visit.limits)


@routes.post(
    "/v1/environment-factors",
    body=EnvironmentFactorSchema,
    example={
        "standard": {"family": "weibull", "parameters": {"shape": 1.5, "scale": 2200}},
        "field": {"family": "weibull", "parameters": {"shape": 1.4, "scale": 1300}},
    },
    answer=EnvironmentFactorAnswer,
)
def create_environment_factor(visit: Visit, body: Json) -> Json:
    """Give the factor by which an environment changes a part's hazard."""
    return environment_factor(Environment.of(body, visit.model), body, partial(_training_data, visit))


@routes.post(
    "/v1/simulations",
    lane=None,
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
def create_simulation(visit: Visit, body: Json) -> Json:
    """Draw lives from a model, as a table to train on."""
    return simulate(visit.model(body["model"], "model"), body, visit.limits)


def _training_data(visit: Visit, model: LifeModel) -> LifeData | None:
    assert model.version
    try:
        return visit.registry.training_data(model.version["name"], model.version["version"])
    except Refusal as refusal:
        if refusal.code != "not_found":  # as it is for a stored definition that only names a fitted version
            raise
        return None
