"""What a forecast asks: its typed query, the schema that loads it, and the fleet that it describes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Literal, NamedTuple, Self, TypedDict

import numpy as np
from marshmallow import ValidationError, fields, validate

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal, pointer
from wearout.core.fields import BulkSchema, Items, Number, StrictBoolean, Whole
from wearout.core.types import Floats, Ints
from wearout.core.units import query_unit
from wearout.data.life_data import LifeData
from wearout.life.model import LifeModel
from wearout.life.scenarios import (
    LATEST,
    CovariatesField,
    CycleField,
    IdField,
    Segment,
    age_field,
    loads_of,
    own_loads,
    place_in_loads,
    profile_field,
    scenario_batch,
)
from wearout.queries.base import (
    Query,
    QuerySchema,
)
from wearout.queries.forecast.fleet import Fleet
from wearout.queries.forecast.survivors import surviving_fleet

MOST_ENTRIES = 200_000
MOST_UNITS = 10_000_000
MOST_HORIZONS = 120
LONGEST_ID_SHOWN = 80  # characters, in a message

_SURVIVOR_ID = re.compile(r"row \d{1,12}")
_ROUNDING = 1e-15  # relative, in an age


class FleetEntry(TypedDict, total=False):
    """One unit, or several identical ones. It is a dict because a fleet may have very many."""

    id: str | int | None  # default: its place in the list
    age: float  # default: 0
    covariates: Mapping[str, Any]
    profile: Sequence[Segment]  # default: the query's profile or cycle
    cycle: Sequence[Segment]
    count: int  # default: 1
    usage_rate: float  # ageing for each unit of horizon; default: 1
    start: float  # the horizon at which it enters service; default: 0
    age_limit: float  # default: the query's


class EntryNames(NamedTuple):
    """Of a fleet's entries: first the survivors of a table, and then those that the query lists."""

    rows: Ints  # each surviving entry's first row in the table
    ids: Sequence[str | int]  # of the listed entries

    def id_of(self, entry: int) -> str | int:
        return f"row {self.rows[entry]}" if entry < len(self.rows) else self.ids[entry - len(self.rows)]


