"""Backtests: refit on what was known at a past date, forecast from there, and set what happened beside it.

The forecast is of the lives under way at the cutoff, each at the age and load that it had then, up to the end of the
records or to its removal. Lives that began later are in neither the forecast nor the outcome.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Bools, Floats, Ints, Json
from wearout.core.units import conversion
from wearout.data.calendar import ages_on, day_of, known_at, last_day
from wearout.data.life_data import Category, LifeData
from wearout.data.risk_sets import RiskSets, product_limit_steps
from wearout.life.model import LifeModel
from wearout.models.trainer import Fitted, OnStage
from wearout.models.training import Training, train
from wearout.queries.base import allow_non_finite
from wearout.queries.evaluation.records import Records, answerable
from wearout.queries.forecast.fleet import Fleet
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import EntryNames, ForecastQuery

_MISSES_NAMED = 3
_MOST_FAILURES_SPLIT = 100_000
_CERTAIN = 50.0  # a cumulative hazard that no draw exceeds


def train_and_backtest(data: LifeData, training: Training, on_stage: OnStage = lambda stage: None) -> Fitted:
    """`train`, and then the backtests that the request asks for. The model carries the warning of a miss."""
    model, summary = train(data, training, on_stage)
    if training.refit is None:
        return Fitted(model, summary)
    on_stage("validating")
    results = [_backtest(data, training.refit, cutoff) for cutoff in training.cutoffs]
    misses = _failed_backtest([result for result in results if result["inside"] is False])
    summary["diagnostics"] = (summary["diagnostics"] or {}) | {"backtest": results}
    summary["warnings"] += misses
    return Fitted(replace(model, warnings=(*model.warnings, *misses)), summary)


@allow_non_finite
def _backtest(data: LifeData, training: Training, cutoff: str) -> Json:
    """An entry of `diagnostics.backtest`."""
    result: Json = {"cutoff": cutoff, "forecast": None, "observed": None, "inside": None, "units": None, "error": None}
    try:
        known = known_at(data, day_of(cutoff))
        training.check(known)
        model = train(known, training).model
        end = last_day(data, training.table.as_of)
        data = data[answerable(data, model.covariates)]  # a level that had no fit at the cutoff has no forecast
        lives = _under_way(data, day_of(cutoff), end)
        query = _forecast_query(model, known_at(data, day_of(cutoff)), lives)
        estimate, lower, upper = np.array(forecast(model, query).failures).ravel().tolist()
    except Refusal as refusal:
        return result | {"error": {"code": refusal.code, "detail": refusal.detail}}
    observed = int(lives.failures.sum())
    return result | {
        "forecast": {"estimate": estimate, "lower": lower, "upper": upper},
        "observed": observed,
        "inside": lower <= observed <= upper,
        "units": int(lives.units.sum()),
    }


@dataclass(frozen=True, kw_only=True)
class _FleetQuery(ForecastQuery):
    """A forecast of a table's survivors, each over a span of its own."""

    rows: Ints  # of each entry, in the table `units`
    fleet: Fleet

    def build_fleet(self, model: LifeModel) -> tuple[EntryNames, Fleet]:
        return EntryNames(self.rows, ()), self.fleet


class _Lives(NamedTuple):
    """Those under way at a cutoff. Arrays are [lives]."""

    row: Ints  # its last, in the table as it was known then
    units: Floats
    age: Floats  # at the cutoff
    last_seen: Floats  # in its last episode
    failures: Floats  # after the cutoff
    age_at_end: Floats  # on the last day of the records

    def take(self, lives: Ints) -> "_Lives":
        return _Lives._make(each[lives] for each in self)


def _under_way(data: LifeData, cutoff: float, end: float) -> _Lives:
    ages, last_seen = ages_on(data, cutoff), data.last_seen
    rows = np.flatnonzero((data.entry <= ages) & (ages < last_seen))
    if not len(rows):
        raise Refusal("invalid_data", "No unit was in service on this date, so there is nothing to forecast.")
    failures = data.count * (data.failed & (data.upper > ages))
    if data.unit is not None:
        of_units = np.zeros(data.unit.max() + 1)
        np.maximum.at(of_units, data.unit, last_seen)
        last_seen, failures = of_units[data.unit], np.bincount(data.unit, failures)[data.unit].astype(float)
    known_row = np.cumsum(data.entry <= ages) - 1
    return _Lives(known_row, data.count, ages, last_seen, failures, ages_on(data, end)).take(rows)


