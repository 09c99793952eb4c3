"""A prediction request, and the scenarios that it stands for."""

from collections.abc import Iterable
from functools import partial
from itertools import product
from math import prod
from typing import Any, NamedTuple

from marshmallow import ValidationError, fields, validate, validates_schema

from wearout.core.errors import pointer
from wearout.core.fields import Items, Number, choice
from wearout.core.progress import checkpoint
from wearout.core.types import Json
from wearout.core.units import query_unit
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import LATEST, CovariatesField, ScenarioSchema, age_field, profile_field, scenario_batch
from wearout.queries.base import QuerySchema
from wearout.queries.outputs import DEFAULT_OUTPUTS, OUTPUTS

MOST_TIMES = 10_000
DEFAULT_TIMES = 10
DEFAULT_QUANTILES = (0.1, 0.5)

_SCENARIOS_AT_ONCE = 2048


def times_field() -> fields.List:
    described = {"description": "Counted from `age`. Default: round numbers that span the life."}
    return Items(Number(least=0, most=LATEST), validate=validate.Length(1, MOST_TIMES), metadata=described)


def quantiles_field() -> fields.List:
    return Items(
        Number(above=0, below=1),
        validate=validate.Length(max=MOST_TIMES),
        load_default=list(DEFAULT_QUANTILES),
        metadata={"description": "Fractions failed: 0.1 is the B10 life."},
    )


def outputs_field(*further: str) -> fields.List:
    names = (*OUTPUTS, *further)
    return Items(choice(*names), validate=validate.Length(1, 100), load_default=list(DEFAULT_OUTPUTS))


class PredictionSchema(QuerySchema):
    covariates = CovariatesField()
    age = age_field(metadata={"description": "The unit has survived this long."})
    profile = profile_field()
    scenarios = Items(fields.Nested(ScenarioSchema), validate=validate.Length(min=1))
    grid = fields.Dict(
        keys=fields.String(),
        values=Items(fields.Raw(), validate=validate.Length(min=1)),
        validate=validate.Length(min=1),
        metadata={"description": "Every combination of these covariate values, last key fastest."},
    )
    times = times_field()
    quantiles = quantiles_field()
    outputs = outputs_field()

    @validates_schema
    def _scenarios_or_grid(self, query: Json, **_: Any) -> None:
        if "scenarios" in query and "grid" in query:
            raise ValidationError("Give either scenarios or grid.", "grid")


def scenario_count(query: Json) -> int:
    return prod(map(len, query["grid"].values())) if "grid" in query else len(query.get("scenarios", [query]))


def time_count(query: Json) -> int:
    return len(query["times"]) if "times" in query else DEFAULT_TIMES


def point_count(query: Json) -> int:
    """The times and quantiles of one scenario."""
    return time_count(query) + len(query["quantiles"])


class Outline(NamedTuple):
    """What can be told of a query's scenarios without building them."""

    scenarios: int
    columns: int  # covariates of each
    segments: int
    aged: bool
    repeated: int  # bytes of the request that each result may repeat

    @classmethod
    def of(cls, model: LifeModel, query: Json) -> "Outline":
        given, grid = query.get("scenarios", [{}]), query.get("grid", {})
        shared, profile, age = query.get("covariates", {}), query.get("profile", ()), query.get("age", 0)
        count, repeated = scenario_count(query), 0
        if count > 1:
            longest = {column: max(map(len, map(str, values))) for column, values in grid.items()}
            repeated = len(str([shared, profile, list(grid)])) + sum(longest.values())
        return cls(
            count,
            max(len({each.column for each in model.covariates}), len(shared.keys() | grid.keys())),
            max([1, *(len(scenario.get("profile", profile)) for scenario in given)]),
            any(scenario.get("age", age) for scenario in given),
            repeated,
        )


def scenarios_of(model: LifeModel, query: Json) -> tuple[list[Json], ScenarioBatch]:
    """Each scenario with the request's defaults filled in, and all of them as conditions."""
    given: Iterable[Json] = query.get("scenarios", [{}])
    if "grid" in query:
        grid = query["grid"]
        given = ({"covariates": dict(zip(grid, values, strict=True))} for values in product(*grid.values()))
    shared = query.get("covariates", {})
    defaults = {"id": None, "covariates": shared, "age": query.get("age", 0)}
    if "profile" in query:
        defaults["profile"] = query["profile"]
    scenarios: list[Json] = []
    for own in given:
        scenarios.append(scenario := defaults | own)
        if shared:
            scenario["covariates"] = shared | scenario["covariates"]
        if not len(scenarios) % _SCENARIOS_AT_ONCE:
            checkpoint()
    time_unit = query_unit(query.get("time_unit"), model.time_units)
    return scenarios, scenario_batch(model.covariates, scenarios, time_unit, partial(_locate, query))


def _locate(query: Json, scenario: int, segment: int, column: str) -> str:
    own, at = (query["scenarios"][scenario], pointer("scenarios", scenario)) if "scenarios" in query else ({}, "")
    for step in (own.get("profile") or query.get("profile", []))[segment : segment + 1]:
        if column in step["covariates"]:
            return (at if "profile" in own else "") + pointer("profile", segment, "covariates", column)
    if column in query.get("grid", ()):
        return pointer("grid", column)
    from_defaults = column in query.get("covariates", ()) and column not in own.get("covariates", ())
    return ("" if from_defaults else at) + pointer("covariates", column)
