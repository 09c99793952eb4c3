"""Scenarios as a request gives them, checked against a model's covariates and turned into conditions."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, NotRequired, TypedDict

import numpy as np
from marshmallow import Schema, ValidationError, fields, validate
from numpy.typing import NDArray

from wearout.core.errors import Refusal, pointer
from wearout.core.fields import BulkSchema, Items, Number, choice
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Json
from wearout.life.damage import DAMAGE_RULES
from wearout.life.scenario_batch import ScenarioBatch
from wearout.terms.covariate import Covariate, Numeric

LATEST = 1e100  # no time or age may be greater
MOST_SEGMENTS = 100

_SHARE_TOLERANCE = 2e-3  # of a cycle's total, so that thirds may be written as 0.333
_NUMBERS = {float, int}
_SCALARS = {float, int, str, bool}

# Where the request gave a covariate: from the scenario, its segment and the column, to a JSON pointer.
Locator = Callable[[int, int, str], str]


class Segment(TypedDict):
    """One period of a profile, or one load of a duty cycle. Its covariates go over the scenario's own."""

    covariates: Mapping[str, Any]
    until: NotRequired[float]  # the age at which it ends; the last has none
    share: NotRequired[float]  # of the time, in a cycle


class Scenario(TypedDict):
    """One unit. It is a dict because a query may have a million, and each is given back as it came."""

    id: NotRequired[str | int | None]
    covariates: Mapping[str, Any]
    age: float  # it has survived this long
    profile: NotRequired[Sequence[Segment]]  # its load history
    cycle: NotRequired[Sequence[Segment]]  # or else its duty cycle


class GivenScenario(TypedDict, total=False):
    """A `Scenario` that leaves what it lacks to the query's defaults."""

    id: str | int | None
    covariates: Mapping[str, Any]
    age: float
    profile: Sequence[Segment]
    cycle: Sequence[Segment]


class CovariatesField(fields.Field[Json]):
    """Column to value. The values are checked later, against the model."""

    def __init__(self, **options: Any) -> None:
        described = {"type": "object", "additionalProperties": {"type": ["number", "string", "boolean"]}}
        super().__init__(**options | {"metadata": described | options.get("metadata", {})})

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> Json:
        if not isinstance(value, Mapping):
            raise ValidationError("Must be an object of column and value.")
        return value if type(value) is dict else dict(value)


class IdField(fields.Field[str | int]):
    """The caller's own name for something, given back as it came."""

    def __init__(self, **options: Any) -> None:
        super().__init__(metadata={"type": ["string", "integer"]}, **options)

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> str | int:
        if type(value) not in (str, int):
            raise ValidationError("An id is text or a whole number.")
        return value


def age_field(**options: Any) -> Number:
    return Number(least=0, most=LATEST, **options)


class StretchSchema(Schema):
    until = Number(above=0, most=LATEST, metadata={"description": "The age at which it ends; the last has none."})
    covariates = CovariatesField(required=True)


def profile_field() -> fields.List:
    return Items(fields.Nested(StretchSchema), validate=_check_profile)


def _check_profile(profile: list[Json]) -> None:
    validate.Length(1, MOST_SEGMENTS)(profile)
    if "until" in profile[-1] or any("until" not in segment for segment in profile[:-1]):
        raise ValidationError(
            "Every step of a profile needs `until`, the age at which it ends. The last step has none, as it never ends."
        )
    if any(first["until"] >= second["until"] for first, second in pairwise(profile[:-1])):
        raise ValidationError(
            "`until` is the age at which a step ends, not its length, so it must rise from step to step."
        )


class CycleStepSchema(Schema):
    share = Number(above=0, most=1, required=True, metadata={"description": "Of the time. The shares add up to 1."})
    covariates = CovariatesField(required=True)


class CycleField(Items):
    """A duty cycle. It stands beside a `profile` field, and takes its place."""

    def __init__(self) -> None:
        described = {"description": "In place of `profile`: a short duty cycle, repeated for life."}
        super().__init__(fields.Nested(CycleStepSchema), metadata=described)

    def _deserialize(self, value: Any, *args: Any, **options: Any) -> list[Any]:
        _, siblings = args
        if "profile" in siblings:
            raise ValidationError("Give either profile or cycle.")
        if isinstance(value, list):
            validate.Length(1, MOST_SEGMENTS)(value)
        cycle = super()._deserialize(value, *args, **options)
        total = sum(step["share"] for step in cycle)
        if abs(total - 1) > _SHARE_TOLERANCE:
            raise ValidationError(f"The shares must add up to 1, not {total:.6g}.")
        return cycle


def damage_field(default: str) -> fields.String:
    meaning = "Where loads change. none: the hazard follows the present load alone. cumulative: wear accumulates."
    return choice(*DAMAGE_RULES, metadata={"description": f"{meaning} Default: {default}."})


def loads_of(scenario: Mapping[str, Any]) -> Sequence[Segment]:
    """Its profile or its cycle; empty if its covariates never change."""
    return scenario.get("profile") or scenario.get("cycle") or ()


def own_loads(scenario: Mapping[str, Any]) -> Json:
    """Its profile or its cycle under that name, to lay over another scenario; empty if it has neither."""
    return {name: scenario[name] for name in ("profile", "cycle") if scenario.get(name)}