@dataclass(frozen=True, kw_only=True)
class ForecastQuery(Query):
    """`units` may be a table, which stands for its survivors. A request's "survivors" needs `with_table`."""

    units: Sequence[FleetEntry] | LifeData | Literal["survivors"]
    add_units: Sequence[FleetEntry] = ()
    covariates: Mapping[str, Any] = field(default_factory=dict)  # for every listed unit that does not set them itself
    profile: Sequence[Segment] = ()  # likewise
    cycle: Sequence[Segment] = ()
    horizons: Sequence[float]  # counted from now
    service_level: float = 0.95  # the probability that the spares suffice
    replace: bool = False  # whether a failed unit is renewed, and may fail again
    replace_at: float | None = None  # with `replace`, a part is also renewed on reaching this age
    age_limit: float | None = None  # nothing counts after the present unit would have reached this age

    def __post_init__(self) -> None:
        if self.replace_at is not None and not self.replace:
            detail = "replace_at needs replace: true, as a plan that renews old parts renews failed ones too."
            raise Refusal("invalid_request", detail, at="/replace_at")
        for name in ("covariates", "profile", "cycle"):
            if getattr(self, name) and not self.listed:
                detail = (
                    f"Survivors keep the covariates of their rows. Leave {name} out, or list the units to forecast "
                    "them under other conditions."
                )
                raise Refusal("invalid_request", detail, at=pointer(name))
        if len(self.listed) > MOST_ENTRIES:
            raise _too_many_entries(len(self.listed), "add_units" if self.add_units else "units")

    @property
    def needs_table(self) -> bool:
        return isinstance(self.units, str)

    def with_table(self, table: LifeData | None) -> Self:
        """With the model's training table, if it has one, in place of "survivors"."""
        return replace(self, units=table) if self.needs_table and table is not None else self

    @cached_property
    def listed(self) -> list[FleetEntry]:
        """The entries of `units`, if that is a list, and then those of `add_units`."""
        return [*(() if isinstance(self.units, str | LifeData) else self.units), *self.add_units]

    @cached_property
    def segments(self) -> int:
        """Of the longest profile or cycle of a listed entry."""
        default = self.profile or self.cycle
        return max((len(loads_of(unit) or default) for unit in self.listed), default=0) or 1

    def build_fleet(self, model: LifeModel) -> tuple[EntryNames, Fleet]:
        """All entries as arrays that are checked against the model."""
        if self.needs_table:
            detail = "This model has no training table of its own, so it has no survivors. List the units."
            raise Refusal("invalid_request", detail, at="/units")
        time_unit = query_unit(self.time_unit, model.time_units)
        rows = np.zeros(0, int)
        fleets = [self._listed_fleet(model, time_unit)] if self.listed else []
        if isinstance(self.units, LifeData):
            rows, survivors = surviving_fleet(self.units, model, time_unit, self.damage)
            fleets.insert(0, replace(survivors, longest_span=_left_until(self.age_limit, survivors.batch.age)))
        if not any(fleets):
            detail = "No unit of the training table is still in service. List the units, or give add_units."
            raise Refusal("invalid_request", detail, at="/units")
        fleet = reduce(Fleet.followed_by, fleets)
        units = fleet.count.sum(dtype=float)
        if units > MOST_UNITS:
            raise Refusal("too_large", f"A fleet may have {MOST_UNITS:,} units, not {units:,.0f}.", at="/units")
        names = EntryNames(rows, self._ids(rows))
        return names, replace(fleet, count=fleet.count.astype(int), replace_at=self.replace_at)

    def _listed_fleet(self, model: LifeModel, time_unit: str | None) -> Fleet:
        def column(name: str, default: float | None) -> Floats:
            return np.array([unit.get(name, default) for unit in self.listed], float)

        scenarios = [
            {"covariates": {**self.covariates, **unit.get("covariates", {})}, "age": unit.get("age", 0)}
            for unit in self.listed
        ]
        default_loads = own_loads(vars(self))
        for scenario, unit in zip(scenarios, self.listed, strict=True):
            scenario.update(own_loads(unit) if loads_of(unit) else default_loads)
        batch = scenario_batch(model.covariates, scenarios, time_unit, self._locate, self.damage)
        longest_span = _left_until(column("age_limit", self.age_limit or np.inf), batch.age)
        count = np.array([unit.get("count", 1) for unit in self.listed])
        fleet = Fleet(batch, count, column("usage_rate", 1), column("start", 0), longest_span)
        if self.replace:
            self._check_loads_of_replacements(fleet)
        return fleet

    def _check_loads_of_replacements(self, fleet: Fleet) -> None:
        """All replacements in one place must share one life. A new unit's profile is theirs too, as it goes by age."""
        age = fleet.batch.age[:, None]
        reached = age + fleet.spans(np.array([max(self.horizons)]))[0]
        changes_ahead = (age > 0) & (age < fleet.batch.until) & (fleet.batch.until < reached)
        for entry in np.flatnonzero(changes_ahead.any(axis=1))[:1]:
            detail = (
                "This unit's load changes within the horizon, and replacements cannot be forecast under a changing "
                "load. Leave `replace` out to count first failures only, or end the horizons before the change."
            )
            owner = self._path(int(entry)) if "profile" in self.listed[entry] else ()
            raise Refusal("unsupported", detail, at=pointer(*owner, "profile"))

    def _ids(self, survivors_rows: Ints) -> list[str | int]:
        entry_of: dict[str | int, int] = {}
        for entry, unit in enumerate(self.listed):
            given = unit.get("id")
            unit_id = entry if given is None else given
            if unit_id in entry_of:
                shown = repr(unit_id)[:LONGEST_ID_SHOWN]
                detail = f"Units {entry_of[unit_id]} and {entry} both go by the id {shown}. Give each its own."
                raise Refusal("invalid_request", detail, at=pointer(*self._path(entry), "id"))
            if len(survivors_rows) and _SURVIVOR_ID.fullmatch(str(unit_id)):
                detail = f"Ids such as {unit_id!r} name the survivors. Give this unit another."
                raise Refusal("invalid_request", detail, at=pointer(*self._path(entry), "id"))
            entry_of[unit_id] = entry
        return list(entry_of)

    def _path(self, entry: int) -> tuple[str, int]:
        """Where a listed entry stands in the request."""
        added = entry - (len(self.listed) - len(self.add_units))
        return ("units", entry) if added < 0 else ("add_units", added)

    def _locate(self, entry: int, segment: int, column: str) -> str:
        """The JSON pointer of the value that this covariate has for this entry, or of where it is missing."""
        unit = self.listed[entry]
        owner, path = (unit, self._path(entry)) if loads_of(unit) else (vars(self), ())
        if place := place_in_loads(owner, segment, column):
            return pointer(*path) + place
        if column in self.covariates and column not in unit.get("covariates", ()):
            return pointer("covariates", column)
        return pointer(*self._path(entry), "covariates", column)


