"""A forecast request, and the fleet that it describes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from marshmallow import ValidationError, fields, validate

from wearout.bounds.interval_spec import QuerySchema
from wearout.core.errors import Refusal, pointer
from wearout.core.fields import BulkSchema, Items, Number, StrictBoolean, Whole
from wearout.core.types import Floats, Ints, Json
from wearout.core.units import query_unit
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import LATEST, CovariatesField, IdField, age_field, scenario_batch

MOST_ENTRIES = 200_000
MOST_UNITS = 10_000_000
MOST_HORIZONS = 120


class UnitSchema(BulkSchema):
    id = IdField(allow_none=True)
    age = age_field(metadata={"description": "The unit has survived this long. Default: 0."})
    covariates = CovariatesField()
    count = Whole(least=1, most=int(1e15), metadata={"description": "Identical units. Default: 1."})
    usage_rate = age_field(metadata={"description": "Its ageing for each unit of horizon. Default: 1."})


class UnitsField(Items):
    def __init__(self) -> None:
        super().__init__(fields.Nested(UnitSchema), required=True, metadata={"minItems": 1, "maxItems": MOST_ENTRIES})

    def _deserialize(self, value: Any, *args: Any, **options: Any) -> list[Any]:
        if not isinstance(value, list) or not value:
            raise ValidationError("A fleet is a list of at least one unit.")
        if len(value) > MOST_ENTRIES:
            detail = f"A fleet may have {MOST_ENTRIES:,} entries, not {len(value):,}. Join like units with `count`."
            raise Refusal("too_large", detail, at="/units")
        return super()._deserialize(value, *args, **options)


class ForecastSchema(QuerySchema):
    units = UnitsField()
    covariates = CovariatesField(metadata={"description": "For every unit that does not set them itself."})
    horizons = Items(
        Number(least=0, most=LATEST),
        required=True,
        validate=validate.Length(1, MOST_HORIZONS),
        metadata={"description": "Counted from now."},
    )
    service_level = Number(
        above=0, most=0.999999, load_default=0.95, metadata={"description": "The chance that the spares suffice."}
    )
    replace = StrictBoolean(
        load_default=False, metadata={"description": "A failed unit is renewed, and may fail again."}
    )


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each entry stands for `count` identical units."""

    conditions: ScenarioBatch
    count: Ints
    usage_rate: Floats

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, entries: slice | Ints) -> "Fleet":
        return Fleet(self.conditions[entries], self.count[entries], self.usage_rate[entries])

    def spans(self, horizons: Floats) -> Floats:
        """[1, entries, horizons]: how much each unit ages by each horizon."""
        return np.outer(self.usage_rate, horizons)[None]

    @property
    def renewed(self) -> "Fleet":
        return replace(self, conditions=replace(self.conditions, age=np.zeros(len(self))))


def fleet_of(model: LifeModel, query: Json) -> tuple[list[str | int], Fleet]:
    """The ids and the fleet. A unit without an id goes by its place in the list."""
    units, shared = query["units"], query.get("covariates", {})
    count = [int(unit.get("count", 1)) for unit in units]
    if sum(count) > MOST_UNITS:
        raise Refusal("too_large", f"A fleet may have {MOST_UNITS:,} units, not {sum(count):,}.", at="/units")

    def locate(entry: int, segment: int, column: str) -> str:
        is_shared = column in shared and column not in units[entry].get("covariates", ())
        return ("" if is_shared else pointer("units", entry)) + pointer("covariates", column)

    ids = _ids(units)
    scenarios = [{"covariates": shared | unit.get("covariates", {}), "age": unit.get("age", 0)} for unit in units]
    time_unit = query_unit(query.get("time_unit"), model.time_units)
    conditions = scenario_batch(model.covariates, scenarios, time_unit, locate)
    return ids, Fleet(conditions, np.array(count), np.array([unit.get("usage_rate", 1) for unit in units], float))


def _ids(units: list[Json]) -> list[str | int]:
    places: dict[str | int, int] = {}
    for place, unit in enumerate(units):
        name = place if unit.get("id") is None else unit["id"]
        if places.setdefault(name, place) != place:
            detail = f"Units {places[name]} and {place} both go by the id {repr(name)[:80]}. Give each its own."
            raise Refusal("invalid_request", detail, at=pointer("units", place, "id"))
    return list(places)
