"""Lives drawn from a model, as a table that is ready to train on.

By inverse transform sampling: T = H⁻¹(E), where E is standard exponential. The parameters stay at their estimates.
Under a profile, a unit has a row for each stretch that it lived into.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from marshmallow import Schema, ValidationError, fields, validate, validates_schema
from numpy.typing import NDArray

from wearout.core.errors import ModelWarning, Refusal, pointer
from wearout.core.fields import Items, Number, Whole
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Bools, Floats, Json
from wearout.core.units import query_unit
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import (
    LATEST,
    CycleField,
    Segment,
    own_loads,
    place_in_loads,
    profile_field,
    scenario_batch,
    single_scenario,
)
from wearout.queries.base import (
    Query,
    QuerySchema,
    allow_non_finite,
    designed_out,
    summarise_warnings,
    warnings_of_many_units,
)
from wearout.queries.work import Size, check_work, size_of_rows, size_of_scenarios

MOST_UNITS = 1_000_000
MOST_CELLS = 5_000_000

_OWN_COLUMNS = ("time", "event")
_EPISODE_COLUMNS = ("unit", "entry")
_CHUNK_UNITS = 2**14  # of a Weibull, drawn at once
_LIFE_TEXT_BYTES = 25  # of a time and its event
_POINTS_PER_ROOT = 30  # to find one life where there is no formula
_WORK_PER_POINT = 50  # what `max_points` allows for costly models


class Distribution(NamedTuple):
    """Of one covariate over the units."""

    kind: Literal["normal", "uniform", "choice"]
    values: Sequence[Any]  # the mean and standard deviation; the two ends; or equally likely values


@dataclass(frozen=True)
class Censoring:
    """At most one is set."""

    time: float = np.inf  # Type I: the test stops at this time
    failures: int | None = None  # Type II: it stops after this many failures
    uniform: Sequence[float] | None = None  # random: each unit stops at its own time between these two


@dataclass(frozen=True, kw_only=True)
class SimulationQuery(Query):
    units: int
    seed: int = 0
    covariates: Mapping[str, Distribution] = field(default_factory=dict)
    profile: Sequence[Segment] = ()  # the same for all units; its covariates go over those drawn
    cycle: Sequence[Segment] = ()
    censoring: Censoring = Censoring()

    @property
    def segments(self) -> int:
        return len(self.profile or self.cycle) or 1

    @property
    def own_columns(self) -> tuple[str, ...]:
        """Those of the table that are not covariates."""
        return (*_EPISODE_COLUMNS, *_OWN_COLUMNS) if self.profile else _OWN_COLUMNS

    @property
    def load_columns(self) -> dict[str, list[Any]]:
        """The values that the profile or cycle gives each of its covariates."""
        columns: dict[str, list[Any]] = {}
        for segment in self.profile or self.cycle:
            for column, value in segment["covariates"].items():
                columns.setdefault(column, []).append(value)
        return columns

    @classmethod
    def of(cls, loaded: Mapping[str, Any]) -> Self:
        return super().of({**loaded, "censoring": Censoring(**loaded.get("censoring", {}))})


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
    """Column to distribution. A plain value is a choice of one."""

    def __init__(self) -> None:
        each = {"anyOf": [{"type": ["number", "string", "boolean"]}, DrawnCovariateSchema]}
        super().__init__(fields.String(), fields.Raw(metadata=each), load_default=dict)

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> dict[str, Distribution]:
        if not isinstance(value, Mapping):
            raise ValidationError("Must be an object of column and value, or column and distribution.")
        schema = DrawnCovariateSchema()
        distributions = {}
        for column, given in value.items():
            try:
                loaded = schema.load(given) if isinstance(given, Mapping) else {"choice": [given]}
            except ValidationError as error:
                raise ValidationError({column: error.messages}) from None
            distributions[column] = Distribution(*loaded.popitem())
        return distributions


class SimulationSchema(QuerySchema):
    """`confidence`, `sides` and `bounds` have no effect: lives are drawn at the estimated parameters."""

    units = Whole(least=1, most=int(1e15), required=True, metadata={"description": f"At most {MOST_UNITS:,}."})
    seed = Whole(least=0, most=2**63 - 1, load_default=SimulationQuery.seed)
    covariates = _DrawnCovariatesField()
    profile = profile_field()
    cycle = CycleField()
    censoring = fields.Nested(CensoringSchema)


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    version: Json | None  # of the model
    time_unit: str | None
    seed: int
    warnings: list[ModelWarning]
    time: Floats  # [rows]
    failed: Bools  # [rows]
    covariates: dict[str, NDArray[Any]]  # each [rows]; under a profile, `unit` and `entry` too

    def to_json(self) -> Json:
        return {
            "model": self.version,
            "time_unit": self.time_unit,
            "seed": self.seed,
            "warnings": self.warnings,
            "data": {"time": self.time, "event": self.failed.astype(int)} | self.covariates,
        }


@allow_non_finite
def simulate(model: LifeModel, query: SimulationQuery, limits: Limits = DEFAULT_LIMITS) -> Simulation:
    model = designed_out(model, query.without_modes)
    _check_size(model, query, limits)
    covariates, checked = _draw_covariates(model, query)
    batch = _with_drawn(checked[np.zeros(query.units, np.intp)], covariates, query.profile or query.cycle)

    time, failed = _censor(_draw_lives(model, batch, query.seed), query.censoring, query.seed)
    if not np.isfinite(time).all():
        detail = "Under this model some units never fail. Stop the test with censoring by time or uniform."
        raise Refusal("invalid_request", detail, at="/censoring")

    by_unit = warnings_of_many_units(model, batch, time)
    summary = summarise_warnings(by_unit, np.ones(query.units, int), lambda row: f"row {row + 1}")
    if query.profile:
        time, failed, covariates = _episodes(batch, time, failed)
    else:  # no one value stands for a covariate that cycles
        covariates = {column: values for column, values in covariates.items() if column not in query.load_columns}
    return Simulation(
        version=model.version,
        time_unit=batch.time_unit,
        seed=query.seed,
        warnings=[*model.warnings, *summary],
        time=time,
        failed=failed,
        covariates=covariates,
    )


def _with_drawn(batch: ScenarioBatch, drawn: Mapping[str, NDArray[Any]], loads: Sequence[Segment]) -> ScenarioBatch:
    """With the drawn values [units] in each segment whose load does not set that covariate."""
    covariates = dict(batch.covariates)
    for column, values in drawn.items():
        is_set = [column in segment["covariates"] for segment in loads]
        steady = np.broadcast_to(values[:, None], (len(batch), batch.segments))
        covariates[column] = np.where(is_set, covariates[column], steady) if any(is_set) else steady
    return replace(batch, covariates=covariates)


def _episodes(batch: ScenarioBatch, time: Floats, failed: Bools) -> tuple[Floats, Bools, dict[str, NDArray[Any]]]:
    """A row for each segment that a unit lived into: its end, whether the unit failed there, and its other columns."""
    start, end = batch.spans
    unit, segment = np.nonzero((start < time[:, None]) | (start == 0))
    columns = {"unit": unit + 1, "entry": start[unit, segment]}
    columns |= {column: values[unit, segment] for column, values in batch.covariates.items()}
    is_last = time[unit] <= end[unit, segment]
    return np.minimum(time[unit], end[unit, segment]), failed[unit] & is_last, columns


def _check_size(model: LifeModel, query: SimulationQuery, limits: Limits) -> None:
    cost = model.cost()
    has_formula = cost.closed_forms and not query.cycle
    work_per_unit = cost.per_point if has_formula else cost.per_point * _POINTS_PER_ROOT + cost.per_scenario
    work_per_unit *= query.segments
    most_by_cells = MOST_CELLS / len({*query.own_columns, *query.covariates, *query.load_columns}) / query.segments
    most_by_work = _WORK_PER_POINT * limits.max_points / work_per_unit
    most = max(1, int(min(MOST_UNITS, most_by_cells, most_by_work)))
    if query.units > most:
        raise Refusal("too_large", f"This model gives at most {most:,} units at once. Use several seeds.", at="/units")
    points = query.units * work_per_unit / cost.per_point
    check_work(model, query.interval_spec(()), points, limits, scenarios=0, size=_size(query))


def _size(query: SimulationQuery) -> Size:
    """Of the table, and of the scenarios on which its covariates are checked."""
    # π stands for any number that is written with all its digits.
    cells = [values if kind == "choice" else [np.pi] for kind, values in query.covariates.values()]
    cells += query.load_columns.values()
    row_text = _LIFE_TEXT_BYTES + sum(max(len(str(value)) for value in values) for values in cells)
    checked = size_of_scenarios(max(map(len, cells), default=1), len(cells), query.segments)
    return checked.plus(size_of_rows(query.units * max(len(query.profile), 1), row_text))


def _stream(seed: int, purpose: str) -> np.random.RandomState:
    """RandomState's numbers are frozen across NumPy releases. With a stream each, no purpose disturbs another."""
    return np.random.RandomState([*divmod(seed, 2**32), zlib.crc32(purpose.encode(errors="replace"))])


