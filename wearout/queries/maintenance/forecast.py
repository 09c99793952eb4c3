"""How many units of a fleet will fail by each horizon, how many spares that takes, and which units are at risk.

`risks` gives each unit's probability of failure, and `totals` the distribution of the fleet's count. The prediction
interval and the spares are quantiles of that distribution.
"""

from dataclasses import dataclass

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats, Ints, Json
from wearout.life.model import LifeModel, ScenarioWarning
from wearout.queries.base import (
    Answer,
    allow_non_finite,
    estimate_json,
    summarise_warnings,
    warnings_of_many_units,
)
from wearout.queries.maintenance.forecast_request import LONGEST_ID_SHOWN, ForecastQuery
from wearout.queries.maintenance.risks import FleetRisks
from wearout.queries.maintenance.totals import total_failures
from wearout.queries.work import Size, check_work, size_of_estimates, size_of_scenarios

_CURVES_PER_ENTRY = 3
_ENTRY_BYTES = 500  # in the answer's list of units
_RISK_BYTES = 100  # for each horizon of an entry there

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
    return summarise_warnings(warnings, fleet.count, lambda entry: str(ids[entry])[:LONGEST_ID_SHOWN])
