"""Lives drawn from a model, as a table that is ready to train on."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from marshmallow import Schema, ValidationError, fields, validate, validates_schema
from numpy.typing import NDArray

from wearout.core.errors import Refusal, pointer
from wearout.core.fields import Items, Number, Whole
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Bools, Floats, Json
from wearout.core.units import query_unit
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import LATEST, scenario_batch
from wearout.queries.base import Query, QuerySchema, summarise_warnings, warnings_of_many_units
from wearout.queries.work import MOST_ROWS_WRITTEN, Size, check_work, size_of_scenarios

MOST_UNITS = 1_000_000
MOST_CELLS = 5_000_000

_CHUNK = 2**14
_LIFE_TEXT = 25  # bytes of a time and its event
_ROOT_POINTS = 30  # to find one life as a root
_WORK_PER_POINT = 50  # what `max_points` allows for costly models


def _pair(least: float) -> fields.List:
    return Items(Number(least=least, most=LATEST), validate=validate.Length(equal=2))


class _OneOf(Schema):
    @validates_schema
    def _exactly_one(self, given: Json, **_: Any) -> None:
        if len(given) != 1:
            raise ValidationError(f"Give one of {', '.join(self.fields)}.")
        if "uniform" in given and given["uniform"][0] > given["uniform"][1]:
            raise ValidationError("Give the lower end first.", "uniform")
        if "normal" in given and given["normal"][1] < 0:
            raise ValidationError("The standard deviation must not be negative.", "normal")


class DrawnCovariateSchema(_OneOf):
    """`normal` is a mean and a standard deviation; `uniform` its two ends; `choice` equally likely values."""

    normal = _pair(least=-LATEST)
    uniform = _pair(least=-LATEST)
    choice = Items(fields.Raw(), validate=validate.Length(1, 10_000))


class CensoringSchema(_OneOf):
    """Stop at a `time`, stop after so many `failures`, or stop each unit at its own `uniform` time."""

    time = Number(above=0, most=LATEST)
    failures = Whole(least=1, most=MOST_UNITS)
    uniform = _pair(least=0)


class _DrawnCovariatesField(fields.Dict):
    def __init__(self) -> None:
        each = {"anyOf": [{"type": ["number", "string", "boolean"]}, DrawnCovariateSchema]}
        super().__init__(fields.String(), fields.Raw(metadata=each), load_default=dict)

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> Json:
        if not isinstance(value, Mapping):
            raise ValidationError("Must be an object of column and value, or column and distribution.")
        schema, loaded = DrawnCovariateSchema(), {}
        for column, rule in value.items():
            try:
                loaded[column] = schema.load(rule) if isinstance(rule, Mapping) else {"choice": [rule]}
            except ValidationError as error:
                raise ValidationError({column: error.messages}) from None
        return loaded


class SimulationSchema(QuerySchema):
    """`confidence`, `sides` and `bounds` have no effect: lives are drawn at the estimated parameters."""

    units = Whole(least=1, most=int(1e15), required=True, metadata={"description": f"At most {MOST_UNITS:,}."})
    seed = Whole(least=0, most=2**63 - 1, load_default=0)
    covariates = _DrawnCovariatesField()
    censoring = fields.Nested(CensoringSchema)


@np.errstate(all="ignore")
def simulate(model: LifeModel, query: Json, limits: Limits = DEFAULT_LIMITS) -> Json:
    """`query` is loaded by `SimulationSchema`. The parameters stay at their estimates."""
    units, seed, rules = query["units"], query["seed"], query["covariates"]
    work = (
        model.cost().per_point
        if model.cost().closed_forms
        else model.cost().per_point * _ROOT_POINTS + model.cost().per_scenario
    )
    most = max(1, int(min(MOST_UNITS, MOST_CELLS / (2 + len(rules)), _WORK_PER_POINT * limits.max_points / work)))
    if units > most:
        raise Refusal("too_large", f"This model gives at most {most:,} units at once. Use several seeds.", at="/units")
    check_work(
        model, Query.of(query).interval_spec(()), units * work / model.cost().per_point, limits, 0, _size(rules, units)
    )
    time_unit = query_unit(query.get("time_unit"), model.time_units)
    columns = _covariates(model, rules, units, seed)
    conditions = ScenarioBatch.steady(columns, np.zeros(units), time_unit)

    levels = _stream(seed, "life").standard_exponential((1, units, 1))
    size = max(1, int(_CHUNK / model.cost().per_point ** 0.5))
    parts = (slice(first, first + size) for first in range(0, units, size))
    lives = np.concatenate(
        [model.curve(conditions[part], {}).inverse_cumulative_hazard(levels[:, part]).ravel() for part in parts]
    )
    # A life that underflows would be a failure at time 0, which most families refuse.
    time, failed = _censored(np.maximum(lives, np.finfo(float).tiny), query.get("censoring", {}), seed)
    if not np.isfinite(time).all():
        detail = "Under this model some units never fail. Stop the test with censoring by time or uniform."
        raise Refusal("invalid_request", detail, at="/censoring")

    flags = summarise_warnings(
        warnings_of_many_units(model, conditions, time), np.ones(units, int), lambda row: f"row {row + 1}"
    )
    return {
        "model": model.version,
        "time_unit": time_unit,
        "seed": seed,
        "warnings": [*model.warnings, *flags],
        "data": {"time": time, "event": failed.astype(int)} | columns,
    }


def _size(rules: Json, units: int) -> Size:
    """Of the table, and of the samples on which its covariates are checked."""
    choices = [rule.get("choice", [np.pi]) for rule in rules.values()]
    row_text = _LIFE_TEXT + sum(max(len(str(value)) for value in values) for values in choices)
    samples = size_of_scenarios(max(map(len, choices), default=1), len(rules))
    return samples.plus(Size(4 * min(units, MOST_ROWS_WRITTEN) * row_text, units * row_text))


def _stream(seed: int, purpose: str) -> np.random.RandomState:
    # RandomState's stream is frozen across NumPy releases. One for each purpose keeps the others as they were.
    return np.random.RandomState([*divmod(seed, 2**32), zlib.crc32(purpose.encode(errors="replace"))])


def _covariates(model: LifeModel, rules: Json, units: int, seed: int) -> dict[str, NDArray[Any]]:
    for column in rules.keys() & {"time", "event"}:
        detail = f"The table has its own column {column}, so no covariate can have that name."
        raise Refusal("invalid_request", detail, at=pointer("covariates", column))
    if rules.keys() - {covariate.column for covariate in model.covariates}:
        scenario_batch(model.covariates, [{"covariates": rules, "age": 0}], None)  # refuses before any is drawn
    columns, suspects = {}, {}
    for column, rule in rules.items():
        ((kind, given),) = rule.items()
        stream = _stream(seed, f"covariate {column}")
        if kind == "choice":
            columns[column] = np.fromiter(given, object, len(given))[stream.randint(len(given), size=units, dtype="i8")]
            suspects[column] = given
        else:
            draw = stream.normal if kind == "normal" else stream.uniform
            columns[column] = values = draw(given[0], given[1], units)
            suspects[column] = [float(values.min()), float(values.max())]
    rows = range(max(map(len, suspects.values()), default=1))
    samples = [{column: values[row % len(values)] for column, values in suspects.items()} for row in rows]
    scenario_batch(model.covariates, [{"covariates": sample, "age": 0} for sample in samples], None)
    return columns


def _censored(lives: Floats, censoring: Json, seed: int) -> tuple[Floats, Bools]:
    if "failures" in censoring:
        wanted = censoring["failures"]
        if wanted > len(lives):
            detail = f"{len(lives):,} units cannot give {wanted:,} failures."
            raise Refusal("invalid_request", detail, at="/censoring/failures")
        first = np.argsort(lives, kind="stable")[:wanted]
        return np.minimum(lives, lives[first[-1]]), np.isin(np.arange(len(lives)), first)
    stop = censoring.get("time", np.inf)
    if "uniform" in censoring:
        low, high = censoring["uniform"]
        stop = _stream(seed, "censoring").uniform(low, high, len(lives))
    return np.minimum(lives, stop), lives <= stop