def _draw_covariates(model: LifeModel, query: SimulationQuery) -> tuple[dict[str, NDArray[Any]], ScenarioBatch]:
    """Each column [units], and the scenarios on which they were checked."""
    for column in query.own_columns:
        if column in query.covariates or column in query.load_columns:
            detail = f"The table has its own column {column}, so no covariate can have that name."
            raise Refusal("invalid_request", detail, at=pointer("covariates", column))
    if query.covariates.keys() - {covariate.column for covariate in model.covariates}:
        single_scenario(model.covariates, query.covariates, None)  # refuses the unknown column before any is drawn

    columns = {}
    to_check = {}  # every value of a choice, and the extremes of the others
    for column, (kind, values) in query.covariates.items():
        stream = _stream(query.seed, f"covariate {column}")
        if kind == "choice":
            picks = stream.randint(len(values), size=query.units, dtype="i8")
            columns[column] = np.fromiter(values, object, len(values))[picks]
            to_check[column] = values
        else:
            draw = stream.normal if kind == "normal" else stream.uniform
            columns[column] = draw(values[0], values[1], query.units)
            to_check[column] = [float(columns[column].min()), float(columns[column].max())]
    return columns, _checked(model, to_check, query)


def _checked(model: LifeModel, columns: Mapping[str, Sequence[Any]], query: SimulationQuery) -> ScenarioBatch:
    """Refuse a value that the model cannot take. Short columns are repeated to the length of the longest."""
    loads = own_loads(vars(query))
    scenarios = [
        {"covariates": {column: values[row % len(values)] for column, values in columns.items()}, "age": 0} | loads
        for row in range(max(map(len, columns.values()), default=1))
    ]

    def locate(_: int, segment: int, column: str) -> str:
        return place_in_loads(loads, segment, column) or pointer("covariates", column)

    time_unit = query_unit(query.time_unit, model.time_units)
    return scenario_batch(model.covariates, scenarios, time_unit, locate, query.damage)