def place_in_loads(scenario: Mapping[str, Any], segment: int, column: str) -> str | None:
    """The JSON pointer, below the scenario's own, at which its profile or cycle sets a covariate; if it does."""
    for name, loads in own_loads(scenario).items():
        if segment < len(loads) and column in loads[segment]["covariates"]:
            return pointer(name, segment, "covariates", column)
    return None


class ScenarioSchema(BulkSchema):
    id = IdField(allow_none=True)
    covariates = CovariatesField()
    age = age_field()
    profile = profile_field()
    cycle = CycleField()


def scenario_batch(
    covariates: Sequence[Covariate],
    scenarios: Sequence[Mapping[str, Any]],
    time_unit: str | None,
    locate: Locator = lambda scenario, segment, column: pointer("covariates", column),
    damage: str | None = None,
) -> ScenarioBatch:
    """Each scenario has `covariates` and `age`, and may have a `profile` or `cycle`, whose covariates go over those."""
    segments = max([len(loads_of(each)) for each in scenarios if "profile" in each or "cycle" in each], default=0)
    share = _shares(scenarios, segments) if segments > 1 else None
    until = np.empty((len(scenarios), max(segments - 1, 0)))
    rows: Iterable[Json] = [scenario["covariates"] for scenario in scenarios]
    if segments:
        until.fill(np.inf)
        for ends, scenario in zip(until, scenarios, strict=True):
            changes = [segment["until"] for segment in scenario.get("profile", ())[:-1]]
            ends[: len(changes)] = changes
        rows = _segment_rows(scenarios, segments)

    def place(row: int, column: str) -> str:
        return locate(*divmod(row, segments or 1), column)

    uses: dict[str, list[Covariate]] = {}
    for covariate in covariates:
        uses.setdefault(covariate.column, []).append(covariate)
    cells = _cells(rows, uses, place)
    columns = {
        name: _column(cells[first :: len(uses)], uses[name], place).reshape(len(until), -1)
        for first, name in enumerate(uses)
    }
    age = np.array([scenario["age"] for scenario in scenarios], float)
    return ScenarioBatch(columns, age, until, time_unit, share, damage)


def _shares(scenarios: Sequence[Mapping[str, Any]], segments: int) -> Floats | None:
    """`ScenarioBatch.share`"""
    if not any(scenario.get("cycle") for scenario in scenarios):
        return None
    share = np.zeros((len(scenarios), segments))
    for own, scenario in zip(share, scenarios, strict=True):
        given = [step["share"] for step in scenario.get("cycle", ())] or [1]
        own[: len(given)] = given
    return share / share.sum(axis=1, keepdims=True)


def single_scenario(covariates: Sequence[Covariate], values: Mapping[str, Any], time_unit: str | None) -> ScenarioBatch:
    """A batch of one new unit, whose covariates keep these `values` for life."""
    return scenario_batch(covariates, [{"covariates": values, "age": 0}], time_unit)


def _segment_rows(scenarios: Sequence[Mapping[str, Any]], segments: int) -> Iterator[Json]:
    """The covariates of each segment, one at a time: all at once they could fill the memory."""
    for scenario in scenarios:
        checkpoint()
        profile: list[Mapping[str, Any]] = [*loads_of(scenario)] or [scenario]
        for segment in [*profile, *profile[-1:] * (segments - len(profile))]:
            yield scenario["covariates"] | segment["covariates"]


def _cells(rows: Iterable[Json], uses: Mapping[str, list[Covariate]], place: Callable[[int, str], str]) -> list[Any]:
    """Row by row, as they lie in memory. Each row must have the model's columns and no others."""
    cells: list[Any] = []
    for index, row in enumerate(rows):
        try:
            cells += map(row.__getitem__, uses)
            matches = len(row) == len(uses)
        except KeyError:
            matches = False
        if not matches:
            column = next(column for column in chain(row, uses) if (column in row) != (column in uses))
            raise Refusal("invalid_request", _mismatch(column, uses), at=place(index, column))
    return cells


def _mismatch(column: str, uses: Mapping[str, list[Covariate]]) -> str:
    known = ", ".join(
        name if isinstance(first, Numeric) else f"{name} ({first.listed})" for name, (first, *_) in uses.items()
    )
    fault = f"{column} is missing" if column in uses else f"The model does not use {column}"
    return f"{fault}. The model's covariates are: {known or 'none'}."


def _column(cells: list[Any], uses: list[Covariate], place: Callable[[int, str], str]) -> NDArray[Any]:
    types, many = set(map(type, cells)), len(cells) > 8
    if many:
        checkpoint()
    is_numeric = types <= _NUMBERS and isinstance(uses[0], Numeric)  # a part number may have more digits than a float
    values = np.array(cells, float) if is_numeric else np.fromiter(cells, object, len(cells))
    for covariate in uses:
        suspects: Iterable[int] = range(len(cells))
        if many and is_numeric and isinstance(covariate, Numeric):
            suspects = map(int, (values.argmin(), values.argmax(), np.abs(values).argmin()))
        elif many and types <= _SCALARS:
            suspects = {(type(cell), cell): row for row, cell in enumerate(cells)}.values()
        for row in suspects:
            try:
                covariate.check(cells[row])
            except Refusal as refusal:
                raise Refusal(refusal.code, refusal.detail, at=place(row, covariate.column)) from None
    return values
