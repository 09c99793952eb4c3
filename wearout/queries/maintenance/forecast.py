"""How many units of a fleet will fail by each horizon, how many spares that takes, and which units are at risk.

`risks` gives each unit's probability of failure, and `totals` the distribution of the fleet's count. The prediction
interval and the spares are quantiles of that distribution.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np
from marshmallow import ValidationError, fields, validate

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.core.errors import ModelWarning, Refusal, pointer
from wearout.core.fields import BulkSchema, Items, Number, StrictBoolean, Whole
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats, Ints, Json
from wearout.core.units import query_unit
from wearout.life.model import LifeModel, ScenarioWarning
from wearout.life.scenarios import LATEST, CovariatesField, IdField, age_field, scenario_batch
from wearout.queries.base import (
    Answer,
    Query,
    QuerySchema,
    allow_non_finite,
    estimate_json,
    summarise_warnings,
    warnings_of_many_units,
)
from wearout.queries.maintenance.fleet import Fleet
from wearout.queries.maintenance.risks import FleetRisks
from wearout.queries.maintenance.totals import total_failures
from wearout.queries.work import Size, check_work, size_of_estimates, size_of_scenarios

MOST_ENTRIES = 200_000
MOST_UNITS = 10_000_000
MOST_HORIZONS = 120

_CURVES_PER_ENTRY = 3
_ENTRY_BYTES = 500  # in the answer's list of units
_RISK_BYTES = 100  # for each horizon of an entry there
_LONGEST_ID_SHOWN = 80  # characters, in a message

_NO_RISK = ModelWarning(
    code="few_failures",
    detail="No unit in the data failed at the ages that these pass through, so a step curve estimates no risk for "
    "them. Go by the upper bounds and the spares, or use a longer horizon or a parametric family.",
)
_UNBOUNDED = ModelWarning(
    code="infinite_value",
    detail="The fit allows lives so short that the count has no limit at this level, so it is given as null. "
    "Lower the confidence or service_level, or gather more failures.",
)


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
                shown = repr(unit_id)[:_LONGEST_ID_SHOWN]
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast(Answer):
    query: ForecastQuery
    version: Json | None  # of the model
    horizons: Floats
    groups: int | None  # into which like entries were merged for the count; None if they were not
    failures: Estimate  # [horizons]: the expected count, and a prediction interval
    spares: Floats  # [horizons]
    ids: list[str | int]  # of the entries, in the query's order
    failure_probability: Estimate  # [entries, horizons]: of one unit
    riskiest_first: Ints  # the entries, by their risk at the last horizon

    def to_json(self) -> Json:
        expected, lower, upper = self.failures
        return super().to_json() | {
            "model": self.version,
            "horizons": self.horizons,
            "service_level": self.query.service_level,
            "replace": self.query.replace,
            "groups": self.groups,
            "failures": {"estimate": expected, "lower": _counts_json(lower), "upper": _counts_json(upper)},
            "spares": _counts_json(self.spares),
            "units": [
                {"id": self.ids[entry], "failure_probability": estimate_json(self.failure_probability, entry)}
                for entry in self.riskiest_first.tolist()
            ],
        }


def _counts_json(counts: Floats | None) -> list[int | None] | None:
    if counts is None:
        return None
    return [int(count) if np.isfinite(count) else None for count in counts]


@allow_non_finite
def forecast(model: LifeModel, query: ForecastQuery, limits: Limits = DEFAULT_LIMITS) -> Forecast:
    if len(query.units) * len(query.horizons) > limits.max_points:
        detail = f"Entries times horizons may be at most {limits.max_points:,}. Ask for fewer horizons at once."
        raise Refusal("too_large", detail, at="/horizons")
    interval_spec = _interval_spec(model, query)
    _check_work(model, query, interval_spec, limits)
    ids, fleet = query.build_fleet(model)
    horizons = np.array(query.horizons, float)

    risks = FleetRisks(model, fleet, horizons, interval_spec, with_renewal=query.replace)
    totals = total_failures(risks, levels=np.array([interval_spec.tail, 1 - interval_spec.tail, query.service_level]))
    lower, _, _ = totals.least
    _, upper, spares = totals.greatest
    failures = Estimate(totals.expected, lower, upper).sided(query.sides)
    failure_probability = risks.probability_with_bounds().sided(query.sides)

    warnings = [*model.warnings, *_warnings_on_units(risks, ids)]
    if any(counts is not None and not np.isfinite(counts).all() for counts in (*failures, spares)):
        warnings.append(_UNBOUNDED)
    return Forecast(
        query=query,
        time_unit=fleet.batch.time_unit,
        bounds=interval_spec.method,
        warnings=[*warnings, *interval_spec.warnings],
        version=model.version,
        horizons=horizons,
        groups=totals.groups if totals.groups < len(fleet) else None,
        failures=failures,
        spares=spares,
        ids=ids,
        failure_probability=failure_probability,
        # By H, which still tells units apart where their probabilities round to 1.
        riskiest_first=np.argsort(-risks.cum_hazard[:, -1], kind="stable"),
    )


def _interval_spec(model: LifeModel, query: ForecastQuery) -> IntervalSpec:
    """The query's bounds, which must come from a distribution of the parameters."""
    interval_spec = query.interval_spec(model.uncertainties)
    if interval_spec.method not in PROFILE_METHODS:
        return interval_spec
    if interval_spec.automatic:
        return interval_spec.as_wald()
    detail = (
        f"A forecast cannot give {interval_spec.method} bounds: its count is mixed over a distribution of the "
        "parameters, and a likelihood ratio has none. Use auto, calibrated, wald or none."
    )
    raise Refusal("unsupported", detail, at="/bounds")


def _check_work(model: LifeModel, query: ForecastQuery, interval_spec: IntervalSpec, limits: Limits) -> None:
    """Of what is done for every entry, which is at most the delta method. Draws are spent on groups, to a budget."""
    entries = len(query.units)
    points = entries * len(query.horizons)
    # A model with closed forms spends its setup on means, which a forecast does not ask for.
    curves = 0 if model.cost().closed_forms else _CURVES_PER_ENTRY * entries
    columns = {covariate.column for covariate in model.covariates}.union(query.covariates)
    size = (
        size_of_scenarios(entries, len(columns))
        .plus(size_of_estimates(points))
        .plus(Size(memory=entries * _ENTRY_BYTES + points * _RISK_BYTES))
    )
    check_work(model, interval_spec.as_wald(), points, limits, curves, size)


def _warnings_on_units(risks: FleetRisks, ids: list[str | int]) -> list[ModelWarning]:
    """One for each cause, with the units that it concerns."""
    model, fleet = risks.model, risks.fleet
    warnings = warnings_of_many_units(model, fleet.batch, fleet.usage_rate * risks.horizons.max())
    is_used = fleet.spans(risks.horizons)[0] > 0
    has_no_risk = (is_used & (risks.cum_hazard == 0)).any(axis=1)
    if has_no_risk.any() and model.curve(fleet.batch[:1], {}).is_step_function:
        warnings.append(ScenarioWarning(np.flatnonzero(has_no_risk), _NO_RISK))
    return summarise_warnings(warnings, fleet.count, lambda entry: str(ids[entry])[:_LONGEST_ID_SHOWN])
