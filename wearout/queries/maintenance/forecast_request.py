"""What a forecast asks: its typed query, the schema that loads it, and the fleet that it describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np
from marshmallow import ValidationError, fields, validate

from wearout.core.errors import Refusal, pointer
from wearout.core.fields import BulkSchema, Items, Number, StrictBoolean, Whole
from wearout.core.units import query_unit
from wearout.life.model import LifeModel
from wearout.life.scenarios import LATEST, CovariatesField, IdField, age_field, scenario_batch
from wearout.queries.base import (
    Query,
    QuerySchema,
)
from wearout.queries.maintenance.fleet import Fleet

MOST_ENTRIES = 200_000
MOST_UNITS = 10_000_000
MOST_HORIZONS = 120
LONGEST_ID_SHOWN = 80  # characters, in a message


class FleetEntry(TypedDict, total=False):
    """One unit, or several identical ones. It is a dict because a fleet may have very many."""

    id: str | int | None  # default: its place in the list
    age: float  # default: 0
    covariates: Mapping[str, Any]
    count: int  # default: 1
    usage_rate: float  # ageing for each unit of horizon; default: 1


@dataclass(frozen=True, kw_only=True)
class ForecastQuery(Query):
    units: Sequence[FleetEntry]
    covariates: Mapping[str, Any] = field(default_factory=dict)  # for every unit that does not set them itself
    horizons: Sequence[float]  # counted from now
    service_level: float = 0.95  # the probability that the spares suffice
    replace: bool = False  # whether a failed unit is renewed, and may fail again

    def build_fleet(self, model: LifeModel) -> tuple[list[str | int], Fleet]:
        """The id of each entry, and all of them as arrays that are checked against the model."""
        counts = [unit.get("count", 1) for unit in self.units]
        if sum(counts) > MOST_UNITS:
            raise Refusal("too_large", f"A fleet may have {MOST_UNITS:,} units, not {sum(counts):,}.", at="/units")
        ids = self._ids()
        scenarios = [
            {"covariates": {**self.covariates, **unit.get("covariates", {})}, "age": unit.get("age", 0)}
            for unit in self.units
        ]
        time_unit = query_unit(self.time_unit, model.time_units)
        batch = scenario_batch(model.covariates, scenarios, time_unit, self._locate)
        usage_rates = [unit.get("usage_rate", 1) for unit in self.units]
        return ids, Fleet(batch, np.array(counts), np.array(usage_rates, float))

    def _ids(self) -> list[str | int]:
        place_of: dict[str | int, int] = {}
        for place, unit in enumerate(self.units):
            given = unit.get("id")
            unit_id = place if given is None else given
            if unit_id in place_of:
                shown = repr(unit_id)[:LONGEST_ID_SHOWN]
                detail = f"Units {place_of[unit_id]} and {place} both go by the id {shown}. Give each its own."
                raise Refusal("invalid_request", detail, at=pointer("units", place, "id"))
            place_of[unit_id] = place
        return list(place_of)

    def _locate(self, entry: int, segment: int, column: str) -> str:
        """The JSON pointer of the value that this covariate has for this entry, or of where it is missing."""
        if column in self.covariates and column not in self.units[entry].get("covariates", ()):
            return pointer("covariates", column)
        return pointer("units", entry, "covariates", column)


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
        above=0,
        most=0.999999,
        load_default=ForecastQuery.service_level,
        metadata={"description": "The chance that the spares suffice."},
    )
    replace = StrictBoolean(
        load_default=ForecastQuery.replace, metadata={"description": "A failed unit is renewed, and may fail again."}
    )
