"""How many units of a fleet will fail by each horizon, how many spares that takes, and which units are at risk.

`risks` gives each unit's probability of failure, `totals` the distribution of the fleet's count of failures, and
`planned` those of its planned replacements and of both together. Prediction intervals and spares are their quantiles.
`repairs` takes the place of `totals` for repairable machines, and `levels` that of all three for a catalogue.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats, Ints, Json
from wearout.data.life_data import Category, LifeData
from wearout.life.levels import needs_level
from wearout.life.model import LifeModel, ScenarioWarning
from wearout.queries.base import (
    Answer,
    allow_non_finite,
    designed_out,
    estimate_json,
    summarise_warnings,
    warnings_of_many_units,
)
from wearout.queries.forecast.age_replaced import AgeReplacedModel
from wearout.queries.forecast.counts.levels import FleetByLevel
from wearout.queries.forecast.counts.mixing import Totals
from wearout.queries.forecast.counts.modes import NO_INTERVALS, failures_by_mode
from wearout.queries.forecast.counts.planned import PlannedReplacements
from wearout.queries.forecast.counts.repairs import Histories, RepairCounts
from wearout.queries.forecast.counts.totals import total_failures
from wearout.queries.forecast.fleet import Fleet
from wearout.queries.forecast.request import LONGEST_ID_SHOWN, EntryNames, ForecastQuery
from wearout.queries.forecast.risks import FleetRisks
from wearout.queries.forecast.survivors import MOST_SURVIVORS_SHOWN
from wearout.queries.forecast.work import check_listed_work, check_survivors_work

_NO_RISK = ModelWarning(
    code="few_failures",
    detail="The data has no failures at the ages that these units will pass through, so a Cox or Kaplan-Meier model "
    "estimates no risk for them. Go by the upper bounds and the spares, or use a longer horizon or a parametric "
    "family.",
)
_MACHINES_TAKEN_AS_ALIKE = ModelWarning(
    code="few_failures",
    detail="The data has too few machines, or no failures, to show how machines differ. So all are assumed to have the "
    "fitted failure rate, and for machines that are not in the data the interval may be far too narrow.",
)
_UNBOUNDED = ModelWarning(
    code="infinite_value",
    detail="The fit is so uncertain that it allows extremely short lives, so the number of failures has no upper bound "
    "and is given as null. Lower the confidence or service_level, or gather more failures.",
)


class FleetCounts(NamedTuple):
    """Each is [horizons]. An estimate is the expected count, with a prediction interval."""

    failures: Estimate
    planned: Estimate | None  # None without `replace_at`
    spares: Floats  # for both
    groups: int  # the fewest into which the entries were merged

    @classmethod
    def of(cls, totals: Sequence[Totals], sides: str) -> "FleetCounts":
        """From those of the failures; or of the failures, the planned replacements and both. See `_probabilities`."""
        failures, *others = (Estimate(each.expected, each.least[0], each.greatest[1]).sided(sides) for each in totals)
        planned = others[0] if others else None
        return cls(failures, planned, totals[-1].greatest[2], min(each.groups for each in totals))

    def to_json(self) -> Json:
        return {
            "failures": count_estimate_json(self.failures),
            "planned": None if self.planned is None else count_estimate_json(self.planned),
            "spares": counts_json(self.spares),
        }


class LevelCounts(NamedTuple):
    level: str
    units: int
    counts: FleetCounts


class UnitWarnings(NamedTuple):
    """The warnings that concern only some entries."""

    by_entries: list[ScenarioWarning]
    summaries: list[ModelWarning]  # one for each cause; they are among the answer's warnings


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast(Answer):
    query: ForecastQuery
    version: Json | None  # of the model
    horizons: Floats
    groups: int | None  # into which like entries were merged for the count; None if they were not
    failures: Estimate  # [horizons]: the expected count, and a prediction interval
    planned: Estimate | None  # [horizons]: the same of planned replacements
    spares: Floats  # [horizons]
    by_level: list[LevelCounts]  # if the model has levels, in the order in which they first occur
    by_mode: dict[str, Estimate]  # `failures` by each failure mode, if the model has them
    fleet: Fleet
    names: EntryNames
    shown: Ints  # the entries of `failure_probability`, in the fleet's order: all but the safest of many survivors
    failure_probability: Estimate  # [shown, horizons]: of one unit
    expected_failures: Estimate | None  # the same of a repairable machine's count
    riskiest_first: Ints  # the places in `shown`, by their risk at the last horizon
    unit_warnings: UnitWarnings

    def to_json(self) -> Json:
        document = super().to_json() | {
            "model": self.version,
            "horizons": self.horizons,
            "service_level": self.query.service_level,
            "replace": self.query.replace,
            "groups": self.groups,
            **FleetCounts(self.failures, self.planned, self.spares, len(self.fleet)).to_json(),
            "fleet": {"units": int(self.fleet.count.sum()), "entries": len(self.fleet)},
            "units": [self._unit_json(place) for place in self.riskiest_first.tolist()],
        }
        if self.by_level:
            document["levels"] = [
                {"level": level, "units": units} | counts.to_json() for level, units, counts in self.by_level
            ]
        if self.by_mode:
            document["modes"] = [
                {"mode": mode, "failures": count_estimate_json(failures)} for mode, failures in self.by_mode.items()
            ]
        return document

    def _unit_json(self, place: int) -> Json:
        entry = int(self.shown[place])
        unit: Json = {
            "id": self.names.id_of(entry),
            "failure_probability": estimate_json(self.failure_probability, place),
        }
        if self.expected_failures is not None:
            unit["expected_failures"] = estimate_json(self.expected_failures, place)
        if entry < len(self.names.rows):  # the caller did not list it, so must be told what it is
            batch = self.fleet.batch
            covariates = {name: values.item(entry, -1) for name, values in batch.covariates.items()}
            unit |= {"age": batch.age.item(entry), "count": self.fleet.count.item(entry), "covariates": covariates}
            if asset := self.asset_of(entry):
                unit["asset"] = asset
        return unit

    def asset_of(self, entry: int) -> str | None:
        """Its name in the training table, if that has names and the entry is one survivor."""
        table, rows = self.query.units, self.names.rows
        assets = table.further.get("asset") if isinstance(table, LifeData) else None
        if not isinstance(assets, Category) or entry >= len(rows) or self.fleet.count[entry] > 1:
            return None
        return assets.levels[assets.codes[rows[entry]]]


def count_estimate_json(estimate: Estimate) -> Json:
    expected, lower, upper = estimate
    return {"estimate": expected, "lower": counts_json(lower), "upper": counts_json(upper)}


def counts_json(counts: Floats | None) -> list[int | None] | None:
    if counts is None:
        return None
    return [int(count) if np.isfinite(count) else None for count in counts]


@allow_non_finite
def forecast(model: LifeModel, query: ForecastQuery, limits: Limits = DEFAULT_LIMITS) -> Forecast:
    model = designed_out(model, query.without_modes)
    if model.is_repairable and query.replace:
        detail = "A repairable machine runs on after a failure, and all its failures are counted. Leave `replace` out."
        raise Refusal("unsupported", detail, at="/replace")
    interval_spec = query.interval_spec(()) if needs_level(model) else _interval_spec(query, model)
    under_plan = _under_plan(query, model)
    check_listed_work(under_plan, query, interval_spec, limits)
    names, fleet = query.build_fleet(model)
    check_survivors_work(under_plan, query, len(names.rows), interval_spec, limits)
    horizons = np.array(query.horizons, float)

    risks = FleetRisks(under_plan, fleet, horizons, interval_spec, with_renewal=query.replace)
    probabilities = _probabilities(query)
    levels = repairs = None
    by_level: list[LevelCounts] = []
    if model.by is not None:
        levels = FleetByLevel(model, risks, partial(_under_plan, query), partial(_interval_spec, query), limits)
        of_levels, totals = levels.totals(probabilities)
        level_counts = [FleetCounts.of(each, query.sides) for each in of_levels]
        by_level = list(map(LevelCounts, levels.names, levels.units.tolist(), level_counts))
    elif model.is_repairable:
        repairs = RepairCounts(risks, Histories.of(model, query.units, names.rows, fleet))
        totals = [repairs.totals(probabilities)]
    else:
        totals = _totals(risks, probabilities)
    counts = FleetCounts.of(totals, query.sides)
    by_mode = failures_by_mode(risks, counts.failures.estimate, with_intervals=not levels) if model.modes else {}
    # By H, which still tells units apart where their probabilities round to 1.
    safety = -(risks.cum_hazard if repairs is None else repairs.expected)[:, -1]
    riskiest_survivors = np.argsort(safety[: len(names.rows)], kind="stable")[:MOST_SURVIVORS_SHOWN]
    shown = np.append(np.sort(riskiest_survivors), np.arange(len(names.rows), len(fleet)))
    cum_hazard = (levels or risks).cum_hazard_of_entries(shown)
    if repairs is not None:
        cum_hazard = repairs.by_own_histories(cum_hazard, shown)

    unit_warnings = _warnings_on_units(model, risks, names, levels.warnings() if levels else [])
    warnings = [*model.warnings, *unit_warnings.summaries]
    if any(each is not None and not np.isfinite(each).all() for each in (*counts.failures, counts.spares)):
        warnings.append(_UNBOUNDED)
    if any(failures.upper is None for failures in by_mode.values()):
        warnings.append(NO_INTERVALS)
    return Forecast(
        query=query,
        time_unit=fleet.batch.time_unit,
        bounds=levels.method if levels else interval_spec.method,
        warnings=[*warnings, *interval_spec.warnings],
        version=model.version,
        horizons=horizons,
        groups=counts.groups if counts.groups < len(fleet) else None,
        failures=counts.failures,
        planned=counts.planned,
        spares=counts.spares,
        by_level=by_level,
        by_mode={mode: failures.sided(query.sides) for mode, failures in by_mode.items()},
        fleet=fleet,
        names=names,
        shown=shown,
        failure_probability=cum_hazard.rising(lambda each: -np.expm1(-each)).sided(query.sides),
        expected_failures=cum_hazard.sided(query.sides) if model.is_repairable else None,
        riskiest_first=np.argsort(safety[shown], kind="stable"),
        unit_warnings=unit_warnings,
    )


def _under_plan(query: ForecastQuery, model: LifeModel) -> LifeModel:
    return model if query.replace_at is None else AgeReplacedModel(part=model, replace_at=query.replace_at)


def _probabilities(query: ForecastQuery) -> Floats:
    """Of the quantiles that are the two ends of an interval, and the spares."""
    tail = query.interval_spec(()).tail
    return np.array([tail, 1 - tail, query.service_level])


def _totals(risks: FleetRisks, probabilities: Floats) -> list[Totals]:
    if risks.fleet.replace_at is None:
        return [total_failures(risks, probabilities)]
    replacements = PlannedReplacements(risks)  # first, so that too much work is refused before any is done
    failures = total_failures(risks, probabilities)
    return [failures, *replacements.totals(failures, probabilities)]


def _interval_spec(query: ForecastQuery, model: LifeModel) -> IntervalSpec:
    """The query's bounds, which must come from a distribution of the parameters."""
    interval_spec = query.interval_spec(model.uncertainties)
    if interval_spec.method not in PROFILE_METHODS:
        return interval_spec
    if interval_spec.automatic:
        return interval_spec.as_wald()
    detail = (
        f"A forecast cannot give {interval_spec.method} bounds, because it averages over a distribution of the "
        "parameters, which that method does not give. Use auto, calibrated, wald or none."
    )
    raise Refusal("unsupported", detail, at="/bounds")


