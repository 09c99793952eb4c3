import math

import pytest
from marshmallow import Schema, ValidationError

from wearout.life.scenarios import ScenarioSchema
from wearout.models.parametric.known import KnownModelSchema
from wearout.models.systems.definition import ComponentSchema
from wearout.queries.forecast.request import UnitSchema

VALUES = [1, 2.5, 0, -1, math.nan, math.inf, 10**400, True, "4", "", None, [], {}, {"shape": 2}, "exponential"]
VALID = {
    ScenarioSchema: {"id": "a", "covariates": {"load": 2}, "age": 3, "profile": [{"covariates": {}}]},
    UnitSchema: {"id": 7, "covariates": {}, "age": 3, "count": 2.0, "usage_rate": 0.5},
    ComponentSchema: {"model": "pump", "covariates": {}, "age": 3, "time_unit": "hours"},
    KnownModelSchema: {"family": "weibull", "parameters": {"shape": 2, "scale": 9}, "time_unit": "hours"},
}


def outcome(load, given):
    try:
        return {name: repr(value) for name, value in load(given).items()}
    except ValidationError as error:
        return error.messages


@pytest.mark.parametrize("kind", VALID)
def test_bulk_objects_load_as_marshmallow_alone_would(kind):
    schema, valid = kind(), VALID[kind]
    changed = [valid | {name: value} for name in [*schema.fields, "unknown"] for value in VALUES]
    shortened = [{name: value for name, value in valid.items() if name != left_out} for left_out in valid]

    assert schema.load(valid).keys() == valid.keys()
    for given in [valid, *changed, *shortened, *VALUES]:
        assert outcome(schema.load, given) == outcome(lambda given: Schema.load(schema, given), given), given
