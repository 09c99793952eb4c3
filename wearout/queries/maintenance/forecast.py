"""How many units of a fleet will fail by each horizon, how many spares that takes, and which units are at risk."""

from typing import Any

import numpy as np
from marshmallow import ValidationError, fields, validate

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import PROFILE_METHODS
from wearout.core.errors import ModelWarning, Refusal, pointer
from wearout.core.fields import BulkSchema, Items, Number, StrictBoolean, Whole
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats, Json
from wearout.core.units import query_unit
from wearout.life.model import LifeModel, ScenarioWarning
from wearout.life.scenarios import LATEST, CovariatesField, IdField, age_field, scenario_batch
from wearout.queries.base import Answer, Query, QuerySchema, estimate_json, summarise_warnings, warnings_of_many_units
from wearout.queries.maintenance.fleet import Fleet
from wearout.queries.maintenance.risks import Risks
from wearout.queries.maintenance.totals import totals
from wearout.queries.work import Size, check_work, size_of_estimates, size_of_scenarios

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


_ENTRY_BYTES, _RISK_BYTES = 500, 100  # of the answer's lists

_NO_STEP = ModelWarning(
    code="few_failures",
    detail="No unit in the data failed at the ages that these pass through, so a step curve gives them no risk at all. "
    "Use a longer horizon, or a parametric family.",
)
_UNBOUNDED = ModelWarning(
    code="infinite_value",
    detail="The fit allows lives so short that the count has no limit at this level, so it is given as null. "
    "Lower the confidence or service_level, or gather more failures.",
)


@np.errstate(all="ignore")
def forecast(model: LifeModel, query: Json, limits: Limits = DEFAULT_LIMITS) -> Json:
    """`query` is loaded by `ForecastSchema`."""
    horizons = np.array(query["horizons"], float)
    if len(query["units"]) * len(horizons) > limits.max_points:
        detail = f"Entries times horizons may be at most {limits.max_points:,}. Ask for fewer horizons at once."
        raise Refusal("too_large", detail, at="/horizons")
    interval_spec = Query.of(query).interval_spec(model.uncertainties)
    slopes = interval_spec.as_wald()
    if interval_spec.method in PROFILE_METHODS:
        if not interval_spec.automatic:
            detail = (
                f"A forecast cannot give {interval_spec.method} bounds: its count is mixed over a distribution of the "
                "parameters, and a likelihood ratio has none. Use auto, calibrated, wald or none."
            )
            raise Refusal("unsupported", detail, at="/bounds")
        interval_spec = slopes
    # A model with closed forms spends its setup on means, which a forecast does not ask for.
    entries = len(query["units"])
    curves = 0 if model.cost().closed_forms else 3 * entries
    check_work(model, slopes, entries * len(horizons), limits, curves, _size(model, query))
    ids, fleet = fleet_of(model, query)

    risks = Risks(model, fleet, horizons, interval_spec, renewed=query["replace"])
    levels = np.array([interval_spec.tail, 1 - interval_spec.tail, query["service_level"]])
    expected, (lower, upper, spares), groups = totals(risks, levels)
    probability = risks.failure_probability().sided(query["sides"])
    order = np.argsort(-risks.spent[:, -1], kind="stable").tolist()

    flags = warnings_of_many_units(model, fleet.conditions, fleet.usage_rate * horizons.max())
    riskless = ((risks.spent == 0) & (fleet.spans(horizons)[0] > 0)).any(axis=1)
    if riskless.any() and model.curve(fleet.conditions[:1], {}).is_step_function:
        flags.append(ScenarioWarning(riskless.nonzero()[0], _NO_STEP))
    warnings = [*model.warnings, *summarise_warnings(flags, fleet.count, lambda entry: str(ids[entry])[:80])]
    failures = Estimate(expected, lower, upper).sided(query["sides"])
    if any(end is not None and not np.isfinite(end).all() for end in (*failures, spares)):
        warnings.append(_UNBOUNDED)
    return Answer(
        query=Query.of(query),
        time_unit=fleet.conditions.time_unit,
        bounds=interval_spec.method,
        warnings=[*warnings, *interval_spec.warnings],
    ).to_json() | {
        "model": model.version,
        "horizons": horizons,
        "service_level": query["service_level"],
        "replace": query["replace"],
        "groups": groups if groups < len(fleet) else None,
        "failures": {"estimate": expected, "lower": _whole(failures.lower), "upper": _whole(failures.upper)},
        "spares": _whole(spares),
        "units": [{"id": ids[entry], "failure_probability": estimate_json(probability, entry)} for entry in order],
    }


def _size(model: LifeModel, query: Json) -> Size:
    entries = len(query["units"])
    columns = {each.column for each in model.covariates}.union(query.get("covariates", ()))
    risks = entries * len(query["horizons"])
    listed = Size(entries * _ENTRY_BYTES + risks * _RISK_BYTES)
    return size_of_scenarios(entries, len(columns)).plus(size_of_estimates(risks)).plus(listed)


def _whole(counts: Floats | None) -> list[int | None] | None:
    return None if counts is None else [int(count) if np.isfinite(count) else None for count in counts]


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
