"""Systems."""

from marshmallow import fields

from service.api.endpoints import Routes
from service.api.routes.predictions import Prediction, Result
from service.api.shapes import ModelName, Shape, about, listed, named, number
from service.api.visits import Visit
from wearout.core.types import Json
from wearout.models.kind import ModelField
from wearout.queries.system_reliability import ReliabilitySchema, reliability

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


class Importance(Shape):
    """Both follow the request's times."""

    birnbaum = listed(number(), required=True)
    criticality = listed(number(), required=True)
    whole_standby = fields.Boolean(metadata=about("True for a part of a standby: the values are the whole standby's."))


class EquivalentWeibull(Shape):
    """The closest Weibull between 1% and 99% failed, and its largest gap in survival there."""

    shape = number(required=True)
    scale = number(required=True)
    max_error = number(required=True)


class SystemResult(Result):
    """The outputs asked for, for one scenario of a system."""

    importance = named(Importance)
    cut_sets = listed(listed(fields.String()), metadata=about("Minimal; sorted by size, then name."))
    equivalent_weibull = fields.Nested(EquivalentWeibull)


class ComponentUsed(ModelName):
    """The version behind a component, and the method of its bounds."""

    bounds = fields.String(required=True)


class SystemReliability(Prediction):
    propagation = fields.String(required=True)
    components = named(ComponentUsed, required=True)
    results = listed(SystemResult, required=True)


@routes.post("/v1/systems/reliability", lane=None, body=SystemRequest, example=_EXAMPLE, answer=SystemReliability)
def create_system_reliability(visit: Visit, body: Json) -> Json:
    """Give the reliability of a system of components, with bounds, importance and cut sets."""
    return reliability(visit.model(body["system"], "system"), body, visit.limits)