def _draw_lives(model: LifeModel, batch: ScenarioBatch, seed: int) -> Floats:
    cum_hazards = _stream(seed, "life").standard_exponential((1, len(batch), 1))
    size = max(1, int(_CHUNK_UNITS / (model.cost().per_point * batch.segments) ** 0.5))
    chunks = (slice(first, first + size) for first in range(0, len(batch), size))
    lives = np.concatenate(
        [model.curve(batch[units], {}).inverse_cumulative_hazard(cum_hazards[:, units]).ravel() for units in chunks]
    )
    # A life that underflows would be a failure at time 0, which most families refuse.
    return np.maximum(lives, np.finfo(float).tiny)


def _censor(lives: Floats, censoring: Censoring, seed: int) -> tuple[Floats, Bools]:
    """Each unit's time on test, and whether it failed."""
    if censoring.failures is not None:
        if censoring.failures > len(lives):
            detail = f"{len(lives):,} units cannot give {censoring.failures:,} failures."
            raise Refusal("invalid_request", detail, at="/censoring/failures")
        earliest = np.argsort(lives, kind="stable")[: censoring.failures]
        return np.minimum(lives, lives[earliest[-1]]), np.isin(np.arange(len(lives)), earliest)
    stop: float | Floats = censoring.time
    if censoring.uniform is not None:
        low, high = censoring.uniform
        stop = _stream(seed, "censoring").uniform(low, high, len(lives))
    return np.minimum(lives, stop), lives <= stop