def _warnings_on_units(
    model: LifeModel, risks: FleetRisks, names: EntryNames, further: list[ScenarioWarning]
) -> UnitWarnings:
    fleet = risks.fleet
    youngest, ageing = fleet.ages_passed(risks.horizons.max())
    # A unit that does not age, such as one past its warranty, takes nothing from beyond the ages in the data.
    warnings = warnings_of_many_units(model, replace(fleet.batch, age=youngest), np.where(ageing > 0, ageing, -np.inf))
    is_used = fleet.spans(risks.horizons)[0] > 0
    has_no_risk = (is_used & (risks.cum_hazard == 0)).any(axis=1)
    if has_no_risk.any() and model.curve(fleet.batch[:1], {}).is_step_function:
        warnings.append(ScenarioWarning(np.flatnonzero(has_no_risk), _NO_RISK))
    takes_all_as_alike = model.is_repairable and not model.by and model.dispersion.frailty_variances is None
    if takes_all_as_alike and len(names.rows) < len(fleet):
        warnings.append(ScenarioWarning(np.arange(len(names.rows), len(fleet)), _MACHINES_TAKEN_AS_ALIKE))
    warnings += further
    summaries = summarise_warnings(warnings, fleet.count, lambda entry: str(names.id_of(entry))[:LONGEST_ID_SHOWN])
    return UnitWarnings(warnings, summaries)
