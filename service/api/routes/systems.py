"""Systems."""

from marshmallow import fields

from service.api.answer_schemas import AnswerSchema, ModelName, about, list_of, map_of, number
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.routes.predictions import Prediction, Result
from wearout.core.types import Json
from wearout.models.kind import ModelField
from wearout.queries.system_reliability import ReliabilityQuery, ReliabilitySchema, reliability

routes = Routes("Systems")

_EXAMPLE = {
    "system": {
        "components": {
            "duty": {"model": "motorette@champion", "age": 900},
            "assist": {"model": "motorette@champion", "covariates": {"temp_c": 170}},
            "valve": {"model": {"family": "exponential", "parameters": {"mttf": 90000}}},
        },
        "structure": {"series": ["valve", {"parallel": ["duty", "assist"]}]},
    },
    "covariates": {"temp_c": 180},
    "times": [1000, 2000],
    "outputs": ["survival", "mttf", "importance", "cut_sets", "equivalent_weibull"],
}


class SystemRequest(ReliabilitySchema):
    system = ModelField(required=True)


class Importance(AnswerSchema):
    """Both follow the request's times."""

    birnbaum = list_of(number(), required=True)
    criticality = list_of(number(), required=True)
    whole_standby = fields.Boolean(metadata=about("True for a part of a standby: the values are the whole standby's."))


class EquivalentWeibull(AnswerSchema):
    """The closest Weibull between 1% and 99% failed, and its largest gap in survival there."""

    shape = number(required=True)
    scale = number(required=True)
    max_error = number(required=True)


class SystemResult(Result):
    """The outputs asked for, for one scenario of a system."""

    importance = map_of(Importance)
    cut_sets = list_of(list_of(fields.String()), metadata=about("Minimal; sorted by size, then name."))
    equivalent_weibull = fields.Nested(EquivalentWeibull)


class ComponentUsed(ModelName):
    """The version behind a component, and the method of its bounds."""

    bounds = fields.String(required=True)


class SystemReliability(Prediction):
    propagation = fields.String(required=True)
    components = map_of(ComponentUsed, required=True)
    results = list_of(SystemResult, required=True)


@routes.post("/v1/systems/reliability", bulkhead=None, body=SystemRequest, example=_EXAMPLE, answer=SystemReliability)
def create_system_reliability(context: RequestContext, body: Json) -> Json:
    """Give the reliability of a system of components, with bounds, importance and cut sets."""
    system = context.model(body["system"], "system")
    return reliability(system, ReliabilityQuery.of(body), context.limits).to_json()