def _forecast_query(model: LifeModel, known: LifeData, lives: _Lives) -> ForecastQuery:
    """Over a horizon of 1, each unit ages by as much as it was to be observed."""
    until = lives.last_seen
    if not model.is_repairable:  # a repair does not end the observation
        lives, until = _planned_ends(lives, known.covariates[model.by] if model.by else None, known.time_unit)
    scenarios = replace(Records.of(model, known).loads[lives.row], age=lives.age)
    fleet = replace(Fleet.running(scenarios, lives.units.astype(int)), usage_rate=until - lives.age)
    return _FleetQuery(units=known, horizons=[1], rows=lives.row, fleet=fleet)


def _planned_ends(lives: _Lives, levels: Floats | Category | None, time_unit: str | None) -> tuple[_Lives, Floats]:
    """The age up to which each life was to be observed: its removal, or the end of the records.

    A failure hides the removal that it forestalled. To give all failures until the end of the records would forecast
    too many. So each gets a removal drawn from those of its level.
    """
    is_removed = (lives.failures == 0) & (lives.last_seen < lives.age_at_end - conversion("days", time_unit))
    if is_removed.any() and lives.failures.sum() <= _MOST_FAILURES_SPLIT:  # each failed unit has a draw of its own
        repeats = np.maximum(lives.failures, 1).astype(np.intp)
        entries = np.repeat(np.arange(len(repeats)), repeats)
        lives, is_removed = lives._replace(units=lives.units / repeats).take(entries), is_removed[entries]
    until = np.where(lives.failures > 0, np.maximum(lives.age_at_end, lives.last_seen), lives.last_seen)

    level = levels.codes[lives.row] if isinstance(levels, Category) else np.zeros(len(until), np.intp)
    random = np.random.RandomState(0)  # its stream is frozen, so a table always gives the same backtest
    for own in np.split(np.argsort(level, kind="stable"), np.bincount(level).cumsum()[:-1]):
        if is_removed[own].any():
            removals = _drawn_removals(lives.take(own), is_removed[own], random)
            until[own] = np.minimum(until[own], removals)
    return lives, until


def _drawn_removals(lives: _Lives, is_removed: Bools, random: np.random.RandomState) -> Floats:
    """[lives]: an age not before each was last seen, from the Kaplan-Meier curve of removals; infinite for none."""
    sets = RiskSets(LifeData(lives.last_seen, np.where(is_removed, lives.last_seen, np.inf), lives.age, lives.units))
    increments, _, takes_all = product_limit_steps(sets)
    cum_hazard = np.where(takes_all, _CERTAIN, increments).cumsum()
    survived = np.append(0.0, cum_hazard)[sets.step_time.searchsorted(lives.last_seen)]
    step = cum_hazard.searchsorted(survived + random.exponential(size=len(survived)))
    return np.append(sets.step_time, np.inf)[step]


def _failed_backtest(misses: list[Json]) -> list[ModelWarning]:
    if not misses:
        return []
    told = [
        "From {cutoff}, it forecast {estimate:,.1f} failures ({lower:,.0f} to {upper:,.0f}), and {observed:,} "
        "happened.".format(**miss, **miss["forecast"])
        for miss in misses[:_MISSES_NAMED]
    ]
    if len(misses) > _MISSES_NAMED:
        told.append(f"It missed from {len(misses) - _MISSES_NAMED} more dates.")
    detail = (
        f"Fitted to what was known at a past date, this model missed what followed. {' '.join(told)} Its bounds may "
        "be too narrow now too. Look for a change of design or use, or try another family or covariates."
    )
    return [ModelWarning(code="failed_backtest", detail=detail)]
