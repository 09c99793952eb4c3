"""What a prediction asks for: the typed query, the schema of its JSON, and the scenarios that it stands for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any

from marshmallow import ValidationError, fields, validate, validates_schema

from wearout.core.errors import pointer
from wearout.core.fields import Items, Number, choice
from wearout.core.progress import checkpoint
from wearout.core.types import Json
from wearout.core.units import query_unit
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import (
    LATEST,
    CovariatesField,
    CycleField,
    GivenScenario,
    Scenario,
    ScenarioSchema,
    Segment,
    age_field,
    own_loads,
    place_in_loads,
    profile_field,
    scenario_batch,
)
from wearout.queries.base import Query, QuerySchema
from wearout.queries.outputs import DEFAULT_OUTPUTS, INCIDENCE, OUTPUTS

MOST_TIMES = 10_000
DEFAULT_TIME_COUNT = 10
DEFAULT_QUANTILES = (0.1, 0.5)

_SCENARIOS_PER_CHECKPOINT = 2048


@dataclass(frozen=True, kw_only=True)
class PredictionQuery(Query):
    """`covariates`, `age` and a `profile` or `cycle` are one scenario, or the defaults of `scenarios` or a `grid`."""

    covariates: Mapping[str, Any] = field(default_factory=dict)
    age: float = 0
    profile: Sequence[Segment] = ()
    cycle: Sequence[Segment] = ()
    scenarios: Sequence[GivenScenario] = ()
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # a scenario for each combination of values
    times: Sequence[float] | None = None  # counted from `age`; None for round numbers that span the life
    quantiles: Sequence[float] = DEFAULT_QUANTILES  # fractions failed
    outputs: Sequence[str] = DEFAULT_OUTPUTS

    @property
    def scenario_count(self) -> int:
        if self.grid:
            return prod(map(len, self.grid.values()))
        return max(len(self.scenarios), 1)

    @property
    def time_count(self) -> int:
        return DEFAULT_TIME_COUNT if self.times is None else len(self.times)

    @property
    def point_count(self) -> int:
        """The times and quantiles of one scenario."""
        return self.time_count + len(self.quantiles)

    def build_scenarios(self, model: LifeModel) -> tuple[list[Scenario], ScenarioBatch]:
        """Each scenario with the defaults filled in, and all of them as a batch that is checked against the model."""
        defaults: Scenario = {"id": None, "covariates": self.covariates, "age": self.age}
        has_loads = bool(self.profile or self.cycle)
        scenarios: list[Scenario] = []
        for given in self._given_scenarios():
            scenario: Scenario = {**defaults, **given}
            if has_loads and not own_loads(given):
                scenario.update(own_loads(vars(self)))  # type: ignore[typeddict-item]
            if self.covariates:
                scenario["covariates"] = {**self.covariates, **scenario["covariates"]}
            scenarios.append(scenario)
            if len(scenarios) % _SCENARIOS_PER_CHECKPOINT == 0:
                checkpoint()
        time_unit = query_unit(self.time_unit, model.time_units)
        return scenarios, scenario_batch(model.covariates, scenarios, time_unit, self._locate, self.damage)

    def _given_scenarios(self) -> Iterable[GivenScenario]:
        if self.grid:
            combinations = product(*self.grid.values())
            return ({"covariates": dict(zip(self.grid, values, strict=True))} for values in combinations)
        return self.scenarios or [{}]

    def _locate(self, scenario: int, segment: int, column: str) -> str:
        """The JSON pointer of the value that this covariate has in this segment, or of where it is missing."""
        own: GivenScenario = self.scenarios[scenario] if self.scenarios else {}
        own_pointer = pointer("scenarios", scenario) if self.scenarios else ""

        owner, owner_pointer = (own, own_pointer) if own_loads(own) else (vars(self), "")
        if place := place_in_loads(owner, segment, column):
            return owner_pointer + place
        if column in self.grid:
            return pointer("grid", column)
        if column in self.covariates and column not in own.get("covariates", ()):
            return pointer("covariates", column)
        return own_pointer + pointer("covariates", column)


def times_field(most: int | None = MOST_TIMES) -> fields.List:
    described = {"description": "Counted from `age`. Default: round numbers that span the life."}
    return Items(Number(least=0, most=LATEST), validate=validate.Length(1, most), metadata=described)


def quantiles_field(most: int | None = MOST_TIMES) -> fields.List:
    return Items(
        Number(above=0, below=1),
        validate=validate.Length(max=most),
        load_default=list(DEFAULT_QUANTILES),
        metadata={"description": "Fractions failed: 0.1 is the B10 life."},
    )


def outputs_field(*further: str) -> fields.List:
    names = (*OUTPUTS, INCIDENCE, *further)
    return Items(choice(*names), validate=validate.Length(1, 100), load_default=list(DEFAULT_OUTPUTS))


class PredictionSchema(QuerySchema):
    covariates = CovariatesField()
    age = age_field(metadata={"description": "The unit has survived this long."})
    profile = profile_field()
    cycle = CycleField()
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
    def _scenarios_or_grid(self, loaded: Json, **_: Any) -> None:
        if "scenarios" in loaded and "grid" in loaded:
            raise ValidationError("Give either scenarios or grid.", "grid")


class UnlimitedPredictionSchema(PredictionSchema):
    """For use from Python, with any number of times and quantiles."""

    times = times_field(most=None)
    quantiles = quantiles_field(most=None)