def _left_until(age_limit: Floats | float | None, age: Floats) -> Floats:
    """Rounded up, so that a step of the curve at exactly the limit lies within it."""
    limit = np.inf if age_limit is None else age_limit
    return np.where(age < limit * (1 - _ROUNDING), limit * (1 + _ROUNDING) - age, 0.0)


def _too_many_entries(entries: int, name: str) -> Refusal:
    detail = f"A fleet may have {MOST_ENTRIES:,} entries, not {entries:,}. Group identical units with `count`."
    return Refusal("too_large", detail, at=pointer(name))


class UnitSchema(BulkSchema):
    id = IdField(allow_none=True)
    age = age_field(metadata={"description": "The unit has survived this long. Default: 0."})
    covariates = CovariatesField()
    profile = profile_field()
    cycle = CycleField()
    count = Whole(least=1, most=int(1e15), metadata={"description": "Identical units. Default: 1."})
    usage_rate = age_field(metadata={"description": "Its ageing for each unit of horizon. Default: 1."})
    start = age_field(metadata={"description": "The horizon at which it enters service. Default: 0."})
    age_limit = Number(above=0, most=LATEST, metadata={"description": "Its own, in place of the fleet's."})


class UnitList(Items):
    def __init__(self, **options: Any) -> None:
        described = {"maxItems": MOST_ENTRIES} | options.pop("metadata", {})
        super().__init__(fields.Nested(UnitSchema), metadata=described, **options)

    def _deserialize(self, value: Any, *args: Any, **options: Any) -> Any:
        if isinstance(value, list) and len(value) > MOST_ENTRIES:
            raise _too_many_entries(len(value), str(self.name))
        return super()._deserialize(value, *args, **options)


class UnitsField(UnitList):
    """A list of at least one unit, or the word that stands for those of the training table."""

    def __init__(self) -> None:
        either = {
            "type": ["array", "string"],
            "minItems": 1,
            "pattern": "^survivors$",
            "description": "A list, or `survivors`: the units of the training table that are still in service.",
        }
        super().__init__(required=True, metadata=either)

    def _deserialize(self, value: Any, *args: Any, **options: Any) -> Any:
        if isinstance(value, str) and value == "survivors":
            return value
        if not isinstance(value, list) or not value:
            raise ValidationError('A fleet is a list of at least one unit, or "survivors".')
        return super()._deserialize(value, *args, **options)


class ForecastSchema(QuerySchema):
    units = UnitsField()
    add_units = UnitList(metadata={"description": "More beside `units`, such as future shipments."})
    covariates = CovariatesField(metadata={"description": "For every listed unit that does not set them itself."})
    profile = profile_field()
    cycle = CycleField()
    horizons = Items(
        Number(least=0, most=LATEST),
        required=True,
        validate=validate.Length(1, MOST_HORIZONS),
        metadata={"description": "Counted from now."},
    )
    service_level = Number(
        above=0,
        most=0.999999,
        load_default=ForecastQuery.service_level,
        metadata={"description": "The chance that the spares suffice."},
    )
    replace = StrictBoolean(
        load_default=ForecastQuery.replace, metadata={"description": "A failed unit is renewed, and may fail again."}
    )
    replace_at = Number(
        least=1 / LATEST,
        most=LATEST,
        metadata={"description": "With `replace`, a part is also replaced on reaching this age; an older one at once."},
    )
    age_limit = Number(
        above=0,
        most=LATEST,
        metadata={"description": "Later failures do not count, as past a warranty. A replacement does not renew it."},
    )
